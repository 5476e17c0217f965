"""Faults that show in a moving sensor's raw numbers: repeated frames, and clipping."""

from dataclasses import dataclass, field

import numpy as np

from electrosense.arrays import Mask, Real, apply
from electrosense.model.layout import EXPANSION_ERROR
from electrosense.model.measurements import READINGS, WALLS, basis_of, field_rows
from electrosense.physics.rig import Rig

# A threshold: a value is a limit once it has been read this many times as often as the next one.
# The tail of noise, however coarsely it is rounded, thins outward.
PILE_UP = 3


@dataclass
class Rail:
    """One limit of the amplifier: the two largest values so far, and how often each was read."""

    top: float | None = None
    count: int = 0
    channel: int = -1  # that read it, or −1 if several did
    second: float | None = None
    second_count: int = 0
    blanked: int = 0  # readings, since the top was last passed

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


@dataclass
class DriverWatch:
    """It sees every frame of a scan in turn, and blanks what a driver or an amplifier spoilt."""

    frozen: int = 0  # frames
    high: Rail = field(default_factory=Rail)
    low: Rail = field(default_factory=Rail)
    last_pose: Real | None = None
    last_values: Real | None = None
    hung: bool = False

    @property
    def clipped(self) -> int:
        """How many readings have been blanked at either limit."""
        return self.high.blanked + self.low.blanked

    def repeats(self, pose: Real, values: Real) -> bool:
        """Take a frame. Whether it is the last one bit for bit, though the robot has moved."""
        same = self.last_values is not None and self.last_values.tobytes() == values.tobytes()
        moved = same and bool(np.any(pose != self.last_pose))
        self.last_pose, self.last_values, self.hung = pose, values.copy(), self.hung and same
        return (moved or self.hung) and bool(np.nan_to_num(values).any())

    def blank_if_hung(self, rig: Rig, pose: Real, added: Real) -> None:
        """Set a repeated frame, less its baseline, to NaN, unless an exact disc explains it."""
        self.hung = self.hung or not _is_an_exact_disc(rig, pose, added)
        if self.hung:
            self.frozen += 1
            added[:] = np.nan

    def blank_clipped(self, values: Real) -> None:
        """Set a frame's clipped readings to NaN, in place."""
        flat = values.reshape(-1)
        top, bottom = float(flat[flat.argmax()]), float(flat[flat.argmin()])
        if top != top:  # a dead receptor calls for the slower way
            top, bottom = float(np.fmax.reduce(flat)), float(np.fmin.reduce(flat))
        rails = ((self.high, 1, top), (self.low, -1, -bottom)) if top > bottom else ()
        found = [
            rail.clipped(sign * flat, peak)
            for rail, sign, peak in rails
            if rail.second is None or peak >= rail.second
        ]
        for clipped in found:
            if clipped is not None:
                flat[clipped] = np.nan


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
