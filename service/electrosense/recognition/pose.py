"""The pose at which each shape best explains a summary: Gauss-Newton, many at once."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from electrosense.arrays import Complex, Indices, Mask, Real, apply, as_pairs, dot, times
from electrosense.estimation.locate import Location
from electrosense.estimation.summary import Summary, pack
from electrosense.physics.cgpt import derivatives, motion, transmission
from electrosense.recognition.dictionary import Catalogue

STARTING_ANGLES = {0: 1, 1: 8, 2: 4, 3: 4}  # by folds of symmetry
OTHER_STARTS = 3
FIRST_CONTRAST, FIRST_SIZES = 0.7, (0.15, 0.5)  # the second of the clearance, if the gain is free
# A guess's kind says, in bits, what it does not take as declared.
FREE_GAIN, ALTERED, KINDS = 1, 2, 4  # `ALTERED` is the outline in any material and at any size
# A step is x and y in the shape's own radii, log scale, angle, log contrast and log gain.
SCALE, ANGLE, CONTRAST, GAIN = 2, 3, 4, 5
LONGEST_STEP = np.array([0.5, 0.5, 0.3, 0.5, 0.7, np.inf])
VAGUE = np.array([0.25, 0.25, 1.0, 0.1, 1.0, 0.25])  # precision of a step before any data
ECHO, WALL_GAIN = -2, -1  # a summary's last unknowns; the CGPT's are all before them
FIXED = 1e20
EYE = np.eye(6)
CONVERGED, OUT_OF_THE_RUNNING = 0.02, 50.0  # χ²


@dataclass(frozen=True)
class Guesses:
    """Candidate shapes at candidate poses, z → position + factor · z, one for each index."""

    shape: Indices
    kind: Indices
    position: Complex  # from the summary's centre
    factor: Complex
    contrast: Real  # (k − 1) / (k + 1)

    def take(self, chosen: Indices | Mask | slice | np.intp) -> Self:
        return type(self)(*[values[chosen] for values in vars(self).values()])

    def joined(self, other: Self) -> Self:
        both = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*map(np.concatenate, both))

    def free_contrast(self, catalogue: Catalogue) -> Mask:
        return np.asarray(np.isnan(catalogue.contrasts[self.shape]) | (self.kind & ALTERED > 0))

    def stacks(self, catalogue: Catalogue, order: int) -> Real:
        """Each one's CGPT, and then its derivatives by pose and contrast."""
        size, free = 2 * order, self.free_contrast(catalogue)
        own = np.zeros((len(free), 1 + free.any(), size, size))
        own[:, 0] = catalogue.tensors[self.shape, :size, :size]
        for shape in set(self.shape[free].tolist()):
            some = free & (self.shape == shape)
            both = catalogue.shapes[shape].spectrum(order).tensors(self.contrast[some])
            own[some] = both[..., :size, :size]
        transform = motion(self.position, self.factor, order)[:, None]
        stacks = np.zeros((len(free), 6, size, size))
        stacks[:, [0, 1 + CONTRAST][: own.shape[1]]] = transform @ own @ transform.mT
        # A step moves the shape in its own frame, and scales and turns it about its own middle.
        shifts = np.column_stack(
            [self.factor, 1j * self.factor, -self.position, -1j * self.position]
        )
        blend = np.tile(np.eye(4), (len(free), 1, 1))
        blend[..., :2] = as_pairs(shifts)
        about_centre = derivatives(stacks[:, 0]).reshape(len(free), 4, -1)
        stacks[:, 1:5] = (blend @ about_centre).reshape(-1, 4, size, size)
        return stacks


@dataclass(frozen=True)
class Placements(Guesses):
    gain: Real
    entries: Real  # the summary's unknowns, and then their six derivatives
    misfit: Real  # with the size's prior
    precision: Real  # of a step, from the priors
    fisher: Real  # the same with the data
    covariance: Real  # its inverse
    pull: Real

    @property
    def tensors(self) -> Real:
        """The packed CGPT's part of `entries`."""
        return self.entries[..., :ECHO]

    @property
    def group(self) -> Indices:
        """The same for those of one shape and kind."""
        return np.asarray(KINDS * self.shape + self.kind)

    @property
    def firsts(self) -> Mask:
        """Where each group begins, after `best_of_each`."""
        group = self.group
        return np.concatenate([[True], group[1:] != group[:-1]])

    def best_of_each(self, count: int) -> "Placements":
        """Up to `count` of each shape and kind, in that order and then by misfit."""
        order = np.lexsort((self.misfit, self.group))
        ranked, places = self.group[order], np.arange(len(order))
        chosen = order[places - ranked.searchsorted(ranked) < count]
        return self if np.array_equal(chosen, places) else self.take(chosen)

    def in_contention(self) -> "Placements":
        """After `best_of_each`: the best of each, and any other that is near the best of all."""
        return self.take(self.firsts | (self.misfit < self.misfit.min() + OUT_OF_THE_RUNNING))


def responses(stacks: Real, scattering: Real, clearance: float) -> Real:
    """T = M (I − R M)⁻¹ and its derivatives, from M and its own."""
    passed = transmission(stacks[:, :1], scattering, clearance)
    stacks = passed @ stacks
    stacks[:, 1:] = stacks[:, 1:] @ passed.mT
    return stacks


@dataclass(frozen=True)
class PoseSearch:
    """Poses are kept where a target could be: within `clearance` of the summary's centre.

    Given R as `scattering`, the summary is of T = M (I − R M)⁻¹ in place of M.
    """

    catalogue: Catalogue
    summary: Summary
    clearance: float
    scattering: Real | None = None
    gain: float = 1.0  # of the guesses that do not leave it free

    def start(self, location: Location, kinds: tuple[int, ...] = (0,)) -> Placements:
        """Each shape at the dipole's place and strength, at angles spread over its period."""
        strength, rows = location.strength / self.gain, []
        for index, shape in enumerate(self.catalogue.shapes):
            count = STARTING_ANGLES.get(shape.folds, OTHER_STARTS)
            for kind in kinds:
                if kind & ALTERED and not shape.is_particular:
                    continue
                contrasts = [shape.contrast]
                if shape.conductivity is None or kind & ALTERED:
                    signs = (-1, 1) if kind & FREE_GAIN else (np.copysign(1, strength),)
                    contrasts = [sign * FIRST_CONTRAST for sign in signs]
                angles = [shape.period * n / count for n in range(count)]
                rows += [(index, kind, c, angle) for c in contrasts for angle in angles]
        indices, kinded, contrast, angle = map(np.array, zip(*rows, strict=True))
        own = self.catalogue.tensors[indices, :2, :2].trace(axis1=1, axis2=2) / 2
        own *= contrast / np.array([shape.contrast for shape in self.catalogue.shapes])[indices]
        scales = np.sqrt(np.abs(strength / own)) + 1e-30
        free = kinded & FREE_GAIN > 0
        scales[free] = np.clip(scales[free], *self.clearance * np.array(FIRST_SIZES))
        position = np.full(len(rows), location.position - self.summary.centre)
        return self.place(Guesses(indices, kinded, position, scales * np.exp(1j * angle), contrast))

    def place(self, guesses: Guesses) -> Placements:
        catalogue, summary, shape, kind = self.catalogue, self.summary, guesses.shape, guesses.kind
        position = guesses.position / np.maximum(np.abs(guesses.position) / self.clearance, 1)
        factor = guesses.factor / np.maximum(np.abs(guesses.factor) / (1.5 * self.clearance), 1)
        guesses = Guesses(shape, kind, position, factor, np.clip(guesses.contrast, -1, 1))
        tensors = guesses.stacks(catalogue, summary.order)
        if self.scattering is not None:
            tensors = responses(tensors, self.scattering, self.clearance)
        entries = np.zeros((len(shape), 7, len(summary.gradient)))
        entries[:, :6, :ECHO], entries[:, 0, WALL_GAIN] = pack(tensors), 1
        gain = np.where(kind & FREE_GAIN, best_gains(summary, entries[:, 0]), self.gain)
        entries *= gain[:, None, None]
        entries[:, 1 + GAIN] = entries[:, 0]
        entries[:, 0, ECHO], entries[:, 1 + GAIN, ECHO] = 1 / gain, -1 / gain

        precision = np.tile(VAGUE, (len(shape), 1))
        precision[~guesses.free_contrast(catalogue), CONTRAST] = FIXED
        precision[kind & FREE_GAIN == 0, GAIN] = FIXED
        precision[:, SCALE] += np.where(kind & ALTERED, 0, catalogue.size_precisions[shape])
        return self._scored(guesses, gain, entries, precision)

    def rescore(self, poses: Placements) -> Placements:
        """Those placed for another summary about the same centre, at the gains that they had."""
        return self._scored(poses, poses.gain, poses.entries, poses.precision)

    def _scored(self, guesses: Guesses, gain: Real, entries: Real, precision: Real) -> Placements:
        summary, free = self.summary, precision < FIXED
        gram, along = times(entries, summary.information) @ entries.mT, entries @ summary.gradient
        firmness = precision[:, SCALE] - VAGUE[SCALE]
        too_large = np.log(np.abs(guesses.factor) / self.catalogue.radii[guesses.shape])
        pull = along[:, 1:] - gram[:, 0, 1:]
        pull[:, SCALE] -= firmness * too_large
        fisher = gram[:, 1:, 1:] * _both(free) + precision[:, None] * EYE
        return Placements(
            guesses.shape,
            guesses.kind,
            guesses.position,
            guesses.factor,
            guesses.contrast,
            gain=gain,
            entries=entries,
            misfit=gram[:, 0, 0] - 2 * along[:, 0] + firmness * too_large**2,
            precision=precision,
            fisher=fisher,
            covariance=np.linalg.inv(fisher * (1 + 1e-12 * EYE)),
            pull=pull * free,
        )

    def improve(self, best: Placements, iterations: int, culling: float = 0.0) -> Placements:
        trust = np.ones(len(best.shape))
        for iteration in range(iterations):
            step = _steps(best) * trust[:, None]
            # Candidates that are far behind and not catching up are left as they are.
            behind = best.misfit - best.misfit.min()
            enough = (
                CONVERGED + 0.01 * behind + culling * np.maximum(behind - OUT_OF_THE_RUNNING, 0)
            )
            moving = np.flatnonzero(dot(step, best.pull) > enough)
            if not len(moving):
                break
            step, factor = step[moving], best.factor[moving]
            step /= np.maximum(np.abs(step / LONGEST_STEP).max(axis=1) / trust[moving], 1)[:, None]
            trial = self.place(
                Guesses(
                    best.shape[moving],
                    best.kind[moving],
                    best.position[moving] + factor * (step[:, 0] + 1j * step[:, 1]),
                    factor * np.exp(step[:, SCALE] + 1j * step[:, ANGLE]),
                    best.contrast[moving] * np.exp(step[:, CONTRAST]),
                )
            )
            better = trial.misfit < best.misfit[moving]
            improved = moving[better]
            if not iteration:
                best = best.take(np.arange(len(trust)))  # a copy, to be written over
            for own, tried in zip(vars(best).values(), vars(trial).values(), strict=True):
                own[improved] = tried[better]
            trust[moving] = np.where(better, np.minimum(2 * trust[moving], 1), trust[moving] / 3)
        return best

    def explore(self, starts: Placements) -> Placements:
        """Each candidate's best few poses."""
        rough = self.improve(starts, 3).best_of_each(4)
        return self.improve(rough, 10, 0.1).best_of_each(3)

    def with_any_size(self, poses: Placements) -> Placements:
        """Each candidate's best, and those that are listed with a size once more without it."""
        poses = poses.best_of_each(1)
        if not (sized := self.catalogue.size_precisions[poses.shape] > 0).any():
            return poses
        resized = replace(poses.take(sized), kind=poses.kind[sized] | ALTERED)
        return poses.joined(self.improve(self.place(resized), 20, 0.1))


def best_gains(summary: Summary, unit: Real) -> Real:
    """The gain multiplies these unknowns, so it needs no search. The echo goes as 1 over it."""
    weighted = unit @ summary.information
    size, along = dot(weighted, unit) + 1e-200, unit @ summary.gradient
    rough = _nonzero(along / size)
    return _nonzero((along - weighted[..., ECHO] / rough) / size)


def _steps(at: Placements) -> Real:
    """Gauss and Newton's, but for a contrast that would pass an insulator's or a metal's."""
    step, column = apply(at.covariance, at.pull), at.covariance[:, CONTRAST]
    excess = np.maximum(step[:, CONTRAST] + np.log(np.abs(at.contrast)), 0)
    return np.asarray(step - column * (excess / column[:, CONTRAST])[:, None])


def _both(free: Mask) -> Mask:
    return np.asarray(free[:, :, None] & free[:, None, :])


def _nonzero(gain: Real) -> Real:
    return np.asarray(np.copysign(np.clip(np.abs(gain), 1e-30, 1e30), gain))
