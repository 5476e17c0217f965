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
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.packed import dipole_strength, pack
from electrosense.physics.space import Factor, Point, Space
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.frequency_response import FrequencyResponse
from electrosense.recognition.gains import ECHO, WithGain, amplified_alike
from electrosense.recognition.hypotheses import ALTERED, FREE_GAIN, KINDS, Hypotheses, steps_in

FIRST_CONTRAST, FIRST_SIZES = 0.7, (0.15, 0.5)  # the second of the clearance, if the gain is free
FIRST_SUSCEPTANCE = 1.0  # in the middle of the frequencies
FIXED = 1e20
CONVERGED, OUT_OF_THE_RUNNING = 0.02, 50.0  # χ²


@dataclass(frozen=True)
class Candidates(Hypotheses):
    gain: Real
    contrast_unit: Real  # how far a small step moves the contrast
    responses: Complex  # each frequency's gain and phase
    entries: Real  # the summary's unknowns and then their derivatives, for each row of its gradient
    misfit: Real  # with the size's prior
    precision: Real  # of a step, from the priors
    information: Real  # the same with the data
    covariance: Real  # its inverse
    gradient: Real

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

    def best_of_each(self, count: int) -> "Candidates":
        """Up to `count` of each shape and kind, in that order and then by misfit."""
        order = np.lexsort((self.misfit, self.group))
        ranked, places = self.group[order], np.arange(len(order))
        chosen = order[places - ranked.searchsorted(ranked) < count]
        return self if np.array_equal(chosen, places) else self.take(chosen)

    def in_contention(self) -> "Candidates":
        """After `best_of_each`: the best of each, and any other that is near the best of all."""
        return self.take(self.firsts | (self.misfit < self.misfit.min() + OUT_OF_THE_RUNNING))


def responses(space: Space, stacks: Real, scattering: Real, clearance: float) -> Real:
    """T = M (I − R M)⁻¹ and its derivatives, from M and its own."""
    passed = space.transmission(stacks[..., :1, :, :], scattering, clearance)
    stacks = passed @ stacks
    stacks[..., 1:, :, :] = stacks[..., 1:, :, :] @ passed.mT
    return stacks


@dataclass(frozen=True)
class PoseSearch:
    """Poses are kept where a target could be: within `clearance` of the summary's centre.

    Given R as `scattering`, the summary is of T = M (I − R M)⁻¹ in place of M. With
    frequencies, it is as the `response` has mixed it.
    """

    catalogue: Catalogue
    gaussian: CgptGaussian
    clearance: float
    scattering: Real | None = None
    gain: float = 1.0  # of the guesses that do not leave it free
    response: FrequencyResponse | None = None

    def start(self, location: Location, kinds: tuple[int, ...] = (0,)) -> Candidates:
        """Each shape at the dipole's place and strength, in attitudes spread over all it has."""
        space = self.catalogue.space
        catalogue, strength, rows = self.catalogue, location.strength / self.gain, []
        for index, shape in enumerate(catalogue.shapes):
            for kind in kinds:
                if kind & ALTERED and not catalogue.particular[index]:
                    continue
                contrasts = [shape.contrast]
                if np.isnan(catalogue.contrasts[index]) or kind & ALTERED:
                    either = kind & FREE_GAIN or self.response
                    signs = (-1, 1) if either else (np.copysign(1, strength),)
                    contrasts = [sign * FIRST_CONTRAST for sign in signs]
                rows += [(index, kind, c, at) for c in contrasts for at in shape.symmetry.starts]
        indices, kinded, contrast, attitude = map(np.array, zip(*rows, strict=True))
        position = np.array([location.position - self.gaussian.centre] * len(rows))
        listed = np.nan_to_num(catalogue.permittivities[indices])
        hypotheses = Hypotheses(indices, kinded, position, attitude, contrast, listed)
        own = catalogue.tensors.diagonal(axis1=1, axis2=2)[indices, : space.dimension].mean(axis=1)
        own *= contrast / np.array([shape.contrast for shape in catalogue.shapes])[indices]
        if self.response:
            middle = np.exp(
                np.log(catalogue.susceptances(contrast, np.ones(1)) + 1e-30).mean(axis=0)
            )
            unlisted = hypotheses.free_permittivity(catalogue)
            hypotheses.permittivity[unlisted] = FIRST_SUSCEPTANCE / middle[unlisted]
            strengths = dipole_strength(
                pack(hypotheses.stacks(catalogue, 1)[:, :, 0]), space.dimension
            )
            own = np.linalg.norm(self.response.mixing @ components(strengths), axis=0)
        scales = np.abs(strength / own) ** (1 / space.dimension) + 1e-30
        free = kinded & FREE_GAIN > 0
        scales[free] = np.clip(scales[free], *self.clearance * np.array(FIRST_SIZES))
        return self.place(replace(hypotheses, factor=space.resized(hypotheses.factor, scales)))

    def place(self, hypotheses: Hypotheses) -> Candidates:
        catalogue, gaussian, shape, kind = (
            self.catalogue,
            self.gaussian,
            hypotheses.shape,
            hypotheses.kind,
        )
        space, steps = catalogue.space, steps_in(catalogue.space)
        position = space.within(hypotheses.position, self.clearance)
        excess = np.maximum(space.scales(hypotheses.factor) / (1.5 * self.clearance), 1)
        factor = space.resized(hypotheses.factor, 1 / excess)
        contrast = np.clip(hypotheses.contrast, -1, 1)
        hypotheses = Hypotheses(shape, kind, position, factor, contrast, hypotheses.permittivity)
        tensors = hypotheses.stacks(catalogue, gaussian.layout.order)
        if self.scattering is not None:
            tensors = responses(space, tensors, self.scattering, self.clearance)
        precision = np.tile(steps.vague[: tensors.shape[-3]], (len(shape), 1))
        precision[~hypotheses.free_contrast(catalogue), steps.contrast] = FIXED
        precision[kind & FREE_GAIN == 0, steps.gain] = FIXED
        precision[:, steps.scale] += np.where(kind & ALTERED, 0, catalogue.size_precisions[shape])
        if self.response:
            precision[~hypotheses.free_permittivity(catalogue), steps.permittivity] = FIXED
        amplified = self.response.amplified if self.response else amplified_alike
        return self._scored(
            hypotheses,
            amplified(gaussian, pack(tensors), self.gain, kind & FREE_GAIN > 0),
            precision,
        )

    def rescore(self, poses: Candidates) -> Candidates:
        """Those placed for another summary about the same centre, at the gains that they had."""
        if self.response:  # which has mixed the components anew
            return self.place(poses)
        return self._scored(
            poses, WithGain(poses.gain, poses.responses, poses.entries), poses.precision
        )

    def _scored(self, hypotheses: Hypotheses, amplified: WithGain, precision: Real) -> Candidates:
        gaussian, free, entries = self.gaussian, precision < FIXED, amplified.entries
        space, steps = self.catalogue.space, steps_in(self.catalogue.space)
        flat, eye = entries.reshape(*entries.shape[:2], -1), np.eye(free.shape[1])
        gram = times(entries, gaussian.information).reshape(flat.shape) @ flat.mT + amplified.prior
        along = flat @ gaussian.gradient.ravel()
        firmness = precision[:, steps.scale] - steps.vague[steps.scale]
        too_large = np.log(space.scales(hypotheses.factor) / self.catalogue.radii[hypotheses.shape])
        gradient = along[:, 1:] - gram[:, 0, 1:]
        gradient[:, steps.scale] -= firmness * too_large
        information = gram[:, 1:, 1:] * _both(free) + precision[:, None] * eye
        return Candidates(
            *_guessed(hypotheses),
            gain=amplified.gain,
            contrast_unit=hypotheses.contrast_units(self.catalogue),
            responses=amplified.responses,
            entries=entries,
            misfit=gram[:, 0, 0] - 2 * along[:, 0] + firmness * too_large**2,
            precision=precision,
            information=information,
            covariance=np.linalg.inv(information * (1 + 1e-12 * eye)),
            gradient=gradient * free,
        )

    def improve(self, best: Candidates, iterations: int, culling: float = 0.0) -> Candidates:
        trust, space = np.ones(len(best.shape)), self.catalogue.space
        steps = steps_in(space)
        for iteration in range(iterations):
            step = _steps(best, steps.contrast) * trust[:, None]
            # Candidates that are far behind and not catching up are left as they are.
            behind = best.misfit - best.misfit.min()
            enough = (
                CONVERGED + 0.01 * behind + culling * np.maximum(behind - OUT_OF_THE_RUNNING, 0)
            )
            moving = np.flatnonzero(dot(step, best.gradient) > enough)
            if not len(moving):
                break
            step, start = step[moving], Hypotheses(*(own[moving] for own in _guessed(best)))
            length = np.abs(step / steps.longest[: step.shape[1]]).max(axis=1)
            step /= np.maximum(length / trust[moving], 1)[:, None]
            contrast, permittivity = start.contrast, start.permittivity
            if self.response:
                contrast += step[:, steps.contrast] * best.contrast_unit[moving]
                permittivity *= np.exp(step[:, steps.permittivity])
            else:
                contrast *= np.exp(step[:, steps.contrast])
            trial = self.place(start.stepped(space, step, contrast, permittivity))
            better = trial.misfit < best.misfit[moving]
            improved = moving[better]
            if not iteration:
                best = best.take(np.arange(len(trust)))  # a copy, to be written over
            for own, tried in zip(vars(best).values(), vars(trial).values(), strict=True):
                own[improved] = tried[better]
            trust[moving] = np.where(better, np.minimum(2 * trust[moving], 1), trust[moving] / 3)
        return best

    def explore(self, starts: Candidates) -> Candidates:
        """Each candidate's best few poses."""
        rough = self.improve(starts, 3).best_of_each(4)
        return self.improve(rough, 10, 0.1).best_of_each(3)

    def spectrum(self, poses: Candidates, chosen: Indices) -> Complex:
        """At each frequency, the dipole's strength as the readings have it, and as one pose has."""
        if self.response is None:
            return np.zeros((2, 0), complex)
        one = poses.take(chosen)
        own = dipole_strength(
            pack(one.stacks(self.catalogue, 1)[:, 0, 0]), self.catalogue.space.dimension
        )
        seen = one.responses[0] / one.gain * self.response.seen(self.gaussian, one.entries[0, 0])
        return np.array([seen * own, own])

    def with_any_size(self, poses: Candidates) -> Candidates:
        """Each candidate's best, and those that are listed with a size once more without it."""
        poses = poses.best_of_each(1)
        if not (sized := self.catalogue.size_precisions[poses.shape] > 0).any():
            return poses
        resized = replace(poses.take(sized), kind=poses.kind[sized] | ALTERED)
        return poses.joined(self.improve(self.place(resized), 20, 0.1))


def _guessed(poses: Hypotheses) -> tuple[Indices, Indices, Point, Factor, Real, Real]:
    """The fields that a guess has."""
    return poses.shape, poses.kind, poses.position, poses.factor, poses.contrast, poses.permittivity


def _steps(at: Candidates, contrast: int) -> Real:
    """Gauss and Newton's, but for a contrast that would pass an insulator's or a metal's."""
    step, column = apply(at.covariance, at.gradient), at.covariance[:, contrast]
    if at.responses.shape[-1]:
        reached = at.contrast + step[:, contrast] * at.contrast_unit
        excess = (reached - np.clip(reached, -1, 1)) / at.contrast_unit
    else:
        excess = np.maximum(step[:, contrast] + np.log(np.abs(at.contrast)), 0)
    return np.asarray(step - column * (excess / column[:, contrast])[:, None])


def _both(free: Mask) -> Mask:
    return np.asarray(free[:, :, None] & free[:, None, :])
