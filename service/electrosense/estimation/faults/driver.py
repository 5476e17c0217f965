"""Faults that show in a sensor's raw numbers: repeated frames, and clipping."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from electrosense.arrays import Mask, Real, apply
from electrosense.model.layout import EXPANSION_ERROR
from electrosense.model.measurements import READINGS, WALLS, basis_of, field_rows
from electrosense.physics.rig import Rig

# A threshold: a value is a limit once it has been read this many times as often as the next one.
# The tail of noise, however coarsely it is rounded, thins outward.
PILE_UP = 3
# A threshold: after so many frames in a row that each differ from the last, a still sensor has
# shown that its readings are never the same twice.
RESTLESS = 3


@dataclass
class Rail:
    """One limit of the amplifier: the two largest values so far, and how often each was read."""

    top: float | None = None
    count: int = 0
    channel: int = -1  # that read it, or −1 if several did
    second: float | None = None
    second_count: int = 0
    blanked: int = 0  # readings, since the top was last passed

    def is_reached_by(self, peaks: Real | float) -> Mask:
        """Whether frames with these largest values can change anything here."""
        return np.greater_equal(peaks, -np.inf if self.second is None else self.second)

    def clipped(self, values: Real, top: float) -> Mask | None:
        """Take a frame's values, (readings,), and the largest of them.

        If several channels pile up at the top, the result marks the readings that are there.
        """
        if self.top is None or top > self.top:
            self.second, self.second_count = self.top, self.count
            self.top, self.count, self.channel = top, 0, int((values == top).argmax())
            self.blanked = 0
        at_top = values == self.top
        self.count += (topmost := int(np.count_nonzero(at_top)))
        if topmost > at_top[self.channel]:
            self.channel = -1
        below = float(np.fmax.reduce(np.where(at_top, np.nan, values)))
        if self.second is None or below > self.second:
            self.second, self.second_count = (None if np.isnan(below) else below), 0
        self.second_count += int(np.count_nonzero(values == self.second))
        piled = self.channel < 0 and self.count >= PILE_UP * max(self.second_count, 2)
        self.blanked += piled * topmost
        return np.asarray(at_top) if piled else None


class Repeat(NamedTuple):
    """A frame whose readings are those of the frame before."""

    frame: int
    has_moved: bool
    is_unlikely: bool  # whether the frames before it all differed
    is_blank: bool


@dataclass
class DriverWatch:
    """It sees every frame of a scan in turn, and blanks what a driver or an amplifier spoilt."""

    frozen: int = 0  # frames
    high: Rail = field(default_factory=Rail)
    low: Rail = field(default_factory=Rail)
    last_pose: Real | None = None
    last_values: Real | None = None
    hung: bool = False
    unrepeated: int = 0  # how many frames have come since the last repeat

    @property
    def clipped(self) -> int:
        """How many readings have been blanked at either limit."""
        return self.high.blanked + self.low.blanked

    def repeats(self, poses: Real, values: Real) -> list[Repeat]:
        """Take frames. The result lists those that are the frame before, bit for bit."""
        bits = values.reshape(len(values), -1).view(np.int64)
        is_repeat = np.append(self.last_values is not None, bits[1:, 0] == bits[:-1, 0])
        found, last_repeat = [], -1 - self.unrepeated
        for frame in np.flatnonzero(is_repeat).tolist():  # the first reading rules most out
            pose, before = self.last_pose, self.last_values
            if frame:
                pose, before = poses[frame - 1], values[frame - 1]
            assert before is not None
            if before.tobytes() == values[frame].tobytes():
                has_moved = bool(np.any(poses[frame] != pose))
                is_unlikely, last_repeat = frame - last_repeat > RESTLESS, frame
                found.append(Repeat(frame, has_moved, is_unlikely, not np.nan_to_num(before).any()))
        self.unrepeated = len(poses) - 1 - last_repeat
        self.last_pose, self.last_values = poses[-1].copy(), values[-1].copy()
        return found

    def blank_hung(self, rig: Rig, repeats: list[Repeat], poses: Real, added: Real) -> None:
        """Set frames, less their baseline, to NaN from where they should have changed and did not.

        An exact disc at the centre does read the same all round, and is left alone.
        """
        last_hung = -1 if self.hung else None
        for frame, has_moved, is_unlikely, is_blank in repeats:
            if is_blank:
                continue
            goes_on = last_hung == frame - 1 or (is_unlikely and not rig.moves)
            if goes_on or (has_moved and not _is_an_exact_disc(rig, poses[frame], added[frame])):
                added[frame], last_hung = np.nan, frame
                self.frozen += 1
        self.hung = last_hung == len(poses) - 1

    def blank_clipped(self, values: Real) -> None:
        """Set these frames' clipped readings to NaN, in place."""
        flat = values.reshape(len(values), -1)
        tops, bottoms = np.fmax.reduce(flat, axis=1), np.fmin.reduce(flat, axis=1)
        may_matter = self.high.is_reached_by(tops) | self.low.is_reached_by(-bottoms)
        for frame in np.flatnonzero(may_matter & (tops > bottoms)):
            rails = (self.high, 1, float(tops[frame])), (self.low, -1, -float(bottoms[frame]))
            found = [
                rail.clipped(sign * flat[frame], peak)
                for rail, sign, peak in rails
                if rail.is_reached_by(peak)
            ]
            for clipped in found:
                if clipped is not None:
                    flat[frame, clipped] = np.nan


def _is_an_exact_disc(rig: Rig, pose: Real, added: Real) -> bool:
    """Whether a round target at the centre, and the walls, give these readings."""
    space, order = rig.space, rig.space.order
    expansion = rig.expansion(pose[None], space.origin, order)
    basis = basis_of(rig, expansion, added[None], rig.baseline)[0]
    source, dipole = expansion.source[0], slice(space.dimension)
    echo = apply(expansion.scattering[0, ..., dipole], source[:, dipole])  # which is most
    both = basis[:, None, field_rows(space)] * np.stack([source, echo], axis=1)[..., None]
    by_degree = np.add.reduceat(both, [space.size(degree) for degree in range(order)], axis=2)
    columns = by_degree.transpose(0, 3, 1, 2).reshape(added.size, -1)[:, : order + 2]
    columns = columns / (np.linalg.norm(columns, axis=0) + 1e-150)
    readings = (basis[:, READINGS] - basis[:, WALLS]).ravel()
    residual = readings - columns @ np.linalg.lstsq(columns, readings)[0]
    spare = np.isfinite(added).sum() > len(columns.T) + 1
    tolerance = EXPANSION_ERROR[space.dimension] * np.linalg.norm(readings)
    return bool(spare and np.linalg.norm(residual) < tolerance)
