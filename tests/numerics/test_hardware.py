"""A quick seeded version of benchmarks/hardware.py, and what it leaves out."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import hardware
from electrosense import Dictionary, Frame, InputError, Scan
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import Scene, find_shape
from electrosense_client.study.trials import scan_of
from tests.harness.dives import assert_same_estimate, dive, offline, scene
from tests.harness.marks import slow_after


@pytest.mark.parametrize(("seed", "shape"), slow_after(1, enumerate(Dictionary.standard().names)))
def test_every_fault_is_survived_and_reported(seed, shape):
    outcomes = hardware.trial((shape, seed, tuple(hardware.ROWS)))
    failed = {
        name: o
        for name, o in zip(hardware.ROWS, outcomes, strict=True)
        if o != hardware.Outcome("identified", True, True)
    }
    assert not failed


@pytest.mark.parametrize("place", [0, 1, 100, 255, 256, 290])
@pytest.mark.parametrize("factor", [0, -1, 3, 1e6])
def test_a_wild_frame_is_counted_and_left_out(place, factor):
    source = Dive(scene(frames=300, radii=(0.9,)), Effects(noise=0.05))
    frames = list(source.frames())
    spoilt = offline(
        source.request,
        [replace(f, values=f.values * factor) if n == place else f for n, f in enumerate(frames)],
    )
    without = offline(source.request, frames[:place] + frames[place + 1 :])
    assert (spoilt["frames"], spoilt["wild_frames"], without["wild_frames"]) == (300, 1, 0)
    np.testing.assert_allclose(spoilt["orbits"][0]["cgpt"], without["orbits"][0]["cgpt"], atol=1e-9)
    assert spoilt["verdict"]["best_match"] == "drop"


@pytest.mark.parametrize("level", [0.0, 0.1, 1e4])
def test_a_receptor_stuck_anywhere_is_named(level):
    source = dive()
    status = offline(
        source.request,
        (replace(f, values=np.where(np.arange(32) == 7, level, f.values)) for f in source.frames()),
    )
    assert status["suspect_receptors"] == [7]
    assert (status["verdict"]["state"], status["verdict"]["best_match"]) == ("identified", "drop")


def test_slightly_uneven_gains_do_not_make_a_stranger():
    source, gains = dive(noise=0.002), np.random.default_rng(0).normal(1, 0.01, 32)
    verdict = offline(
        source.request, (replace(f, values=gains * f.values) for f in source.frames())
    )["verdict"]
    assert verdict["best_match"] == "drop"


@pytest.mark.slow
def test_a_long_slow_orbit_that_starts_parked():
    source = Dive(scene(frames=1500, radii=(0.8,)), Effects(noise=0.05))
    source.stops = source.stops[:1] * 600 + source.stops
    status = offline(source.request, source.frames())
    assert (status["verdict"]["state"], status["verdict"]["best_match"], status["wild_frames"]) == (
        "identified",
        "drop",
        0,
    )


def test_a_given_baseline_is_the_same_as_none_to_subtract():
    totals, plain = dive(baseline="given"), dive()
    assert (
        np.abs(next(totals.frames()).values).max() > 20 * np.abs(next(plain.frames()).values).max()
    )
    assert_same_estimate(
        offline(totals.request, totals.frames()), offline(plain.request, plain.frames())
    )


def test_si_potentials_in_sea_water_give_the_same_estimate():
    fish = scene(name="paper", receptors=64, frames=24)
    sea, plain = (
        Dive(fish, Effects(noise=0.02, water_conductivity=4.5)),
        Dive(fish, Effects(noise=0.02)),
    )
    np.testing.assert_allclose(next(sea.frames()).values * 4.5, next(plain.frames()).values)
    assert_same_estimate(offline(sea.request, sea.frames()), offline(plain.request, plain.frames()))


def test_cgpts_come_out_in_the_users_units():
    metres, millimetres = (
        np.array(scan_of(dive(units=units)).status().orbits[0].cgpt) for units in (1, 1000)
    )
    np.testing.assert_allclose(
        millimetres, metres * np.outer(*[[1e3, 1e3, 1e6, 1e6]] * 2), rtol=1e-6
    )


@pytest.mark.parametrize("shape", ["circle", "triangle"])
def test_a_target_too_close_is_said_to_be(shape):
    verdict = scan_of(
        Dive(Scene(scenario("robot"), find_shape(shape), scale=0.5), Effects(noise=0.05))
    ).verdict()
    assert "too_close" in [warning.code for warning in verdict.warnings]
    assert verdict.state != "identified" or verdict.best_match == shape


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (Frame((1, 0), np.ones(32)), "pose"),
        (Frame((1, 0, 0), ["x"] * 32), "values"),
        (Frame((1, 0, 0), np.ones(32), orbit=-1), "orbit"),
        (Frame((1, 0, 0), [None] * 32), "every receptor is dead"),
    ],
)
def test_the_library_refuses_bad_frames(frame, cause):
    scan = Scan(dive().request)
    with pytest.raises(InputError, match=cause):
        scan.add(frame)
    assert scan.frames == 0
