"""A free contour: a Fourier series about a circle, with a prior that favours smooth outlines."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import shapely

from electrosense.arrays import Complex, Real, as_pairs
from electrosense.model.targets.free import HELD, FreeTarget
from electrosense.physics.curve import Curve
from electrosense.physics.plane import PLANE
from electrosense.physics.scatterer import Fields, OutlineScatterer

NODES, MOST_LOBES = 48, 7
LOBES = np.array([1, *range(2, MOST_LOBES + 1), *range(-2, -MOST_LOBES - 1, -1)])
CIRCLE = np.exp(2j * np.pi * np.arange(NODES) / NODES)
WAVES = CIRCLE ** (1 + LOBES[:, None])
UNKNOWNS = 4 + 2 * len(LOBES)

# Priors. Those on the waves were chosen on the measured scenes of docs/accuracy.md.
# Waves that run against the circle flatten it and give it corners; the others mostly slide nodes.
FALL = np.repeat(1.4 * np.maximum(np.abs(LOBES), 2) ** -2.0 * np.where(LOBES > 0, 0.5, 1), 2)
USUAL_ROUGHNESS = 0.5
SLOW, CUSP_SPREAD = 0.3, 0.15  # a speed along it, over its size, short of a cusp; and σ of its log
NO_ELLIPSE = HELD * np.repeat(LOBES != -2, 2)

# Thresholds.
NECK, LUMP = 0.08, 0.05  # half a neck's width over the root of the area; and a share of the area


@dataclass(frozen=True)
class FreeContour(FreeTarget):
    """z(t) = middle + size · e^(it) · (1 + Σ waves[n] · e^(i · LOBES[n] · t)).

    The waves' prior has σ = `roughness` × `FALL`.
    """

    space, order, usual_roughness = PLANE, 10, USUAL_ROUGHNESS

    waves: Complex = field(default_factory=lambda: np.zeros(len(LOBES), complex))
    roughness: float = USUAL_ROUGHNESS

    @cached_property
    def curve(self) -> Curve:
        """Its `NODES` points, with their velocities."""
        velocity = 1j * (CIRCLE + (self.waves * (1 + LOBES)) @ WAVES)
        return Curve(self.middle + self.size * (CIRCLE + self.waves @ WAVES), self.size * velocity)

    @cached_property
    def scatterer(self) -> OutlineScatterer:
        """How it answers a field."""
        return OutlineScatterer(self.curve, self.contrast)

    @cached_property
    def polygon(self) -> shapely.Polygon:
        """Through its nodes."""
        return shapely.Polygon(as_pairs(self.curve.points))

    @property
    def is_sound(self) -> bool:
        """Whether it neither crosses itself nor is inside out."""
        ring = self.polygon.exterior
        return bool(ring.is_simple and ring.is_ccw)

    @cached_property
    def has_a_neck(self) -> bool:
        """Whether it is two lumps and a thread, which no field tells from two objects."""
        cores = shapely.get_parts(self.polygon.buffer(-NECK * np.sqrt(self.polygon.area)))
        return bool(np.sum(shapely.area(cores) > LUMP * self.polygon.area) > 1)

    @property
    def velocities(self) -> Complex:
        """(`UNKNOWNS` − 1, `NODES`): how its nodes move with a step, contrast apart."""
        waves = np.stack([WAVES, 1j * WAVES], axis=1).reshape(-1, NODES)
        place = [np.ones(NODES), np.full(NODES, 1j), CIRCLE + self.waves @ WAVES]
        return np.asarray(self.size * np.vstack([place, waves]))

    @property
    def rim(self) -> Complex:
        """Its nodes."""
        return self.curve.points

    @property
    def centroid(self) -> complex:
        """Of its area."""
        return self.curve.centroid

    @property
    def content(self) -> float:
        """Its polygon's area."""
        return float(self.polygon.area)

    @property
    def by_content(self) -> Real:
        """(`UNKNOWNS`,): how its area grows with a step."""
        outward = (self.velocities * self.curve.normal.conj()).real
        return np.append(outward @ self.curve.weights, 0)

    def distances(self, points: Complex) -> Real:
        """Of each point from its polygon."""
        return np.asarray(shapely.distance(self.polygon, shapely.points(as_pairs(points))))

    def gap_to(self, other: Self) -> float:
        """Between the two polygons."""
        return float(self.polygon.distance(other.polygon))

    def meets(self, other: Self) -> bool:
        """It is quicker to tell than the gap."""
        return bool(self.polygon.intersects(other.polygon))

    @cached_property
    def cusp_penalties(self) -> Real:
        """(1 + `UNKNOWNS`, nodes): a residual for each node near a cusp, and its Jacobian."""
        velocity = self.curve.velocity / self.size
        waves = np.stack([1j * WAVES, -WAVES], axis=1) * (1 + LOBES[:, None, None])
        jacobian = np.pad((waves.reshape(-1, NODES) / velocity).real, [(3, 1), (0, 0)])
        lack = np.log(SLOW / np.abs(velocity))
        return np.asarray(np.vstack([lack, -jacobian])[:, lack > 0] / CUSP_SPREAD)

    def jacobian(self, incident: Fields) -> Real:
        """(keyframes, drives, `UNKNOWNS`, channels): of the readings by a step."""
        by_outline = self.scatterer.by_motions(incident, self.velocities)
        return np.concatenate([by_outline, self.scatterer.by_contrast(incident)], axis=2)

    def moved(self, shift: complex, factor: complex) -> Self:
        """Under z → shift + factor · z, for a turn `factor`."""
        return replace(self, middle=shift + factor * self.middle, waves=self.waves * factor**-LOBES)

    def as_an_ellipse(self) -> Self:
        """About its polygon's centroid, without its other waves, and a little smaller."""
        middle, waves = complex(*self.polygon.centroid.coords[0]), self.waves * (LOBES == -2)
        return type(self)(middle, 0.7 * self.size, self.contrast, waves)

    def halves(self) -> list[Self]:
        """Two discs, towards its two ends."""
        middle = self.curve.centroid
        axis = np.exp(0.5j * np.angle(self.curve.weights @ (self.curve.points - middle) ** 2))
        along = ((self.curve.points - middle) / axis).real
        ends = middle + 0.55 * axis * np.array([along.min(), along.max()])
        size = 0.18 * np.ptp(along)
        return [type(self)(complex(end), float(size), self.contrast) for end in ends]

    def merged(self, other: Self) -> Self:
        """An ellipse over both."""
        half, width = (other.middle - self.middle) / 2, 0.35 * (self.size + other.size)
        flattening = abs(half) / (abs(half) + 2 * width) * half / half.conjugate()
        size = abs(half) / 2 + width
        return type(self)(self.middle + half, size, self.contrast, flattening * (LOBES == -2))

    @property
    def _fall(self) -> Real:
        return FALL

    @property
    def _wave_precision(self) -> Real:
        return np.asarray((self.roughness * FALL) ** -2 + self.is_ellipse * NO_ELLIPSE)
