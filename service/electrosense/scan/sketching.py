"""A free target fitted to the orbits' Gaussian, at the gain that is expected or at another."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from electrosense.arrays import Real, outer
from electrosense.estimation.locate import DETECTED
from electrosense.mapping.cgpt_likelihood import CgptLikelihood
from electrosense.mapping.counting import count_objects, ellipses, freed
from electrosense.mapping.scene_fit import FINELY, SceneFit
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.targets.free import FreeTarget
from electrosense.recognition.gains import gain_differs
from electrosense.recognition.pose_priors import WRONG_GAIN, gain_density

ELLIPSOIDS = 0.2  # a prior: the share of solids that are one, as far as can be seen
SLIGHT_GAIN = 1.25  # a threshold: a factor that sharp corners can pass for, on clean data


@dataclass(frozen=True)
class Sketch:
    """A scene of one contour."""

    scene: SceneFit
    gain: float | None = None  # over the declared one, if it is not as expected
    spread: Real | None = None  # in place of the scene's own, if the gain is in doubt


@dataclass(frozen=True)
class Sketcher:
    """All comes from the single-target fit. `leader` is its best shape as a disc or a ball."""

    gaussian: CgptGaussian
    clearance: float
    leader: FreeTarget
    gain: float | None = None  # of the leader, if that fits, and at another than expected
    fits_at_no_gain: bool = False  # whether the leader has a free gain, but does not fit

    def outline(self, expected_gain: float) -> Sketch | None:
        """With another gain, if that does plainly better: a slight one only hides sharp corners."""
        scene = count_objects(self._likelihood(None, self.gain or expected_gain), 1)
        expected = Sketch(scene) if scene else None
        if not self.fits_at_no_gain:
            return expected
        any_gain = self._likelihood(None, None)
        ellipse = SceneFit.of(any_gain, [self.leader]).improved(replace(FINELY, iterations=8))
        free = freed(ellipse).improved(FINELY)
        gain = any_gain.gain(free.predicted.signal)
        is_slight = 1 / SLIGHT_GAIN < gain / expected_gain < SLIGHT_GAIN
        to_beat = free.minus_2_log_evidence + DETECTED
        if scene and (is_slight or scene.minus_2_log_evidence < to_beat):
            return expected
        return Sketch(SceneFit.of(self._likelihood(None, gain), free.contours), gain)

    def solid(self, expected_gain: float, wrong_gain: float, bottom: float | None) -> Sketch | None:
        """At the likeliest gain, for these prior odds of a wrong one. Its errors allow for all.

        A solid's size follows from its amplitude if the gain is known, and else only from how its
        higher orders compare with the first.
        """
        any_gain, rivals = self._likelihood(bottom, None), []
        # With a free gain, a poor start shrinks to a speck. So the shape is found at a fixed one.
        for gain in filter(None, (expected_gain, -expected_gain, self.gain)):
            for start in ellipses(self._likelihood(bottom, gain), 1):
                ellipsoid = start.improved(FINELY)
                if gain == expected_gain:
                    rivals += _as_it_is_and_freed(ellipsoid, lambda _: expected_gain)
                ellipsoid = SceneFit.of(any_gain, ellipsoid.contours).improved(FINELY)
                rivals += _as_it_is_and_freed(ellipsoid, any_gain.gain)
        if not rivals:
            return None
        evidence = np.array([each.log_evidence(expected_gain) for each in rivals])
        is_wrong = np.array([each.gain != expected_gain for each in rivals])
        shares = softmax(evidence + is_wrong * np.log(wrong_gain))
        best = rivals[int(shares.argmax())]
        spread = np.tensordot(shares, [each.scene.spreads()[0] for each in rivals], 1)
        # Where another gain would give another size, the error must say so even to a user whose
        # gain is as likely wrong as right.
        if_in_doubt = softmax(evidence + is_wrong * np.log(wrong_gain / WRONG_GAIN))
        apart = np.array([best.solid.step_to(each.solid) for each in rivals])
        spread += np.tensordot(if_in_doubt, outer(apart), 1)
        return Sketch(
            best.scene, best.gain if gain_differs(best.gain, expected_gain) else None, spread
        )

    def _likelihood(self, bottom: float | None, gain: float | None) -> CgptLikelihood:
        return CgptLikelihood(self.gaussian, self.clearance, bottom, gain)


@dataclass(frozen=True)
class _Rival:
    """One account of a solid."""

    scene: SceneFit
    gain: float

    @property
    def solid(self) -> FreeTarget:
        return self.scene.contours[0]

    def log_evidence(self, expected_gain: float) -> float:
        """With the prior on its kind, and on the size of a wrong gain."""
        density = ELLIPSOIDS if self.solid.is_ellipse else 1 - ELLIPSOIDS
        if self.gain != expected_gain:
            # The scene's evidence lacks the gain's Occam factor. Given all else, this is its error.
            error = max(-self.scene.data.constant, 1) ** -0.5
            density *= float(gain_density(self.gain / expected_gain)) * np.sqrt(2 * np.pi) * error
        return float(np.log(density) - self.scene.minus_2_log_evidence / 2)


def _as_it_is_and_freed(ellipsoid: SceneFit, gain_of: Callable[[Real], float]) -> list[_Rival]:
    scenes = ellipsoid, freed(ellipsoid).improved(FINELY)
    return [_Rival(each, gain_of(each.predicted.signal)) for each in scenes]
