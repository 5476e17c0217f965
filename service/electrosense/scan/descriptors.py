"""The paper's pipeline over a scan: each orbit's CGPT, its BBA, and their fusion."""

from dataclasses import dataclass

from electrosense.estimation.g_inverse import GInverse
from electrosense.estimation.inverses import Inverses
from electrosense.estimation.orbit import Orbit
from electrosense.recognition.belief import Belief, fuse
from electrosense.recognition.decision import names_a_shape
from electrosense.recognition.descriptors import orbit_belief
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.weighted_scores import Setting, weighted_belief
from electrosense.scan.target_fit import Beliefs, TargetFit
from electrosense.schema.requests import Choices

# The paper's model is one still target in the readings, and noise. These warnings say that the
# readings hold something else that lasts, which S† would take for a part of the target.
BEYOND_THE_MODEL = frozenset(
    {
        "background",
        "baseline_drift",
        "baseline_level",
        "baseline_mismatch",
        "baseline_not_empty",
        "channel_gains",
        "channel_offsets",
        "contact_changed",
        "frequency_response",
        "heading_drift",
        "more_targets",
        "not_plane",
        "path_offset",
        "path_scale",
        "pose_convention",
        "position_drift",
        "scene_changed",
        "sensor_mismatch",
        "target_moves",
        "too_close",
        "undeclared_walls",
        "unexplained",
        "wild_readings",
    }
)


@dataclass(frozen=True)
class Described:
    """The result of the paper's pipeline."""

    beliefs: Beliefs
    best: int | None  # None if the descriptors cannot tell


class Describer:
    """It remembers each orbit's last BBA, since a verdict usually follows frames of only one."""

    def __init__(self, catalogue: Catalogue, model_error: float) -> None:
        self._catalogue, self._model_error = catalogue, model_error
        self._last: dict[Orbit, tuple[GInverse | Inverses, tuple[Choices, Setting], Belief]] = {}

    def describe(self, orbits: list[Orbit], choices: Choices, fits: list[TargetFit]) -> Described:
        """Each orbit's BBA from its descriptors, and their fusion.

        The objects' `fits` give the gain, and say whether the paper's model holds at all. They
        never favour one shape over another.
        """
        shapes, first = len(self._catalogue.shapes), fits[0]
        if choices.scores == "weighted" and not _suits_the_model(fits):
            beliefs = [Belief.vacuous(shapes)] * len(orbits)
        else:
            gain = first.corrections.gain
            gain *= float(first.fit.leader.gain) if first.fit and "gain" in first.warnings else 1.0
            orders = [orbit.order for orbit in orbits if orbit.frames]
            beliefs = []
            for orbit in orbits:
                setting = Setting(self._model_error, gain, orders.count(orbit.order))
                beliefs.append(self._belief(orbit, choices, setting))
        fused = fuse(beliefs, shapes)
        # BetP shares ignorance out evenly, so its best match is the shape with the most mass.
        best = int(fused.masses.argmax()) if names_a_shape(fused, choices.scores) else None
        return Described(Beliefs(beliefs, fused), best)

    def _belief(self, orbit: Orbit, choices: Choices, setting: Setting) -> Belief:
        # S† is kept up to date frame by frame. Least squares goes over the whole block again.
        source = orbit.advance() if choices.inverse == "greville" else orbit.inverses
        last = self._last.get(orbit)
        if last and last[0] is source and last[1] == (choices, setting):
            return last[2]
        catalogue = self._catalogue.in_phase
        if choices.scores == "weighted":
            estimate = source.estimate() if isinstance(source, GInverse) else source.least_squares()
            belief = weighted_belief(estimate, catalogue.templates(orbit.order), setting)
        else:
            inverse = choices.inverse
            tensors = source.tensors if isinstance(source, GInverse) else source.estimates(inverse)
            tensor = None if tensors is None else tensors[0]
            belief = orbit_belief(catalogue.space, tensor, catalogue.descriptors, choices.ignorance)
        self._last[orbit] = source, (choices, setting), belief
        return belief


def _suits_the_model(fits: list[TargetFit]) -> bool:
    """Whether the readings may be those of one still target of the dictionary, and noise.

    Descriptors of low order cannot see that a flower is no disc, or that a disc is only the
    channels' offsets. They would be sure and wrong where the fit finds no listed shape at all.
    """
    first = fits[0]
    a_shape_fits = first.fit is not None and first.fit.is_listed
    # The paper's estimates of a still sensor keep the channels that its fit leaves out.
    a_shape_fits &= not first.corrections.suspects
    one_still_target = len(fits) == 1 and not first.moves
    return a_shape_fits and one_still_target and BEYOND_THE_MODEL.isdisjoint(first.warnings)
