"""Naming solids from the rod's currents."""

from dataclasses import replace

import numpy as np
import pytest

from electrosense import Dictionary, Frame, InputError, Scan
from electrosense.model.targets.shape import Shape
from electrosense.physics.solids.hull import Hull
from electrosense.physics.solids.volume import VOLUME
from electrosense.recognition.dictionary import Catalogue, built_in
from electrosense.scan.intake import Intake
from electrosense.scan.pipeline import Pipeline
from electrosense.schema.requests import Options
from electrosense.storage.state import ScanState
from electrosense_client.simulator.scene import Scene
from electrosense_client.simulator.specimens import find_solid
from tests.harness import costly, solids
from tests.harness.marks import slow_after
from tests.harness.solids import dive, scene
from tests.numerics.test_physics import relative

ASKEW = np.array([0.3, 1.0, -0.5])


def scanned(source, frames=None, dictionary=None, **options):
    scan = Scan(source.request, dictionary or solids.dictionary(), **options)
    scan.extend(source.frames() if frames is None else frames)
    return scan


def assert_found(verdict, truth, warnings=(), size=0.01, units=1):
    assert (verdict.state, verdict.best_match) == ("identified", truth.shape.name), verdict.reason
    assert {warning.code for warning in verdict.warnings} == set(warnings)
    assert np.divide(verdict.target.position, units) == pytest.approx(truth.position, abs=0.011)
    assert verdict.target.radius / units == pytest.approx(truth.scale, rel=size)


@pytest.mark.slow
@pytest.mark.parametrize("where", [{}, {"flat": True}, {"surface": 0.6}])
@pytest.mark.parametrize("name", ["egg", "brick"])
def test_a_solid_is_named_placed_and_turned(name, where):
    truth = scene(name, **where)
    verdict = scanned(dive(truth)).verdict()
    assert_found(verdict, truth)
    target, turn = verdict.target, VOLUME.factors(1.0, truth.angle)
    found = VOLUME.attitudes(np.array([*target.position, *target.orientation]))
    if name == "egg":
        assert found[:, 0] @ turn[:, 0] > np.cos(0.07)
        assert target.axis @ turn[:, 0] > np.cos(0.07)
    else:
        assert np.abs(found.T @ turn).diagonal().min() > np.cos(0.07)
        assert target.symmetries == 4
    assert 0 < target.angle_error < 0.07
    assert (target.angle, verdict.sketch) == (None, None)


@pytest.mark.parametrize(
    ("name", "has_a_tip"), slow_after(1, [("egg", True), ("cone", True), ("can", False)])
)
@pytest.mark.slow
def test_an_axis_points_to_the_same_end_however_the_solid_is_turned(name, has_a_tip):
    spec = next(shape for shape in built_in("solids").shapes if shape.name == name)
    symmetry = Shape.build(spec).symmetry
    turns = VOLUME.attitudes(np.random.default_rng(0).normal(size=(20, 7)))
    along_its_own_x = np.array([symmetry.axis_after(0.3 * turn) @ turn[:, 0] for turn in turns])
    assert np.abs(along_its_own_x) == pytest.approx(1, abs=1e-3)
    assert (along_its_own_x > 0).all() == has_a_tip


@pytest.mark.parametrize(
    ("effects", "warnings", "size"),
    [
        ({"gain": -300.0}, ["gain"], 0.05),
        ({"baseline": "recorded", "gain": 7.0, "baseline_drift": 0.01}, ["baseline_drift"], 0.01),
        ({"baseline": "given", "channel_error": 0.001}, ["channel_offsets"], 0.01),
        ({"units": 1000, "water_conductivity": 0.05}, [], 0.01),
        ({"dead": 0.1}, [], 0.01),
        ({"noise": 0}, [], 0.01),
    ],
)
@pytest.mark.slow
def test_it_allows_for_what_the_plane_does(effects, warnings, size):
    verdict = scanned(dive(scene("brick"), **effects)).verdict()
    verdict.warnings = [each for each in verdict.warnings if each.code != "baseline_level"]
    assert_found(verdict, scene("brick"), warnings, size, effects.get("units", 1))
    assert verdict.calibration.gain == pytest.approx(effects.get("gain", 1), rel=0.15)


@pytest.mark.slow
def test_poses_that_jitter_or_drift_are_measured():
    status = scanned(dive(scene("brick"), pose_error=(0.005, 0.01))).status()
    assert status.verdict.best_match == "brick"
    assert "noisy_poses" in [warning.code for warning in status.verdict.warnings]
    assert status.orbits[2].pose_sigma[0] == pytest.approx(0.005, rel=0.4)
    verdict = scanned(dive(scene("brick"), drift=0.08)).verdict()
    assert verdict.best_match == "brick"
    assert verdict.calibration.position_drift == pytest.approx(0.08, rel=0.4)


@pytest.mark.parametrize("noise", [0.05, 0.002])
@pytest.mark.slow
def test_another_solvers_error_is_measured_and_allowed_for(noise):
    truth = scene("brick", rough=True)
    verdict = scanned(dive(truth, noise=noise)).verdict()
    assert (verdict.state, verdict.best_match) == ("identified", "brick")
    target = verdict.target
    assert abs(target.radius / 0.2 - 1) < min(0.03, 2 * target.scale_error / target.scale)
    assert noise > 0.01 or 0.003 < verdict.calibration.model_error < 0.03


@pytest.mark.slow
def test_a_solid_a_little_out_of_true_is_no_stranger():
    truth = Scene(solids.setting(), solids.out_of_true("cube"), ASKEW)
    assert_found(scanned(dive(truth, noise=0.005)).verdict(), truth)


@pytest.mark.slow
def test_on_flat_circles_a_step_aside_is_not_taken_for_height():
    setting = solids.with_the_tail_read(solids.setting(flat=True))
    truth = Scene(setting, find_solid("cube"), ASKEW, np.array([0.045, 0.04, 0.01]))
    assert_found(scanned(dive(truth, noise=0.005)).verdict(), truth)


@pytest.mark.slow
def test_channels_of_uneven_gain_are_told_of():
    source, gains = dive(scene("brick")), 1 + 0.08 * np.cos(np.arange(12) * 2.4)
    verdict = scanned(
        source, [replace(f, values=f.values * gains) for f in source.frames()]
    ).verdict()
    assert_found(verdict, scene("brick"), ["channel_gains"])
    assert verdict.calibration.channel_gain == pytest.approx(gains.std(), rel=0.15)


@pytest.mark.slow
def test_a_stranger_is_unknown_and_empty_water_is_nothing():
    source = dive(scene("cone"))
    verdict = scanned(source).verdict()
    assert (verdict.state, len(verdict.targets), verdict.sketch) == ("unknown", 1, None)
    random = np.random.default_rng(0)
    noise = [replace(frame, values=random.normal(0, 1e-7, 12)) for frame in source.frames()]
    assert scanned(source, noise).verdict().state == "collecting"


@pytest.mark.slow
def test_a_target_well_off_centre_is_found():
    truth = scene("brick", seed=3, offset=0.16)
    verdict = scanned(dive(truth)).verdict()
    assert verdict.best_match == "brick"
    assert verdict.advice.centre == pytest.approx(truth.position, abs=0.01)


@pytest.mark.slow
def test_circles_in_any_plane_will_do():
    source, tilt = dive(scene("brick")), VOLUME.factors(1.0, np.array([np.pi / 2, 0, 0]))

    def tilted(pose):
        return [*tilt @ pose[:3], *VOLUME.quaternions(tilt @ VOLUME.attitudes(np.array(pose)))]

    status = scanned(source, [replace(f, pose=tilted(f.pose)) for f in source.frames()]).status()
    assert (status.verdict.state, status.verdict.advice.action) == ("identified", "enough")
    assert status.verdict.target.position == pytest.approx(tilt @ scene("brick").position, abs=0.01)


@pytest.mark.slow
def test_a_quaternion_with_w_first_is_named():
    source = dive(scene("brick"))
    frames = [replace(f, pose=np.array(f.pose)[[0, 1, 2, 6, 3, 4, 5]]) for f in source.frames()]
    verdict = scanned(source, frames).verdict()
    assert verdict.state != "identified"
    assert "w first" in verdict.warnings[0].message


@pytest.mark.slow
def test_a_material_is_found_from_its_frequencies():
    setting = solids.setting(frames=30, frequencies=(3e3, 2e4))
    truth = Scene(setting, find_solid("brick"), conductivity=0.3, permittivity=1e-5)
    dictionary = solids.dictionary(conductivity=None, permittivity=None)
    verdict = scanned(dive(truth, phase_lag=0.03), dictionary=dictionary).verdict()
    assert verdict.best_match == "brick"
    assert verdict.target.conductivity == pytest.approx(0.3, abs=0.1)
    assert verdict.target.permittivity == pytest.approx(1e-5, rel=0.15)


@pytest.mark.slow
def test_greville_has_the_pseudoinverse_and_the_dipoles():
    truth = scene("brick")
    scan = scanned(dive(truth, noise=0, units=3), keep_sources=True)
    matrices, status = scan.matrices(0), scan.status(method="descriptors")
    assert relative(np.array(matrices.pseudoinverse), np.linalg.pinv(matrices.sources)) < 1e-8
    own = Catalogue.of(solids.dictionary()).shapes[2].tensor
    tensor = VOLUME.moved(own, 3 * truth.position, VOLUME.factors(3 * truth.scale, truth.angle))
    assert relative(np.array(status.orbits[0].cgpt)[:3, :3], tensor[:3, :3]) < 0.05
    assert status.verdict.best_match == "brick"


@pytest.mark.slow
def test_a_verdict_that_follows_agrees_with_the_status():
    source = dive(scene("egg"))
    frames = list(source.frames())
    scan = scanned(source, frames[:-10])
    for frame in frames[-10:]:
        scan.verdict()
        scan.add(frame)
    followed, from_the_log = scan.verdict().target, scanned(source, frames).status().verdict.target
    assert followed.position == pytest.approx(from_the_log.position, abs=1e-7)


REQUEST = solids.setting().request.model_dump(exclude_unset=True)
FISH = {"mesh": REQUEST["sensor"]["mesh"], "receptors": [[0, 0, 1]], "organ": [0, 0, 0]}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"area": [[0, 0], [1, 0], [1, 1]]}, "area: in three dimensions it is"),
        ({"sensor": FISH}, "the dipole fish is for the plane only"),
        ({"dictionary": "standard"}, "'standard' holds outlines, but the sensor is in three"),
        ({"centre": [0, 0]}, r"centre: must be \[x, y, z\]"),
        ({"tank": [[0, 0], [1, 0], [0, 1]]}, "tank: in three dimensions"),
        ({"tank": {"surface": -1}}, "is not in the tank's water"),
        ({"tank": {"surface": 1, "bottom": 2}}, "no water from z = 2 up to 1"),
        ({"orbits": [{"order": 5}]}, "at most 4 in three dimensions"),
    ],
)
def test_what_solids_lack_is_refused_by_name(changes, cause):
    with pytest.raises(InputError, match=cause):
        Scan(REQUEST | changes)


@pytest.mark.parametrize(
    ("pose", "cause"),
    [
        ((1, 0, 1.57), "seven numbers"),
        ((1, 0, 0, 0, 0, 1.57, 1), "norm is 1.86"),
        ((1, 0, 0.58, 0, 0, 0, 1), "outside the tank"),
    ],
)
def test_a_bad_pose_is_refused(pose, cause):
    scan = Scan(REQUEST | {"tank": {"surface": 0.6}}, solids.dictionary())
    with pytest.raises(InputError, match=cause):
        scan.add(Frame(pose, np.ones(12)))


def test_a_dictionary_holds_one_kind():
    square = {"name": "square", "conductivity": 0, "outline": [[0, 0], [1, 0], [1, 1], [0, 1]]}
    with pytest.raises(InputError, match="an outline and a mesh"):
        Dictionary({"name": "both", "shapes": [*solids.few()["shapes"], square]})


def test_equal_hulls_are_shared_and_an_orbit_with_no_frames_solves_nothing(monkeypatch):
    orbits = [{"sensor": costly.rod(1 + number % 6)} for number in range(12)]
    pipeline = Pipeline(Intake(costly.request("probe", orbits=orbits)), solids.dictionary())
    hulls = [pipeline.intake.rig(number).sensor for number in range(12)]
    assert (len(set(hulls)), hulls[:6]) == (6, hulls[6:])
    monkeypatch.setattr(Hull, "_solved", lambda *_: pytest.fail("a hull was solved"))
    pipeline.about_the_centre.estimators.orbit(11)
    assert len(pipeline.status(Options()).orbits) == 12
    assert ScanState(pipeline).snapshot()
