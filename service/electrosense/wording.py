"""Numbers as messages write them."""

import math
from collections.abc import Sequence


def place(position: Sequence[float], size: float, figures: int = 4) -> str:
    """With as many decimals as `size` needs for so many figures, however far from the origin."""
    decimals = max(0, figures - 1 - math.floor(math.log10(size)))
    return f"({', '.join(f'{round(value, decimals) + 0:.{decimals}f}' for value in position)})"
