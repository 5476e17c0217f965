"""Quick seeded versions of benchmarks/recognition.py, and the reference recordings."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import arithmetic, recognition
from electrosense import Dictionary, Scan
from electrosense.recognition.belief import Belief, fuse
from electrosense_client import read_recording
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects, rms
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import Scene, find_shape
from electrosense_client.simulator.strangers import STRANGERS
from electrosense_client.study.trials import random_scene, scan_of
from tests.harness.dives import dive, scene
from tests.harness.marks import slow_after

SHAPES = list(enumerate(Dictionary.standard().names))


@pytest.mark.parametrize("noise", [0, 0.02])
def test_every_reference_recording_is_right(reference, noise):
    random = np.random.default_rng(0)
    for name, facts in reference.items():
        recording = read_recording(facts["path"])
        scan = Scan(recording.request)
        scan.extend(
            replace(f, values=random.normal(f.values, noise * rms(f.values)))
            for f in recording.frames
        )
        verdict = scan.verdict()
        assert verdict.state == ("identified" if facts["shape"] else "unknown"), name
        assert verdict.best_match == facts["shape"]
        assert verdict.warnings == []
        if facts["shape"]:
            assert verdict.target.scale == pytest.approx(facts["scale"], rel=0.02)
            assert np.hypot(*np.subtract(verdict.target.position, facts["position"])) < 0.005


@pytest.mark.parametrize(("seed", "shape"), slow_after(2, SHAPES))
@pytest.mark.parametrize(("name", "sure_up_to"), slow_after(1, [("robot", 0.2), ("paper", 3.0)]))
def test_fit_is_right_in_the_end_and_never_wrongly_sure(name, sure_up_to, seed, shape):
    looks = recognition.staged_trial((name, shape, seed))
    assert all(look.right for look in looks if look.state == "identified")
    final = [
        look
        for look in looks
        if look.frames == recognition.STAGES[name][-1] and look.noise <= sure_up_to
    ]
    assert len(final) == 4
    assert all(look.right for look in final)


@pytest.mark.slow
def test_truncation_on_clean_data_is_not_blamed_on_the_poses():
    seed = 10_000 + list(STRANGERS).index("star")
    verdict = scan_of(Dive(random_scene(scenario("paper"), find_shape("star"), seed))).verdict()
    assert (verdict.state, verdict.warnings) == ("unknown", [])


@pytest.mark.slow
def test_strangers_are_unknown():
    looks = [
        look
        for job in enumerate(STRANGERS)
        for look in recognition.stranger_trial(("robot", *job[::-1]))
    ]
    assert np.mean([look.state == "unknown" for look in looks]) >= 0.95


@pytest.mark.parametrize("name", ["paper", "robot"])
def test_empty_water_is_never_identified(name):
    assert {
        state for seed in range(3) for state in recognition.empty_water_trial((name, seed))
    } == {"collecting"}


@pytest.mark.parametrize(("seed", "shape"), SHAPES[::3])
def test_following_the_advice_takes_at_most_half_of_the_frames(seed, shape):
    look = recognition.advised_trial(("paper", shape, seed))
    assert (look.state, look.right) == ("identified", True)
    assert look.frames <= 300


def test_the_advice_brings_a_distant_robot_closer():
    source = Dive(scene("triangle", radii=(3.0,)), Effects(noise=0.3))
    scan = Scan(source.request)
    scan.extend(source.advised_frames(lambda: scan.verdict().advice))
    radii = [orbit.radius for orbit in scan.status().orbits]
    assert len(radii) > 1
    assert radii == sorted(radii, reverse=True)
    assert scan.verdict().best_match == "triangle"


@pytest.mark.slow
def test_pose_errors_match_the_scatter():
    targets = [scan_of(dive(seed=seed)).verdict().target for seed in range(60)]
    found = np.array([[*t.position, t.scale, t.angle] for t in targets])
    told = np.mean([[*t.position_error, t.scale_error, t.angle_error] for t in targets], axis=0)
    np.testing.assert_allclose(
        np.sqrt(np.mean((found - [0.03, -0.02, 0.2, 2.1]) ** 2, axis=0)), told, rtol=0.35
    )


@pytest.mark.parametrize(
    ("shape", "folds"), [("drop", 1), ("ellipse", 2), ("triangle", 3), ("circle", 0)]
)
def test_the_angle_is_given_within_the_shapes_symmetry(shape, folds):
    target = scan_of(Dive(Scene(scenario("robot"), find_shape(shape), angle=5.0))).verdict().target
    period = 2 * np.pi / folds if folds else 0
    assert target.angle_period == pytest.approx(period)
    assert target.angle == pytest.approx(5.0 % period if folds else 0, abs=1e-3)
    assert (target.angle_error is None) == (not folds)


@pytest.mark.parametrize("method", ["fit", "descriptors"])
def test_the_verdict_is_the_conjunction_of_the_orbits_beliefs(method):
    status = scan_of(dive(noise=1.5)).status(method)
    fused = fuse(
        [
            Belief(np.array([*o.bba.masses.values()]), np.array(o.bba.ignorance))
            for o in status.orbits
        ],
        8,
    )
    np.testing.assert_allclose(fused.masses, [*status.verdict.bba.masses.values()])
    assert status.verdict.state == "ambiguous"


def test_a_stranger_puts_its_mass_on_the_empty_set():
    assert scan_of(dive("square")).verdict().bba.conflict > 0.99


@pytest.mark.slow
def test_the_right_one_of_two_hundred_shapes():
    blobs = arithmetic.generated()
    for seed, name in enumerate(blobs.names[:6]):
        source = Dive(
            random_scene(scenario("paper"), find_shape(name, blobs), seed), Effects(noise=0.05)
        )
        assert scan_of(source, blobs).verdict().best_match == name


@pytest.mark.parametrize("shape", ["rock", "steel", "clay"])
def test_conductivity_alone_tells_shapes_apart(shape):
    kinds = {"rock": 0, "steel": 1e6, "clay": 3}
    outline = STRANGERS["ell"].outline
    shapes = Dictionary(
        {
            "name": "ells",
            "shapes": [
                {"name": n, "conductivity": k, "outline": outline} for n, k in kinds.items()
            ],
        }
    )
    verdict = scan_of(
        Dive(Scene(scenario("robot"), find_shape(shape, shapes)), Effects(noise=0.02)), shapes
    ).verdict()
    assert (verdict.state, verdict.best_match) == ("identified", shape)
