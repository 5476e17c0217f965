"""A moving sensor's orbits as one Gaussian, each weighted by how far the model can be trusted.

No amount of data may claim more precision than the model has. So each orbit's χ² is divided by its
**inflation**: 1 plus the χ² that the model's own errors would give.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.moving.joint import JointOrbits
from electrosense.estimation.moving.step import MarginalPrior
from electrosense.estimation.orbit_state import OrbitState
from electrosense.estimation.still.calibrated_rig import LEFT_BY_GAINS
from electrosense.model.cgpt_gaussian import COMPONENTS, CgptGaussian
from electrosense.model.nuisances.base import Nuisance
from electrosense.model.nuisances.reading_gains import ELECTRODE_GAINS, MESH_GAINS, gains_among
from electrosense.physics.space import Point, Space
from electrosense.recognition.candidates import Candidates
from electrosense.recognition.cross_frequency import CrossFrequency

# Priors on the model's errors, from coarse against fine solutions.
TRUNCATION = {2: 0.03, 3: 0.05}  # the expansion's relative error, over (reach / clearance)^order
# What a mesh's error leaves once the readings have their own gains. Of the walls' echo it is at
# least the first. The others are of the walls and the signal, over the spread of those gains.
MESHED_WALLS, UNEVEN_WALLS, UNEVEN_SIGNAL = 5e-4, 1.5, 0.25
# The part of a blur beyond this is an error of each entry of the CGPT instead. As an inflation it
# would also hide the target's place, which the poses' errors have already made less sure.
SLIGHT_BLUR = 0.01
MOST_UNEVEN = 0.02  # a greater spread is the amplifiers' or a stranger's, and not the mesh's


class CombinedOrbits:
    """`has_baseline` says whether one has shown the gain.

    The `assumed` variances take the place of those that the orbits have learnt.

    Testing for a displacement is slow. So it is skipped if the orbits were found to agree when
    `agreed_at` of their frames had been part of a whole block's fit, and no more have been since.
    """

    def __init__(
        self,
        orbits: list[OrbitState],
        model_error: float,
        has_baseline: bool,
        agreed_at: int | None,
        assumed: Mapping[Nuisance, float],
    ) -> None:
        self._orbits, self.priors = orbits, [each.prior for each in orbits if each.prior]
        self.signals = np.array([each.signal for each in orbits])
        walls, bias, blur = np.array([(each.walls, each.bias, each.blur) for each in orbits]).T
        self._meshed_walls = walls * [MESH_GAINS.name in p.gaussian.blocks for p in self.priors]
        additive = 1 + bias + model_error**2 * walls + MESHED_WALLS**2 * self._meshed_walls
        slight_blur = np.minimum(blur, SLIGHT_BLUR**2 * self.signals)
        # An electrode that is out of place changes more than its gain.
        uneven = np.sqrt([each.noise[ELECTRODE_GAINS] for each in self.priors])
        of_the_signal = np.maximum(model_error, LEFT_BY_GAINS * uneven)
        self.inflation = additive + slight_blur + of_the_signal**2 * self.signals
        # An error in proportion to the target's signal cannot make a target where there is none.
        # Where the blur is great, what the fit leaves is such an error too.
        additive -= bias * (blur > slight_blur)
        with_all_blur = self.inflation + blur - slight_blur
        self.for_detection = float((with_all_blur / additive).min())  # a factor on χ²
        self.signal = float(self.signals.sum())
        self.measured_error = float(np.sqrt((bias + blur).sum() / (self.signal + 1e-100)))

        self.cross_frequency = self.response = None
        if orbits[0].combination:
            self.cross_frequency = CrossFrequency.of(orbits, 1 / self.inflation, has_baseline)
            self.response, self.priors = self.cross_frequency.response, self.cross_frequency.priors

        great_blur = np.sqrt((blur - slight_blur) / (self.signals + 1e-100))
        self.priors = self.as_learnt = list(map(_blurred, self.priors, great_blur))
        if assumed:
            self.priors = [replace(each, noise=each.noise.having(assumed)) for each in self.priors]
        self.joint = joint = JointOrbits.of(self.priors, 1 / self.inflation)
        drift = max(span(joint.gaussians[0].layout.space, each.track) for each in orbits)
        fitted = sum(each.fitted for each in orbits)
        is_plain = not (drift or joint.has_shared_errors)
        if not (is_plain and fitted == agreed_at):
            self.joint = joint = joint.aligned(self.priors, drift)
        self.agreed_at = None if joint.is_displaced or joint.has_shared_errors else fitted
        self.centre = joint.gaussians[0].centre

    def allows_for(self, nuisance: Nuisance) -> bool:
        """Whether any orbit does."""
        return any(each.noise[nuisance] for each in self.priors)

    def for_search(self, gaussian: CgptGaussian) -> CgptGaussian:
        """With its frequency components, if it has any, as the data."""
        return self.response.mixed(gaussian) if self.response else gaussian.conditioned(COMPONENTS)

    def gain_spread(self, candidate: Candidates) -> float:
        """The RMS of the readings' own gains, if this one candidate is the target."""
        if self.response or not gains_among(self.joint.gaussians[0].blocks):
            return 0.0
        return self.joint.whole.gain_spread(candidate.unknowns[0, 0], self.joint.noise)

    def weights(self, candidate: Candidates) -> Real:
        """(orbits,): further factors on their χ², for errors that depend on the target."""
        space = self.joint.gaussians[0].layout.space
        centres = np.array([prior.gaussian.centre for prior in self.priors])
        off_centre = space.lengths(self.centre + candidate.position - centres)
        clearances = [prior.clearance for prior in self.priors]
        reaches = np.minimum(space.scales(candidate.factor) + off_centre, clearances)
        closeness = [each.closeness for each in self._orbits]
        further = (TRUNCATION[space.dimension] * reaches**space.order) ** 2 * closeness
        by_mesh = UNEVEN_WALLS**2 * self._meshed_walls + UNEVEN_SIGNAL**2 * self.signals
        if MESH_GAINS.name in self.joint.gaussians[0].blocks:
            further += min(self.gain_spread(candidate), MOST_UNEVEN) ** 2 * by_mesh
        return np.asarray(self.inflation / (self.inflation + further))


def _blurred(prior: MarginalPrior, error: float) -> MarginalPrior:
    """With each entry of the CGPT free to add this share of the signal at the clearance."""
    if not error:
        return prior
    sizes = error * prior.gaussian.layout.typical_entries(prior.amplitude, prior.clearance)
    return replace(prior, gaussian=prior.gaussian.with_latent(np.diag(sizes)))


def span(space: Space, box: tuple[Point, ...]) -> float:
    """The length of a box's diagonal, given two corners or none."""
    return float(space.lengths(box[1] - box[0])) if box else 0.0
