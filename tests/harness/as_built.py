"""Sensors that were not built as drawn, and dives with them that declare only the drawing."""

from dataclasses import replace

import numpy as np
import shapely

from electrosense import Dictionary, ScanRequest
from electrosense.arrays import as_pairs
from electrosense.calibration.observation import observations
from electrosense.calibration.procedure import calibrated
from electrosense.recognition.dictionary import built_in
from electrosense.scan.intake import Intake
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import Scenario, around, ellipse
from electrosense_client.simulator.scene import Scene, find_target
from electrosense_client.study.trials import random_scene

RADIUS = 0.05
BRACKET = [(0, 0), (2, 0), (2, 0.7), (0.7, 0.7), (0.7, 1.5), (0, 1.5)]
OUTLINES = {
    "disc": around(96),
    "oval": ellipse((1, 0.6), 96),
    "square": around(4),
    "triangle": around(3),
}


def insulators(**outlines):
    shapes = [{"name": n, "conductivity": 0, "outline": each} for n, each in outlines.items()]
    return Dictionary({"name": "parts", "shapes": shapes})


def parts():
    return insulators(**{name: as_pairs(each).tolist() for name, each in OUTLINES.items()})


def drawn_robot():
    """It is 30 cm long, with 12 electrodes, of which three take turns at 1 V."""
    hull = shapely.LinearRing(as_pairs(ellipse((0.15, 0.035), 200)))
    places = [hull.interpolate(n / 12, normalized=True).coords[0] for n in range(12)]
    sensor = {
        "outline": list(hull.coords)[:-1],
        "electrodes": [{"at": at, "width": 0.015} for at in places],
        "drives": [{"voltages": np.eye(12)[n].tolist()} for n in (0, 3, 6)],
        "contact_impedance": 0.002,
    }
    request = ScanRequest(sensor=sensor, dictionary=parts().spec)
    return Scenario(request, (0.25, 0.17), 40, RADIUS)


def as_built(drawn, seed, place=0.002, contact=1.5, gain=0.03):
    """The same scenario, with each setting off by up to so much. The gains' is their σ."""
    random, request = np.random.default_rng([seed, 31]), drawn.request
    fields = request.model_dump()
    sensor, edge = fields["sensor"], request.sensor.outline or request.tank
    count = len(sensor.get("electrodes") or sensor["receptors"])
    shifts = random.uniform(-place, place, count)
    if not request.sensor.mesh:
        ring = shapely.LinearRing(edge)
        arcs = shapely.line_locate_point(ring, shapely.points(request.sensor.places)) + shifts
        places = shapely.get_coordinates(ring.interpolate(arcs % ring.length)).tolist()
        if "receptors" in sensor:
            sensor["receptors"] = places
        for electrode, at in zip(sensor.get("electrodes", ()), places, strict=False):
            electrode["at"] = at
    if own := sensor.get("contact_impedance"):
        sensor["contact_impedance"] = (own * contact ** random.uniform(-1, 1, count)).tolist()
    sensor["gains"] = random.normal(1, gain, request.sensor.layout[1]).tolist()
    return replace(drawn, request=ScanRequest(**fields))


def shapes_of(setting):
    shapes = setting.request.dictionary
    return built_in(shapes) if isinstance(shapes, str) else shapes


def dive(built, described, shape, seed, **effects):
    """The request, which has the `described` one's sensor, and the frames."""
    shape = find_target(shape, shapes_of(built)) if isinstance(shape, str) else shape
    usual = {"noise": 0.02, "baseline": "given"}
    made = Dive(random_scene(built, shape, seed), Effects(**usual | effects), seed=seed)
    declared = {name: getattr(described, name) for name in ("sensor", "orbits", "model_error")}
    return made.request.model_copy(update=declared), list(made.frames())


def calibrate(recordings, shape, width):
    """`recordings` are pairs of a request and its frames, and `shape` is a `ShapeSpec`."""
    known, seen = shape.model_copy(update={"size": width}), []
    for request, frames in recordings:
        seen += observations(request, list(map(Intake(request).check, frames)), known)
    return calibrated(recordings[0][0], seen, lambda _: None)


def misprediction(built, described, shape):
    """The share of a shape's signal that the `described` sensor gets wrong, at the best gain."""
    fields = {name: getattr(described, name) for name in ("sensor", "orbits")}
    other = replace(built, request=built.request.model_copy(update=fields))
    target = find_target(shape, shapes_of(built))
    true, predicted = (
        np.array(
            [
                scene.readings(*stop)[scene.assembly.main.used.ravel()]
                for stop in built.stops()[::13]
            ]
        )
        for scene in (Scene(built, target), Scene(other, target))
    )
    gain = np.vdot(true, predicted) / np.vdot(predicted, predicted)
    return float(np.linalg.norm(true - gain * predicted) / np.linalg.norm(true))
