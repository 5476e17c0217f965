"""Each object of a verdict as it is reported, and the track of one that moves."""

from typing import Any

import numpy as np

from electrosense.arrays import as_pairs
from electrosense.mapping.classification import Detection
from electrosense.mapping.tracking import TrackPoint
from electrosense.model.targets.solid import FreeSolid
from electrosense.physics.plane import PLANE
from electrosense.physics.solids.volume import VOLUME
from electrosense.recognition.dictionary import Catalogue
from electrosense.scan.intake import Intake
from electrosense.scan.reporting import conductivity_at, spectrum
from electrosense.scan.solid_reports import of_a_free_solid, of_a_listed_solid
from electrosense.scan.target_fit import TargetFit
from electrosense.schema.reports import Finding, Target, Waypoint

_FROM_THE_TARGET = (Finding.model_fields.keys() & Target.model_fields.keys()) - {"contrast_error"}


def finding(
    intake: Intake,
    catalogue: Catalogue,
    result: TargetFit,
    target: Target | None,
    detection: Detection | None,
) -> Finding | None:
    """One object, as its best match places it or else as its contour does. None if neither does."""
    decision, fit, best = result.decision, result.fit, result.decision.best
    is_named = decision.state == "identified" and target is not None
    known: dict[str, Any] = {}
    if detection and not is_named:
        known |= _drawn(intake, detection, result)
    if "ellipsoid" in known and fit and best is not None:
        # A best match that does not fit may be far from the solid's place and size.
        is_alike = fit.is_listed and fit.poses.contrast[best] * known["contrast"] > 0
        target = target if is_alike else None
    of_the_ellipsoid = known.get("position", ()), known.get("position_error", ())
    if target:
        known |= {name: getattr(target, name) for name in _FROM_THE_TARGET}
    if target and "ellipsoid" in known:  # the best match's own errors hold only if it is right
        place, errors = of_the_ellipsoid
        known["position_error"] = np.hypot(errors, np.subtract(place, target.position)).tolist()
    if target and fit and best is not None and intake.space is VOLUME and "ellipsoid" not in known:
        known |= of_a_listed_solid(intake, fit, best, catalogue.shapes[best], target)
    if not known:
        return None
    known["best_match"] = None if best is None else catalogue.names[best]
    if fit:
        known |= {"stranger": fit.stranger, "spectrum": spectrum(intake, fit, bool(target))}
    betp = result.beliefs.betp_by_name(catalogue.names)
    return Finding(state=decision.state, reason=decision.reason, betp=betp, **known)


def _drawn(intake: Intake, detection: Detection, result: TargetFit) -> dict[str, Any]:
    contour = detection.contour
    contrast = np.sign(contour.contrast) if contour.perfect else contour.contrast
    known: dict[str, Any] = {
        "position": intake.in_world(contour.centroid),
        "radius": intake.unit * contour.reach,
        "conductivity": conductivity_at(contrast),
    }
    if isinstance(contour, FreeSolid):
        assert detection.spread is not None
        drift = result.calibration.position_drift or 0.0
        return known | of_a_free_solid(intake, contour, detection.spread, drift)
    if result.decision.state != "identified":
        known["sketch"] = as_pairs(intake.centre + intake.unit * contour.rim).tolist()
        known |= {f"sketch_{name}": known[name] for name in ("position", "conductivity")}
    return known


def track(intake: Intake, points: list[TrackPoint], now: Finding) -> list[Waypoint]:
    """The way of the point that is the finding's position, which is where the last frame has it."""
    space, last = intake.space, points[-1]
    arm = space.points(intake.in_rig_coordinates(now.position)) - last.place
    way = []
    for point in points:
        turn = space.composed_turns(point.turn, -last.turn)
        place = point.place + space.applied(space.factors(1.0, turn), arm)
        angle = orientation = None
        if space is PLANE:
            angle = (now.angle or 0) + turn[0]
        elif latest := now.orientation or (now.ellipsoid and now.ellipsoid.orientation):
            then = VOLUME.displaced(np.array([0, 0, 0, *latest]), np.append(np.zeros(3), turn))
            orientation = then[3:].tolist()
        pose = {"position": intake.in_world(place), "angle": angle, "orientation": orientation}
        way.append(Waypoint(frames=point.number, time=point.time, **pose))
    return way
