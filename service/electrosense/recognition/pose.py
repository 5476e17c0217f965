"""The pose at which each shape best explains a summary: Gauss-Newton, many at once."""

from dataclasses import dataclass, replace

import numpy as np

from electrosense.arrays import (
    Complex,
    Indices,
    Mask,
    Real,
    apply,
    components,
    dot,
    times,
)
from electrosense.estimation.locate import Location
from electrosense.estimation.summary import Summary, dipole_strength, pack
from electrosense.physics.cgpt import transmission
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.gains import ECHO, Amplified, amplified_alike
from electrosense.recognition.guesses import ALTERED, FREE_GAIN, KINDS, Guesses
from electrosense.recognition.tuning import Tuning

STARTING_ANGLES = {0: 1, 1: 8, 2: 4, 3: 4}  # by folds of symmetry
OTHER_STARTS = 3
FIRST_CONTRAST, FIRST_SIZES = 0.7, (0.15, 0.5)  # the second of the clearance, if the gain is free
FIRST_SUSCEPTANCE = 1.0  # in the middle of the frequencies
# A step is x and y in the shape's own radii, log scale, angle, log contrast and log gain. With
# frequencies it has the log permittivity too, and the contrast may pass 0, in steps of its unit.
SCALE, ANGLE, CONTRAST, GAIN, PERMITTIVITY = 2, 3, 4, 5, 6
LONGEST_STEP = np.array([0.5, 0.5, 0.3, 0.5, 0.7, np.inf, 1.0])
VAGUE = np.array([0.25, 0.25, 1.0, 0.1, 1.0, 0.25, 0.25])  # precision of a step before any data
FIXED = 1e20
EYE = np.eye(len(VAGUE))
CONVERGED, OUT_OF_THE_RUNNING = 0.02, 50.0  # χ²


@dataclass(frozen=True)
class Placements(Guesses):
    gain: Real
    contrast_unit: Real  # how far a small step moves the contrast
    responses: Complex  # each frequency's gain and phase
    entries: Real  # the summary's unknowns and then their derivatives, for each row of its gradient
    misfit: Real  # with the size's prior
    precision: Real  # of a step, from the priors
    fisher: Real  # the same with the data
    covariance: Real  # its inverse
    pull: Real

    @property
    def tensors(self) -> Real:
        """The packed CGPT's part of `entries`; with frequencies, the lead's."""
        return self.entries[..., 0, :ECHO]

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
    passed = transmission(stacks[..., :1, :, :], scattering, clearance)
    stacks = passed @ stacks
    stacks[..., 1:, :, :] = stacks[..., 1:, :, :] @ passed.mT
    return stacks


@dataclass(frozen=True)
class PoseSearch:
    """Poses are kept where a target could be: within `clearance` of the summary's centre.

    Given R as `scattering`, the summary is of T = M (I − R M)⁻¹ in place of M. With
    frequencies, it is as the `tuning` has mixed it.
    """

    catalogue: Catalogue
    summary: Summary
    clearance: float
    scattering: Real | None = None
    gain: float = 1.0  # of the guesses that do not leave it free
    tuning: Tuning | None = None

    def start(self, location: Location, kinds: tuple[int, ...] = (0,)) -> Placements:
        """Each shape at the dipole's place and strength, at angles spread over its period."""
        catalogue, strength, rows = self.catalogue, location.strength / self.gain, []
        for index, shape in enumerate(catalogue.shapes):
            count = STARTING_ANGLES.get(shape.folds, OTHER_STARTS)
            for kind in kinds:
                if kind & ALTERED and not catalogue.particular[index]:
                    continue
                contrasts = [shape.contrast]
                if np.isnan(catalogue.contrasts[index]) or kind & ALTERED:
                    either = kind & FREE_GAIN or self.tuning
                    signs = (-1, 1) if either else (np.copysign(1, strength),)
                    contrasts = [sign * FIRST_CONTRAST for sign in signs]
                angles = [shape.period * n / count for n in range(count)]
                rows += [(index, kind, c, angle) for c in contrasts for angle in angles]
        indices, kinded, contrast, angle = map(np.array, zip(*rows, strict=True))
        position = np.full(len(rows), location.position - self.summary.centre)
        listed = np.nan_to_num(catalogue.permittivities[indices])
        guesses = Guesses(indices, kinded, position, np.exp(1j * angle), contrast, listed)
        own = catalogue.tensors[indices, :2, :2].trace(axis1=1, axis2=2) / 2
        own *= contrast / np.array([shape.contrast for shape in catalogue.shapes])[indices]
        if self.tuning:
            middle = np.exp(
                np.log(catalogue.susceptances(contrast, np.ones(1)) + 1e-30).mean(axis=0)
            )
            unlisted = guesses.free_permittivity(catalogue)
            guesses.permittivity[unlisted] = FIRST_SUSCEPTANCE / middle[unlisted]
            strengths = dipole_strength(pack(guesses.stacks(catalogue, 1)[:, :, 0]))
            own = np.linalg.norm(self.tuning.mixing @ components(strengths), axis=0)
        scales = np.sqrt(np.abs(strength / own)) + 1e-30
        free = kinded & FREE_GAIN > 0
        scales[free] = np.clip(scales[free], *self.clearance * np.array(FIRST_SIZES))
        return self.place(replace(guesses, factor=scales * guesses.factor))

    def place(self, guesses: Guesses) -> Placements:
        catalogue, summary, shape, kind = self.catalogue, self.summary, guesses.shape, guesses.kind
        position = guesses.position / np.maximum(np.abs(guesses.position) / self.clearance, 1)
        factor = guesses.factor / np.maximum(np.abs(guesses.factor) / (1.5 * self.clearance), 1)
        contrast = np.clip(guesses.contrast, -1, 1)
        guesses = Guesses(shape, kind, position, factor, contrast, guesses.permittivity)
        tensors = guesses.stacks(catalogue, summary.order)
        if self.scattering is not None:
            tensors = responses(tensors, self.scattering, self.clearance)
        precision = np.tile(VAGUE[: tensors.shape[-3]], (len(shape), 1))
        precision[~guesses.free_contrast(catalogue), CONTRAST] = FIXED
        precision[kind & FREE_GAIN == 0, GAIN] = FIXED
        precision[:, SCALE] += np.where(kind & ALTERED, 0, catalogue.size_precisions[shape])
        if self.tuning:
            precision[~guesses.free_permittivity(catalogue), PERMITTIVITY] = FIXED
        amplified = self.tuning.amplified if self.tuning else amplified_alike
        return self._scored(
            guesses, amplified(summary, pack(tensors), self.gain, kind & FREE_GAIN > 0), precision
        )

    def rescore(self, poses: Placements) -> Placements:
        """Those placed for another summary about the same centre, at the gains that they had."""
        if self.tuning:  # which has mixed the components anew
            return self.place(poses)
        return self._scored(
            poses, Amplified(poses.gain, poses.responses, poses.entries), poses.precision
        )

    def _scored(self, guesses: Guesses, amplified: Amplified, precision: Real) -> Placements:
        summary, free, entries = self.summary, precision < FIXED, amplified.entries
        flat, eye = entries.reshape(*entries.shape[:2], -1), EYE[: free.shape[1], : free.shape[1]]
        gram = times(entries, summary.information).reshape(flat.shape) @ flat.mT + amplified.prior
        along = flat @ summary.gradient.ravel()
        firmness = precision[:, SCALE] - VAGUE[SCALE]
        too_large = np.log(np.abs(guesses.factor) / self.catalogue.radii[guesses.shape])
        pull = along[:, 1:] - gram[:, 0, 1:]
        pull[:, SCALE] -= firmness * too_large
        fisher = gram[:, 1:, 1:] * _both(free) + precision[:, None] * eye
        return Placements(
            guesses.shape,
            guesses.kind,
            guesses.position,
            guesses.factor,
            guesses.contrast,
            guesses.permittivity,
            gain=amplified.gain,
            contrast_unit=guesses.contrast_units(self.catalogue),
            responses=amplified.responses,
            entries=entries,
            misfit=gram[:, 0, 0] - 2 * along[:, 0] + firmness * too_large**2,
            precision=precision,
            fisher=fisher,
            covariance=np.linalg.inv(fisher * (1 + 1e-12 * eye)),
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
            length = np.abs(step / LONGEST_STEP[: step.shape[1]]).max(axis=1)
            step /= np.maximum(length / trust[moving], 1)[:, None]
            contrast, permittivity = best.contrast[moving], best.permittivity[moving]
            if self.tuning:
                contrast += step[:, CONTRAST] * best.contrast_unit[moving]
                permittivity *= np.exp(step[:, PERMITTIVITY])
            else:
                contrast *= np.exp(step[:, CONTRAST])
            trial = self.place(
                Guesses(
                    best.shape[moving],
                    best.kind[moving],
                    best.position[moving] + factor * (step[:, 0] + 1j * step[:, 1]),
                    factor * np.exp(step[:, SCALE] + 1j * step[:, ANGLE]),
                    contrast,
                    permittivity,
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

    def spectrum(self, poses: Placements, chosen: Indices) -> Complex:
        """At each frequency, the dipole's strength as the readings have it, and as one pose has."""
        if self.tuning is None:
            return np.zeros((2, 0), complex)
        one = poses.take(chosen)
        own = dipole_strength(pack(one.stacks(self.catalogue, 1)[:, 0, 0]))
        seen = one.responses[0] / one.gain * self.tuning.seen(self.summary, one.entries[0, 0])
        return np.array([seen * own, own])

    def with_any_size(self, poses: Placements) -> Placements:
        """Each candidate's best, and those that are listed with a size once more without it."""
        poses = poses.best_of_each(1)
        if not (sized := self.catalogue.size_precisions[poses.shape] > 0).any():
            return poses
        resized = replace(poses.take(sized), kind=poses.kind[sized] | ALTERED)
        return poses.joined(self.improve(self.place(resized), 20, 0.1))


def _steps(at: Placements) -> Real:
    """Gauss and Newton's, but for a contrast that would pass an insulator's or a metal's."""
    step, column = apply(at.covariance, at.pull), at.covariance[:, CONTRAST]
    if at.responses.shape[-1]:
        reached = at.contrast + step[:, CONTRAST] * at.contrast_unit
        excess = (reached - np.clip(reached, -1, 1)) / at.contrast_unit
    else:
        excess = np.maximum(step[:, CONTRAST] + np.log(np.abs(at.contrast)), 0)
    return np.asarray(step - column * (excess / column[:, CONTRAST])[:, None])


def _both(free: Mask) -> Mask:
    return np.asarray(free[:, :, None] & free[:, None, :])
