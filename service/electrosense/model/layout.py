"""Which unknown is where in a summary, and what is known of each before any data."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from electrosense.arrays import Indices, Real
from electrosense.model.packed import pack, packing, unit_tensors
from electrosense.physics.plane import PLANE
from electrosense.physics.rig import Rig
from electrosense.physics.solids.volume import VOLUME
from electrosense.physics.space import Point, Space

SPACES = {2: PLANE, 3: VOLUME}
VAST = 1e12  # the spread of a prior that says nothing
# Of the signal: the expansion's own error, at order 6 or 4, could pass for a smaller one.
SLIGHTEST_ERROR = {2: 1e-3, 3: 1e-2}
MOST_OFFSETS = 128  # readings in a frame; the cost of their own unknowns goes as the cube
# Of a reading's own gain on a mesh. Meshes of one hull differ by a few per cent in each current.
UNEVEN_GAIN = 0.05


@dataclass(frozen=True)
class Layout:
    """After the packed CGPT come two unknowns that follow from the gain; a shape fixes all those.

    Then come the sizes of the position's slow modes, along each axis, the readings' own `gains`
    if they have any, and their offsets.
    """

    dimension: int
    order: int
    uneven: int = 0  # how many readings have a gain of their own

    @staticmethod
    @cache
    def of(space: Space, order: int | None = None, uneven: int = 0) -> "Layout":
        return Layout(space.dimension, order or space.order, uneven)

    @staticmethod
    def of_rig(rig: Rig) -> "Layout":
        uneven = rig.used.size if rig.approximate and rig.used.size <= MOST_OFFSETS else 0
        return Layout.of(rig.space, None, uneven)

    @cached_property
    def space(self) -> Space:
        return SPACES[self.dimension]

    @cached_property
    def slightest(self) -> float:
        return SLIGHTEST_ERROR[self.dimension]

    @cached_property
    def size(self) -> int:
        return self.space.size(self.order)

    @cached_property
    def entries(self) -> int:
        return self.size * (self.size + 1) // 2

    @cached_property
    def echo(self) -> int:
        return self.entries

    @cached_property
    def wall_gain(self) -> int:
        return self.entries + 1

    @cached_property
    def waves(self) -> Indices:
        """The degrees of the modes that go with the bearing, which a CGPT can mimic."""
        return self.space.degrees(self.space.order // 2)

    @cached_property
    def modes(self) -> slice:
        return slice(self.entries + 2, self.entries + 2 + self.dimension * (1 + len(self.waves)))

    @cached_property
    def gains(self) -> slice:
        return slice(self.modes.stop, self.modes.stop + self.uneven)

    @cached_property
    def offsets(self) -> slice:
        return slice(self.gains.stop, None)

    @cached_property
    def degrees(self) -> Indices:
        """Of each packed entry: its row's and its column's together."""
        degrees = self.space.degrees(self.order)
        return pack(np.add.outer(degrees, degrees))

    @cached_property
    def slides(self) -> Real:
        """A packed CGPT times each of these is its derivative along an axis."""
        by_motion = self.space.derivatives(unit_tensors(self.size))
        return pack(by_motion[:, : self.dimension]).transpose(1, 0, 2)

    def shifting(self, shift: Point) -> Real:
        """A packed CGPT times this is that of its target, so shifted."""
        return pack(self.space.moved(unit_tensors(self.size), shift))

    def typical_entries(self, amplitude: float, radius: float) -> Real:
        """How large each is for a target of this radius whose first entries are `amplitude`."""
        return np.asarray(amplitude * self._ball * radius ** (self.degrees - 2.0))

    def vague_prior(self, amplitude: float, clearance: float) -> tuple[Real, Real]:
        """The mean and spread of the unknowns before the offsets, for any target that has room.

        The slow modes are held at 0: only all orbits together can tell them.
        """
        largest = np.pi * clearance**self.dimension  # the amplitude of one that nearly fills it
        mean, spread = np.zeros(self.gains.stop), np.full(self.gains.stop, 1 / VAST)
        spread[: self.entries] = self.typical_entries(amplitude, clearance / 2)
        mean[self.echo], spread[self.echo] = amplitude < largest, largest / 10 / amplitude
        mean[self.wall_gain], spread[self.wall_gain] = 1, VAST
        spread[self.gains] = UNEVEN_GAIN
        return mean, spread

    def slow_modes(self, age: Real, position: Point) -> Real:
        """A steady drift by the frame's number in its orbit, and the waves, in columns."""
        space = self.space
        direction = space.stretched(position, 1 / (space.lengths(position) + 1e-300))
        return np.concatenate([age[:, None], space.harmonics(direction, self.waves[-1])], axis=1)

    @cached_property
    def _ball(self) -> Real:
        """A disc's diagonal grows as the degree, and a ball's hardly at all."""
        sizes, where = (
            self.space.degrees(self.order) ** (1.5 - self.dimension / 2),
            packing(self.size),
        )
        return np.asarray(sizes[where.rows] * sizes[where.columns])
