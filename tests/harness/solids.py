"""Dives in three dimensions, and a second solver that differs from the service's."""

from dataclasses import replace
from functools import cache, lru_cache

from electrosense import Dictionary
from electrosense.physics.sensor_rigs import ElectrodeRig
from electrosense.physics.solids.hull import Equations, Hull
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


@cache
def _rough(hull):
    """Plain faces with no strips and no extrapolation, which leaves a target's signal 5 % low."""
    rough = Hull(hull.mesh, hull.contact_impedance, 1e-4)
    rough.equations = [(1.0, Equations(hull.mesh.panelled(5000), hull.contact_impedance))]
    return rough


def new_scene(name, seed=0, rough=False, conductivity=None, offset=None, **where):
    scene = random_scene(setting(**where), find_solid(name), seed, offset, conductivity)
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
