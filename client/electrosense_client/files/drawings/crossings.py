"""How often a drawing's lines cross. A few thousand can cut the page into millions of faces."""

from collections.abc import Sequence

import numpy as np

from electrosense.arrays import Complex, Mask
from electrosense_client.files import limits
from electrosense_client.files.text import Source

PARTNERS = 32  # that each segment is tried against; at the limit, tens of such pairs cross


def check_crossings(source: Source, runs: Sequence[Complex]) -> None:
    """Counting them all would cost as much as what this prevents, so they are sampled."""
    count = sum(len(run) - 1 for run in runs)
    if count**2 / 2 <= limits.MOST_CROSSINGS:
        return
    starts = np.concatenate([run[:-1] for run in runs])
    ends = np.concatenate([run[1:] for run in runs])
    random, crossed = np.random.default_rng(0), 0  # seeded, so that a file always fares alike
    for _ in range(PARTNERS):
        others = random.integers(count, size=count)
        own, theirs = (starts, ends), (starts[others], ends[others])
        crossed += int((_separates(*own, *theirs) & _separates(*theirs, *own)).sum())
    share_of_pairs = crossed / (PARTNERS * count)
    if share_of_pairs * count**2 / 2 > limits.MOST_CROSSINGS:
        raise source.over(limits.MOST_CROSSINGS, "crossings of its lines")


def _separates(start: Complex, end: Complex, first: Complex, second: Complex) -> Mask:
    """Whether the line through a segment has the two points on opposite sides, beyond rounding."""
    along = (end - start).conj()
    sides = ((first - start) * along).imag * ((second - start) * along).imag
    return np.asarray(sides < -((1e-9 * np.abs(along) ** 2) ** 2))
