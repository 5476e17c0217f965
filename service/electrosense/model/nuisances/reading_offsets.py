"""An offset on each reading, as a stale baseline leaves."""

from electrosense.model.nuisances.base import Prior
from electrosense.model.nuisances.channel_offsets import Offsets


class ReadingOffsets(Offsets):
    """Each reading has a zero of its own: readings[t, drive, channel] += u[drive, channel].

    All orbits share them. Otherwise a disc that is circled evenly would vanish into them.
    """

    # With offsets to cancel their mean, a solid's 300 entries can follow the jitter of a short
    # orbit's poses. In simulated dives that beat the truth by up to this much.
    prior = Prior(penalty_in_3d=40.0)


READING_OFFSETS = ReadingOffsets("reading")
