"""A free solid: an ellipsoid, and a departure of its CGPT's higher orders from that ellipsoid's."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import shapely

from electrosense.arrays import Real, eigh
from electrosense.model.packed import pack, unit_tensors
from electrosense.model.targets.free import HELD, FreeTarget
from electrosense.physics.scatterer import Fields, SolidScatterer
from electrosense.physics.solids.ellipsoid import MOST_SLENDER, STRETCHES, EllipsoidResponse
from electrosense.physics.solids.harmonics import about_the_origin, spiral
from electrosense.physics.solids.volume import VOLUME

# Of the entries of Ξ, those whose row's and column's degrees sum to this range are unknowns. Higher
# ones are hardly seen, and by definition the first order is the ellipsoid's own.
DEGREES = np.add.outer(*[VOLUME.degrees(VOLUME.order)] * 2)
IS_FREE = (DEGREES >= 3) & (DEGREES <= 5)
DEPARTURES = unit_tensors(len(DEGREES))[pack(IS_FREE)]
DILATION = len(STRETCHES)  # its place among the waves
IS_A_STRETCH = np.arange(DILATION + 1 + len(DEPARTURES)) < DILATION

# Priors.
STRETCH_SPREAD = 0.45  # the σ of each stretch, at which axes of 3 to 1 are usual
USUAL_ROUGHNESS = 0.1  # the RMS of Ξ is about 0.07 for a cube or a brick, and 0.2 for a cone
# The σ of the dilation, over the roughness. Without it a dumbbell, a bottle and a tetrahedron each
# pass for something larger and of less contrast, by factors of 1.1 to 1.8 in size.
DILATION_SPREAD = 2.5

# Numerical tolerances.
STEP = 1e-6  # of a finite difference
CORE = 0.5  # of its shortest semi-axis: that of the confocal ellipsoid on which its charges lie
RIM = spiral(96)


@dataclass(frozen=True)
class FreeSolid(FreeTarget):
    """Its ellipsoid is middle + size · attitude · exp(S) u, for |u| ≤ 1.

    The first five waves are S, which is symmetric and has no trace. The rest are w and Ξ in

        M = W (the ellipsoid's CGPT + L Ξ Lᵀ) W

    where ±L Lᵀ is that CGPT, and L is triangular. So the departure is as narrow as the solid is.
    The dilation W multiplies degree n by exp((n − 1) w), as for a solid that has limbs or points.
    """

    space, order, usual_roughness = VOLUME, VOLUME.order, USUAL_ROUGHNESS

    waves: Real = field(default_factory=lambda: np.zeros(len(IS_A_STRETCH)))
    roughness: float = USUAL_ROUGHNESS
    attitude: Real = field(default_factory=lambda: np.eye(3))

    @cached_property
    def shape(self) -> Real:
        """The A of its ellipsoid, in the world."""
        return np.asarray(self.size * self.attitude @ self._own_shapes[0])

    @cached_property
    def scatterer(self) -> SolidScatterer:
        """How it answers a field."""
        tensor, by_step = self.tensor_and_jacobian
        core, factor = self._own_cores[0], self.size * self.attitude
        response = self._responses.first()
        return SolidScatterer(
            self.middle, factor, core, self.contrast, response, tensor, by_step[-1]
        )

    @cached_property
    def tensor_and_jacobian(self) -> tuple[Real, Real]:
        """Its CGPT in its own frame and at a size of 1; and that by each wave, and the contrast."""
        responses, departure = (
            self._responses,
            np.tensordot(self.waves[DILATION + 1 :], DEPARTURES, 1),
        )
        weaker = responses.first().tensors(self.contrast * (1 - STEP))
        of_ellipsoids = np.concatenate([responses.tensors(self.contrast), [weaker]])
        roots = np.linalg.cholesky(np.sign(self.contrast) * of_ellipsoids)
        dilation = np.exp((DEGREES - 2) * self.waves[DILATION])
        tensors = dilation * (of_ellipsoids + roots @ departure @ roots.mT)
        changes = (tensors[1:] - tensors[0]) / STEP
        by_dilation, by_contrast = (DEGREES - 2) * tensors[:1], -changes[-1:] / self.contrast
        by_departure = dilation * (roots[0] @ DEPARTURES @ roots[0].T)
        return tensors[0], np.concatenate([changes[:-1], by_dilation, by_departure, by_contrast])

    def jacobian(self, incident: Fields) -> Real:
        """(keyframes, drives, unknowns, channels): of the readings by a step."""
        tensor, by_the_rest = self.tensor_and_jacobian
        by_motion = VOLUME.derivatives(tensor)
        by_place = np.tensordot(self.attitude, by_motion[:3], 1)
        changes = np.concatenate([by_place, by_motion[3:4], by_the_rest])
        return self.scatterer.by_tensors(incident, changes)

    @property
    def velocities(self) -> Real:
        """(unknowns − 1, points, 3). No departure moves a point."""
        core, *stretched = self._own_cores @ self.attitude.T
        by_place = np.eye(3)[:, None] + 0 * core
        moving = np.concatenate([by_place, [core], (np.array(stretched) - core) / STEP])
        return np.pad(self.size * moving, [(0, 1 + len(DEPARTURES)), (0, 0), (0, 0)])

    @property
    def rim(self) -> Real:
        """On its ellipsoid."""
        return np.asarray(self.middle + RIM @ self.shape.T)

    @property
    def centroid(self) -> Real:
        """Its middle."""
        return np.asarray(self.middle)

    @cached_property
    def polygon(self) -> shapely.Polygon:
        """As it is seen from above."""
        return shapely.MultiPoint(self.rim[:, :2]).convex_hull

    @property
    def reach(self) -> float:
        """Its longest semi-axis."""
        return float(np.linalg.norm(self.shape, 2))

    @property
    def departure(self) -> float:
        """The σ of each entry of Ξ."""
        return 0.0 if self.is_ellipse else self.roughness

    @property
    def content(self) -> float:
        """Its ellipsoid's volume."""
        return 4 / 3 * np.pi * self.size**3

    @property
    def by_content(self) -> Real:
        """No wave changes it."""
        return np.asarray(3 * self.content * (np.arange(len(self.precision)) == 3))

    @property
    def is_sound(self) -> bool:
        """Whether it is stout enough for the quadrature of its CGPT."""
        return bool(np.linalg.cond(self.shape) < MOST_SLENDER)

    def distances(self, points: Real) -> Real:
        """Along the line to its middle, which is never too little."""
        arms = points - self.middle
        levels = VOLUME.lengths(arms @ np.linalg.inv(self.shape).T)
        return np.asarray(VOLUME.lengths(arms) * (1 - 1 / np.maximum(levels, 1)))

    def gap_to(self, other: Self) -> float:
        """Between the two ellipsoids."""
        return float(min(self.distances(other.rim).min(), other.distances(self.rim).min()))

    def meets(self, other: Self) -> bool:
        """An ellipsoid bulges from its solid, so only the other's charges must be outside it."""
        pairs = (self, other), (other, self)
        return not all(one.distances(two.scatterer.points).all() for one, two in pairs)

    def moved(self, shift: Real, factor: Real) -> Self:
        """Under x → shift + factor · x, for a rotation `factor`."""
        return replace(self, middle=shift + factor @ self.middle, attitude=factor @ self.attitude)

    def as_an_ellipse(self) -> Self:
        """With no departure, and a little smaller."""
        waves = self.waves * IS_A_STRETCH
        return replace(self, size=0.9 * self.size, waves=waves, roughness=USUAL_ROUGHNESS)

    def halves(self) -> list[Self]:
        """Two balls with about half of its amplitude each, towards the ends of its longest axis."""
        axes, semi_axes, _ = np.linalg.svd(self.shape)
        size = 0.75 * self.size * abs(self.contrast) ** (1 / 3)
        arm, contrast = max(0.7 * semi_axes[0], 1.3 * size) * axes[:, 0], np.sign(self.contrast)
        return [
            type(self)(self.middle + end * arm, size, contrast, perfect=True) for end in (-1, 1)
        ]

    def merged(self, other: Self) -> Self:
        """An ellipsoid over both."""
        half, width = (other.middle - self.middle) / 2, 0.35 * (self.size + other.size)
        length = float(VOLUME.lengths(half))
        elongation = np.log1p(length / width)
        waves = np.pad(elongation * (STRETCHES @ half @ half) / length**2, (0, 1 + len(DEPARTURES)))
        return type(self)(
            self.middle + half,
            width * np.exp(elongation / 3),
            self.contrast,
            waves,
            perfect=self.perfect,
        )

    def with_priors_learnt(self, step: Real, variances: Real, weight: float) -> Self:
        """While it may not depart from an ellipsoid, a lower contrast would stand in for that."""
        return self if self.is_ellipse else super().with_priors_learnt(step, variances, weight)

    @property
    def _fall(self) -> Real:
        return np.repeat([np.inf, DILATION_SPREAD, 1], [DILATION, 1, len(DEPARTURES)])

    @property
    def _wave_precision(self) -> Real:
        of_departures = (self.roughness * self._fall) ** -2 + self.is_ellipse * HELD
        return np.where(IS_A_STRETCH, STRETCH_SPREAD**-2, of_departures)

    @cached_property
    def _logs_and_axes(self) -> tuple[Real, Real]:
        """Of S, and then of S after a finite difference's step in each stretch."""
        own = np.tensordot(self.waves[:DILATION], STRETCHES, 1)
        return eigh(np.concatenate([[own], own + STEP * STRETCHES]))

    @cached_property
    def _own_shapes(self) -> Real:
        logs, axes = self._logs_and_axes
        return np.asarray(axes * np.exp(logs)[:, None] @ axes.mT)

    @cached_property
    def _own_cores(self) -> Real:
        """On a confocal ellipsoid, charges can have the solid's own field to every order."""
        logs, axes = self._logs_and_axes
        squares = np.exp(2 * logs)
        semi_axes = np.sqrt(squares - (1 - CORE**2) * squares[:, :1])
        return np.asarray(about_the_origin(VOLUME.order) @ (axes * semi_axes[:, None] @ axes.mT))

    @cached_property
    def _responses(self) -> EllipsoidResponse:
        return EllipsoidResponse.of(self._own_shapes)
