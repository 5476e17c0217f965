"""A free CGPT as a vector of unknowns, and what is known of it before any data."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from electrosense.arrays import Indices, Real
from electrosense.inference.gaussian import FLAT
from electrosense.model.packed import pack, packing, unit_tensors
from electrosense.physics.plane import PLANE
from electrosense.physics.solids.volume import VOLUME
from electrosense.physics.space import Point, Space

SPACES = {2: PLANE, 3: VOLUME}
# By dimension, as a share of the signal: the expansion's own error at order 6 or 4. No smaller
# error is looked for, since it could be that one.
EXPANSION_ERROR = {2: 1e-3, 3: 1e-2}

# The blocks of a target's unknowns, in order. With g the instrument's gain, they are the packed
# CGPT times g, the factor 1 / g on its echo, and the factor g on the walls' echo.
CGPT, ECHO, WALL_GAIN = "cgpt", "echo", "wall gain"


@dataclass(frozen=True)
class Layout:
    """The unknowns of a CGPT of one order: its packed entries, and two for the gain."""

    dimension: int
    order: int

    @staticmethod
    @cache
    def of(space: Space, order: int | None = None) -> "Layout":
        """The order defaults to the one at which a moving sensor is fitted."""
        return Layout(space.dimension, order or space.order)

    @cached_property
    def space(self) -> Space:
        """The plane, or three dimensions."""
        return SPACES[self.dimension]

    @cached_property
    def expansion_error(self) -> float:
        """The relative error below which nothing is looked for."""
        return EXPANSION_ERROR[self.dimension]

    @cached_property
    def size(self) -> int:
        """How many rows the CGPT has."""
        return self.space.size(self.order)

    @cached_property
    def entries(self) -> int:
        """How many entries the packed CGPT has."""
        return self.size * (self.size + 1) // 2

    @cached_property
    def blocks(self) -> dict[str, int]:
        """The size of each block of a target's unknowns."""
        return {CGPT: self.entries, ECHO: 1, WALL_GAIN: 1}

    @cached_property
    def degrees(self) -> Indices:
        """(entries,): the sum of the degrees of each entry's row and column."""
        degrees = self.space.degrees(self.order)
        return pack(np.add.outer(degrees, degrees))

    @cached_property
    def by_shift(self) -> Real:
        """(axes, entries, entries): a packed CGPT times this is its derivative along each axis."""
        by_motion = self.space.derivatives(unit_tensors(self.size))
        return pack(by_motion[:, : self.dimension]).transpose(1, 0, 2)

    def shifting(self, shift: Point) -> Real:
        """(entries, entries): a packed CGPT times this is that of its target, moved by `shift`."""
        return pack(self.space.moved(unit_tensors(self.size), shift))

    def typical_entries(self, amplitude: float, radius: float) -> Real:
        """(entries,): their sizes for a target of this radius, whose first entries are `amplitude`.

            amplitude · radius^(m + n − 2) · (m n)^((3 − dimension) / 2)

        Here m and n are an entry's degrees. The last factor is how a disc's or a ball's grow.
        """
        return np.asarray(amplitude * self._growth_of_a_ball * radius ** (self.degrees - 2.0))

    def vague_prior(self, amplitude: float, clearance: float) -> tuple[Real, Real]:
        """The mean and σ of a target's unknowns, each (entries + 2,), for any target at all.

        The clearance is the distance from the centre to the nearest boundary. A target that nearly
        fills it has the largest amplitude possible, which bounds how large the gain can be.
        """
        largest = np.pi * clearance**self.dimension
        mean = np.append(np.zeros(self.entries), [amplitude < largest, 1])
        of_the_cgpt = self.typical_entries(amplitude, clearance / 2)
        return mean, np.append(of_the_cgpt, [largest / 10 / amplitude, FLAT])

    @cached_property
    def _growth_of_a_ball(self) -> Real:
        by_row = self.space.degrees(self.order) ** (1.5 - self.dimension / 2)
        return np.asarray(by_row[packing(self.size).rows] * by_row[packing(self.size).columns])
