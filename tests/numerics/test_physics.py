import numpy as np
import pytest

from electrosense import InputError, ScanRequest
from electrosense.arrays import as_pairs
from electrosense.model.measurements import reduce_frames
from electrosense.physics.assembly import Assembly
from electrosense.physics.cgpt import cgpt, contrast, resolved_curve
from electrosense.physics.forward import ForwardSolver
from electrosense.physics.outline import Outline
from electrosense.physics.plane import PLANE
from electrosense_client import read_recording
from electrosense_client.simulator.scenarios import Scenario, around, ellipse, scenario
from electrosense_client.simulator.scene import Scene, find_shape
from electrosense_client.simulator.strangers import STRANGERS


def tensor_of(points, conductivity=3, order=4):
    outline = Outline(np.asarray(points))
    return cgpt(
        resolved_curve(outline, conductivity).moved(outline.origin, outline.radius),
        conductivity,
        order,
    )


def rig_of(request, tolerance=5e-5, **changes):
    return Assembly.of(ScanRequest(**dict(request) | changes), tolerance).main


def relative(found, wanted):
    return np.abs(found - np.asarray(wanted)).max() / np.abs(wanted).max()


@pytest.mark.parametrize("k", [0, 0.2, 3, 10, 1e6, 0.5j, 1 + 0.01j, 3 + 2j, 40 + 900j])
def test_disc_and_ellipse_match_their_closed_forms(k):
    m = np.repeat([1, 2, 3, 4], 2)
    assert (
        relative(tensor_of(0.8 * around(64), k), np.diag(np.pi * m * 0.8 ** (2 * m) / contrast(k)))
        < 1e-10
    )
    a, b = 1.0, 0.45
    exact = (k - 1) * np.pi * a * b * np.diag([(a + b) / (a + k * b), (a + b) / (b + k * a)])
    assert relative(tensor_of(ellipse((a, b), 64), k, 1), exact) < 1e-10


def reference_scenes(reference):
    for facts in reference.values():
        if facts["shape"]:
            recording = read_recording(facts["path"])
            pose = facts["angle"], complex(*facts["position"]), facts["scale"]
            yield (
                facts,
                list(recording.frames),
                Scene(Scenario(recording.request, (), 0), find_shape(facts["shape"]), *pose),
            )


def test_cgpts_and_readings_match_the_other_simulator(reference):
    checked = 0
    for facts, frames, scene in reference_scenes(reference):
        assert relative(cgpt(scene.target, facts["conductivity"], 4), facts["cgpt"]) < 1e-6
        assert max(relative(scene.readings(f.orbit, f.pose), f.values) for f in frames) < 1e-4
        checked += 1
    assert checked == 11


@pytest.mark.parametrize("impedance", [0, 0.02, 0.5])
def test_skin_current_matches_the_impedance_closed_form(impedance):
    radius, skin = 0.7, as_pairs(0.7 * around(64)).tolist()
    sensor = {"outline": skin, "receptors": skin, "organ": (0, 0), "moment": (1, 0)}
    rig = rig_of({"sensor": sensor | {"impedance": impedance}, "measures": "current"})
    current = rig.baseline[0] * rig.reading_unit
    assert (
        relative(current, -around(64).real / (np.pi * radius**2 * (1 + impedance / radius))) < 1e-8
    )


def expansion_error(measures, order, size, impedance=0.0, scattering=False):
    rig = rig_of(scenario("robot", 100, impedance=impedance).request, 1e-9, measures=measures)
    # The rig's unit of length is the robot's radius, which is 0.5.
    target = find_shape("drop").curve.moved(2 * size * (0.3 + 0.2j), 2 * size * np.exp(0.4j))
    pose, tensor = np.array([1.4, 1.0, 2.0]), cgpt(target, 3, order)
    expansion = rig.expansion(pose[None], 0j, order)
    source = expansion.source[0, 0]
    for _ in range(3 * scattering):
        source = expansion.source[0, 0] + expansion.scattering[0, 0] @ (source @ tensor)
    exact = ForwardSolver(rig, target, 3).readings(pose)[1][0]
    return np.abs(source @ tensor @ expansion.design()[0, 0] - exact).max(), np.abs(exact).max()


@pytest.mark.parametrize("measures", ["potential", "current"])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_expansion_error_falls_as_size_to_the_order_plus_two(measures, order):
    larger, smaller = (
        expansion_error(measures, order, size, scattering=True)[0] for size in (0.04, 0.02)
    )
    assert np.log2(larger / smaller) == pytest.approx(order + 2, abs=0.2)


@pytest.mark.parametrize("measures", ["potential", "current"])
@pytest.mark.parametrize("impedance", [0.0, 0.05])
def test_scattering_removes_the_open_water_error(measures, impedance):
    plain, size = expansion_error(measures, 8, 0.15, impedance)
    corrected, _ = expansion_error(measures, 8, 0.15, impedance, scattering=True)
    assert corrected < 2e-5 * size < plain / 10


@pytest.mark.parametrize("measures", ["potential", "current"])
def test_few_samples_give_the_same_normal_equations_as_g_itself(measures):
    rig = rig_of(scenario("paper").request, measures=measures)
    poses = np.array([[1.6, 0, np.pi / 2], [0.3, 0, np.pi / 2], [0, 5, 1]])
    values = np.random.default_rng(0).normal(size=(3, 1, 1024))
    groups = list(rig.expand(poses, 0j, 4))
    assert len({len(expansion.receiver.points) for _, expansion in groups}) > 1
    terms = reduce_frames(rig, groups, poses, values, rig.baseline)
    finest = rig.sensor.reflector(0)
    points = poses[:, :1] + 1j * poses[:, 1:2] + np.exp(1j * poses[:, 2:]) * finest.points
    for n, design in enumerate(PLANE.multipoles(points, 4) @ finest.readout.T):
        assert relative(terms.gram[n, 0], design @ design.T) < 1e-6
        assert relative(terms.projection[n, 0, 0], design @ values[n, 0]) < 1e-6


def test_cgpts_move_in_closed_form():
    curve = find_shape("gingerbread-man").curve
    tensor, shift, factor = cgpt(curve, 3, 5), 0.3 - 0.1j, 0.7 * np.exp(1.1j)
    assert (
        relative(PLANE.moved(tensor, shift, factor), cgpt(curve.moved(shift, factor), 3, 5)) < 1e-7
    )
    h = 1e-7
    steps = [
        PLANE.moved(tensor, h),
        PLANE.moved(tensor, 1j * h),
        PLANE.moved(tensor, 0, 1 + h),
        PLANE.moved(tensor, 0, np.exp(1j * h)),
    ]
    assert relative((np.array(steps) - tensor) / h, PLANE.derivatives(tensor)) < 1e-5


@pytest.mark.parametrize("name", ["square", "ell", "star"])
@pytest.mark.parametrize("k", [0, 3, 1e6])
def test_polygons_are_within_half_a_percent_of_converged(name, k):
    points = np.array(STRANGERS[name].outline) @ [1, 1j]
    outline = Outline(points)
    converged = cgpt(outline.curve(1500).moved(outline.origin, outline.radius), k, 4)
    assert relative(tensor_of(points, k), converged) < 0.005
    sides = np.linspace(points, np.roll(points, -1), 20, endpoint=False).T.ravel()
    assert relative(tensor_of(sides[::-1], k), converged) < 0.005


def test_a_conducting_square_has_its_known_polarisability():
    # 2π c², where c = Γ(¼)² / (4 π^1.5) is the logarithmic capacity of the unit square.
    assert (
        relative(tensor_of([0, 1, 1 + 1j, 1j], 1e9, 1), 2 * np.pi * 0.5901702995**2 * np.eye(2))
        < 5e-4
    )


@pytest.mark.parametrize("count", [32, 100, 1000])
def test_uneven_rounded_points_give_the_curve_they_came_from(count):
    angles = np.sort(np.random.default_rng(count).uniform(0, 2 * np.pi, count))
    points = np.round(0.5 * np.cos(angles) + 0.12j * np.sin(angles), 4)
    assert relative(tensor_of(points), tensor_of(ellipse((0.5, 0.12), 64))) < 1e-3


@pytest.mark.parametrize("degrees", [180, 300])
def test_a_flat_on_a_disc_stays_flat(degrees):
    angle = np.radians(degrees)
    weak = tensor_of(np.exp(1j * np.linspace(0, angle, 48)), 1.0001, 1)  # M → (k − 1) · area
    assert weak.trace() / 2e-4 == pytest.approx((angle - np.sin(angle)) / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ([0, 1 + 1j, 1, 1j], r"crosses itself near \(0.5, 0.5\)"),
        ([0, 1, 2], "no area"),
        ([1, 1, 1], "3 distinct"),
    ],
)
def test_bad_outlines_are_named(points, cause):
    with pytest.raises(InputError, match=cause):
        Outline(np.array(points, complex))


def test_a_collision_is_an_error():
    with pytest.raises(InputError, match="runs into the target"):
        Scene(scenario("robot"), find_shape("circle")).readings(0, (0.3, 0.0, np.pi / 2))
