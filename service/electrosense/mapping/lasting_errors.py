"""Lasting errors: the nuisances that all keyframes share, such as a wrong scale of the path.

Keyframes belong to no orbit, so a nuisance of an orbit lasts for the whole scan here. They are not
evenly spaced in time either, so a random walk is a line through a few knots.
"""

from dataclasses import dataclass, field

import numpy as np

from electrosense.arrays import Real
from electrosense.inference.gaussian import Gaussian
from electrosense.inference.variance_components import selected_variances
from electrosense.model.measurements import MOST_KEPT_READINGS
from electrosense.model.noise import Noise
from electrosense.model.nuisances import moving_nuisances
from electrosense.model.nuisances.base import Nuisance, Scope, for_each_column
from electrosense.model.prediction import Prediction
from electrosense.physics.rig import Rig

KNOTS = 16  # a bound on the cost; what a walk does between two knots is left to the jitter
# Several objects have no one clearance, so a prior that is relative to it takes a sensor's radius.
USUAL_CLEARANCE = 1.0
SCENE = "scene"  # the block of the contours' own unknowns


def lasting_nuisances(rig: Rig, readings: int) -> tuple[Nuisance, ...]:
    """Those that this rig has, and that keyframes of so many readings are small enough for."""
    own = moving_nuisances(rig, readings <= MOST_KEPT_READINGS)
    return tuple(each for each in own if each.scope is not Scope.FRAME and each.prior.most)


def lasting_jacobian(nuisance: Nuisance, predicted: Prediction) -> Real:
    """(keyframes, drives, unknowns, channels): by the unknowns that the keyframes share."""
    jacobian = nuisance.jacobian(predicted)
    if nuisance.scope is Scope.WALK:
        loadings = for_each_column(_walk_profile(predicted.numbers), jacobian.shape[2])
    else:
        loadings = nuisance.loadings(predicted, jacobian.shape[2])
    return np.asarray(loadings.mT[:, None] @ jacobian)


def _walk_profile(numbers: Real) -> Real:
    """(keyframes, `KNOTS`): each mode rises from one knot to the next, by the σ of so many steps.

    The walk is measured from its own mean. A constant is another nuisance's to explain, or in open
    water would only move the whole scene.
    """
    steps = max(numbers.max(), KNOTS) / KNOTS
    rises = np.sqrt(steps) * np.clip(numbers[:, None] / steps - np.arange(KNOTS), 0, 1)
    return np.asarray(rises - rises.mean(axis=0))


@dataclass(frozen=True)
class LastingErrors:
    """The nuisances that the evidence calls for: their variances, and their posterior means."""

    variances: dict[Nuisance, float] = field(default_factory=dict)
    unknowns: dict[Nuisance, Real] = field(default_factory=dict)  # only of those that are there

    @classmethod
    def selected(
        cls, joint: Gaussian, nuisances: tuple[Nuisance, ...], start: Noise, least_effect: float
    ) -> "LastingErrors":
        """From a Gaussian with the block `SCENE`, whose prior has σ = 1, and one for each of these.

        No error is looked for that would add less than `least_effect` to χ².
        """
        gaussian = joint.marginalised({SCENE: 1.0}).semidefinite()
        sizes, ranges = [gaussian.blocks[each.name] for each in nuisances], {}
        for index, (each, size) in enumerate(zip(nuisances, sizes, strict=True)):
            effect = gaussian.information.diagonal()[gaussian.where(each.name)].sum()
            if own := each.prior.search_range(effect, size, least_effect, USUAL_CLEARANCE):
                ranges[index] = own

        def cost(variances: Real) -> float:
            return gaussian.posterior(np.sqrt(variances).repeat(sizes)).minus_2_log_evidence

        before = np.array([start[each] for each in nuisances])
        found = selected_variances(cost, before, 0 * before, ranges)
        mean = gaussian.posterior(np.sqrt(found).repeat(sizes)).mean
        variances = dict(zip(nuisances, found.tolist(), strict=True))
        present = [each for each in nuisances if variances[each]]
        return cls(variances, {each: mean[gaussian.where(each.name)] for each in present})

    def mean(self, nuisance: Nuisance) -> Real:
        """Of its unknowns; a single zero if it is not there."""
        return self.unknowns.get(nuisance, np.zeros(1))

    def of_pose(self, predicted: Prediction, *only: Nuisance) -> Real:
        """(keyframes, k): how far these errors, or `only` some, shift and turn the scene.

        A Jacobian that is in the prediction's span treats all channels alike. So it gives this when
        it is asked about k channels that read the scene's shifts and turns.
        """
        keyframes, space = len(predicted.signal), predicted.space
        unit_rows = np.eye(3 + space.rigid)[:, 3:]
        rows = np.broadcast_to(unit_rows, (keyframes, 1, *unit_rows.shape))
        at = predicted.positions, predicted.from_target, predicted.numbers
        reading_the_pose = Prediction.of_rows(space, rows, *at)
        total = np.zeros((keyframes, space.rigid))
        for each, unknowns in self.unknowns.items():
            if each.is_in_span and (each in only or not only):
                total += unknowns @ lasting_jacobian(each, reading_the_pose)[:, 0]
        return total
