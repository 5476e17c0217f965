"""Real objects, measured by Räsänen and others for KTC2023 (doi:10.5281/zenodo.10986692)."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import challenge
from benchmarks.measured import streamed
from electrosense import Dictionary, Scan
from electrosense_client import Robot, read_recording
from tests.harness import scenes
from tests.harness.dives import assert_same_estimate
from tests.harness.measured import TANK
from tests.harness.scenes import overlap, status_of


def verdict_of(request, frame):
    scan = Scan(request)
    scan.add(frame)
    return scan.verdict()


@pytest.mark.slow
def test_the_single_objects_are_named_placed_and_sized(measured, server):
    states = []
    for name, truth in measured.single.items():
        request, frame = measured.read(name)
        verdict, _ = streamed(server, request, frame)
        assert verdict.best_match == truth["shape"]
        place, size = measured.errors(name, request, verdict)
        assert (place < 0.003, abs(size) < 0.1, verdict.warnings) == (True, True, [])
        assert verdict.calibration.model_error < 0.05
        states.append(verdict.state)
    assert len(states) == 5
    assert states.count("identified") >= 4


@pytest.mark.slow
def test_an_object_that_is_not_in_the_dictionary_is_sketched_and_not_identified(measured):
    shares = []
    for name, truth in measured.single.items():
        verdict = verdict_of(*measured.read(name, without=truth["shape"], most_targets=4))
        assert (verdict.state != "identified", len(verdict.targets)) == (True, 1)
        assert verdict.sketch_conductivity == (1e6 if "metal" in truth["shape"] else 0)
        shares.append(overlap(verdict.sketch, truth["outline"]))
    assert np.mean(shares) >= 0.83


@pytest.mark.slow
def test_the_objects_of_the_other_scenes_are_counted_named_and_placed(measured):
    shapes, counted, found = Dictionary(measured.read("1-1")[0].dictionary), 0, []
    for name in measured.truth.keys() - measured.single.keys():
        request, frame = measured.read(name, most_targets=4)
        targets = status_of(request, [frame], shapes).verdict.targets
        counted += len(targets) == len(measured.truth[name])
        found += [(measured.is_right(name, each), each.state == "identified") for each in targets]
    right, sure = np.transpose(found)
    assert (counted, right.sum(), (sure & ~right).sum()) == (8, 21, 0)


@pytest.mark.slow
@pytest.mark.parametrize(("gain", "warned"), [(0.5, ["suspect_receptors"]), (0.87, [])])
def test_a_weak_channel_is_named_or_else_corrected(measured, gain, warned):
    request, frame = measured.read("2-1")
    gains = np.tile(np.where(np.arange(31) == 5, gain, 1), 76)
    request = request.model_copy(update={"baseline": (gains * request.baseline).tolist()})
    verdict = verdict_of(request, replace(frame, values=gains * frame.values))
    assert (verdict.state, verdict.best_match) == ("identified", "metal-heart")
    assert [each.code for each in verdict.warnings] == warned


@pytest.mark.slow
def test_a_changed_contact_is_no_excuse_for_a_wrong_shape(measured):
    verdict = verdict_of(*measured.read("1-1", without="plastic-disc"))
    assert verdict.state != "identified"
    assert "contact_changed" not in [each.code for each in verdict.warnings]


@pytest.mark.slow
def test_water_alone_and_two_objects_are_not_identified(measured):
    request, frame = measured.read("4-1")
    verdict = verdict_of(request, frame)
    assert verdict.state in ("ambiguous", "unknown")
    assert "more_targets" in [warning.code for warning in verdict.warnings]
    assert verdict_of(request, replace(frame, values=request.baseline)).state == "collecting"


def test_the_script_writes_what_the_example_recording_holds(measured):
    request, frame = measured.read("2-1")
    example = read_recording(TANK / "example.jsonl")
    np.testing.assert_array_equal(frame.values, next(example.frames).values)
    assert request.baseline == example.request.baseline
    assert request.sensor.drives == example.request.sensor.drives
    for ours, theirs in zip(
        request.sensor.electrodes, example.request.sensor.electrodes, strict=True
    ):
        np.testing.assert_allclose([*ours.at, ours.width], [*theirs.at, theirs.width], atol=1e-6)


@pytest.mark.slow
def test_a_station_comes_back_from_its_snapshot(measured, own_server):
    request, frame = measured.read("2-1")
    scan_id, random = own_server.create(request, baseline=None), np.random.default_rng(0)
    water = replace(frame, values=np.array(request.baseline), baseline=True)
    frames = [replace(frame, values=random.normal(frame.values, 1e-4)) for _ in range(120)]
    with Robot(scan_id, own_server.url) as robot:
        for each in (water, *frames):  # more than a block of them
            robot.send(each)
    before = own_server.status(scan_id)
    own_server.stop()
    assert_same_estimate(own_server.start().status(scan_id), before)
    assert before["verdict"]["best_match"] == "metal-heart"
    assert not [line for line in own_server.log if "snapshot_ignored" in line]


@pytest.mark.slow
def test_four_objects_do_not_pass_for_one_outline(measured):
    verdict = verdict_of(*measured.read("6-1"))
    assert "more_targets" in [warning.code for warning in verdict.warnings]


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 8, 24])
def test_a_crowd_is_counted_with_a_third_of_the_electrodes_withheld(measured, first):
    score, count = challenge.scored(challenge.job_of(measured, "6-1", 6, first))
    assert count >= 3
    assert score > 0.7


@pytest.mark.slow
def test_an_outline_does_not_keep_the_limb_that_it_grew_toward_a_missing_object(measured):
    score, count = challenge.scored(challenge.job_of(measured, "6-2", 5))
    assert (count, score > 0.7) == (3, True)


def test_the_challenges_score_is_1_for_the_truth_and_less_for_the_wrong_material(measured):
    truth = challenge.job_of(measured, "4-1", 1)[2]
    assert challenge.score(truth, truth) == pytest.approx(1)
    assert challenge.score([(outline, not conducts) for outline, conducts in truth], truth) < 0.3


@pytest.mark.slow
def test_a_second_object_is_not_blamed_on_the_channel_beside_it(measured):
    request, frame = measured.read("4-3")
    status = scenes.status_of(request, [frame])
    assert [warning.code for warning in status.verdict.warnings] == ["more_targets"]
    assert not status.suspect_receptors
