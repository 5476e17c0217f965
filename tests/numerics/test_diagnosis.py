"""Dives with one thing wrong: the verdict names it, and blames nothing that is sound."""

import json

import numpy as np
import pytest

from benchmarks import diagnosis
from benchmarks.diagnosis import codes, watched
from electrosense import Scan
from electrosense.schema.requests import Options
from electrosense_client import read_recording
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import Piece, Scene, find_shape
from electrosense_client.study.trials import random_scene
from tests.harness import scenes, solids, tones
from tests.harness.dives import dive, scene
from tests.harness.processes import run

QUICK = {"distances 5 % long, robot", "as built, with a baseline", "large pose_sigma, exact poses"}
ROWS = [
    pytest.param(name, marks=() if name in QUICK else pytest.mark.slow)
    for name in diagnosis.ROWS
    if name != "large pose_sigma, poses as bad"  # which docs/accuracy.md gives as a miss
]


def recorded(faults, name):
    recording = read_recording(faults / "dives" / f"{name}.jsonl.gz")
    return scenes.status_of(recording.request, recording.frames)


@pytest.mark.parametrize("row", ROWS)
def test_a_dive_of_each_row_of_the_benchmark_comes_out_right(row):
    outcome = diagnosis.trial((row, diagnosis.ROWS[row].shapes[2], 2))
    assert outcome.is_right, outcome.seen
    assert not outcome.is_wrongly_sure


def test_another_solvers_odometer_reads_long(faults):
    verdict = recorded(faults, "odometer").verdict
    assert (verdict.state, verdict.best_match, codes(verdict)) == (
        "identified",
        "disc",
        {"path_scale"},
    )
    assert verdict.calibration.path_scale == pytest.approx(1.05, abs=0.005)
    assert verdict.target.radius == pytest.approx(0.05, rel=0.03)


@pytest.mark.parametrize("shape", ["disc", "oval", "square", "triangle"])
def test_another_solvers_sensor_is_not_as_drawn(faults, shape):
    status = recorded(faults, f"as_built_{shape}")
    assert (status.verdict.best_match, status.suspect_receptors) == (shape, [])
    # The water did warm.
    assert codes(status.verdict) - {"baseline_drift", "baseline_level"} == {"sensor_mismatch"}


def test_a_target_is_placed_though_the_poses_are_vague(faults):
    target = recorded(faults, "large_pose_sigma").verdict.target
    assert np.hypot(*target.position) < 0.01
    assert max(target.position_error) < 0.025


@pytest.mark.slow
@pytest.mark.parametrize("name", ["deep_tank_metal_rod", "deep_tank_ball", "control_256"])
def test_deep_water_is_named_and_not_taken_for_more_objects(faults, name):
    folder = faults / "instruments"
    options = "--sensor", folder / "ring16.toml", "--dictionary", folder / "rods.json", "--json"
    verdict = json.loads(run("classify", folder / f"{name}.csv", *options).stdout)["verdict"]
    wanted = [] if name == "control_256" else ["not_plane"]
    assert [warning["code"] for warning in verdict["warnings"]] == wanted
    assert len(verdict["targets"]) == 1
    assert (verdict["state"] == "identified") == (name == "control_256")


@pytest.mark.parametrize(
    "effects", [{"gain": 0.5}, {"channel_error": 0.005}, {"drift": 0.1}], ids=str
)
def test_other_errors_are_not_blamed_on_the_odometer_or_the_heading(effects):
    source = dive("triangle", **effects)
    verdict = scenes.status_of(source.request, source.frames()).verdict
    assert verdict.warnings
    assert codes(verdict).isdisjoint({"path_scale", "heading_drift", "target_moves"})


@pytest.mark.slow
def test_no_fault_is_named_before_its_rivals_can_be_tested():
    pebble = Piece(find_shape("circle"), 0, 1.7 + 0j, 0.07)
    request, frames = scenes.dived(Scene(scenario("robot"), find_shape("drop"), others=[pebble]))
    assert not any(verdict.warnings for verdict in watched(request, frames[:19]))


def test_a_robot_among_several_blames_nothing_until_they_have_been_counted():
    """In a server the scene fit comes later, and the verdicts do not wait for it."""
    request, frames = scenes.dived(scenes.with_a_pebble("drop", 0), most_targets=3)
    scan = Scan(request)
    scan.extend(frames)
    status = scan._pipeline.status(Options())
    assert scan._pipeline.open_query.decides
    assert (status.verdict.warnings, status.suspect_receptors, status.wild_frames) == ([], [], 0)
    assert status.verdict.advice.action != "enough"


@pytest.mark.slow
def test_a_faulty_receptor_is_named_among_several_objects_too():
    status = scenes.status_of(*scenes.dived(scenes.pair("drop", "triangle", 0), 0, 2, stuck=9))
    assert status.suspect_receptors == [9]
    assert {each.best_match for each in status.verdict.targets} == {"drop", "triangle"}


@pytest.mark.parametrize(("shape", "seed", "frames"), [("clover", 1, 20), ("hook", 47, 20)])
def test_a_stranger_from_afar_is_not_taken_for_a_shape_at_another_gain(shape, seed, frames):
    request, dived = scenes.dived(random_scene(scenario("robot"), find_shape(shape), seed), seed)
    verdict = scenes.status_of(request, dived[:frames]).verdict
    assert verdict.state != "identified"
    assert not verdict.warnings


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "seed"), [("circle", 10000), ("curved-triangle", 10004)])
def test_a_pebble_that_was_not_asked_for_is_not_blamed_on_the_navigation(shape, seed):
    pebbled = scenes.with_a_pebble(shape, seed)
    verdict = scenes.status_of(*scenes.dived(pebbled, seed)).verdict
    assert scenes.named(verdict, pebbled.pieces[0])
    assert codes(verdict) == {"more_targets"}


@pytest.mark.slow
def test_the_first_frames_of_a_target_that_moves_are_not_wild():
    request, frames = scenes.dived(scenes.crossing("triangle", 0, 40, 16))
    status = scenes.status_of(request, frames[:5])
    assert (status.wild_frames, status.verdict.warnings) == (0, [])


def test_a_still_sensor_may_repeat_a_frame_that_has_never_changed():
    source = Dive(scene(name="tank", receptors=16, frames=8), Effects(noise=0.01))
    frames = list(source.frames())
    assert scenes.status_of(source.request, frames[:1] * 8).frozen_frames == 0
    status = scenes.status_of(source.request, frames + frames[-1:] * 5)
    assert (status.frozen_frames, codes(status.verdict)) == (5, {"frozen_readings"})


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1.03, 1.08])
def test_an_odometer_is_corrected_over_the_whole_of_a_slow_circle(factor):
    slow = Scene(scenario("robot", frames=900), find_shape("drop"))
    request, frames = scenes.dived(slow, 0, odometer=factor)
    verdict = scenes.status_of(request, [f for f in frames if f.orbit == 0]).verdict
    assert (verdict.state, verdict.best_match) == ("identified", "drop")
    assert codes(verdict) == {"path_scale"}
    assert verdict.calibration.path_scale == pytest.approx(factor, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    "job",
    [
        ("distances 5 % long, electrodes", "ellipse-k10", 10007),  # one orbit finds a part of it
        ("as built, with none", "drop", 106),  # the electrodes could pass for a long odometer
    ],
)
def test_an_odometer_and_misplaced_electrodes_are_told_apart(job):
    outcome = diagnosis.trial(job)
    assert outcome.is_right, outcome.seen


@pytest.mark.slow
def test_a_stranger_is_not_explained_by_a_path_beyond_the_prior():
    needle = random_scene(scenario("paper"), find_shape("needle"), 10004)
    verdict = scenes.status_of(*scenes.dived(needle, 10004)).verdict
    assert (verdict.state, codes(verdict)) == ("unknown", set())


@pytest.mark.slow
def test_an_odometer_is_corrected_with_frequencies():
    dived = scenes.dived(tones.new_scene("ellipse/none", 1), 1, odometer=1.05)
    verdict = scenes.status_of(*dived, tones.dictionary()).verdict
    assert (verdict.best_match, codes(verdict)) == ("ellipse/none", {"path_scale"})


@pytest.mark.slow
def test_two_objects_seen_from_one_side_are_not_blamed_on_the_gain():
    request, frames = scenes.dived(scenes.pair("curved-triangle", "drop", 100), 100, 2)
    assert not scenes.status_of(request, frames[:20]).verdict.warnings


@pytest.mark.slow
@pytest.mark.parametrize(("name", "seed"), [("can", 20012), ("cone", 20013)])
def test_another_solvers_echo_of_a_declared_surface_blames_no_wall_or_heading(name, seed):
    source = solids.dive(solids.new_scene(name, seed, rough=True, surface=0.6), seed)
    verdict = scenes.status_of(source.request, source.frames()).verdict
    assert codes(verdict).isdisjoint({"undeclared_walls", "heading_drift"})


@pytest.mark.slow
def test_another_solvers_echo_does_not_pass_for_uneven_gains():
    """If it did, the orbits would count for so little that any solid would pass for the sphere."""
    source = solids.dive(solids.new_scene("can", 20012, rough=True, surface=0.6), 20012)
    verdict = scenes.status_of(source.request, source.frames()).verdict
    assert verdict.best_match == "can"
    assert verdict.calibration.channel_gain < 0.003


@pytest.mark.slow
def test_where_a_gain_and_the_path_fit_alike_one_warning_names_both():
    disc = random_scene(scenario("robot"), find_shape("circle"), 10000)
    verdict = scenes.status_of(*scenes.dived(disc, 10000, heading_drift=0.1)).verdict
    (warning,) = verdict.warnings
    assert warning.code == "gain"
    assert "the path's scale or heading" in warning.message
