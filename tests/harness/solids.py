"""Dives in three dimensions, and a second solver that differs from the service's."""

from dataclasses import replace
from functools import cache, cached_property, lru_cache

import numpy as np

from electrosense import Dictionary, ScanRequest
from electrosense.physics.sensor_rigs import ElectrodeRig
from electrosense.physics.solids.hull import Equations, Hull
from electrosense.physics.solids.skin import toppled
from electrosense.physics.solids.volume import VOLUME
from electrosense.recognition.dictionary import built_in
from electrosense_client.patterns import Drives, Pairs
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import Piece, Scene
from electrosense_client.simulator.specimens import ellipsoid, find_solid
from electrosense_client.study.trials import random_scene

FEW = ("egg", "cube", "brick")


@cache
def setting(frames=60, flat=False, surface=None, box=None, frequencies=()):
    probe = scenario("probe", frames=frames).at(frequencies)
    probe = probe.within(*box) if box else probe.between(surface=surface) if surface else probe
    return replace(probe, weave=0) if flat else probe


def with_the_tail_read(probe):
    sensor = probe.request.sensor.model_copy(update={"channels": None})
    return replace(probe, request=probe.request.model_copy(update={"sensor": sensor}))


class RoughHull(Hull):
    """Plain faces with no strips and no extrapolation, which leaves a target's signal 5 % low."""

    @cached_property
    def equations(self):
        return [(1.0, Equations(self.mesh.panelled(self.panels), self.contact_impedance))]


@cache
def _rough(hull):
    return RoughHull(hull.mesh, hull.contact_impedance, 1e-4, panels=5000)


@cache
def out_of_true(name):
    """Stretched by 1.5 % one way and squeezed as much another, askew to its own axes."""
    solid, askew = find_solid(name), VOLUME.factors(1.0, np.array([0.4, 0.7, 0.2]))
    vertices = solid.form.vertices @ askew * [1.015, 1, 0.985] @ askew.T
    return replace(solid, form=replace(solid.form, vertices=vertices))


def new_scene(name, seed=0, rough=False, conductivity=None, offset=None, **where):
    solid = out_of_true(name) if rough else find_solid(name)
    scene = random_scene(setting(**where), solid, seed, offset, conductivity)
    if rough:
        rig = scene.assembly.main
        rig = ElectrodeRig(_rough(rig.sensor), rig.wall, rig.wiring)
        scene.assembly = replace(scene.assembly, main=rig)
    return scene


scene = lru_cache(maxsize=8)(new_scene)


# Semi-axes of ellipsoids, from a slight egg to a cigar and a lens of 3 to 1.
PROPORTIONS = [
    (1, 0.7, 0.7),
    (1, 0.5, 0.5),
    (1, 1 / 3, 1 / 3),
    (1, 0.75, 0.5),
    (1, 0.6, 1 / 3),
    (1, 1, 1 / 3),
]
_ellipsoid = cache(ellipsoid)


def ellipsoid_scene(proportions, conductivity, seed=0, **where):
    return random_scene(setting(**where), _ellipsoid(proportions, conductivity), seed)


def pair_scene(names, seed=0, apart=3.0, **where):
    """Two solids of one radius, whose middles are so many radii apart, and are about level."""
    random, probe = np.random.default_rng([seed, 6]), setting(**where)
    bearing, turns = (
        2 * np.pi * random.random(),
        VOLUME.turns_of(VOLUME.attitudes(random.normal(size=(2, 7)))),
    )
    half = np.array([np.cos(bearing), np.sin(bearing), random.uniform(-0.2, 0.2)])
    half *= apart * probe.scale / 2 / np.linalg.norm(half)
    # Each circle passes a solid as closely as the usual ones pass a single one.
    probe = replace(probe, radii=tuple(r + apart * probe.scale / 2 for r in probe.radii))
    other = Piece(find_solid(names[1]), turns[1], -half, probe.scale)
    return Scene(probe, find_solid(names[0]), turns[0], half, others=[other])


def resting_scene(name, seed=0, gap=0.0, at_rest=True, conductivity=None):
    """On a bottom, or so many radii above it: as it would come to rest, or else turned any way.

    The scan's centre is a radius above the bottom, and the probe holds its height.
    """
    solid, probe = find_solid(name), setting()
    loose = random_scene(probe, solid, seed, conductivity=conductivity)
    turn = VOLUME.factors(1.0, loose.angle)
    if at_rest:
        turn = toppled(solid.form, turn[None])[0]
    height = probe.scale * (gap - (solid.form.vertices @ turn[2]).min() - 1)
    probe = probe.between(bottom=-probe.scale)
    position = np.append(loose.position[:2], height)
    return Scene(probe, solid, VOLUME.turns_of(turn), position, conductivity=conductivity)


@cache
def wall(rings=2):
    """`cylinder`, or its lower ring alone at half its depth."""
    two = scenario("cylinder")
    if rings == 2:
        return two
    sensor = {
        "electrodes": [
            each.model_copy(update={"at": (*each.at[:2], 0.0)})
            for each in two.request.sensor.electrodes[:16]
        ],
        "drives": Drives(pattern="adjacent", current=1).drives(16),
        "channels": Pairs(pattern="adjacent").weights(16).tolist(),
    }
    return replace(two, request=ScanRequest(sensor=sensor, tank=two.request.tank))


def wall_scene(name, seed=0, rings=2):
    """Turned any way, and anywhere that leaves some water between it and the walls."""
    random, tank = np.random.default_rng([seed, 7]), wall(rings)
    across = 0.65 * np.sqrt(random.random()) * np.exp(2j * np.pi * random.random())
    position = np.array([across.real, across.imag, random.uniform(-0.3, 0.3)])
    turns = VOLUME.turns_of(VOLUME.attitudes(random.normal(size=7)))
    return Scene(tank, find_solid(name), turns, position)


def dive(source, seed=0, **effects):
    return Dive(source, Effects(**{"noise": 0.05} | effects), seed=seed)


def few(**changes):
    """Three of `solids`, which build in a third of the time."""
    shapes = [shape for shape in built_in("solids").shapes if shape.name in FEW]
    return {"name": "few", "shapes": [shape.model_dump() | changes for shape in shapes]}


@cache
def dictionary(**changes):
    return Dictionary(few(**changes))
