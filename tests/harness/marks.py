"""Cases of one test, some of which are left to `make test-all`."""

import pytest


def slow_after(count, cases):
    """The first so many run in `make test`."""
    return [
        pytest.param(
            *(case if isinstance(case, tuple) else [case]),
            marks=[pytest.mark.slow] * (number >= count),
        )
        for number, case in enumerate(cases)
    ]
