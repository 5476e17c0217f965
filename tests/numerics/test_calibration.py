"""A quick seeded version of benchmarks/calibration.py, and what it leaves out."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import calibration, recognition
from electrosense import Dictionary, Frame, InputError, Scan
from electrosense.arrays import as_complex
from electrosense.physics.cgpt import cgpt
from electrosense.scan.intake import Intake
from electrosense.scan.pipeline import Pipeline
from electrosense.storage.state import ScanState
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import Scene, find_shape
from electrosense_client.simulator.strangers import LOOKALIKES, STRANGERS
from electrosense_client.study.trials import scan_of
from tests.harness.dives import assert_same_estimate, dive, offline, scene
from tests.numerics.test_electrodes_in_use import codes, on_the_wall, verdict_of
from tests.numerics.test_physics import relative


def listed(name, **changes):
    """The standard dictionary, with one shape changed."""
    shapes = Dictionary.standard().spec.model_dump()["shapes"]
    return {"name": "own", "shapes": [s | changes if s["name"] == name else s for s in shapes]}


@pytest.mark.parametrize(("seed", "shape"), list(enumerate(Dictionary.standard().names))[1::4])
@pytest.mark.slow
def test_every_unknown_is_found_and_reported(seed, shape):
    outcomes = calibration.trial((shape, seed, tuple(calibration.ROWS)))
    failed = {
        name: outcome
        for (name, row), outcome in zip(calibration.ROWS.items(), outcomes, strict=True)
        if not (outcome.meets(row.aim) and outcome.says) or any(outcome.wrongly_sure)
    }
    assert not failed


@pytest.mark.parametrize(
    ("shape", "within"),
    [("circle", 1e-6), ("gingerbread-man", 1e-6), ("needle", 1e-6), ("star", 2e-4), ("ell", 2e-4)],
)
def test_the_spectrum_gives_the_cgpt_at_any_conductivity(shape, within):
    built, step = find_shape(shape), 1e-5
    for conductivity in (0, 0.4, 3, 1e9):
        contrast = (conductivity - 1) / (conductivity + 1)
        near = built.spectrum(6).tensors(contrast * np.exp([0, -step, -2 * step]))
        assert relative(near[0, 0], cgpt(built.curve, conductivity, 6)) < within
        assert relative(near[1, 1], (near[0, 0] - near[2, 0]) / (2 * step)) < 1e-6


def test_the_status_gives_the_size_of_each_error():
    verdict = scan_of(dive(gain=-3, baseline_error=0.01, baseline_drift=0.004, drift=0.1)).verdict()
    found = verdict.calibration
    assert (verdict.state, verdict.best_match) == ("identified", "drop")
    assert codes(verdict) == ["gain", "baseline_drift", "baseline_level", "position_drift"]
    assert abs(found.gain + 3) < 3 * found.gain_error < 1
    assert found.baseline_level == pytest.approx(1.012, abs=0.002)
    assert found.baseline_drift == pytest.approx(0.004, rel=0.2)
    assert found.position_drift == pytest.approx(0.1, rel=0.3)


@pytest.mark.parametrize(
    "setting",
    [scenario("electrodes", frames=30), scenario("robot", frames=30).within(6, 5)],
    ids=["electrodes", "in a tank"],
)
def test_other_rigs_need_no_calibration_either(setting):
    effects = Effects(noise=0.02, gain=4096, baseline_drift=0.005)
    verdict = scan_of(Dive(Scene(setting, find_shape("drop")), effects)).verdict()
    assert (verdict.state, verdict.best_match) == ("identified", "drop")
    assert verdict.calibration.gain == pytest.approx(4096, rel=0.05)


def test_a_discs_material_is_told_from_its_gain_only_by_a_baseline():
    disc = Scene(scenario("robot"), find_shape("circle"), conductivity=2)
    alone = scan_of(Dive(disc, Effects(noise=0.05))).verdict()
    assert "circle, with a conductivity of about 2" in alone.reason
    totals = scan_of(Dive(disc, Effects(noise=0.05, baseline="given", gain=0.5))).verdict()
    assert totals.state == "unknown"
    assert totals.calibration.gain == pytest.approx(0.5, rel=1e-3)


def test_a_hung_driver_is_no_disc_but_an_exact_disc_is():
    source = Dive(Scene(scenario("robot"), find_shape("triangle")), Effects(noise=0.05))
    frames = list(source.frames())
    hung = verdict_of(source.request, [replace(f, values=frames[0].values) for f in frames[:60]])
    assert (hung.state, codes(hung)) == ("collecting", ["frozen_readings"])

    source = Dive(Scene(scenario("robot"), find_shape("circle")))
    frames = list(source.frames())
    same = [replace(f, values=frames[60 * f.orbit].values) for f in frames]
    disc = verdict_of(source.request, same)
    assert (disc.state, disc.best_match, codes(disc)) == ("identified", "circle", [])


@pytest.mark.parametrize("baseline", ["none", "given"])
def test_an_arc_that_was_never_heard_is_set_aside(baseline):
    source, random = dive(baseline=baseline), np.random.default_rng(0)
    frames = list(source.frames())
    frames[5:55] = [replace(f, values=random.normal(0, 4e-4, 32)) for f in frames[5:55]]
    status = offline(source.request, frames)
    assert (status["verdict"]["state"], status["silent_frames"]) == ("identified", 50)


def test_silent_blocks_leave_no_trace_in_the_cgpt():
    source, random = Dive(scene(radii=(0.9,)), Effects(noise=0.05)), np.random.default_rng(0)
    frames = list(source.frames())
    quiet = [Frame(frames[n % 60].pose, random.normal(0, 1e-3, 32)) for n in range(300)]
    late, plain = (offline(source.request, each)["orbits"][0] for each in (quiet + frames, frames))
    np.testing.assert_allclose(late["cgpt"], plain["cgpt"], atol=1e-9)
    assert late["wild_frames"] == 300


def test_whole_counts_are_not_taken_for_clipping():
    source = dive()
    counts = [replace(f, values=np.rint(2000 * f.values)) for f in source.frames()]
    verdict = verdict_of(source.request, counts)
    assert (verdict.state, codes(verdict)) == ("identified", ["gain"])


def test_drift_is_followed_across_blocks_and_a_snapshot():
    effects = Effects(noise=0.05, walk=0.05, baseline_drift=0.01, baseline="given")
    source = Dive(scene(frames=300, radii=(0.8,)), effects)
    frames = list(source.frames())
    frames[265:275] = [replace(f, values=frames[265].values) for f in frames[265:275]]
    first, second = (
        ScanState(Pipeline(Intake(source.request), Dictionary.standard())) for _ in range(2)
    )
    for frame in frames[:270]:
        first.add(frame)
    second.restore(first.snapshot())
    for frame in frames[270:]:
        second.add(frame)
    scan = Scan(source.request)
    scan._pipeline = second.pipeline
    status = scan.status().model_dump()
    assert_same_estimate(status, offline(source.request, frames))
    assert (status["verdict"]["best_match"], status["frozen_frames"]) == ("drop", 9)


@pytest.mark.parametrize(
    "source", [dive(units=1000), on_the_wall(units=500)], ids=["robot", "wall"]
)
def test_a_listed_size_chooses_between_shapes_and_a_wrong_one_is_said_to_be(source):
    drop = next(s for s in Dictionary.standard().spec.model_dump()["shapes"] if s["name"] == "drop")
    points = as_complex(drop["outline"])
    width, frames = 200 * np.abs(points[:, None] - points).max(), list(source.frames())
    sizes = [drop | {"name": name, "size": width * k} for name, k in (("a", 0.7), ("b", 1.03))]
    right = verdict_of(source.request, frames, dictionary={"name": "two", "shapes": sizes})
    assert (right.state, right.best_match, codes(right)) == ("identified", "b", [])

    wrong = verdict_of(source.request, frames, dictionary=listed("drop", size=2 * width))
    assert wrong.state == "unknown"
    assert "outline of drop" in wrong.reason
    assert float(wrong.reason.split("and is ")[1].split()[0]) == pytest.approx(0.5, rel=0.05)


def test_a_still_rig_finds_a_conductivity_too():
    source = on_the_wall()
    any_drop = listed("drop", conductivity=None)
    target = verdict_of(source.request, source.frames(), dictionary=any_drop).target
    assert target.conductivity == pytest.approx(3, rel=0.05)
    assert 0 < target.contrast_error < 0.02


def test_a_shape_without_a_size_is_stored_as_it_always_was():
    assert set(Dictionary.standard().spec.model_dump()["shapes"][0]) == {
        "name",
        "conductivity",
        "outline",
    }
    with pytest.raises(InputError, match="size_tolerance"):
        Dictionary(listed("drop", size_tolerance=5))


@pytest.mark.parametrize(("seed", "shape"), list(enumerate(["circle", *LOOKALIKES])))
@pytest.mark.slow
def test_the_advice_goes_close_enough_to_tell_a_disc_from_its_lookalikes(seed, shape):
    look = recognition.advised_trial(("robot", shape, seed))
    assert look.state == ("identified" if shape == "circle" else "unknown")
    assert look.frames <= 90


@pytest.mark.slow
def test_the_advice_keeps_clear_of_a_target_that_no_shape_fits():
    for seed, shape in enumerate(list(STRANGERS)[::3]):
        source = Dive(scene(shape), Effects(noise=0.05), seed=seed)
        scan = Scan(source.request)
        scan.extend(source.advised_frames(lambda scan=scan: scan.verdict().advice))
        assert min(orbit.radius for orbit in scan.status().orbits) > 0.45, shape
