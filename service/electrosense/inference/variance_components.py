"""Which errors are there at all, and how large: the variances that cost the evidence least."""

from collections.abc import Callable

import numpy as np

# −2 log of the odds that an error is beyond what was declared. They are long, because each verdict
# tries five kinds on every orbit: at 1 to 1,000, one sound dive in 200 drew a warning.
SURPRISE = 2 * np.log(10_000)
STRIDE = 4.0  # between the variances tried

Variances = tuple[float, ...]
Cost = Callable[[Variances], float]


def least_cost(cost: Cost, start: Variances, ranges: list[tuple[float, float]]) -> Variances:
    """`cost` is −2 log of the evidence. Each variance comes out 0, or about within its range."""

    def with_prior(variances: Variances) -> float:
        return float(cost(variances) + SURPRISE * len([each for each in variances if each]))

    # One error can pass for another, so each first has its turn alone.
    none = (0.0,) * len(start)
    alone = [_along(cost, _put(none, n, start[n]), n, *ranges[n]) for n in range(len(start))]
    found = min([none, start, *alone], key=with_prior)
    for n in range(len(start) if any(found) else 0):
        found = _along(cost, found, n, *ranges[n])
    for n in range(len(start)):
        found = min(_put(found, n, 0.0), found, key=with_prior)
    return found


def _along(cost: Cost, start: Variances, n: int, least: float, most: float) -> Variances:
    """With one variance moved to where it costs least."""

    def at(value: float) -> float:
        return cost(_put(start, n, value))

    value = min(max(start[n], least), most)
    if not start[n] and not at(value) < at(0.0) - 1:
        return start
    for stride in (STRIDE, 1 / STRIDE) if start[n] else (STRIDE**3, STRIDE, 1 / STRIDE):
        while least <= value <= most / stride and at(value * stride) < at(value):
            value *= stride
    if value < least:
        return _put(start, n, 0.0)
    lower, middle, upper = at(value / STRIDE), at(value), at(value * STRIDE)
    if middle < min(lower, upper) and lower + upper < np.inf:
        value *= STRIDE ** ((lower - upper) / (2 * (lower - 2 * middle + upper)))
    return _put(start, n, float(value))


def _put(variances: Variances, n: int, value: float) -> Variances:
    return (*variances[:n], value, *variances[n + 1 :])
