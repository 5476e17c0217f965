"""The pose at which each shape best explains a summary: Levenberg-Marquardt, many at once."""

from dataclasses import dataclass, fields

import numpy as np

from electrosense.arrays import Complex, Indices, Real, apply, times
from electrosense.estimation.locate import Location
from electrosense.estimation.summary import Summary, pack
from electrosense.physics.cgpt import derivatives, motion, transmission
from electrosense.recognition.dictionary import Catalogue

STARTING_ANGLES = {0: 1, 1: 8, 2: 4, 3: 4}  # by folds of symmetry
OTHER_STARTS = 3
# A step is x and y in the shape's own radii, log scale, and angle.
LONGEST_STEP = np.array([0.5, 0.5, 0.3, 0.5])
VAGUE = np.diag([0.25, 0.25, 1.0, 0.1])  # precision of a step before any data
CONVERGED, OUT_OF_THE_RUNNING = 0.02, 50.0  # χ²


@dataclass(frozen=True)
class Placements:
    """Candidate shapes at candidate poses, z → position + factor · z, one for each index."""

    shape: Indices
    position: Complex  # from the summary's centre
    factor: Complex
    entries: Real  # the packed CGPT, then its four derivatives
    misfit: Real
    fisher: Real
    pull: Real

    def take(self, chosen: Indices) -> "Placements":
        return Placements(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def joined(self, other: "Placements") -> "Placements":
        names = [field.name for field in fields(self)]
        return Placements(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))

    def best_of_each_shape(self, count: int) -> "Placements":
        """Up to `count` of each, in order of shape and then of misfit."""
        order = np.lexsort((self.misfit, self.shape))
        ranked = self.shape[order]
        return self.take(order[np.arange(len(order)) - np.searchsorted(ranked, ranked) < count])


def posed(
    catalogue: Catalogue, shape: Indices, position: Complex, factor: Complex, order: int
) -> Real:
    """Each shape's CGPT at its pose, and then its four derivatives."""
    return _moved(_stacks(catalogue.tensors[shape], order), position, factor)


def responses(stacks: Real, scattering: Real, clearance: float) -> Real:
    """T = M (I − R M)⁻¹ and its derivatives, from M and its own."""
    passed = transmission(stacks[:, :1], scattering, clearance)
    stacks = passed @ stacks
    stacks[:, 1:] = stacks[:, 1:] @ passed.mT
    return stacks


def _stacks(tensors: Real, order: int) -> Real:
    tensors = tensors[:, : 2 * order, : 2 * order]
    return np.concatenate([tensors[:, None], derivatives(tensors)], axis=1)


def _moved(stacks: Real, position: Complex, factor: Complex) -> Real:
    transform = motion(position, factor, stacks.shape[-1] // 2)[:, None]
    return np.asarray(transform @ stacks @ transform.mT)


class PoseSearch:
    """Poses are kept where a target could be: within `clearance` of the summary's centre.

    Given R as `scattering`, the summary is of T = M (I − R M)⁻¹ in place of M.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        summary: Summary,
        clearance: float,
        scattering: Real | None = None,
    ) -> None:
        self._catalogue = catalogue
        self._summary = summary
        self._clearance = clearance
        self._scattering = scattering
        self._stacks = _stacks(catalogue.tensors, summary.order)

    def start(self, location: Location) -> Placements:
        """Each shape at the dipole's place and strength, at angles spread over its period."""
        shapes = self._catalogue.shapes
        counts = [STARTING_ANGLES.get(shape.folds, OTHER_STARTS) for shape in shapes]
        index = np.repeat(np.arange(len(shapes)), counts)
        angles = np.concatenate(
            [shape.period * np.arange(n) / n for shape, n in zip(shapes, counts, strict=True)]
        )
        strengths = self._catalogue.tensors[index, :2, :2].trace(axis1=1, axis2=2) / 2
        scales = np.sqrt(np.abs(location.strength / strengths))
        position = np.full(len(index), location.position - self._summary.centre)
        return self.place(index, position, (scales + 1e-30) * np.exp(1j * angles))

    def place(self, shape: Indices, position: Complex, factor: Complex) -> Placements:
        position = position / np.maximum(np.abs(position) / self._clearance, 1)
        factor = factor / np.maximum(np.abs(factor) / (1.5 * self._clearance), 1)
        tensors = _moved(self._stacks[shape], position, factor)
        if self._scattering is not None:
            tensors = responses(tensors, self._scattering, self._clearance)
        entries = pack(tensors)
        weighted = times(entries, self._summary.information)
        gram, along = weighted @ entries.mT, entries @ self._summary.gradient
        return Placements(
            shape,
            position,
            factor,
            entries,
            misfit=gram[:, 0, 0] - 2 * along[:, 0],
            fisher=gram[:, 1:, 1:],
            pull=along[:, 1:] - gram[:, 0, 1:],
        )

    def improve(self, best: Placements, iterations: int, culling: float = 0.0) -> Placements:
        best = best.take(np.arange(len(best.shape)))  # a copy, to be written over
        damping = np.full(len(best.shape), 1e-6)
        for _ in range(iterations):
            curvature = best.fisher * (1 + damping[:, None, None] * np.eye(4)) + VAGUE
            step = apply(np.linalg.inv(curvature), best.pull)
            # Candidates that are far behind and not catching up are left as they are.
            behind = best.misfit - best.misfit.min()
            enough = (
                CONVERGED + 0.01 * behind + culling * np.maximum(behind - OUT_OF_THE_RUNNING, 0)
            )
            moving = np.flatnonzero((step * best.pull).sum(axis=1) > enough)
            if not len(moving):
                break
            step = step[moving]
            step /= np.maximum(np.abs(step / LONGEST_STEP).max(axis=1), 1)[:, None]
            factor = best.factor[moving]
            trial = self.place(
                best.shape[moving],
                best.position[moving] + factor * (step[:, 0] + 1j * step[:, 1]),
                factor * np.exp(step[:, 2] + 1j * step[:, 3]),
            )
            better = trial.misfit < best.misfit[moving]
            for field in fields(best):
                getattr(best, field.name)[moving[better]] = getattr(trial, field.name)[better]
            damping[moving] = np.where(better, damping[moving] / 5, damping[moving] * 10 + 0.02)
        return best
