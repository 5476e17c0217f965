"""The pose at which each shape best explains a Gaussian over the CGPT.

Hundreds of small problems are solved at once, each with a trust region of its own, so this keeps
its own Gauss-Newton loop.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from electrosense.arrays import Complex, Indices, Real, apply, dot, outer, times
from electrosense.inference.gaussian import RIDGE
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.packed import dipole_strength, pack
from electrosense.physics.space import Space
from electrosense.recognition.candidates import FIXED, OUT_OF_THE_RUNNING, Candidates
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.frequency_response import FrequencyResponse
from electrosense.recognition.gains import WithGain, with_common_gain
from electrosense.recognition.hypotheses import ALTERED, FREE_GAIN, Hypotheses, step_layout

# Numerical tolerances. The second is of the longest step: over so little the CGPT is linear in the
# pose, to within a tenth of the expansion's own error.
CONVERGED, SHORT = 0.02, 0.02


def with_echo(space: Space, cgpts: Real, scattering: Real, clearance: float) -> Real:
    """T = M (I − R M)⁻¹ and its derivatives, from M and its own. Both are (…, 1 + p, n, n)."""
    transmission = space.transmission(cgpts[..., :1, :, :], scattering, clearance)
    responses: Real = transmission @ cgpts
    responses[..., 1:, :, :] = responses[..., 1:, :, :] @ transmission.mT
    return responses


@dataclass(frozen=True)
class PoseSearch:
    """Poses are kept where a target could be: within `clearance` of the Gaussian's centre.

    Given R as `scattering`, the Gaussian is of T = M (I − R M)⁻¹ in place of M. With frequencies,
    it is as the `response` has mixed it.
    """

    catalogue: Catalogue
    gaussian: CgptGaussian
    clearance: float
    scattering: Real | None = None
    gain: float = 1.0  # of the hypotheses that do not leave it free
    response: FrequencyResponse | None = None

    def score(self, hypotheses: Hypotheses) -> Candidates:
        """Each one's misfit and normal equations, once it is drawn into its bounds."""
        catalogue, space = self.catalogue, self.catalogue.space
        shape, kind, position, factor, contrast, permittivity = hypotheses.parameters
        excess = np.maximum(space.scales(factor) / (1.5 * self.clearance), 1)
        position, factor = space.within(position, self.clearance), space.resized(factor, 1 / excess)
        contrast = contrast.clip(-1, 1)
        hypotheses = Hypotheses(shape, kind, position, factor, contrast, permittivity)
        cgpts = hypotheses.cgpts(catalogue, self.gaussian.layout.order, self.gaussian.centre)
        if self.scattering is not None:
            cgpts = with_echo(space, cgpts, self.scattering, self.clearance)

        steps, has_free_gain = step_layout(space), kind & FREE_GAIN > 0
        precision = np.tile(steps.vague[: cgpts.shape[-3]], (len(shape), 1))
        precision[~hypotheses.free_contrast(catalogue), steps.contrast] = FIXED
        precision[~has_free_gain, steps.gain] = FIXED
        precision[:, steps.scale] += np.where(kind & ALTERED, 0, catalogue.size_precisions[shape])
        if self.response:
            precision[~hypotheses.free_permittivity(catalogue), steps.permittivity] = FIXED
        apply_gain = self.response.with_gains if self.response else with_common_gain
        with_gain = apply_gain(self.gaussian, pack(cgpts), self.gain, has_free_gain)
        return self._candidates(hypotheses, with_gain, precision)

    def rescore(self, earlier: Candidates) -> Candidates:
        """Candidates of another Gaussian about the same centre, at the gains that they had."""
        if self.response:  # which has mixed the components anew
            return self.score(earlier)
        with_gain = WithGain(earlier.gain, earlier.responses, earlier.unknowns)
        return self._candidates(earlier, with_gain, earlier.precision)

    def improve(self, best: Candidates, iterations: int, culling: float = 0.0) -> Candidates:
        """After up to this many Gauss-Newton steps of each.

        One that is far behind stops unless its step promises to make up `culling` of that deficit.
        """
        trust, steps = np.ones(len(best.shape)), step_layout(self.catalogue.space)
        for iteration in range(iterations):
            step = self._gauss_newton_steps(best) * trust[:, None]
            behind = best.misfit - best.misfit.min()
            deficit = np.maximum(behind - OUT_OF_THE_RUNNING, 0)
            enough = CONVERGED + 0.01 * behind + culling * deficit
            moving = np.flatnonzero(dot(step, best.descent) > enough)
            if not len(moving):
                break
            step = step[moving]
            length = np.abs(step / steps.longest[: step.shape[1]]).max(axis=1)
            if length.max() < SHORT and not self.response:
                return self._stepped_linearly(best, moving, step)
            step /= np.maximum(length / trust[moving], 1)[:, None]
            start = Hypotheses(*(each[moving] for each in best.parameters))
            trial = self.score(start.stepped(self.catalogue, step, best.contrast_unit[moving]))
            is_better = trial.misfit < best.misfit[moving]
            if not iteration:
                best = best.take(np.arange(len(trust)))  # a copy, to be written over
            improved = moving[is_better]
            for own, tried in zip(vars(best).values(), vars(trial).values(), strict=True):
                own[improved] = tried[is_better]
            trust[moving] = np.where(is_better, np.minimum(2 * trust[moving], 1), trust[moving] / 3)
        return best

    def explore(self, starts: Candidates) -> Candidates:
        """The best few poses of each shape and kind."""
        rough = self.improve(starts, 3).best_of_each(4)
        return self.improve(rough, 10, 0.1).best_of_each(3)

    def with_any_size(self, candidates: Candidates) -> Candidates:
        """The best of each, and those that are listed with a size once more without it."""
        best = candidates.best_of_each(1)
        if not (is_sized := self.catalogue.size_precisions[best.shape] > 0).any():
            return best
        resized = replace(best.take(is_sized), kind=best.kind[is_sized] | ALTERED)
        return best.joined(self.improve(self.score(resized), 20, 0.1))

    def spectrum(self, candidates: Candidates, chosen: Indices) -> Complex:
        """(2, frequencies): the dipole's strength as measured, and as one candidate has it."""
        if self.response is None:
            return np.zeros((2, 0), complex)
        one, dimension = candidates.take(chosen), self.catalogue.space.dimension
        own = dipole_strength(pack(one.cgpts(self.catalogue, 1)[:, 0, 0]), dimension)
        ratios = self.response.measured_ratios(self.gaussian, one.unknowns[0, 0])
        return np.array([one.responses[0] / one.gain * ratios * own, own])

    def _candidates(
        self, hypotheses: Hypotheses, with_gain: WithGain, precision: Real
    ) -> Candidates:
        space, unknowns = self.catalogue.space, with_gain.unknowns
        steps = step_layout(space)
        # The products of the unknowns and their Jacobian with each other, and with the data.
        flat = unknowns.reshape(*unknowns.shape[:2], -1)
        products = times(unknowns, self.gaussian.information).reshape(flat.shape) @ flat.mT
        products += with_gain.prior
        with_data = flat @ self.gaussian.vector.ravel()
        for prior in self._place_priors(hypotheses):
            products[:, : len(prior.T), : len(prior.T)] += outer(prior)

        size_precision = precision[:, steps.scale] - steps.vague[steps.scale]
        too_large = np.log(space.scales(hypotheses.factor) / self.catalogue.radii[hypotheses.shape])
        descent = with_data[:, 1:] - products[:, 0, 1:]
        descent[:, steps.scale] -= size_precision * too_large
        is_free, identity = precision < FIXED, np.eye(precision.shape[1])
        information = products[:, 1:, 1:] * (is_free[:, :, None] & is_free[:, None, :])
        information += precision[:, None] * identity
        return Candidates(
            *hypotheses.parameters,
            gain=with_gain.gain,
            contrast_unit=hypotheses.contrast_units(self.catalogue),
            responses=with_gain.responses,
            unknowns=unknowns,
            misfit=products[:, 0, 0] - 2 * with_data[:, 0] + size_precision * too_large**2,
            precision=precision,
            information=information,
            covariance=np.linalg.inv(information * (1 + RIDGE * identity)),
            descent=descent * is_free,
        )

    def _place_priors(self, hypotheses: Hypotheses) -> Iterator[Real]:
        """Each is a residual for each hypothesis, and then its Jacobian by a step's first parts."""
        centre = self.gaussian.centre
        if above := hypotheses.above_the_bottom(self.catalogue, centre):
            yield above.penalties()
        if ring := self.catalogue.single_ring:
            yield ring.prior(centre + hypotheses.position, hypotheses.factor)

    def _stepped_linearly(self, at: Candidates, moving: Indices, step: Real) -> Candidates:
        """After short last steps of some, which spares working their CGPTs out anew."""
        after, own = at.take(np.arange(len(at.shape))), at.take(moving)
        moved = own.stepped(self.catalogue, step, own.contrast_unit)
        after.position[moving], after.factor[moving] = moved.position, moved.factor
        after.contrast[moving] = moved.contrast.clip(-1, 1)
        after.gain[moving] *= 1 + step[:, step_layout(self.catalogue.space).gain]
        after.unknowns[moving, 0] += np.einsum("cp,cpsn->csn", step, own.unknowns[:, 1:])
        curved = apply(own.information, step)
        after.misfit[moving] -= dot(step, 2 * own.descent - curved)
        after.descent[moving] -= curved
        return after

    def _gauss_newton_steps(self, at: Candidates) -> Real:
        """A contrast that would pass an insulator's or a metal's is held there."""
        contrast = step_layout(self.catalogue.space).contrast
        step, column = apply(at.covariance, at.descent), at.covariance[:, contrast]
        if self.response:
            reached = at.contrast + step[:, contrast] * at.contrast_unit
            excess = (reached - np.clip(reached, -1, 1)) / at.contrast_unit
        else:
            excess = np.maximum(step[:, contrast] + np.log(np.abs(at.contrast)), 0)
        return np.asarray(step - column * (excess / column[:, contrast])[:, None])
