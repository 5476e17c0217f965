"""A free contour: a Fourier series about a circle, with a prior that favours smooth outlines."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import shapely
from scipy.special import ndtr

from electrosense.arrays import Complex, Real, as_pairs, interleave
from electrosense.inference.variance_components import reestimated_variance
from electrosense.physics.curve import Curve
from electrosense.physics.scatterer import Fields, Scatterer

NODES, MOST_LOBES = 48, 7
LOBES = np.array([1, *range(2, MOST_LOBES + 1), *range(-2, -MOST_LOBES - 1, -1)])
CIRCLE = np.exp(2j * np.pi * np.arange(NODES) / NODES)
WAVES = CIRCLE ** (1 + LOBES[:, None])
# A step is x and y in the contour's own sizes, log size, the waves' two parts, and the contrast.
WAVY, CONTRAST, UNKNOWNS = slice(3, -1), -1, 4 + 2 * len(LOBES)

# Priors. Those on the waves were chosen on the measured scenes of docs/accuracy.md.
# Waves that run against the circle flatten it and give it corners; the others mostly slide nodes.
FALL = np.repeat(1.4 * np.maximum(np.abs(LOBES), 2) ** -2.0 * np.where(LOBES > 0, 0.5, 1), 2)
USUAL_ROUGHNESS = 0.5
EVEN, PINNED = 3.0, 2500.0  # the contrast's precision: even from −1 to 1, and held at either
SLOW, CUSP_SPREAD = 0.3, 0.15  # a speed along it, over its size, short of a cusp; and σ of its log
VAGUE_POSE = (0.25, 0.25, 1)  # the precision of a step in x, y and log size, with no data
HELD = 1e12  # the precision of what may not change
NO_ELLIPSE = HELD * np.repeat(LOBES != -2, 2)

# Thresholds.
NECK, LUMP = 0.08, 0.05  # half a neck's width over the root of the area; and a share of the area
FAINTEST = 0.02  # of the contrast


@dataclass(frozen=True)
class FreeContour:
    """z(t) = middle + size · e^(it) · (1 + Σ waves[n] · e^(i · LOBES[n] · t)).

    The waves' prior has σ = `roughness` × `FALL`. The contrast is (k − 1) / (k + 1).
    """

    middle: complex
    size: float
    contrast: float
    waves: Complex = field(default_factory=lambda: np.zeros(len(LOBES), complex))
    roughness: float = USUAL_ROUGHNESS
    is_ellipse: bool = False  # whether it is held to an ellipse
    perfect: bool = False  # whether it is taken for an insulator or a metal

    @cached_property
    def curve(self) -> Curve:
        """Its `NODES` points, with their velocities."""
        velocity = 1j * (CIRCLE + (self.waves * (1 + LOBES)) @ WAVES)
        return Curve(self.middle + self.size * (CIRCLE + self.waves @ WAVES), self.size * velocity)

    @cached_property
    def scatterer(self) -> Scatterer:
        """How it answers a field."""
        return Scatterer(self.curve, self.contrast)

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
    def by_area(self) -> Real:
        """(`UNKNOWNS`,): how its area grows with a step."""
        outward = (self.velocities * self.curve.normal.conj()).real
        return np.append(outward @ self.curve.weights, 0)

    @property
    def precision(self) -> Real:
        """(`UNKNOWNS`,): of a step, before any data."""
        of_waves = (self.roughness * FALL) ** -2 + self.is_ellipse * NO_ELLIPSE
        return np.concatenate([VAGUE_POSE, of_waves, [PINNED if self.perfect else EVEN]])

    @property
    def deviation(self) -> Real:
        """(`UNKNOWNS`,): how far it is from its prior's mean."""
        imperfection = self.perfect * (self.contrast - np.sign(self.contrast))
        return np.concatenate([np.zeros(3), interleave(self.waves), [imperfection]])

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

    def stepped(self, step: Real) -> "FreeContour":
        """After a step of shape (`UNKNOWNS`,)."""
        # By a factor, since what the data fix best is the area times the contrast.
        strength = abs(self.contrast) * np.exp(np.clip(step[CONTRAST] / self.contrast, -1, 1))
        return replace(
            self,
            middle=self.middle + self.size * complex(*step[:2]),
            size=self.size * float(np.exp(step[2])),
            contrast=float(np.sign(self.contrast) * np.clip(strength, FAINTEST, 1)),
            waves=self.waves + step[WAVY].copy().view(complex),
        )

    def moved(self, shift: complex, factor: complex) -> "FreeContour":
        """Under z → shift + factor · z, for a turn `factor`."""
        return replace(self, middle=shift + factor * self.middle, waves=self.waves * factor**-LOBES)

    def as_an_ellipse(self) -> "FreeContour":
        """About its polygon's centroid, without its other waves, and a little smaller."""
        middle, waves = complex(*self.polygon.centroid.coords[0]), self.waves * (LOBES == -2)
        return FreeContour(middle, 0.7 * self.size, self.contrast, waves)

    def halves(self) -> list["FreeContour"]:
        """Two discs, towards its two ends."""
        middle = self.curve.centroid
        axis = np.exp(0.5j * np.angle(self.curve.weights @ (self.curve.points - middle) ** 2))
        along = ((self.curve.points - middle) / axis).real
        ends = middle + 0.55 * axis * np.array([along.min(), along.max()])
        size = 0.18 * np.ptp(along)
        return [FreeContour(complex(end), float(size), self.contrast) for end in ends]

    def merged(self, other: "FreeContour") -> "FreeContour":
        """An ellipse over both."""
        half, width = (other.middle - self.middle) / 2, 0.35 * (self.size + other.size)
        flattening = abs(half) / (abs(half) + 2 * width) * half / half.conjugate()
        size = abs(half) / 2 + width
        return FreeContour(self.middle + half, size, self.contrast, flattening * (LOBES == -2))

    def with_priors_learnt(self, step: Real, variances: Real, weight: float) -> "FreeContour":
        """With its roughness and its material chosen by the evidence.

        `step` and `variances`, each (`UNKNOWNS`,), are the posterior's mean and diagonal. The usual
        roughness counts for `weight` well-measured unknowns.
        """
        determined = np.sum(1 - (variances * self.precision)[WAVY])
        squares = np.sum((self.deviation[WAVY] / FALL) ** 2)
        variance = reestimated_variance(squares, determined, USUAL_ROUGHNESS**2, weight)
        # What the data alone say of the contrast. Half of all things are insulators or metals.
        prior = self.precision[CONTRAST]
        by_data = max(1 / variances[CONTRAST] - prior, 0) + EVEN
        shift = (step[CONTRAST] / variances[CONTRAST] + prior * self.deviation[CONTRAST]) / by_data
        short = max(1 - np.sign(self.contrast) * (self.contrast + shift), 0)
        occam_factor = np.log(by_data / (2 * np.pi)) - 2 * np.log(ndtr(short * by_data**0.5))
        perfect = by_data * short**2 < occam_factor
        return replace(self, roughness=float(variance**0.5), perfect=bool(perfect))
