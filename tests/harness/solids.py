"""Dives in three dimensions, and a second solver that differs from the service's."""

from dataclasses import replace
from functools import cache, cached_property, lru_cache

import numpy as np

from electrosense import Dictionary
from electrosense.physics.sensor_rigs import ElectrodeRig
from electrosense.physics.solids.hull import Equations, Hull
from electrosense.physics.solids.volume import VOLUME
from electrosense.recognition.dictionary import built_in
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.specimens import find_solid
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


def dive(source, seed=0, **effects):
    return Dive(source, Effects(**{"noise": 0.05} | effects), seed=seed)


def few(**changes):
    """Three of `solids`, which build in a third of the time."""
    shapes = [shape for shape in built_in("solids").shapes if shape.name in FEW]
    return {"name": "few", "shapes": [shape.model_dump() | changes for shape in shapes]}


@cache
def dictionary(**changes):
    return Dictionary(few(**changes))
