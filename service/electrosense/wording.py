"""Numbers as messages write them."""

import math
from collections.abc import Sequence


def place(position: Sequence[float], size: float, figures: int = 4) -> str:
    """With as many decimals as `size` needs for so many figures, however far from the origin."""
    decimals = max(0, figures - 1 - math.floor(math.log10(size)))
    return f"({', '.join(f'{round(value, decimals) + 0:.{decimals}f}' for value in position)})"


def listed_numbers(numbers: list[int]) -> str:
    """The first twenty, with commas between."""
    return ", ".join(map(str, numbers[:20])) + (", …" if len(numbers) > 20 else "")


def two_figures(value: float) -> str:
    """To two figures, with no exponent for a hundred."""
    return f"{float(f'{value:.2g}'):g}"


def percent(share: float) -> str:
    """A share, to two figures."""
    return f"{two_figures(100 * share)} %"
