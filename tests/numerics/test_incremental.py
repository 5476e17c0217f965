"""Verdicts that start from the last one, against those worked out from the log alone."""

from dataclasses import replace

import numpy as np
import pytest

from electrosense import Scan
from electrosense.estimation import orbit
from electrosense.recognition.dictionary import Dictionary
from electrosense.scan.intake import Intake
from electrosense.scan.pipeline import Effort, Pipeline
from electrosense.schema.requests import Options
from electrosense.storage.state import ScanState
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from tests.harness.dives import assert_same_estimate, dive, laps, offline, scene


def gist(verdict):
    return verdict.state, verdict.best_match, [warning.code for warning in verdict.warnings]


def watched(request, frames, every=1):
    scan = Scan(request)
    for count, frame in enumerate(frames, 1):
        scan.add(frame)
        if count % every == 0:
            yield count, scan, scan.verdict()


def from_the_log(request, frames):
    scan = Scan(request)
    scan.extend(frames)
    return scan.verdict()


@pytest.fixture
def judged(monkeypatch):
    """The length of each block that was judged whole."""
    lengths, judge = [], orbit.update_moving

    def counted(earlier, block, declared):
        lengths.append(len(block))
        return judge(earlier, block, declared)

    monkeypatch.setattr(orbit, "update_moving", counted)
    return lengths


@pytest.mark.parametrize(
    "source",
    [
        lambda: dive(),
        lambda: dive("triangle", noise=0.5),
        lambda: dive(gain=1.1, baseline_error=0.01, baseline_drift=0.01),
        lambda: dive("ellipse", pose_error=(0.01, 0.017), declare_pose_error=True),
        lambda: Dive(scene(name="electrodes"), Effects(noise=0.05)),
    ],
    ids=["plain", "noisy", "uncalibrated", "jittery", "electrodes"],
)
@pytest.mark.slow
def test_a_verdict_hardly_depends_on_which_were_asked_for_before(source):
    source = source()
    frames = list(source.frames())
    for count, scan, verdict in watched(source.request, frames, 3):
        if count % 30 == 0:
            exact = from_the_log(source.request, frames[:count])
            assert gist(verdict) == gist(exact)
            assert verdict.betp == pytest.approx(exact.betp, abs=0.02)
            found, wanted = verdict.target, exact.target
            apart = np.subtract(found.position, wanted.position) / wanted.position_error
            assert np.abs(apart).max() < 0.5
            assert abs(found.scale - wanted.scale) < 0.5 * wanted.scale_error
        if count == len(frames):
            assert_same_estimate(scan.status().model_dump(), offline(source.request, frames), 1e-9)


def test_a_quiet_dive_is_seldom_judged_whole_and_its_status_is_still_exact(judged):
    source = Dive(scene(radii=(0.9,)))
    frames = list(laps(source, 600))
    *_, (_, scan, _) = watched(source.request, frames, 5)
    assert len(judged) < 30  # of 120 verdicts
    assert judged.count(256) == 2
    assert_same_estimate(scan.status().model_dump(), offline(source.request, frames), 1e-9)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda frame: replace(frame, values=np.flip(frame.values)),
        lambda frame: replace(frame, values=0 * frame.values),
        lambda frame: replace(frame, pose=np.add(frame.pose, [0.04, 0, 0])),
        lambda frame: replace(frame, values=frame.values * np.r_[3, np.ones(31)]),
    ],
    ids=["wild", "silent", "jump", "receptor"],
)
def test_a_fault_that_sets_in_is_told_as_soon_as_the_log_tells_it(spoil):
    source = dive()
    frames = list(laps(source, 350))
    frames[330:] = map(spoil, frames[330:])
    *_, (_, _, verdict) = watched(source.request, frames, 10)
    assert verdict.warnings
    assert gist(verdict) == gist(from_the_log(source.request, frames))


@pytest.mark.parametrize("count", [256, 300, 512, 530])
def test_a_fold_that_is_put_off_changes_no_status_and_no_snapshot(judged, count):
    source = Dive(scene(radii=(0.9,)))
    frames, intake = list(laps(source, count)), Intake(source.request)
    asked, saved, restored = (Pipeline(intake, Dictionary.standard()) for _ in range(3))
    for pipeline in (asked, saved):
        for number, frame in enumerate(frames, 1):
            pipeline.add(intake.check(frame))
            if number % 32 == 0:
                assert pipeline.verdict(Options(), Effort.LEAST).frames == number
    assert judged.count(256) == (0 if count < 512 else 4)  # no more than one block waits
    ScanState(restored).restore(ScanState(saved).snapshot())
    expected = offline(source.request, frames)
    for pipeline in (asked, restored):
        assert_same_estimate(pipeline.status(Options()).model_dump(), expected, 1e-9)


@pytest.mark.slow
def test_a_drift_too_slow_for_any_frame_to_show_is_still_told():
    source = dive()
    frames = list(laps(source, 700))
    for count, frame in enumerate(frames[520:]):
        frames[520 + count] = replace(frame, pose=np.add(frame.pose, [1e-4 * count, 0, 0]))
    assert "position_drift" in gist(from_the_log(source.request, frames[:620]))[2]
    *_, (_, _, verdict) = watched(source.request, frames, 10)
    assert "position_drift" in gist(verdict)[2]
