"""Faults that show in a moving sensor's raw numbers, with no model: repeats and rails."""

from dataclasses import dataclass, field

import numpy as np

from electrosense.arrays import Mask, Real

PILE_UP = 3  # times the next value's count; the tail of noise, however coarse, thins outward


@dataclass
class Rail:
    """The two largest values so far, and how often each was read."""

    top: float | None = None
    count: int = 0
    channel: int = -1  # that read it, or −1 if several did
    second: float | None = None
    second_count: int = 0

    def clipped(self, values: Real, top: float) -> Mask | None:
        """Take a frame and its largest value. If several channels pile up at the top, which."""
        if self.top is None or top > self.top:
            self.second, self.second_count = self.top, self.count
            self.top, self.count, self.channel = top, 0, int(np.nanargmax(values))
        at_top = values == self.top
        self.count += int(at_top.sum())
        if at_top.sum() > at_top[self.channel]:
            self.channel = -1
        below = float(np.fmax.reduce(np.where(at_top, np.nan, values)))
        if self.second is None or below > self.second:
            self.second, self.second_count = (None if np.isnan(below) else below), 0
        self.second_count += int((values == self.second).sum())
        piled = self.channel < 0 and self.count >= PILE_UP * max(self.second_count, 1)
        return np.asarray(at_top) if piled else None


@dataclass
class DriverWatch:
    frozen: int = 0  # frames
    clipped: int = 0  # readings
    high: Rail = field(default_factory=Rail)
    low: Rail = field(default_factory=Rail)
    last_pose: Real | None = None
    last_values: Real | None = None

    def vet(self, pose: Real, values: Real) -> None:
        """Overwrite with NaN the values that are no measurement."""
        flat, previous = values.reshape(-1), (self.last_pose, self.last_values)
        self.last_pose, self.last_values = pose, flat.copy()
        top, bottom = float(np.fmax.reduce(flat)), float(np.fmin.reduce(flat))
        if not top > bottom and flat.size > 1:
            return  # blank, which the estimators count
        if previous[1] is not None and previous[1].tobytes() == flat.tobytes():
            if not np.array_equal(previous[0], pose):
                self.last_pose = previous[0]
                self.frozen += 1
                flat[:] = np.nan
            return
        for rail, sign, peak in ((self.high, 1, top), (self.low, -1, -bottom)):
            if peak == peak and (rail.second is None or peak >= rail.second):
                clipped = rail.clipped(sign * self.last_values, peak)
                if clipped is not None:
                    self.clipped += int(clipped.sum())
                    flat[clipped] = np.nan
