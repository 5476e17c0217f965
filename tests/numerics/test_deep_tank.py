"""Electrodes on the wall of a box or a cylinder."""

from dataclasses import replace

import numpy as np
import pytest

from electrosense import Scan
from electrosense.physics.assembly import Assembly
from electrosense.physics.rig import Setting
from electrosense.physics.solids.box import Box
from electrosense.physics.solids.cylinder import Cylinder
from electrosense.physics.solids.volume import potentials
from electrosense_client.simulator.scene import Piece, Scene
from electrosense_client.simulator.specimens import find_solid
from electrosense_client.study.trials import scan_of
from tests.harness import box, series, solids
from tests.harness.marks import slow_after

MEASURED = {"noise": 0.02, "baseline": "recorded"}


def scanned(scene, most_targets=1, **effects):
    dive = solids.dive(scene, **MEASURED | effects)
    scan = Scan(dive.request.model_copy(update={"most_targets": most_targets}), solids.dictionary())
    scan.extend(dive.frames())
    return scan


@pytest.mark.parametrize("case", slow_after(2, sorted(series.CASES, key=len)))
def test_the_walls_model_agrees_with_a_series_solution(case):
    assert max(series.differences(case)) < 0.01


@pytest.mark.parametrize(
    "walls", [Box(np.array([[-1, 1], [-0.7, 0.9], [-0.5, 0.6]])), Cylinder(0j, 1, -0.5, 0.6)]
)
def test_no_current_of_a_dipole_leaves_by_a_wall(walls):
    poles = np.array([[0.2, 0.1, 0.1], [0.22, 0.12, 0.12]])
    for place, outward in (([1, 0, 0.2], [1, 0, 0]), ([0.3, 0.2, 0.6], [0, 0, 1])):
        across = place - np.outer([1e-4, 2e-4], outward)
        alone, echo = potentials(across, poles), walls.potentials(across, poles)
        in_open_water, within = ([1, -1] @ each @ [1, -1] for each in (alone, alone + echo))
        assert abs(within) < 0.02 * abs(in_open_water)


def test_the_baselines_jacobian_by_the_surface_predicts_a_fall():
    rig, fall = Assembly.of(solids.wall(1).request).main, np.array([-0.002])
    change = rig.adjusted({Setting.SURFACE: fall})[0].baseline - rig.baseline
    predicted = np.tensordot(fall, rig.by_setting(Setting.SURFACE), 1)
    assert np.linalg.norm(change - predicted) < 0.1 * np.linalg.norm(change)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "seed"), [("brick", 0), ("egg", 1)])
def test_two_rings_name_and_place_a_solid(name, seed):
    scene = solids.wall_scene(name, seed)
    verdict = scanned(scene, gain=-300).verdict()
    (found,) = verdict.targets
    assert (verdict.best_match, verdict.warnings) == (name, [])
    assert found.position == pytest.approx(scene.position, abs=0.01)
    assert found.radius == pytest.approx(scene.scale, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("declared", [0.45, 0.75])
def test_a_wrong_water_level_is_found_from_the_baseline(declared):
    dive = solids.dive(solids.wall_scene("egg"), **MEASURED)
    tank = dive.request.tank.model_copy(update={"surface": declared})
    scan = Scan(dive.request.model_copy(update={"tank": tank}), solids.dictionary())
    scan.extend(dive.frames())
    verdict = scan.verdict()
    assert (verdict.state, verdict.best_match) == ("identified", "egg")
    (warning,) = verdict.warnings
    assert (warning.code, "z = 0.6," in warning.message) == ("water_level", True)


@pytest.mark.slow
def test_with_no_baseline_a_wrong_gain_is_not_taken_for_another_size():
    scene = solids.wall_scene("cube")
    verdict = scanned(scene, baseline="none", gain=2).verdict()
    (found,) = verdict.targets
    assert (verdict.state, [each.code for each in verdict.warnings]) == ("ambiguous", ["gain"])
    assert verdict.target.radius == pytest.approx(scene.scale, rel=0.1)
    assert abs(found.volume - scene.shape.form.volume * scene.scale**3) < 3 * found.volume_error


@pytest.mark.slow
def test_one_ring_says_in_its_error_that_above_and_below_look_the_same():
    def found(height):
        scene = Scene(solids.wall(1), find_solid("egg"), position=np.array([0.3, 0.3, height]))
        return scanned(scene).verdict().targets[0]

    above, below, level = found(0.25), found(-0.25), found(0)
    for each in (above, below):
        assert abs(each.position[2]) == pytest.approx(0.25, abs=0.1)
        assert each.position_error[2] > 0.25
    assert level.position_error[2] < 0.2


@pytest.mark.slow
def test_two_solids_are_told_apart_and_mapped():
    places = np.array([[-0.45, 0, -0.15], [0.35, 0.25, 0.15]])
    cube = Piece(find_solid("cube"), np.ones(3), places[1], 0.22)
    scene = Scene(solids.wall(), find_solid("egg"), position=places[0], scale=0.22, others=[cube])
    scan = scanned(scene, most_targets=3)
    targets = sorted(scan.verdict().targets, key=lambda each: each.position[0])
    assert [each.best_match for each in targets] == ["egg", "cube"]
    np.testing.assert_allclose([each.position for each in targets], places, atol=0.02)
    image = scan.detection_map()
    scores = np.array(image.scores, float)
    row, column = np.unravel_index(np.nanargmin(scores), scores.shape)
    strongest = image.origin + image.cell * np.array([column, row])
    assert np.linalg.norm(places[:, :2] - strongest, axis=1).min() < 0.25


@pytest.mark.slow
def test_a_solid_that_moves_is_tracked():
    start, travel = np.array([-0.4, 0, -0.15]), np.array([0.8, 0.15, 0.25])
    tank = replace(solids.wall(), frames=30)
    scene = Scene(tank, find_solid("brick"), position=start, travel=travel, turn=0.5)
    verdict = scanned(scene, noise=0.01).verdict()
    assert verdict.best_match == "brick"
    ends = [verdict.track[0].position, verdict.track[-1].position]
    np.testing.assert_allclose(ends, [start, start + travel], atol=0.04)


@pytest.mark.slow
def test_a_robot_swims_in_a_cylinder():
    probe = solids.setting(frames=20).between(radius=2, bottom=-1, surface=1)
    scene = Scene(probe, find_solid("brick"))
    verdict = scan_of(solids.dive(scene), solids.dictionary()).verdict()
    assert (verdict.best_match, verdict.warnings) == ("brick", [])


@pytest.mark.slow
@pytest.mark.usefixtures("measured_box")
def test_a_measured_ball_is_found_in_its_corner():
    verdict = box.scan("1targ").verdict()
    ball = verdict.targets[0]
    assert verdict.calibration.baseline_mismatch < 0.04
    assert np.linalg.norm(np.subtract(ball.position, box.BALLS["1targ"][0])) < 0.025
    assert 0.02 < np.cbrt(np.prod(ball.ellipsoid.semi_axes)) < 0.035
    assert (ball.contrast > 0, ball.state != "identified") == (True, True)


@pytest.mark.slow
@pytest.mark.usefixtures("measured_box")
def test_two_measured_balls_are_both_placed():
    targets = box.scan("2targ", most_targets=2).verdict().targets
    for corner in box.BALLS["2targ"]:
        assert min(np.linalg.norm(np.subtract(f.position, corner)) for f in targets) < 0.025
    assert all(each.contrast > 0 and each.state != "identified" for each in targets)
