"""Orbits brought together. They share their offsets, and each may have the target displaced."""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate, pairwise
from operator import add

import numpy as np

from electrosense.arrays import Complex, Real, as_complex, as_pairs
from electrosense.estimation.inference import Model
from electrosense.estimation.noise import Noise
from electrosense.estimation.screening import LARGEST_POSE_ERROR, SLIGHTEST_ERROR, Prior
from electrosense.estimation.summary import ENTRIES, OFFSETS, Summary, pack, unpack, vague_prior
from electrosense.physics.cgpt import derivatives

MOST_PASSES = 6


@dataclass(frozen=True)
class Joint:
    summaries: list[Summary]  # each whatever its own displacement
    shifts: Complex  # the likeliest displacements
    offset: float  # the variance of a reading's offset
    clearance: float

    @classmethod
    def of(cls, orbits: list[Prior], weights: Real, drift: float) -> "Joint":
        """`drift` is how far the position is already known to have strayed."""
        nearest = min(orbits, key=lambda prior: prior.clearance)
        centre, clearance = nearest.summary.centre, nearest.clearance
        own = [prior.summary.weighted(w) for prior, w in zip(orbits, weights, strict=True)]
        declared = Noise(position=drift**2, offset=max(prior.noise.offset for prior in orbits))
        if not declared.offset or len({len(summary.gradient) for summary in own}) > 1:
            own = [summary.without_offsets(declared.offset) for summary in own]
        noise, shifts = declared, np.zeros(len(own), complex)
        mean, spread = vague_prior(max(prior.amplitude for prior in orbits), clearance)
        parts = [summary.about(centre) for summary in own]
        origin = reduce(add, parts).solve(mean, spread, noise.offset)[0]
        for passes_left in reversed(range(MOST_PASSES if len(own) > 1 else 0)):
            origin[OFFSETS] = 0
            normals, gram, lever = _equations(parts, origin, shifts)
            model = Model(normals.sum(axis=0), gram, lever, mean - origin[: len(mean)], spread)
            least = max(1 / (gram[:, 0, 0].max() + 1e-100), (SLIGHTEST_ERROR * clearance) ** 2 / 4)
            ranges = {"position": (least, (LARGEST_POSE_ERROR * clearance) ** 2)}
            noise = model.likeliest(noise, declared, ranges)
            if not noise.position and not shifts.any():
                break
            solution = model.solve(noise)
            found = as_complex(solution.jitter)
            found /= np.maximum(np.abs(found) / clearance, 1)
            if not passes_left or np.abs(found - shifts).max() < SLIGHTEST_ERROR * clearance:
                absorbed = solution.absorbed.reshape(len(own), -1, len(model.normal))
                normals -= absorbed.mT @ absorbed
                parts = [Summary.of_change(normal, origin, centre) for normal in normals]
                break
            origin, shifts = origin + solution.change, found
            parts = [
                replace(summary.about(centre + shift), centre=centre)
                for summary, shift in zip(own, shifts, strict=True)
            ]
        return cls(parts, shifts, noise.offset, clearance)

    def parts(self, weights: Real) -> list[Summary]:
        """What each orbit adds to those before it, whatever the offsets that they share."""
        weighted = [s.weighted(w) for s, w in zip(self.summaries, weights, strict=True)]
        if len(weighted[0].gradient) == OFFSETS.start:
            return weighted
        totals = [total.without_offsets(self.offset) for total in accumulate(weighted)]
        return [totals[0], *(later + earlier.weighted(-1) for earlier, later in pairwise(totals))]


def _equations(parts: list[Summary], origin: Real, shifts: Complex) -> tuple[Real, Real, Real]:
    """`Model`'s products, with an orbit for a step. The shifts are found anew."""
    columns = np.zeros((4, len(origin)))
    columns[:2, :ENTRIES] = pack(derivatives(unpack(origin[:ENTRIES]))[:2])
    normals = np.zeros((len(parts), *[1 + len(origin)] * 2))
    for normal, part, shift in zip(normals, parts, as_pairs(shifts), strict=True):
        normal[1:, 1:] = part.information
        normal[1:, 0] = part.gradient - part.information @ (origin - shift @ columns[:2])
    lever = columns @ normals[:, 1:]
    return normals, lever[..., 1:] @ columns.T, lever
