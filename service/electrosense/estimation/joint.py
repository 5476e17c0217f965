"""Orbits brought together. They share their offsets, and each may have the target displaced."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import accumulate, pairwise
from operator import add

import numpy as np

from electrosense.arrays import Complex, Real, as_complex, as_pairs
from electrosense.estimation.inference import Model
from electrosense.estimation.noise import Noise
from electrosense.estimation.step import LARGEST_POSE_ERROR, SLIGHTEST_ERROR, Prior
from electrosense.estimation.summary import (
    ENTRIES,
    MODES,
    OFFSETS,
    WAVES,
    Summary,
    slides,
    vague_prior,
)

MOST_PASSES = 6


class _Straying(Noise):
    """An orbit's own unknowns are its shift and its slow modes, as a random walk sizes them."""

    @property
    def jitter(self) -> Real:
        return self.position * np.append(np.ones(4), np.repeat(0.5 / (np.pi * WAVES) ** 2, 4))

    @property
    def steps(self) -> Real:
        return 0 * self.jitter


@dataclass(frozen=True)
class Joint:
    summaries: list[Summary]  # each whatever its own displacement
    shifts: Complex  # the likeliest displacements, at each orbit's start and end
    offset: float  # the variance of a reading's offset
    clearance: float
    strays: bool = False  # whether the displacements were left free

    @classmethod
    def plain(cls, orbits: list[Prior], weights: Real) -> "Joint":
        """For orbits that are known to have no offsets and no displacement."""
        nearest = min(orbits, key=lambda prior: prior.clearance)
        parts = [
            prior.summary.about(nearest.summary.centre).of_a_shape(0).weighted(weight)
            for prior, weight in zip(orbits, weights, strict=True)
        ]
        return cls(parts, np.zeros((len(orbits), 2), complex), 0.0, nearest.clearance)

    @classmethod
    def of(cls, orbits: list[Prior], weights: Real, drift: float) -> "Joint":
        """`drift` is how far the position is already known to have strayed."""
        nearest = min(orbits, key=lambda prior: prior.clearance)
        centre, clearance = nearest.summary.centre, nearest.clearance
        own = [prior.summary.weighted(w) for prior, w in zip(orbits, weights, strict=True)]
        declared: Noise = _Straying(
            position=drift**2, offset=max(prior.noise.offset for prior in orbits)
        )
        if not declared.offset or len({len(summary.gradient) for summary in own}) > 1:
            own = [summary.without_offsets(declared.offset) for summary in own]
        noise, shifts = declared, np.zeros(len(own), complex)
        drifts = shifts
        mean, spread = vague_prior(max(each.amplitude for each in orbits), clearance)
        parts = [summary.about(centre) for summary in own]
        origin = reduce(add, parts).solve(mean, spread, noise.offset)[0]
        for passes_left in reversed(range(MOST_PASSES)):
            origin[OFFSETS] = 0
            normals, gram, lever = _equations(parts, origin, shifts, orbits)
            prior = mean - origin[: len(mean)], spread
            model = Model(normals.sum(axis=0), gram, lever, *prior, held=parts[0].components)
            least = max(1 / (gram[:, 0, 0].max() + 1e-100), (SLIGHTEST_ERROR * clearance) ** 2 / 4)
            ranges = {"position": (least, (LARGEST_POSE_ERROR * clearance) ** 2)}
            noise = model.likeliest(noise, declared, ranges)
            if not noise.position and not shifts.any():
                break
            solution = model.solve(noise)
            found, drifts = as_complex(solution.jitter), as_complex(solution.jitter[:, 2:])
            found /= np.maximum(np.abs(found) / clearance, 1)
            if not passes_left or np.abs(found - shifts).max() < SLIGHTEST_ERROR * clearance:
                absorbed = solution.absorbed.reshape(len(own), -1, len(model.normal))
                normals -= absorbed.mT @ absorbed
                parts = [parts[0].of_change(normal, origin) for normal in normals]
                break
            origin, shifts = origin + solution.change, found
            parts = [
                replace(summary.about(centre + shift), centre=centre)
                for summary, shift in zip(own, shifts, strict=True)
            ]
        ends = shifts[:, None] + np.outer(drifts, [-0.5, 0.5])
        return cls(parts, ends, noise.offset, clearance, bool(noise.position))

    @cached_property
    def total(self) -> Summary:
        return reduce(add, self.summaries).of_a_shape(self.offset)

    def parts(self, weights: Real) -> list[Summary]:
        """What each orbit adds to those before it, whatever the offsets that they share."""
        if not self.offset:
            return [
                s.of_a_shape(0).weighted(w) for s, w in zip(self.summaries, weights, strict=True)
            ]
        weighted = [s.weighted(w) for s, w in zip(self.summaries, weights, strict=True)]
        totals = [total.of_a_shape(self.offset) for total in accumulate(weighted)]
        return [totals[0], *(later + earlier.weighted(-1) for earlier, later in pairwise(totals))]


def _equations(
    parts: list[Summary], origin: Real, shifts: Complex, orbits: list[Prior]
) -> tuple[Real, Real, Real]:
    """`Model`'s products, with an orbit for a step. The shifts are found anew."""
    modes = np.eye(len(origin))[MODES]
    columns = np.tile(np.vstack([0 * modes[:2], modes]), (len(parts), 1, 1))
    columns[:, :2, :ENTRIES] = origin[:ENTRIES] @ slides()
    # The steady drift is from the orbit's start to its end, and about its middle.
    frames = np.array([prior.frames for prior in orbits])
    columns[:, 2:4] = columns[:, 2:4] / frames[:, None, None] - columns[:, :2] / 2
    columns[[prior.noise.drift > 0 for prior in orbits], 2:] = 0  # its own walk holds them
    normals = np.zeros((len(parts), *[1 + len(origin)] * 2))
    for normal, part, shift in zip(normals, parts, as_pairs(shifts), strict=True):
        normal[1:, 1:] = part.information
        normal[1:, 0] = part.gradient - part.information @ (origin - shift @ columns[0, :2])
    lever = columns @ normals[:, 1:]
    return normals, lever[..., 1:] @ columns.mT, lever
