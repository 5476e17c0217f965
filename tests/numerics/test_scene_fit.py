"""Sketches, several objects and a moving one, through the library."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import shapely

from electrosense import Dictionary, InputError, Scan
from electrosense.arrays import as_pairs
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import Piece, Scene, find_shape
from tests.harness import scenes
from tests.harness.dives import scene
from tests.harness.scenes import astray, dived, named, overlap, status_of

BRIEF = scenario("robot", frames=30)
TANK = scenario("tank", receptors=16, frames=3)


def codes(verdict):
    return [warning.code for warning in verdict.warnings]


def states(verdict, setting):
    return [(found := named(verdict, piece)) and found.state for piece in setting.pieces]


@cache
def crossing():
    setting = scenes.crossing("drop", 1, frames=40, receptors=16)
    return setting, *dived(setting)


@pytest.mark.parametrize(
    ("conductivity", "found"), [(0, 0), (1e6, 1e6), (0.3, pytest.approx(0.3, abs=0.1))]
)
def test_a_sketch_has_the_outline_place_and_material_in_the_users_units(conductivity, found):
    setting = Scene(BRIEF, find_shape("half-disc"), 1, 0.05j, conductivity=conductivity)
    verdict = status_of(*dived(setting, units=1000, origin=(5e6, 1e6))).verdict
    assert (verdict.state, verdict.stranger > 0.99) == ("unknown", True)
    assert overlap(verdict.sketch, 1000 * as_pairs(setting.target.points) + [5e6, 1e6]) > 0.85
    assert verdict.sketch_position == pytest.approx((5e6, 1e6 + 50), abs=10, rel=0)
    assert verdict.sketch_conductivity == found
    (only,) = verdict.targets
    assert (only.sketch, only.position, only.scale) == (
        verdict.sketch,
        verdict.sketch_position,
        None,
    )


@pytest.mark.parametrize("gain", [-1, 4096])
def test_a_sketch_finds_a_gain_that_is_far_off(gain):
    verdict = status_of(*dived(scene("ell"), gain=gain)).verdict
    assert overlap(verdict.sketch, as_pairs(scene("ell").target.points)) > 0.75
    assert codes(verdict) == ["gain"]


def test_an_insulator_among_shapes_that_all_conduct_is_unknown_and_no_fault():
    setting = Scene(scenario("tank", frames=2), find_shape("cross"), 1, 0.2, 0.3, 0)
    verdict = status_of(*dived(setting)).verdict
    assert (verdict.state, verdict.sketch_conductivity, verdict.warnings) == ("unknown", 0, [])


def test_a_sketch_is_as_smooth_as_the_data_leave_it():
    def roughness(noise):
        sketch = shapely.Polygon(status_of(*dived(scene("star"), noise=noise)).verdict.sketch)
        return sketch.length**2 / (4 * np.pi * sketch.area)

    assert roughness(2) < 1.2 < 1.5 < roughness(0.02)


def test_there_is_no_sketch_of_what_is_identified_or_of_water():
    request, frames = dived(scene("drop"))
    verdict = status_of(request, frames).verdict
    (only,) = verdict.targets
    assert (verdict.sketch, only.sketch, only.best_match) == (None, None, "drop")
    assert (only.position, only.angle) == (verdict.target.position, verdict.target.angle)
    random = np.random.default_rng(0)
    water = [replace(frame, values=random.normal(0, 1e-3, 32)) for frame in frames]
    verdict = status_of(request.model_copy(update={"most_targets": 3}), water).verdict
    assert (verdict.state, verdict.sketch, verdict.targets) == ("collecting", None, [])


@pytest.mark.parametrize(
    "effects",
    [
        {"gain": 0.5},
        {"pose_error": (0.005, 0.01), "wild": 0.03, "dead": 0.1, "stuck": 3},
        {"channel_error": 0.005, "baseline_error": 0.01},
    ],
)
@pytest.mark.slow
def test_two_shapes_are_each_named_despite_the_instrument(effects):
    setting = scenes.pair("ellipse-k10", "drop", 1)
    verdict = status_of(*dived(setting, most_targets=2, **effects)).verdict
    assert len(verdict.targets) == 2
    assert all(states(verdict, setting))
    assert (verdict.state, verdict.best_match) == ("identified", "ellipse-k10")  # the stronger
    assert verdict.advice.action == "enough"
    assert ("gain" in codes(verdict)) == ("gain" in effects)


@pytest.mark.parametrize("most", [1, 2])
@pytest.mark.slow
def test_a_pebble_beyond_the_orbits_is_allowed_for(most):
    setting = scenes.with_a_pebble("triangle", 2, BRIEF)
    status = status_of(*dived(setting, most_targets=most))
    verdict = status.verdict
    assert (verdict.state, verdict.best_match, len(verdict.targets)) == (
        "identified",
        "triangle",
        most,
    )
    assert codes(verdict) == ["more_targets"] * (most == 1)
    assert all(
        max(orbit.bba.masses, key=orbit.bba.masses.get) == "triangle" for orbit in status.orbits
    )
    assert abs(complex(*verdict.targets[-1].position) - setting.pieces[most - 1].position) < 0.02


@pytest.mark.parametrize(
    "setting",
    [
        scenes.pair("drop", "circle", 3, BRIEF),
        scenes.pair("drop", "circle", 3, TANK, 0.25, 0.8),
    ],
)
def test_where_one_is_asked_for_and_there_are_two_it_says_so(setting):
    verdict = status_of(*dived(setting)).verdict
    assert (verdict.state != "identified", len(verdict.targets)) == (True, 1)
    assert "more_targets" in codes(verdict)
    assert "more than one object" in verdict.reason


@pytest.mark.parametrize("gain", [1, -1])
@pytest.mark.slow
def test_one_stays_one_and_its_verdict_is_the_fast_one(gain):
    one, four = (status_of(*dived(scene("drop"), most_targets=most, gain=gain)) for most in (1, 4))
    assert one == four


def test_a_stranger_beside_a_shape_has_its_own_state_and_sketch():
    stone = Piece(find_shape("cross"), 0.3, -0.45, 0.3, 0)
    setting = Scene(
        scenario("tank", frames=2), find_shape("triangle"), 1, 0.45, 0.3, others=[stone]
    )
    verdict = status_of(*dived(setting, most_targets=4)).verdict
    first, second = verdict.targets
    assert (verdict.state, first.state, first.conductivity) == ("unknown", "unknown", 0)
    assert overlap(first.sketch, as_pairs(stone.curve.points)) > 0.75
    assert (second.state, second.best_match, second.sketch) == ("identified", "triangle", None)


def test_more_than_are_asked_for_are_allowed_for_and_told_of():
    others = [
        Piece(find_shape("circle"), 0, 0.55 * way, size) for way, size in ((1j, 0.2), (-1j, 0.1))
    ]
    setting = Scene(scenario("tank", frames=2), find_shape("drop"), 1, 0.5, 0.3, others=others)
    verdict = status_of(*dived(setting, most_targets=2)).verdict
    assert [each.best_match for each in verdict.targets] == ["circle", "drop"]
    assert codes(verdict) == ["more_targets"]


@pytest.mark.parametrize("most", [0, 65, 1.5, "2", True])
def test_a_bad_most_targets_is_refused_by_name(most):
    with pytest.raises(InputError, match="most_targets"):
        Scan(BRIEF.request.model_dump() | {"most_targets": most})


@pytest.mark.slow
def test_a_moving_target_is_followed_frame_by_frame_and_named():
    (setting, request, frames), live = crossing(), []
    scan = Scan(request)
    scan.extend(frames[:16])
    for frame in frames[16:]:
        scan.add(frame)
        verdict = scan.verdict()
        live.append(astray(setting, verdict.frames, verdict.target.position))
    assert max(live) < 0.02
    assert scan.status() == status_of(request, frames)
    verdict, turned = scan.status().verdict, setting.at(1).angle - setting.angle
    assert (verdict.state, verdict.best_match, verdict.warnings) == ("identified", "drop", [])
    assert [point.frames for point in verdict.track] == list(range(1, 41))
    assert max(astray(setting, point.frames, point.position) for point in verdict.track) < 0.01
    assert verdict.track[-1].angle - verdict.track[0].angle == pytest.approx(turned, abs=0.1)
    assert np.cos(verdict.target.angle - setting.at(1).angle) > np.cos(0.1)


def test_a_track_catches_up_over_the_frames_that_came_during_a_scene_fit():
    setting, request, frames = crossing()
    scan = Scan(request)
    scan.extend(frames[:21])
    scan.verdict()
    scan.extend(frames[21:])  # too few for another
    verdict = scan.verdict()
    assert (verdict.warnings, verdict.track[-1].frames, len(verdict.track) < 30) == ([], 40, True)
    assert astray(setting, 40, verdict.target.position) < 0.02


def test_a_moving_stranger_is_sketched_where_it_is_now():
    setting, request, frames = crossing()
    shapes = [shape for shape in Dictionary.standard().spec.shapes if shape.name != "drop"]
    verdict = status_of(request, frames, Dictionary({"name": "rest", "shapes": shapes})).verdict
    assert verdict.state == "unknown"
    assert overlap(verdict.sketch, as_pairs(setting.at(1).target.points)) > 0.9


def test_wild_frames_leave_gaps_in_a_track_and_a_target_that_is_gone_is_told_of():
    (setting, request, frames), random = crossing(), np.random.default_rng(0)
    spoilt = {5, 20, 38, 39, 40}
    frames = [
        replace(frame, values=random.permutation(frame.values)) if number in spoilt else frame
        for number, frame in enumerate(frames, 1)
    ]
    verdict = status_of(request, frames).verdict
    assert {point.frames for point in verdict.track} == set(range(1, 41)) - spoilt
    assert (verdict.best_match, codes(verdict)) == ("drop", ["target_lost"])
    assert astray(setting, 37, verdict.target.position) < 0.01


def test_what_takes_a_moving_targets_place_is_not_taken_for_it():
    _, request, frames = crossing()
    other = Scene(replace(TANK, frames=5), find_shape("triangle"), 1, -0.3j, 0.3)
    scan = Scan(request)
    scan.extend(frames)
    assert scan.verdict().best_match == "drop"
    for frame in dived(other)[1]:
        scan.add(frame)
        verdict = scan.verdict()
        assert verdict.best_match != "drop" or verdict.track[-1].frames == 40
    assert (verdict.best_match, verdict.track[0].frames) == ("triangle", 41)


@pytest.mark.parametrize("fault", ["a channel drifts", "it warms up"])
def test_a_slow_fault_is_no_motion(fault):
    request, frames = dived(Scene(replace(TANK, frames=30), find_shape("drop")), noise=0.02)
    size = np.sqrt(np.mean(frames[0].values ** 2))
    pattern, course = np.arange(256) % 16 == 3, np.linspace(0, 1, 30)
    if fault == "it warms up":
        pattern, course = np.random.default_rng(0).normal(size=256), np.exp(-np.arange(30) / 5) / 2
    spoilt = [
        replace(f, values=f.values + size * c * pattern)
        for f, c in zip(frames, course, strict=True)
    ]
    verdict = status_of(request, spoilt).verdict
    assert (verdict.best_match, verdict.track) == ("drop", [])


def test_a_triangle_that_spins_on_the_spot_is_not_averaged_into_a_disc():
    setting = Scene(replace(TANK, frames=30), find_shape("triangle"), turn=4)
    verdict = status_of(*dived(setting)).verdict
    assert verdict.best_match == "triangle"
    assert verdict.track[-1].angle - verdict.track[0].angle == pytest.approx(4, abs=0.1)


def test_a_track_beside_a_still_object_is_in_doubt():
    beside = [Piece(find_shape("circle"), 0, -0.5j, 0.15)]
    setting = Scene(
        replace(TANK, frames=20),
        find_shape("drop"),
        0,
        -0.4 + 0.3j,
        0.25,
        others=beside,
        travel=0.8,
    )
    verdict = status_of(*dived(setting)).verdict
    assert (verdict.state != "identified", codes(verdict)) == (True, ["track_in_doubt"])


def test_a_robot_that_hovers_follows_what_passes_it():
    hovering = replace(scenario("electrodes"), radii=(0.7,), frames=1)
    request, frames = dived(Scene(hovering, find_shape("ellipse")))[0], []
    places = 0.1 + 1j * np.linspace(-0.2, 0.2, 12)
    for seed, place in enumerate(places):
        frames += dived(Scene(hovering, find_shape("ellipse"), 1, place), seed, noise=0.01)[1]
    track = status_of(request, frames).verdict.track
    np.testing.assert_allclose([complex(*point.position) for point in track], places, atol=0.02)
