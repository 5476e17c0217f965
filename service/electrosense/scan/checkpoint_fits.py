"""The costly fits that a verdict starts from, each kept until its checkpoints move on."""

from functools import lru_cache, partial

from electrosense.estimation.faults.misdescription import has_outside_source, wrong_convention
from electrosense.estimation.orbit_state import OrbitState
from electrosense.estimation.still.contacts import ContactFit
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.moving_fit import FitWarmStart, fit_moving
from electrosense.recognition.still_fit import learn_still


class CheckpointFits:
    """Each is a pure function that remembers its last result, by its arguments' identity.

    A checkpoint depends on the frames alone, so what is remembered here changes no verdict.
    """

    def __init__(self, catalogue: Catalogue) -> None:
        last_result = lru_cache(maxsize=1)
        self.warm_start = last_result(partial(_warm_start, catalogue))
        self.still_model = last_result(partial(learn_still, catalogue))
        self.contacts = last_result(ContactFit.of)
        self.wrong_convention = last_result(wrong_convention)
        self.has_outside_source = last_result(has_outside_source)


def _warm_start(
    catalogue: Catalogue, orbits: tuple[OrbitState, ...], model_error: float, gain: float | None
) -> FitWarmStart | None:
    found = fit_moving(catalogue, list(orbits), model_error, gain) if orbits else None
    return found.warm_start if found else None
