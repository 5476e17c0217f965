"""The plane or three dimensions, as a basis of harmonics and the generators of its motions.

Estimation and recognition know points, turns and CGPTs only through this.
"""

from abc import ABC, abstractmethod
from functools import cache
from typing import Any

import numpy as np

from electrosense.arrays import Indices, Real

# Each is one, or an array of them. In the plane both are complex numbers. In three dimensions a
# point has a last axis of 3, and a factor, which is a scale times a rotation, two such axes.
Point = Any
Factor = Any


class Space(ABC):
    """A motion is x → shift + factor · x. A small one has a shift, a log scale and some turns."""

    dimension: int
    turns: int
    origin: Point
    identity: Factor
    rest: tuple[float, ...]  # the pose at the origin that is not turned
    order: int  # at which a moving sensor's CGPT is fitted

    @property
    def rigid(self) -> int:
        """How many ways a body has to move."""
        return self.dimension + self.turns

    @abstractmethod
    def points(self, coordinates: Real) -> Point:
        """From the first numbers of the last axis, so from poses too."""

    @abstractmethod
    def coordinates(self, points: Point) -> Real: ...

    @abstractmethod
    def lengths(self, points: Point, /) -> Real: ...

    @abstractmethod
    def stretched(self, points: Point, by: Real, /) -> Point: ...

    @abstractmethod
    def attitudes(self, poses: Real) -> Factor: ...

    @abstractmethod
    def factors(self, scales: Real | float, turns: Real) -> Factor:
        """`turns` are in radians, along a last axis."""

    @abstractmethod
    def scales(self, factors: Factor, /) -> Real: ...

    @abstractmethod
    def resized(self, factors: Factor, by: Real, /) -> Factor: ...

    @abstractmethod
    def composed(self, outer: Factor, inner: Factor, /) -> Factor: ...

    @abstractmethod
    def inverse(self, factors: Factor) -> Factor: ...

    @abstractmethod
    def applied(self, factors: Factor, points: Point, /) -> Point: ...

    @abstractmethod
    def turns_of(self, factors: Factor) -> Real:
        """The least that give them."""

    @abstractmethod
    def composed_turns(self, outer: Real, inner: Real, /) -> Real:
        """The turns of both together. In the plane they may sum to many circles."""

    @abstractmethod
    def displaced(self, poses: Real, steps: Real) -> Real:
        """After a shift and a turn about each one's own position, both in the world's axes."""

    @abstractmethod
    def steps_between(self, origins: Real, poses: Real) -> Real:
        """The least that displace the `origins` to the `poses`."""

    @abstractmethod
    def matrices(self, factors: Factor) -> Real: ...

    @abstractmethod
    def spins(self, factors: Factor) -> Real:
        """A row for each turn of a body in its own frame: the same as turns of the world."""

    @abstractmethod
    def swings(self, points: Point) -> Real:
        """A row for each turn about the origin: how fast it moves the point."""

    @abstractmethod
    def bearings(self, points: Point) -> tuple[Indices, Indices]:
        """Pairs of a turn's number and a whole degree about its axis at which a point lies."""

    @abstractmethod
    def around(self, count: int) -> Point:
        """Directions, evenly spread."""

    @abstractmethod
    def size(self, order: int) -> int:
        """How many harmonics there are of degree 1 to `order`."""

    @abstractmethod
    def harmonics(self, points: Point, order: int) -> Real:
        """Those polynomials, along a new last axis. Each degree's squares sum to rⁿ squared."""

    @abstractmethod
    def multipoles(self, points: Point, order: int) -> Real:
        """g, with Γ(x − y) = Γ(x) + g(x) · harmonics(y), along a new axis 1.

        They are both a target's fields at the points, and the s of a unit charge at each.
        """

    @abstractmethod
    def potentials(self, targets: Point, charges: Point) -> Real:
        """Γ, with a row for each target and a column for each charge. Leading axes broadcast."""

    @abstractmethod
    def motion(self, shift: Point, factor: Factor, order: int) -> Real:
        """T such that the motion takes a CGPT M to T M Tᵀ. Broadcasts."""

    @abstractmethod
    def generators(self, order: int) -> Real:
        """T's derivatives by each part of a small motion."""

    def translation(self, shift: Real, order: int) -> Real:
        """The T of a motion that is only a shift, given as (…, dimension) coordinates."""
        return self.motion(self.points(shift), self.identity, order)

    def order_of(self, size: int) -> int:
        return _order_of(self, size)

    def degrees(self, order: int) -> Indices:
        """Of each harmonic."""
        return _degrees(self, order)

    def growth(self, length: float, size: int) -> Real:
        """Of each row of a CGPT, and each column, if every length is multiplied by `length`."""
        return np.asarray(length ** (self.degrees(self.order_of(size)) + self.dimension / 2 - 1))

    def in_units(self, tensor: Real, length: float) -> Real:
        growth = self.growth(length, tensor.shape[-1])
        return np.asarray(tensor * np.outer(growth, growth))

    def moved(self, tensor: Real, shift: Point = None, factor: Factor = None) -> Real:
        transform = self.motion(
            self.origin if shift is None else shift,
            self.identity if factor is None else factor,
            self.order_of(tensor.shape[-1]),
        )
        return np.asarray(transform @ tensor @ transform.mT)

    def derivatives(self, tensor: Real) -> Real:
        """How a CGPT changes with each part of a small motion, on a new axis."""
        half = self.generators(self.order_of(tensor.shape[-1])) @ tensor[..., None, :, :]
        return np.asarray(half + half.mT)

    def transmission(self, tensor: Real, scattering: Real, length: float) -> Real:
        """(I − M R)⁻¹, which takes M to T. `length` is the target's order of size. Broadcasts."""
        growth = self.growth(length, tensor.shape[-1])
        balance = growth[:, None] / growth
        inverse = np.linalg.inv(np.eye(len(growth)) - tensor @ scattering / balance)
        return np.asarray(inverse * balance)

    def within(self, points: Point, reach: float) -> Point:
        """Those that are farther from the origin are drawn in."""
        return self.stretched(points, 1 / np.maximum(self.lengths(points) / reach, 1))

    def placed(self, poses: Real, points: Point) -> Point:
        """Points of a body, in the world: a row for each pose."""
        return self.points(poses)[:, None] + self.applied(self.attitudes(poses)[:, None], points)

    def seen(self, poses: Real, points: Point) -> Point:
        """It undoes `placed`."""
        back = self.inverse(self.attitudes(poses))[:, None]
        return self.applied(back, points - self.points(poses)[:, None])

    def __reduce__(self) -> str:
        """There is one of each, so that is what a pickle names."""
        return type(self).__name__.upper()


@cache
def _degrees(space: Space, order: int) -> Indices:
    counts = np.diff([space.size(degree) for degree in range(order + 1)])
    return np.repeat(np.arange(1, order + 1), counts)


@cache
def _order_of(space: Space, size: int) -> int:
    return next(order for order in range(size + 1) if space.size(order) == size)
