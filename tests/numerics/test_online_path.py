"""A verdict is a function of the frames alone, and seldom needs a block to be fitted whole."""

from dataclasses import replace

import numpy as np
import pytest

from electrosense import Scan
from electrosense.estimation.moving import window
from electrosense.recognition import still_fit
from electrosense.recognition.dictionary import Dictionary
from electrosense.scan.intake import Intake
from electrosense.scan.pipeline import Pipeline
from electrosense.schema.requests import Options
from electrosense.storage.state import ScanState
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from tests.harness.dives import assert_same_estimate, dive, laps, offline, scene


def codes(verdict):
    return [warning.code for warning in verdict.warnings]


def watched(request, frames, every=1):
    scan = Scan(request)
    for count, frame in enumerate(frames, 1):
        scan.add(frame)
        if count % every == 0:
            yield count, scan, scan.verdict()


def from_the_log(request, frames):
    scan = Scan(request)
    scan.extend(frames)
    return scan.status().verdict


def assert_same_verdict(found, wanted):
    assert (found.state, found.best_match) == (wanted.state, wanted.best_match)
    assert (codes(found), found.advice.action) == (codes(wanted), wanted.advice.action)
    assert found.betp == pytest.approx(wanted.betp, abs=1e-6)
    assert found.descriptors.betp == pytest.approx(wanted.descriptors.betp, abs=1e-6)
    if wanted.target:
        assert found.target.position == pytest.approx(wanted.target.position, abs=1e-7)
        assert found.target.scale_error == pytest.approx(wanted.target.scale_error, rel=1e-5)


@pytest.fixture
def fitted_whole(monkeypatch):
    """How many frames each whole fit of a block had."""
    counts, fit = [], window.update_moving

    def counted(start, block, count, declared):
        counts.append(count)
        return fit(start, block, count, declared)

    monkeypatch.setattr(window, "update_moving", counted)
    return counts


def test_the_last_doubling():
    found = [window.last_doubling(frames, 24) for frames in (0, 23, 24, 47, 48, 95, 96, 1000)]
    assert found == [0, 0, 24, 24, 48, 48, 96, 768]


@pytest.mark.parametrize(
    "source",
    [
        lambda: dive("triangle", noise=0.5),
        lambda: dive(wild=0.03, stuck=5),
        lambda: dive(gain=1.1, baseline_error=0.01, baseline_drift=0.01, walk=0.05),
        lambda: dive("ellipse", pose_error=(0.01, 0.017), declare_pose_error=True),
        lambda: Dive(scene(name="electrodes"), Effects(noise=0.05)),
    ],
    ids=["noisy", "faulty", "uncalibrated", "jittery", "electrodes"],
)
@pytest.mark.slow
def test_a_verdict_does_not_depend_on_which_were_asked_for_before(source):
    source = source()
    frames = list(source.frames())
    for count, scan, verdict in watched(source.request, frames, 3):
        if count % 33 == 0:
            assert_same_verdict(verdict, from_the_log(source.request, frames[:count]))
        if count == len(frames):
            assert_same_estimate(scan.status().model_dump(), offline(source.request, frames), 1e-9)


def test_a_quiet_dive_is_fitted_whole_only_as_its_frames_double(fitted_whole):
    source = Dive(scene(radii=(0.9,)))
    frames = list(laps(source, 700))
    *_, (_, _, verdict) = watched(source.request, frames, 25)
    assert fitted_whole[:5] == [24, 48, 96, 192, 384 - 256]
    assert len(fitted_whole) <= 8  # an innovation test may raise a false alarm
    assert_same_verdict(verdict, from_the_log(source.request, frames))


@pytest.mark.parametrize(
    ("spoil", "code"),
    [
        (lambda frame: replace(frame, values=np.flip(frame.values)), "wild_frames"),
        (lambda frame: replace(frame, values=0 * frame.values), "wild_frames"),
        (lambda frame: replace(frame, pose=np.add(frame.pose, [0.04, 0, 0])), "position_drift"),
        (lambda f: replace(f, values=f.values * np.r_[3, np.ones(31)]), "wild_frames"),
    ],
    ids=["wild", "blank", "jump", "receptor"],
)
def test_a_fault_that_sets_in_between_doublings_is_told(spoil, code):
    source = dive()
    frames = list(laps(source, 350))
    frames[330:] = map(spoil, frames[330:])
    *_, (_, _, verdict) = watched(source.request, frames, 70)
    assert code in codes(verdict)
    assert_same_verdict(verdict, from_the_log(source.request, frames))


@pytest.mark.parametrize("count", [256, 300, 530])
def test_a_scan_that_is_restored_goes_on_as_it_would_have(count):
    source = Dive(scene(radii=(0.9,)))
    frames, intake = list(laps(source, count + 20)), Intake(source.request)
    saved, restored = (Pipeline(intake, Dictionary.standard()) for _ in range(2))
    for frame in frames[:count]:
        saved.add(intake.check(frame))
    ScanState(restored).restore(ScanState(saved).snapshot())
    for frame in frames[count:]:
        restored.add(intake.check(frame))
    assert_same_verdict(restored.verdict(Options()), from_the_log(source.request, frames))


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda f, n, _: replace(f, pose=np.add(f.pose, [1e-4 * n, 0, 0])), "position_drift"),
        (lambda f, n, water: replace(f, values=f.values + 1e-5 * n * water), "baseline_drift"),
    ],
    ids=["position", "level"],
)
def test_a_drift_too_slow_for_any_frame_to_show_is_still_told(change, code):
    source = Dive(scene(radii=(0.9,)))
    frames, water = list(laps(source, 1100)), source.scene.open_water(0)
    frames[800:] = [change(frame, n, water) for n, frame in enumerate(frames[800:])]
    assert not codes(from_the_log(source.request, frames[:800]))
    assert code in codes(from_the_log(source.request, frames))


def test_a_robot_may_read_every_frame_into_one_array():
    source, scan = dive(), Scan(dive().request)
    frames = list(source.frames())
    buffer = np.empty_like(frames[0].values)
    for frame in frames:
        buffer[:] = frame.values
        scan.add(replace(frame, values=buffer))
    assert_same_verdict(scan.verdict(), from_the_log(source.request, frames))


def test_a_still_sensors_errors_are_learnt_only_as_its_frames_double(monkeypatch):
    source = Dive(scene(name="tank", receptors=16, frames=15), Effects(noise=0.01))
    frames, learnt, learn = list(source.frames()), [], still_fit.StillErrors.learn
    monkeypatch.setattr(
        still_fit.StillErrors, "learn", lambda *a, **k: learnt.append(1) or learn(*a, **k)
    )
    pipeline, errors = Scan(source.request)._pipeline, []
    for frame in frames:
        pipeline.add(pipeline.intake.check(frame))
        errors.append(pipeline.verdict(Options()).target.position)
    assert len(learnt) == 4  # at 1, 2, 4 and 8 frames
    assert len(set(errors)) == len(frames)  # yet every frame counts
    assert errors[-1] == pytest.approx(from_the_log(source.request, frames).target.position)
