"""The errors that each kind of scan allows for. Each name below is a file in this folder."""

from importlib import import_module

from electrosense.model.nuisances.base import Nuisance
from electrosense.physics.rig import Rig


def _listed(*files: str) -> list[Nuisance]:
    """The instances that these files define, in order."""
    modules = [import_module(f"{__name__}.{file}") for file in files]
    return [
        value
        for module in modules
        for value in vars(module).values()
        if isinstance(value, Nuisance) and type(value).__module__ == module.__name__
    ]


# A sensor that moves: estimation/moving/.
MOVING = _listed(
    "baseline_drift",
    "reading_offsets",
    "position_drift",
    "position_jitter",
    "heading_jitter",
    "orbit_drift",
    "path_scale",
    "path_offset",
    "heading_drift",
    "reading_gains",
)
# A sensor that stands still: estimation/still/.
STILL = _listed(
    "channel_offsets",
    "baseline_gains",
    "baseline_mismatch",
    "signal_gains",
    "crosstalk",
    "clutter",
    "contact_changes",
    "shape_departure",
    "gain_drift",
)
# A scene that is fitted to many keyframes, in mapping/, has all of `MOVING`. It has these too, in
# place of the unknowns that a single target's fit keeps for the level and for the walls' gain.
ONLY_KEYFRAMES = _listed("baseline_level", "wall_gain")


def moving_nuisances(rig: Rig, has_readings: bool) -> tuple[Nuisance, ...]:
    """Those of `MOVING` that this rig has. Without single readings, only those in the span."""
    own = [each for each in MOVING if each.applies_to(rig)]
    return tuple(each for each in own if each.is_in_span or has_readings)
