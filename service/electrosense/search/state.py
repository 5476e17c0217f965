"""All that a search keeps, which is what a snapshot holds of it."""

from dataclasses import dataclass, field

import numpy as np

from electrosense.arrays import Real
from electrosense.search.frames import Frames
from electrosense.search.grid import DetectionGrid
from electrosense.search.landmark_fit import Instrument
from electrosense.search.sighting import Sighting


@dataclass
class SearchState:
    """Its size depends on the area and the objects, not on the path."""

    grid: DetectionGrid
    instrument: Instrument
    pending: Frames | None = None  # since the last stride
    recent: Frames | None = None  # keyframes
    recent_sums: Real | None = None  # (2, keyframes, cells): what each has added to the map
    variances: Real = field(default_factory=lambda: np.empty(0))  # of the recent keyframes' noise
    sightings: list[Sighting] = field(default_factory=list)  # in the order of their ids
    last_id: int = 0
    undriven: int = 0  # how many frames have read next to nothing of their baseline

    @property
    def usual_variance(self) -> float:
        """Of one reading's noise, lately. It is infinite until the first stride."""
        return float(np.median(self.variances)) if len(self.variances) else np.inf
