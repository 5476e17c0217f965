"""The costly fits that a verdict starts from, each kept until its checkpoints move on."""

from functools import lru_cache, partial

from electrosense.estimation.faults.misdescription import likeliest_cause
from electrosense.estimation.orbit import Orbit
from electrosense.estimation.orbit_state import Checkpoint, OrbitState
from electrosense.estimation.still.calibrated_rig import CalibratedRig
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.hidden_errors import Assumed, Explanation, best_explanation
from electrosense.recognition.moving_fit import FitWarmStart, MovingFit, fit_moving
from electrosense.recognition.still_fit import learn_still


class CheckpointFits:
    """Each is a pure function that remembers its last result, by its arguments' identity.

    A checkpoint depends on the frames alone, so what is remembered here changes no verdict.
    """

    def __init__(self, catalogue: Catalogue) -> None:
        last_result = lru_cache(maxsize=1)
        self.explained = last_result(partial(explained, catalogue))
        self.still_model = last_result(partial(learn_still, catalogue))
        self.calibrated = last_result(CalibratedRig.of)
        self.likeliest_cause = last_result(likeliest_cause)


def explained(
    catalogue: Catalogue,
    checkpoints: tuple[tuple[Orbit, Checkpoint], ...],
    model_error: float,
    gain: float | None,
) -> Explanation | None:
    """The fit of these checkpoints, with any hidden error. None if they show no target."""

    def fit(
        states: list[OrbitState], last: FitWarmStart | None, assumed: Assumed
    ) -> MovingFit | None:
        return fit_moving(catalogue, states, model_error, gain, last, assumed)

    def rescaled(factor: float) -> list[OrbitState]:
        states = [orbit.state_if_scaled(each.sample, factor) for orbit, each in checkpoints]
        return states if all(each.has_target for each in states) else []

    states = [each.state for _, each in checkpoints]
    found = fit(states, None, {}) if states else None
    return best_explanation(Explanation(found, states), fit, rescaled) if found else None
