"""A still sensor's nuisances, with their variances learnt from what the targets leave."""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.still.view import StillView
from electrosense.inference.random_effects import InverseCovariance, RandomEffects
from electrosense.model.nuisances import STILL
from electrosense.model.nuisances.base import ElectronicError, Nuisance
from electrosense.model.nuisances.shape_departure import SHAPE_DEPARTURE

TARGETS = "targets"  # the group of the targets' own unknowns


def rough_errors(view: StillView) -> InverseCovariance:
    """Before any target is known, with only the errors of single drives and channels."""
    electronic = [each for each in STILL if isinstance(each, ElectronicError)]
    effects = RandomEffects(view.jacobians(electronic, view.prediction), view.freedom)
    learnt = effects.learn(view.readings, view.noise, iterations=2)
    return effects.marginalised(learnt.noise, learnt.variances)


@dataclass(frozen=True)
class StillErrors:
    """The first three are norms over the signal's."""

    model_error: float  # of what no target could have caused
    departure: float  # of how far the targets seem to be from their shapes
    noise: float  # of the part that more frames would average away
    inverse_covariance: InverseCovariance

    @classmethod
    def learn(
        cls,
        view: StillView,
        readings: Real,
        signal: Real,
        by_targets: Real,
        by_departure: Real,
        least_error: float,
        iterations: int,
    ) -> "StillErrors":
        """From `readings` less `signal`, each of shape (N,) as the view has them.

        `by_targets`, (N, k), is the Jacobian of the targets' own unknowns. What it explains a fit
        may yet remove, so that counts as no error. `by_departure`, (N, m), is that of
        `ShapeDeparture`. `least_error` is the model's error, as far as it is known beforehand.
        """
        predicted = view.prediction_with(signal, by_departure)
        jacobians: dict[Nuisance | str, Real] = {TARGETS: by_targets}
        jacobians.update(view.jacobians(STILL, predicted).items())
        effects = RandomEffects(jacobians, view.freedom)
        learnt = effects.learn(readings - signal, view.noise, iterations)

        # What no target here could have caused measures the model's error. As much again is taken
        # to lie where a target could have caused it, and so cannot be seen.
        foreign = sum(learnt.effects.get(each, 0.0) for each in STILL if not each.mimics_target)
        energy = float(signal @ signal) + 1e-200
        measured = (np.vdot(foreign, foreign) + view.keyframe.change) / energy
        model_error = float(np.sqrt(least_error**2 + measured))
        variances: dict[Nuisance | str, float] = {}
        for each in STILL:
            variance = model_error**2 if each.mimics_target else learnt.variances.get(each, 0.0)
            variances[each] = float(np.clip(variance, each.prior.least**2, each.prior.most**2))
        return cls(
            model_error,
            learnt.variances.get(SHAPE_DEPARTURE, 0) ** 0.5,
            float(np.sqrt((view.noise or learnt.noise) * view.freedom / energy)),
            effects.marginalised(learnt.noise, variances),
        )
