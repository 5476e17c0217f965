"""Finding objects along any path: the landmarks' model, the detector, and a wrong `centre`."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from electrosense import Dictionary, Frame, InputError, Scan
from electrosense.mapping.classification import Detection
from electrosense.model.packed import pack
from electrosense.model.targets.contour import FreeContour
from electrosense.physics.cgpt import cgpt
from electrosense.scan.intake import Intake
from electrosense.scan.pipeline import Pipeline
from electrosense.scan.scene_input import SceneResult
from electrosense.scan.scene_planning import lasting_ids
from electrosense.schema.requests import Options
from electrosense.search.landmark import ORDER, Landmark, LandmarkSignal, tensor_basis
from electrosense.storage.state import ScanState
from electrosense_client import Simulator, read_recording
from electrosense_client.simulator.scenarios import scenario
from tests.harness.dives import dive, laps
from tests.harness.marks import slow_after

ROBOT = dict(scenario("robot").request)
TANK = [(-1, -2), (7, -2), (7, 3), (-1, 3)]
STRIP = ROBOT | {"area": [(0, -1.5), (6, -1.5), (6, 1.5), (0, 1.5)]}
TRIANGLE = {"shape": "triangle", "position": (3, 0.7), "angle": 1.0}


def line(start, end, step=0.1):
    (x, y), (to_x, to_y) = start, end
    heading, count = math.atan2(to_y - y, to_x - x), round(math.dist(start, end) / step)
    return [(*np.add(start, np.subtract(end, start) * n / count), heading) for n in range(count)]


def circle(centre, radius=0.7, count=50):
    angles = 2 * np.pi * np.arange(count) / count
    return [
        (centre[0] + radius * np.cos(a), centre[1] + radius * np.sin(a), a + np.pi / 2)
        for a in angles
    ]


def swum(request, objects, poses, seed=0, noise=0.05):
    water, scan = Simulator(request, objects, noise, seed), Scan(request)
    scan.extend(map(water.read, poses))
    return scan


@pytest.mark.parametrize("name", ["robot", "electrodes"])
@pytest.mark.parametrize("tank", [None, [(-2, -2), (3, -2), (3, 2), (-2, 2)]])
def test_landmarks_predict_what_the_full_solver_reads_of_two_objects(name, tank):
    request = dict(scenario(name).request) | {"tank": tank}
    objects = [{"shape": "drop", "position": (0, 0.9)}, {"shape": "circle", "position": (0.8, 0.8)}]
    intake, water = Intake(request), Simulator(request, objects)
    rig, basis = intake.rig(0), pack(tensor_basis(intake.space)[0])
    landmarks = []
    for piece in water._scene.pieces:
        curve = piece.curve.moved(-piece.position / intake.unit, 1 / intake.unit)
        tensor = pack(cgpt(curve, piece.material(), ORDER[2]).real)
        coefficients = np.linalg.lstsq(basis.T, tensor)[0]
        landmarks.append(Landmark(1, piece.position / intake.unit, coefficients, np.eye(2)))
    pose = (0.3, 0.0, 0.2)
    poses, truth = intake.in_rig_poses([pose]), water._scene.readings(0, pose) / rig.reading_unit

    def error(signal):
        left = rig.referenced(signal[0] - truth.reshape(rig.used.shape), rig.used)
        return np.linalg.norm(left) / np.linalg.norm(truth)

    together = LandmarkSignal(rig, poses, landmarks).signal
    each_alone = sum(LandmarkSignal(rig, poses, [each]).signal for each in landmarks)
    assert error(together) < 2e-3 < 0.01 < error(each_alone)


@pytest.mark.parametrize("name", ["robot", pytest.param("probe", marks=pytest.mark.slow)])
def test_a_landmarks_jacobians_are_its_finite_differences(name):
    intake = Intake(scenario(name).request)
    rig, space, random = intake.rig(0), intake.space, np.random.default_rng(0)
    landmark = Landmark.at(space, 1, space.points(np.array([0.4, 2.0, 0.3])), 0.05)
    # A shift raises each entry's degree by one, so those of the highest are left at 0.
    degrees = tensor_basis(space)[1]
    coefficients = 0.3 * random.normal(size=len(degrees)) * landmark.prior_sigmas(space)
    coefficients[0], coefficients[degrees == degrees.max()] = landmark.amplitude, 0
    landmark = replace(landmark, coefficients=coefficients)
    poses = np.array([space.rest])
    signal = LandmarkSignal(rig, poses, [landmark])
    jacobian = signal.jacobian(0)[0]
    for index, step in enumerate(1e-6 * np.eye(jacobian.shape[1])):
        changed = LandmarkSignal(rig, poses, [landmark.stepped(space, step)]).signal - signal.signal
        assert np.linalg.norm(1e6 * changed[0] - jacobian[:, index]) < 0.002 * np.linalg.norm(
            jacobian[:, index]
        )


def test_walls_about_another_centre_give_the_same_echo():
    rig = Intake(ROBOT | {"tank": TANK}).rig(0)
    pose, shift = np.array([3.0, -2.0, 0.4]), 5 - 1j
    moved = pose - [shift.real, shift.imag, 0]
    np.testing.assert_allclose(rig.about(shift).walls(moved), rig.walls(pose), rtol=1e-9)
    assert rig.about(shift).wall.depths(np.array([-7.5 + 0j])) == pytest.approx(-0.5, abs=1e-3)


def test_in_empty_water_the_scores_are_chi_squared_with_one_degree_of_freedom():
    request, means = ROBOT | {"area": [(0, -2), (20, -2), (20, 2), (0, 2)]}, []
    for seed in range(6):
        scan = swum(request, [], line((0, 0), (20, 0)), seed)
        scores = np.abs(scan.detection_map().scores)
        means.append(scores[scores > 0].mean())
        assert scores.max() < scan.detection_map().threshold
        assert scan.verdict().targets == scan.verdict().warnings == []
    assert np.mean(means) == pytest.approx(1, abs=0.2)


def test_an_object_that_is_found_leaves_its_mirror_image_covered_and_quiet():
    scan = swum(STRIP, [{"shape": "circle", "position": (3, 1.2)}], line((-2, 0), (8, 0)))
    assert len(scan.verdict().targets) == scan.verdict().covered == 1
    found = scan.detection_map()
    below = round((-0.5 - found.origin[1]) / found.cell)
    assert np.abs(found.scores[:below]).max() < found.threshold


def test_a_sensor_that_hangs_after_a_verdict_is_warned_of():
    scan = swum(STRIP, [], line((0, 0), (1, 0)))
    assert scan.verdict().warnings == []
    values = Simulator(STRIP, [], 0.05, seed=1).read((1, 0, 0)).values
    scan.extend(Frame(pose, values) for pose in line((1, 0), (3, 0)))
    assert [each.code for each in scan.verdict().warnings] == ["frozen_readings"]


@pytest.mark.parametrize("name", ["robot", "electrodes"])
def test_water_that_is_swum_with_the_drive_off_is_warned_of_for_good(name):
    request = dict(scenario(name).request) | {"area": STRIP["area"]}
    rig = Intake(request).rig(0)
    request["baseline"] = (rig.reading_unit * rig.baseline).ravel().tolist()
    water, scan = Simulator(request, [], 0.05), Scan(request)
    scan.extend(map(water.read, line((0, 0), (2, 0))))
    assert scan.verdict().warnings == []
    for pose in line((2, 0), (4, 0)):
        scan.add(Frame(pose, water.read(pose).values - request["baseline"]))
    scan.extend(map(water.read, line((4, 0), (6, 0))))
    (warning,) = scan.verdict().warnings
    assert (warning.code, ": 20." in warning.message) == ("no_signal", True)


@pytest.mark.parametrize("wrong_pose", [(3, 0.7, 0), (60, 0.7, 0)])
def test_one_wrong_pose_neither_drops_nor_adds_nor_settles_an_object(wrong_pose):
    request, poses = STRIP | {"most_targets": 4}, line((0, 0), (3, 0)) + circle((3, 0.7))[37:]
    water, scan = Simulator(request, [TRIANGLE], 0.05), Scan(request)
    for number, pose in enumerate(poses):
        scan.add(Frame(wrong_pose if number == 32 else pose, water.read(pose).values))
        assert number < 25 or [each.id for each in scan.verdict().targets] == [1]
    assert scan.verdict().advice.action == "keep_circling"


def test_what_is_covered_stays_so_when_the_robot_swims_far_away():
    scan = swum(STRIP, [], line((-2, 0), (8, 0)) + line((8, 0), (40, 0), 0.3))
    assert scan.verdict().covered == 1


def test_a_faint_signal_is_not_listed_and_takes_no_objects_place():
    request = ROBOT | {"area": [(0, -2), (9, -2), (9, 2), (0, 2)]}
    speck = {"shape": "circle", "position": (1.5, 0.62), "radius": 0.012, "conductivity": 0}
    objects, poses = [speck, TRIANGLE | {"position": (7, 0.7)}], line((0, 0), (9, 0))
    early = swum(request, objects, poses[:25]).verdict()
    assert early.targets == []
    assert "a faint signal" in early.advice.message
    (found,) = swum(request, objects, poses).verdict().targets
    assert math.dist(found.position, (7, 0.7)) < 0.05


@pytest.mark.parametrize("fault", ["offsets", "wild", "level", "no noise"])
def test_a_fault_in_empty_water_is_no_object(fault):
    request, random = (
        ROBOT | {"area": [(0, -2), (20, -2), (20, 2), (0, 2)]},
        np.random.default_rng(1),
    )
    water = Simulator(request, [], 0.05 * (fault != "no noise"), baseline_drift=fault == "level")
    scan, offsets = Scan(request), 5 * water._sigma * random.normal(size=32) * (fault == "offsets")
    for number, pose in enumerate(line((0, 0), (20, 0))):
        values = water.read(pose).values + offsets
        scan.add(Frame(pose, values * (1000 if fault == "wild" and number % 17 == 5 else 1)))
        assert number % 10 or not scan.verdict().targets


@pytest.mark.parametrize("centre", [(0, 0), (1.5, 0), (3, -0.7), (2.6, 0.7)])
def test_a_wrong_centre_costs_no_frame_and_draws_no_warning(centre):
    poses = line((0, 0), (3, 0)) + circle((3, 0.7))[37:] + circle((3, 0.7))[:37]
    status = swum(ROBOT | {"centre": centre}, [TRIANGLE], poses).status()
    verdict = status.verdict
    assert status.frames == verdict.frames == len(poses)
    assert (verdict.state, verdict.best_match, verdict.warnings) == ("identified", "triangle", [])
    assert math.dist(verdict.target.position, TRIANGLE["position"]) < 0.01
    assert status.searching == (math.dist(centre, TRIANGLE["position"]) > 0.7)
    assert verdict.descriptors.best_match == "triangle" or not status.searching
    assert verdict.advice.action == "enough"


def test_the_frames_that_are_kept_for_a_search_stay_few_among_many_short_orbits():
    scan, frames = Scan((source := dive()).request), list(laps(source, 1100))
    scan.extend(replace(frame, orbit=number // 60) for number, frame in enumerate(frames))
    assert len(scan._pipeline.finder.state().kept) <= 256 + 76
    assert not scan.status().searching


def test_a_right_centre_is_never_searched_for():
    scan = Scan((source := dive()).request)
    for frame in source.frames():
        scan.add(frame)
        assert not scan.status().searching
    assert scan._pipeline.finder.state().search is None


def test_an_object_ahead_is_placed_with_an_honest_error():
    misses = []
    for seed in range(8):
        ahead = {"shape": "drop", "position": (4, 0.1 * seed - 0.4), "angle": seed}
        (found,) = (
            swum(ROBOT | {"centre": (4, 0)}, [ahead], line((0, 0), (2.6, 0)), seed)
            .verdict()
            .targets
        )
        assert found.state == "collecting"
        assert math.hypot(*found.position_error) < 1.5
        misses.append(
            math.dist(found.position, ahead["position"]) / math.hypot(*found.position_error)
        )
    assert 0.2 < np.sqrt(np.mean(np.square(misses))) < 1.5


@cache
def past_three():
    names = ("circle", "triangle", "drop")
    objects = [{"shape": name, "position": (2 + 2.2 * n, 0.55)} for n, name in enumerate(names)]
    request = ROBOT | {"most_targets": 64}
    return (
        request,
        names,
        list(map(Simulator(request, objects, 0.05).read, line((0, 0), (8.4, 0), 0.03))),
    )


@pytest.mark.slow
def test_each_object_keeps_its_id_and_has_its_own_orbits():
    (request, names, frames), places = past_three(), {}
    scan = Scan(request, keep_sources=True)
    for start in range(0, len(frames), 40):
        scan.extend(frames[start : start + 40])
        for each in scan.verdict().targets:
            places.setdefault(each.id, []).append(each.position[0])
    targets = sorted(scan.verdict().targets, key=lambda each: each.id)
    assert [(each.id, each.best_match) for each in targets] == list(enumerate(names, 1))
    assert all(np.ptp(each) < 1.1 for each in places.values())
    strengths = [np.trace(scan.status(target=n).orbits[0].cgpt[:2]) for n in (1, 2)]
    assert strengths[0] / strengths[1] == pytest.approx(2, rel=0.25)  # as their areas are
    own = scan.matrices(0, target=3)
    np.testing.assert_allclose(
        own.pseudoinverse, np.linalg.pinv(own.sources), atol=1e-5 * np.abs(own.pseudoinverse).max()
    )
    with pytest.raises(InputError, match="no object has the id 4"):
        scan.status(target=4)


def test_more_objects_than_were_asked_for_are_warned_of():
    request, _, frames = past_three()
    scan = Scan(request | {"most_targets": 2})
    scan.extend(frames)
    assert sorted(each.best_match for each in scan.verdict().targets) == ["circle", "triangle"]
    assert [each.code for each in scan.verdict().warnings] == ["more_targets"]


@pytest.mark.parametrize("cut", slow_after(1, [100, 270]))
def test_a_search_is_the_same_however_often_it_is_asked_and_through_a_snapshot(cut):
    request, _, frames = past_three()

    def state():
        return ScanState(Pipeline(Intake(request), Dictionary.standard()))

    whole, first, second = state(), state(), state()
    for number, frame in enumerate(frames):
        whole.add(frame)
        (first if number < cut else second).add(frame)
        if number < cut and number % 45 == 0:
            first.pipeline.verdict(Options())
        if number == cut - 1:
            second.restore(first.snapshot())
    expected, found = (each.pipeline.verdict(Options()) for each in (whole, second))
    assert found.advice.waypoint == pytest.approx(expected.advice.waypoint, abs=1e-6)
    for own, its in zip(found.targets, expected.targets, strict=True):
        assert (own.id, own.state, own.best_match) == (its.id, its.state, its.best_match)
        assert own.position == pytest.approx(its.position, abs=1e-6)


@pytest.mark.slow
def test_a_found_stranger_is_sketched_where_it_is():
    stranger = {"shape": "star", "position": (5, 5)}
    verdict = swum(ROBOT, [stranger], circle((5, 5), 0.6) * 2).status().verdict
    assert verdict.state == "unknown"
    assert math.dist(verdict.sketch_position, (5, 5)) < 0.02


@pytest.mark.parametrize(
    ("name", "objects"),
    [
        ("pass_no_centre", {"triangle": (1, 0.8)}),
        ("circles_no_centre", {"triangle": (1, 0.8)}),
        ("lawnmower", {"triangle": (1, 0.8)}),
        ("three_in_a_row", {"disc": (1, 0), "triangle": (2, 0), "square": (3, 0)}),
        ("centre_on_wrong_side", {"disc": (0, 0)}),
        ("centre_10cm_off", {"triangle": (0, 0)}),
        ("near_a_wall", {"triangle": (0, -1.25)}),
        ("head_on", {None: (0, 0)}),
    ],
)
def test_another_solvers_dives_give_their_objects(faults, name, objects):
    recording = read_recording(faults / "dives" / f"{name}.jsonl.gz")
    scan = Scan(recording.request)
    scan.extend(recording.frames)
    verdict = scan.status().verdict
    assert verdict.warnings == []
    assert {each.best_match for each in verdict.targets} == objects.keys()
    for each in verdict.targets:
        assert each.state == ("identified" if each.best_match else "collecting")
        allowed = 0.003 if each.best_match else min(3 * math.hypot(*each.position_error), 0.03)
        assert math.dist(each.position, objects[each.best_match]) < allowed


@pytest.mark.slow
def test_an_object_that_is_circled_for_long_keeps_a_bounded_share_of_its_frames():
    scan = swum(ROBOT, [TRIANGLE], circle((3, 0.7), count=400) * 6)
    status = scan.status()
    assert (status.frames, status.verdict.best_match) == (2400, "triangle")
    assert 256 < sum(orbit.frames for orbit in status.orbits) <= 1024
    assert len(status.orbits) > 1


def test_scene_fits_pass_their_ids_on_by_place():
    def result(*middles, ids=()):
        detections = [Detection(FreeContour(middle, 0.2, 1.0)) for middle in middles]
        return SceneResult(None, detections, ids=ids)

    assert lasting_ids(None, result(0j, 1j), 0) == (1, 2)
    assert lasting_ids(result(0j, 1j, ids=(1, 2)), result(3, 1.1j, 0.1), 2) == (3, 2, 1)
