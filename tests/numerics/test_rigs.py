"""Electrodes and walls against solutions found by other means."""

from functools import cache

import numpy as np
import pytest

from benchmarks.rigs import ELL
from electrosense.arrays import apply, as_pairs, pair
from electrosense.physics.cgpt import cgpt
from electrosense.physics.curve import Curve
from electrosense.physics.forward import ForwardSolver
from electrosense.physics.outline import Outline
from electrosense.physics.plane import PLANE, potentials
from electrosense.physics.tank import Wall
from electrosense_client.simulator.scenarios import around, scenario
from electrosense_client.simulator.scene import find_shape
from tests.harness import round as circle
from tests.numerics.test_physics import relative, rig_of

BEARINGS = 2 * np.pi * np.arange(8) / 8 + 0.1 * np.sin(np.arange(8))
ARCS = 0.3 + 0.02 * np.arange(8)
DRIVES = [
    {"currents": [1.5, 0, -1.5, 0, 0, 0, 0, 0]},
    {"currents": np.cos(np.pi * np.arange(8) / 2 + 1).tolist()},
    {"voltages": [2, 0, 0, 0, 0, 0, 0, 0]},
    {"voltages": [None, 1, None, -0.5, 3, None, None, None]},
]
BOX = [(-3, -2.5), (3, -2.5), (3, 2.5), (-3, 2.5)]
separately = cache(lambda *given: circle.impedance(BEARINGS, ARCS, *given))


def round_rig(on_wall, measures, contact, **fields):
    """Of radius 2, in water of conductivity 0.7."""
    outline = as_pairs(2 * around(64)).tolist()
    sensor = {
        "electrodes": [
            {"at": pair(2 * np.exp(1j * bearing)), "width": 2 * arc}
            for bearing, arc in zip(BEARINGS, ARCS, strict=True)
        ],
        "drives": DRIVES,
        "contact_impedance": 2 * contact,
    }
    fields |= {"measures": measures, "water_conductivity": 0.7}
    if on_wall:
        return rig_of({"sensor": sensor, "tank": outline} | fields)
    return rig_of({"sensor": sensor | {"outline": outline}} | fields)


def expected(measures, *given):
    impedance = separately(*given) / 0.7
    return np.array([circle.driven(impedance, drive)[measures == "current"] for drive in DRIVES])


@pytest.mark.parametrize("contact", [0, 1e-3, 0.1])
@pytest.mark.parametrize("measures", ["voltage", "current"])
@pytest.mark.parametrize("on_wall", [True, False])
def test_the_round_tank_and_the_round_robot(on_wall, measures, contact):
    rig = round_rig(on_wall, measures, contact)
    for found, wanted in zip(
        rig.baseline * rig.reading_unit, expected(measures, contact), strict=True
    ):
        assert relative(found, wanted) < 1e-4


@pytest.mark.parametrize("conductivity", [0, 3, 1e6])
@pytest.mark.parametrize("measures", ["voltage", "current"])
def test_a_disc_in_the_middle_of_the_round_tank(measures, conductivity):
    rig, disc = round_rig(True, measures, 1e-3), Curve.through(0.6 * around(64), 128)
    wanted = expected(measures, 1e-3, 0.6, conductivity) - expected(measures, 1e-3)
    added = ForwardSolver(rig, disc, conductivity).readings(np.zeros(3))[1]
    assert relative(added * rig.reading_unit, wanted) < 1e-4
    assert (
        relative(expanded(rig, np.zeros(3), disc, conductivity, 14) * rig.reading_unit, wanted)
        < 1e-4
    )


@pytest.mark.parametrize("measures", ["voltage", "current"])
def test_the_round_robot_in_the_middle_of_a_round_tank(measures):
    tank = as_pairs(5 * around(64)).tolist()
    rig = round_rig(False, measures, 1e-3, tank=tank, centre=(3.5, 0))
    wanted = expected(measures, 1e-3, 0.4, 0) - expected(measures, 1e-3)
    assert relative(rig.walls(np.array([-1.75, 0, 0])) * rig.reading_unit, wanted) < 1e-4


def test_the_walls_of_a_box_act_as_its_images():
    wall = Wall(Outline(np.array(BOX) @ [1, 1j]), 0j, 1.0)
    source, sink = 2.2 + 1.6j, -1 - 0.5j
    places = np.array([0, 2.3 - 1.7j, -2 + 1j, 1.9 + 1.8j])

    def by_images(charge):
        # Each row of images sums to a sine, and the rows die away fast.
        corner = charge + 3 + 2.5j
        images = np.array([corner, -corner, corner.conjugate(), -corner.conjugate()])
        offsets = (places + 3 + 2.5j)[:, None, None] - images[:, None] - 10j * np.arange(-8, 9)
        rows = np.log(np.abs(np.sin(np.pi * offsets / 12))).sum(axis=(1, 2))
        return (rows - np.log(np.abs(places - charge))) / (2 * np.pi)

    reflector = wall.reflector(int(wall.levels(np.array(0.7))))
    incident = potentials(reflector.points, np.array([source, sink])) @ [1, -1]
    echo = potentials(places, reflector.points) @ reflector.reflection @ incident
    assert relative(np.diff(echo), np.diff(by_images(source) - by_images(sink))) < 1e-5


def expanded(rig, pose, target, conductivity, order):
    expansion, tensor = rig.expansion(pose[None], 0j, order), cgpt(target, conductivity, order)
    response = PLANE.transmission(tensor, expansion.scattering, 1.0) @ tensor
    return expansion.readings(apply(response, expansion.source))[0]


def probe(measures, tank, **sensor):
    request = scenario("electrodes").request.model_dump()
    return rig_of(request, sensor=request["sensor"] | sensor, measures=measures, tank=tank)


MIXED = [
    {"voltages": [1] + [0] * 15},
    {"voltages": [None, 1, 0] + [None] * 13},
    {"currents": [1, 0, 0, 0, -1] + [0] * 11},
]
RIGS = {
    "dipole current": lambda tank: rig_of(scenario("robot", impedance=0.02).request, tank=tank),
    "dipole potential": lambda tank: rig_of(scenario("paper").request, tank=tank),
    "currents": lambda tank: probe("current", tank, drives=MIXED),
    "voltages": lambda tank: probe("voltage", tank, drives=MIXED),
}
POSE = np.array([1.3, 0.6, 2.0])
TARGET = find_shape("drop").curve.moved(0.05, 0.3j)


@pytest.mark.parametrize("tank", [None, BOX, ELL])
@pytest.mark.parametrize("name", RIGS)
def test_the_expansion_converges_to_the_full_solution(name, tank):
    rig = RIGS[name](tank)
    walls, added = ForwardSolver(rig, TARGET, 0).readings(POSE)
    errors = [relative(expanded(rig, POSE, TARGET, 0, order), added) for order in (2, 5, 10)]
    assert errors[2] < 1e-4 < errors[0]
    assert errors[1] < errors[0] / 10
    np.testing.assert_allclose(rig.walls(POSE), walls, atol=1e-4 * np.abs(added).max())


@pytest.mark.parametrize("name", ["dipole current", "currents", "voltages"])
def test_the_sway_is_how_the_walls_change_with_the_pose(name):
    rig, step = RIGS[name](BOX), 1e-4
    changes = [rig.walls(POSE - step * way) - rig.walls(POSE + step * way) for way in np.eye(3)]
    walls_by_pose = rig.expansion(POSE[None], 0j, 1).walls_by_pose[0]
    assert relative(walls_by_pose, np.stack(changes, axis=1) / (2 * step)) < 0.02


@pytest.mark.parametrize("on_wall", [False, True])
@pytest.mark.parametrize("measures", ["voltage", "current"])
def test_swapping_a_drive_and_a_channel_changes_nothing(measures, on_wall):
    patterns = np.random.default_rng(0).normal(size=(5, 16))
    patterns -= patterns.mean(axis=1, keepdims=True)
    imposed = "currents" if measures == "voltage" else "voltages"
    sensor = {
        "drives": [{imposed: row} for row in patterns.tolist()],
        "channels": patterns.tolist(),
    }
    if on_wall:
        edge = np.linspace(-1, 1, 4)
        places = np.concatenate([2 * edge - 2.5j, 2 * edge + 2.5j, 2j * edge - 3, 1j * edge + 3])
        sensor |= {"outline": None, "electrodes": [{"at": pair(p), "width": 0.3} for p in places]}
    rig = probe(measures, BOX if on_wall else ELL, **sensor)
    walls, added = ForwardSolver(rig, TARGET, 5).readings(POSE * rig.moves)
    for part in (rig.baseline, rig.baseline + walls, added):
        assert relative(part.T, part) < 1e-6
