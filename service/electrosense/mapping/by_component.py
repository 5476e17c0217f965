"""A fitted scene, linearised for each frequency component of the readings.

The contours are fitted to the first component. Their outlines hold at every frequency, and only
their contrasts change. So each object's complex contrast is solved for at each frequency, and the
scene is predicted exactly there. Real readings are the case of one component.
"""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Complex, Real, components, phasors
from electrosense.inference.gaussian import Gaussian
from electrosense.mapping.likelihood import ReadingsLikelihood
from electrosense.mapping.scene_fit import SceneFit
from electrosense.model.targets.free import FAINTEST
from electrosense.physics.scatterer import interact

STEPS = 3  # a numerical tolerance: the readings are nearly linear in the contrasts


@dataclass(frozen=True)
class SceneByComponent:
    """There are K components, or one for real readings."""

    scene: SceneFit
    likelihood: ReadingsLikelihood  # the scene's own
    signals: Real  # (K, keyframes, drives, channels)
    reflections: list[Real]  # of each object: (K, nodes, nodes)

    @classmethod
    def of(cls, scene: SceneFit) -> "SceneByComponent":
        """By Gauss-Newton in the complex contrasts, with the Jacobian of the first component."""
        likelihood, predicted = scene.likelihood, scene.predicted
        assert isinstance(likelihood, ReadingsLikelihood)
        if likelihood.components == 1:
            reflections = [each.reflection[None] for each in predicted.objects]
            return cls(scene, likelihood, predicted.signal[None], reflections)
        fields = likelihood.fields_at(np.concatenate([each.points for each in predicted.objects]))
        pairs = zip(predicted.objects, predicted.incident, strict=True)
        jacobian = np.concatenate([each.by_contrast(incident) for each, incident in pairs], axis=2)
        first = np.array([contour.contrast for contour in scene.contours], complex)
        contrasts = np.tile(first, (likelihood.components // 2, 1))
        signals: Complex = np.array([predicted.signal] * len(contrasts), complex)
        for _ in range(STEPS):
            gaussian = cls(scene, likelihood, components(signals), []).linearised(jacobian)
            steps = gaussian.posterior(1.0).solve(gaussian.vector.T).T
            contrasts = _feasible(contrasts + phasors(steps))
            objects = [
                [each.in_material(own) for each, own in zip(predicted.objects, row, strict=True)]
                for row in contrasts
            ]
            signals = np.array([interact(row, *fields)[0] for row in objects])
        by_object = zip(*objects, strict=True)
        reflections = [components(np.array([o.reflection for o in own])) for own in by_object]
        return cls(scene, likelihood, components(signals), reflections)

    def linearised(self, jacobian: Real) -> Gaussian:
        """As `Likelihood.linearised`, with a row of η for each component.

        Its constant, (K, K), holds the products of their residuals.
        """
        likelihood, signal, count = self.likelihood, self.scene.predicted.signal, len(self.signals)
        if count == 1:
            own = likelihood.linearised(signal, jacobian)
            return Gaussian(own.information, own.vector[None], np.array([[own.constant]]))
        residuals = np.moveaxis(likelihood.residuals(self.signals), 0, 2)
        columns = np.concatenate([residuals, jacobian], axis=2)
        both = likelihood.linearised(signal, columns).information
        return Gaussian(both[count:, count:], both[:count, count:], both[:count, :count])


def _feasible(contrasts: Complex) -> Complex:
    """No passive material's is beyond the unit circle, and none may vanish."""
    sizes = np.abs(contrasts) + 1e-300
    return np.asarray(contrasts * np.clip(sizes, FAINTEST, 1) / sizes)
