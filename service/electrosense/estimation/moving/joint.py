"""Orbits brought together. They share their offsets, and each may have the target displaced."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import accumulate, pairwise
from operator import add

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.moving.mixed_model import MixedModel
from electrosense.estimation.moving.step import LARGEST_POSE_ERROR, MarginalPrior
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.layout import SPACES, Layout
from electrosense.model.noise import Noise
from electrosense.physics.space import Point

MOST_PASSES = 6


class _Straying(Noise):
    """An orbit's own unknowns are its shift and its slow modes, as a random walk sizes them."""

    @property
    def jitter(self) -> Real:
        waves = Layout.of(SPACES[self.dimension]).waves
        return self.position * np.append([1, 1], 0.5 / (np.pi * waves) ** 2).repeat(self.dimension)

    @property
    def steps(self) -> Real:
        return 0 * self.jitter


@dataclass(frozen=True)
class Joint:
    gaussians: list[CgptGaussian]  # each whatever its own displacement
    shifts: Point  # the likeliest displacements, at each orbit's start and end
    offset: float  # the variance of a reading's offset
    clearance: float
    strays: bool = False  # whether the displacements were left free

    @classmethod
    def plain(cls, orbits: list[MarginalPrior], weights: Real) -> "Joint":
        """For orbits that are known to have no offsets and no displacement."""
        nearest = min(orbits, key=lambda prior: prior.clearance)
        centre, space = nearest.gaussian.centre, nearest.gaussian.layout.space
        own = [prior.gaussian.about(centre) for prior in orbits]
        shared = any(each.layout.uneven for each in own)
        own = _sharing(own, 0) if shared else [each.of_a_shape(0) for each in own]
        parts = [each.weighted(weight) for each, weight in zip(own, weights, strict=True)]
        return cls(parts, np.array([[space.origin] * 2] * len(own)), 0.0, nearest.clearance)

    @classmethod
    def of(cls, orbits: list[MarginalPrior], weights: Real, drift: float) -> "Joint":
        """`drift` is how far the position is already known to have strayed."""
        nearest = min(orbits, key=lambda prior: prior.clearance)
        centre, clearance = nearest.gaussian.centre, nearest.clearance
        own = [prior.gaussian.weighted(w) for prior, w in zip(orbits, weights, strict=True)]
        offset, space = max(prior.noise.offset for prior in orbits), own[0].layout.space
        declared: Noise = _Straying(position=drift**2, offset=offset, dimension=space.dimension)
        own, noise = _sharing(own, offset), declared
        shifts = drifts = np.array([space.origin] * len(own))
        layout = own[0].layout
        mean, spread = layout.vague_prior(max(each.amplitude for each in orbits), clearance)
        parts = [gaussian.about(centre) for gaussian in own]
        origin = reduce(add, parts).solve(mean, spread, noise.offset)[0]
        for passes_left in reversed(range(MOST_PASSES)):
            origin[layout.offsets] = 0
            normals, gram, lever = _equations(parts, origin, shifts, orbits)
            prior = mean - origin[: len(mean)], spread
            model = MixedModel(
                normals.sum(axis=0), gram, lever, *prior, 1, parts[0].components, layout.modes
            )
            least = max(1 / (gram[:, 0, 0].max() + 1e-100), (layout.slightest * clearance) ** 2 / 4)
            ranges = {"position": (least, (LARGEST_POSE_ERROR * clearance) ** 2)}
            noise = model.likeliest(noise, declared, ranges)
            if not noise.position and not shifts.any():
                break
            solution = model.solve(noise)
            found = space.within(space.points(solution.jitter), clearance)
            drifts = space.points(solution.jitter[:, space.dimension :])
            if (
                not passes_left
                or space.lengths(found - shifts).max() < layout.slightest * clearance
            ):
                absorbed = solution.absorbed.reshape(len(own), -1, len(model.normal))
                normals -= absorbed.mT @ absorbed
                parts = [parts[0].of_change(normal, origin) for normal in normals]
                break
            origin, shifts = origin + solution.change, found
            parts = [
                replace(gaussian.about(centre + shift), centre=centre)
                for gaussian, shift in zip(own, shifts, strict=True)
            ]
        ends = np.stack([shifts - drifts / 2, shifts + drifts / 2], axis=1)
        return cls(parts, ends, noise.offset, clearance, bool(noise.position))

    @cached_property
    def whole(self) -> CgptGaussian:
        return reduce(add, self.gaussians)

    def parts(self, weights: Real, flaws: Real | None = None) -> list[CgptGaussian]:
        """What each orbit adds to those before it, whatever the errors that they share.

        `flaws` are those of the target's CGPT, as a summary allows for them.
        """
        if not (self.offset or self.gaussians[0].layout.uneven) and flaws is None:
            return [
                s.of_a_shape(0).weighted(w) for s, w in zip(self.gaussians, weights, strict=True)
            ]
        weighted = [s.weighted(w) for s, w in zip(self.gaussians, weights, strict=True)]
        totals = [total.of_a_shape(self.offset) for total in accumulate(weighted)]
        if flaws is not None:
            totals = [total.allowing(flaws) for total in totals]
        return [totals[0], *(later + earlier.weighted(-1) for earlier, later in pairwise(totals))]

    def unevenness(self, unknowns: Real) -> float:
        """As a summary's; 0 if the readings have no gains of their own."""
        if not self.gaussians[0].layout.uneven:
            return 0.0
        return self.whole.unevenness(unknowns, self.offset)


def _sharing(own: list[CgptGaussian], offset: float) -> list[CgptGaussian]:
    """With only those of the readings' errors that are there, and are every orbit's."""
    if len({len(gaussian.gradient) for gaussian in own}) > 1:
        return [gaussian.without_readings(offset) for gaussian in own]
    return own if offset else [gaussian.without_offsets(0) for gaussian in own]


def _equations(
    parts: list[CgptGaussian], origin: Real, shifts: Point, orbits: list[MarginalPrior]
) -> tuple[Real, Real, Real]:
    """`MixedModel`'s products, with an orbit for a step. The shifts are found anew."""
    layout = parts[0].layout
    modes, axes = np.eye(len(origin))[layout.modes], layout.dimension
    shift, steady = slice(axes), slice(axes, 2 * axes)
    columns = np.tile(np.vstack([0 * modes[shift], modes]), (len(parts), 1, 1))
    columns[:, shift, : layout.entries] = origin[: layout.entries] @ layout.slides
    # The steady drift is from the orbit's start to its end, and about its middle.
    frames = np.array([prior.frames for prior in orbits])
    columns[:, steady] = columns[:, steady] / frames[:, None, None] - columns[:, shift] / 2
    columns[[prior.noise.drift > 0 for prior in orbits], axes:] = 0  # its own walk holds them
    normals = np.zeros((len(parts), *[1 + len(origin)] * 2))
    for normal, part, by in zip(normals, parts, layout.space.coordinates(shifts), strict=True):
        normal[1:, 1:] = part.information
        normal[1:, 0] = part.gradient - part.information @ (origin - by @ columns[0, shift])
    lever = columns @ normals[:, 1:]
    return normals, lever[..., 1:] @ columns.mT, lever
