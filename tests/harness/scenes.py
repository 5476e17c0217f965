"""Scenes of several objects and of one that moves, and how well a verdict shows them."""

from dataclasses import replace

import numpy as np
import shapely

from electrosense import Scan, ScanRequest
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import Piece, Scene, find_shape
from electrosense_client.study.trials import random_scene


def overlap(first, second):
    """Intersection over union."""
    one, other = (shapely.Polygon(each).buffer(0) for each in (first, second))
    return one.intersection(other).area / one.union(other).area


def _drawn(seed):
    random = np.random.default_rng([seed, 15])
    return random, *random.uniform(0, 2 * np.pi, 2), np.exp(2j * np.pi * random.random())


def with_a_pebble(shape, seed, setting=None):
    """A third of the target's size, of its material or of stone, 0.3 to 0.8 beyond the orbits."""
    random, angle, bearing, way = _drawn(seed)
    place, material = random.uniform(1.5, 2) * way, random.choice([3.0, 0.0])
    pebble = Piece(find_shape("circle"), 0, place, 0.2 / 3, material)
    target = find_shape(shape), angle, 0.03 * np.exp(1j * bearing)
    return Scene(setting or scenario("robot"), *target, others=[pebble])


def pair(first, second, seed, setting=None, radius=0.12, apart=0.4, dictionary=None):
    _, angle, other, way = _drawn(seed)
    beside = Piece(find_shape(second, dictionary), other, -apart / 2 * way, radius)
    target = find_shape(first, dictionary), angle, apart / 2 * way, radius
    return Scene(setting or scenario("robot"), *target, others=[beside])


def crossing(shape, seed, frames=100, receptors=None, setting=None, dictionary=None):
    """Of radius 0.2 to 0.4, from 0.5 on one side of the middle to 0.5 on the other."""
    random, angle, _, way = _drawn(seed)
    turn = random.uniform(1.5, 4) * random.choice([-1, 1])
    target = find_shape(shape, dictionary), angle, -way / 2, random.uniform(0.2, 0.4)
    return Scene(setting or scenario("tank", receptors, frames), *target, travel=way, turn=turn)


def dived(scene, seed=0, most_targets=1, **effects):
    """The request and the frames."""
    dive = Dive(scene, Effects(**{"noise": 0.05} | effects), seed=seed)
    return ScanRequest(**dive.request.model_dump() | {"most_targets": most_targets}), list(
        dive.frames()
    )


def as_built(shape, seed, baseline=True):
    """A dive of `electrodes` as they were built, and the request that describes them as drawn.

    Each is up to 2 mm off on a hull of 30 cm, its width off by up to a fifth, and its gain by 3 %.
    """
    random, drawn = np.random.default_rng([seed, 16]), scenario("electrodes", frames=40)
    fields = drawn.request.model_dump()
    hull = shapely.LinearRing(fields["sensor"]["outline"])
    for each in fields["sensor"]["electrodes"]:
        along = hull.project(shapely.Point(each["at"])) + random.uniform(-1, 1) * 2 / 300
        each["at"] = hull.interpolate(along % hull.length).coords[0]
        each["width"] *= 1.2 ** random.uniform(-1, 1)
    built = random_scene(replace(drawn, request=ScanRequest(**fields)), find_shape(shape), seed)
    request, frames = dived(built, seed, baseline="given" if baseline else "none")
    gains = np.tile(random.normal(1, 0.03, 16), 4)
    given = (gains * request.baseline).tolist() if baseline else None
    request = ScanRequest(**drawn.request.model_dump() | {"baseline": given})
    return request, [replace(frame, values=gains * frame.values) for frame in frames]


def with_a_fouled_electrode(shape, seed, electrode):
    """In `tank`, with three objects asked for. It loses half its width after the baseline."""
    sound = scenario("tank", 16)
    fields = sound.request.model_dump()
    fields["sensor"]["electrodes"][electrode]["width"] /= 2
    fouled = replace(sound, request=ScanRequest(**fields))
    _, frames = dived(random_scene(fouled, find_shape(shape), seed), seed, baseline="given")
    request, _ = dived(random_scene(sound, find_shape(shape), seed), seed, 3, baseline="given")
    return request, frames


def status_of(request, frames, dictionary=None):
    scan = Scan(request, dictionary)
    scan.extend(frames)
    return scan.status()


def named(verdict, piece, within=0.03):
    """The object found with this piece's name at its place, if any."""
    near = [
        each for each in verdict.targets if abs(complex(*each.position) - piece.position) < within
    ]
    return next((each for each in near if each.best_match == piece.shape.name), None)


def astray(scene, frames, position):
    """How far a position is from where the moving target was after so many frames."""
    then = scene.at((frames - 1) / (scene.scenario.frames - 1))
    return abs(complex(*position) - then.position)
