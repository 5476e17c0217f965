"""The paper's pipeline with weighted scores: its invariants, its errors and its verdicts."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import descriptors as benchmark
from electrosense import Dictionary, InputError, Scan, ScanRequest
from electrosense.estimation.greville import Greville
from electrosense.physics.cgpt import complex_cgpts
from electrosense.physics.plane import PLANE
from electrosense.physics.solids.volume import VOLUME
from electrosense.recognition.belief import fuse
from electrosense.recognition.descriptors import orbit_belief
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.invariants import Centred, descriptor_errors, parts_of
from electrosense.recognition.weighted_scores import Setting, weighted_belief
from electrosense.scan.intake import Intake
from electrosense.scan.pipeline import Pipeline
from electrosense.schema.requests import Options
from electrosense_client.cli import terminal
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import Scene, find_shape
from electrosense_client.study.prediction import CleanOrbit
from electrosense_client.study.trials import random_scene, scan_of
from tests.harness.dives import dive, laps, scene

NAMES = Dictionary.standard().names
CATALOGUE = Catalogue.of(Dictionary.standard())
SPACES = pytest.mark.parametrize("space", [PLANE, VOLUME], ids=["plane", "volume"])


def any_tensor(space, seed=0):
    """Symmetric, of order 3, with a first-order block that is definite."""
    entries = 0.1 * np.random.default_rng(seed).normal(size=(space.size(3),) * 2)
    return np.eye(len(entries)) + entries + entries.T


def centred(space, tensor):
    return Centred.of(parts_of(space, 3), tensor, 3)


def without_a_scene_fit(request, frames, dictionary=None, **options):
    pipeline = Pipeline(Intake(request), dictionary or Dictionary.standard())
    for frame in frames:
        pipeline.add(pipeline.intake.check(frame))
    return pipeline.verdict(Options(**options))


def described(source, dictionary=None):
    return without_a_scene_fit(source.request, source.frames(), dictionary).descriptors


@SPACES
def test_descriptors_ignore_shift_turn_and_gain_and_grow_as_a_power_of_the_size(space):
    tensor, random = any_tensor(space), np.random.default_rng(1)
    shift = space.points(random.normal(size=space.dimension))
    moved = -40 * space.moved(tensor, shift, space.factors(1.7, random.normal(size=space.turns)))
    if space is VOLUME:  # `moved` leaves out the factor that every entry shares
        moved *= 1.7
    expected = centred(space, tensor).descriptors * 1.7 ** parts_of(space, 3).powers
    np.testing.assert_allclose(centred(space, moved).descriptors, expected, rtol=1e-9)


def test_in_the_plane_they_are_the_moduli_of_the_papers_complex_cgpts():
    tensor = any_tensor(PLANE)
    second = complex_cgpts(tensor)[1]
    about_its_centre = PLANE.moved(tensor, -second[0, 1] / (2 * second[0, 0]))
    first, second = np.abs(complex_cgpts(about_its_centre)) / second[0, 0].real
    expected = [first[0, 0], second[1, 1], first[1, 1], second[2, 2], first[2, 2]]
    # An entry off the diagonal stands for its mirror image too.
    expected += [2**0.5 * x for x in (*first[[0, 0, 1], [1, 2, 2]], *second[[0, 1], 2])]
    assert sorted(centred(PLANE, tensor).descriptors) == pytest.approx(sorted(expected))


@SPACES
def test_the_jacobian_matches_finite_differences(space):
    tensor = space.moved(any_tensor(space), space.points(np.full(space.dimension, 0.3)))
    step = 1e-6 * (any_tensor(space, 2) - np.eye(len(tensor)))
    change = centred(space, tensor + step).coordinates - centred(space, tensor - step).coordinates
    predicted = centred(space, tensor).jacobian() @ (2 * step.ravel())
    np.testing.assert_allclose(predicted, change, atol=1e-6 * np.abs(change).max())


@SPACES
def test_a_translation_is_the_motion_that_only_shifts(space):
    shifts = np.random.default_rng(0).normal(size=(space.dimension, 5)).T
    expected = space.motion(space.points(shifts), space.identity, 3)
    np.testing.assert_allclose(space.translation(shifts, 3), expected, atol=1e-12)


def test_noise_inflates_a_norm_as_predicted():
    parts = parts_of(VOLUME, 1)  # one descriptor, of five coordinates
    sigmas = np.array([0, 1, 1, 1, 1, 1.0])
    variance, inflation = descriptor_errors(parts, np.diag(sigmas**2))
    for length in (0, 2, 10):
        drawn = np.random.default_rng(0).normal([length, 0, 0, 0, 0], 1, (20_000, 5))
        norms = np.linalg.norm(drawn, axis=1)
        assert norms.mean() == pytest.approx(np.sqrt(length**2 + inflation[0]), abs=0.15)
        assert 0.45 * variance[0] < norms.var() < 1.02 * variance[0]


@pytest.mark.parametrize("inverse", ["greville", "least_squares"])
def test_the_response_predicts_what_truncation_does_to_an_estimate(inverse):
    small = Scene(scenario("robot"), find_shape("drop"), 1.0, 0.02j, scale=0.1)
    clean = CleanOrbit.of(small, 0, 2)
    estimate = clean.draw(inverse, 0, 1, np.random.default_rng(0))
    truth = PLANE.moved(
        small.shape.tensor[:6, :6], small.position / clean.unit, 0.1 * np.exp(1j) / clean.unit
    )
    by_truncation = np.linalg.norm(estimate.tensor[0] - truth[:4, :4])
    left = np.linalg.norm(estimate.tensor - np.tensordot(estimate.response, truth))
    assert left < 0.35 * by_truncation


def test_the_measured_covariance_is_the_papers_and_grows_with_undeclared_jitter():
    def measured_over_predicted(**effects):
        source = dive(**effects)
        inverses = scan_of(source)._pipeline.orbits[0].inverses
        measured, predicted = (
            inverses.g_inverse.estimate().covariance,
            inverses.covariance("greville"),
        )
        return np.sqrt(measured.reshape(predicted.shape).diagonal() / predicted.diagonal())

    assert measured_over_predicted(noise=0.2) == pytest.approx(1, abs=0.25)
    assert measured_over_predicted(noise=0.002, pose_error=(0.02, 0.03)).min() > 2


@pytest.mark.parametrize(
    ("name", "least_right"), [("robot", {0.05: 0.95}), ("paper", {0.05: 0.99, 0.2: 0.95})]
)
@pytest.mark.slow
def test_the_rates_over_many_draws_of_noise(name, least_right):
    setting, random = (
        scenario(name, frames=60 if name == "robot" else 200),
        np.random.default_rng(0),
    )
    scenes = [random_scene(setting, find_shape(shape), n) for n, shape in enumerate(NAMES)]
    clean = [[CleanOrbit.of(each, n, n + 2) for n in range(3)] for each in scenes]
    for noise in (0.01, 0.05, 0.2, 0.5):
        right, sure_and_wrong = [], []
        for truth, orbits in enumerate(clean):
            drawn = [orbit.draw("greville", noise, 100, random) for orbit in orbits]
            beliefs = [
                weighted_belief(each, CATALOGUE.templates(n + 2), Setting(2e-4))
                for n, each in enumerate(drawn)
            ]
            betp = np.array([each.pignistic() for each in (fuse(beliefs, 8), *beliefs)])
            right.append(betp.argmax(axis=2) == truth)
            sure_and_wrong.append((betp[0].max(axis=1) > 0.95) & ~right[-1][0])
        fused, *single = np.mean(right, axis=(0, 2))
        assert fused >= max(least_right.get(noise, 0), max(single) - 0.03)
        assert np.mean(sure_and_wrong) <= 0.01


@pytest.mark.parametrize("name", ["robot", "sies", "electrodes", "tank"])
def test_streamed_dives_are_named(name):
    setting = scenario(name, frames=24 if name == "sies" else None)
    source = Dive(random_scene(setting, find_shape("bent-ellipse"), 3), Effects(noise=0.05))
    verdict = without_a_scene_fit(source.request, source.frames())
    assert verdict.descriptors.best_match == verdict.best_match == "bent-ellipse"
    assert verdict.descriptors.betp["bent-ellipse"] > 0.95


def test_the_recordings_of_another_simulator(reference):
    outcomes = benchmark.reference_trial(0).values()
    assert len(outcomes) == 11
    assert sum(each.right for each in outcomes) >= 10
    assert not any(each.sure_and_wrong or each.sure_and_wrong_early for each in outcomes)


@pytest.mark.slow
def test_measured_objects_are_never_surely_misnamed(measured):
    shapes = Dictionary(measured.read("1-1")[0].dictionary)
    for name, truth in measured.single.items():
        request, frame = measured.read(name)
        found = without_a_scene_fit(request, [frame], shapes).descriptors
        assert found.best_match == truth["shape"] or max(found.betp.values()) <= 0.95


def test_the_verdict_rests_on_grevilles_pseudoinverse(monkeypatch):
    assert described(dive()).best_match == "drop"
    monkeypatch.setattr(Greville, "updated", lambda self, *_: self)
    assert (described(dive()).best_match, described(dive()).bba.ignorance) == (None, 1)


def test_a_verdict_that_follows_has_the_descriptors_of_all_its_frames():
    source = dive(noise=0.2)
    frames, scan = list(laps(source, 150, noise=0.1)), Scan(source.request)
    scan.extend(frames[:130])
    for frame in frames[130:]:
        scan.add(frame)
        followed = scan.verdict().descriptors
    assert scan._pipeline.orbits[2].state.incremental
    exact = without_a_scene_fit(source.request, frames).descriptors
    assert followed.bba.masses == pytest.approx(exact.bba.masses, abs=1e-8)


def test_an_orbit_that_resolves_nothing_gives_its_mass_to_ignorance():
    source = dive()
    frames, random = list(source.frames()), np.random.default_rng(0)
    drowned = [replace(f, values=random.normal(f.values, 30 * np.std(f.values))) for f in frames]
    scan = Scan(source.request)
    scan.extend(frames[:60] + drowned[60:120] + frames[120:125])
    status = scan.status("descriptors")
    assert [orbit.bba.ignorance for orbit in status.orbits[1:]] == [1, 1]
    assert status.verdict.descriptors.bba.masses == pytest.approx(status.orbits[0].bba.masses)
    empty = Scan(source.request).verdict().descriptors
    assert (empty.best_match, empty.bba.ignorance, empty.betp["drop"]) == (None, 1, 1 / 8)


@pytest.mark.parametrize("gain", [0.3, -4096])
def test_an_unknown_gain_does_not_mislead_them(gain):
    assert described(dive("curved-triangle", gain=gain)).betp["curved-triangle"] > 0.95


def test_they_cannot_tell_a_stranger_nor_a_target_behind_a_lasting_fault():
    assert described(dive("flower", noise=0.01)).best_match is None
    assert described(dive("horseshoe", noise=0.01, pose_error=(0.01, 0.02))).best_match is None
    source = dive(baseline_error=0.01)
    verdict = without_a_scene_fit(source.request, source.frames())
    assert (verdict.best_match, verdict.descriptors.bba.ignorance) == ("drop", 1)


@pytest.mark.parametrize("conductivity", [0, 0.5, 1e6])
def test_a_shape_of_any_material_is_named_in_each(conductivity):
    shapes = [s.model_dump() | {"conductivity": None} for s in Dictionary.standard().spec.shapes]
    any_material = Dictionary({"name": "any", "shapes": shapes[:7]})
    setting = Scene(scenario("robot"), find_shape("drop"), conductivity=conductivity)
    assert described(Dive(setting, Effects(noise=0.02)), any_material).best_match == "drop"


@pytest.mark.parametrize("order", [1, 6])
@pytest.mark.parametrize("inverse", ["greville", "least_squares"])
def test_any_order_and_either_inverse_serve(order, inverse):
    source = dive("ellipse-k10", noise=0.002)
    request = dict(source.request) | {"orbits": [{"order": order}] * 3}
    found = without_a_scene_fit(request, source.frames(), inverse=inverse).descriptors
    assert found.best_match == "ellipse-k10"


@pytest.mark.parametrize("seed", range(3))
def test_the_first_order_alone_is_not_sure_of_what_truncation_makes_of_it(seed):
    source = Dive(random_scene(scenario("robot"), find_shape("bent-ellipse"), seed))
    request = dict(source.request) | {"orbits": [{"order": 1}] * 3}
    assert without_a_scene_fit(request, source.frames()).descriptors.betp["ellipse"] < 0.95


def test_a_dictionary_of_one_shape_is_named_once_an_orbit_resolves_it():
    only = Dictionary({"name": "one", "shapes": Dictionary.standard().spec.shapes[6:7]})
    source = dive()
    assert without_a_scene_fit(source.request, [], only).descriptors.best_match is None
    verdict = without_a_scene_fit(source.request, source.frames(), only, method="descriptors")
    assert (verdict.state, verdict.best_match) == ("identified", "drop")


@pytest.mark.parametrize("ignorance", ["paper", "entropy"])
def test_plain_scores_are_algorithm_1_on_each_orbits_reported_cgpt(ignorance):
    status = scan_of(dive()).status("descriptors", None, ignorance, "plain")
    beliefs = [
        orbit_belief(PLANE, np.array(orbit.cgpt), CATALOGUE.descriptors, ignorance)
        for orbit in status.orbits
    ]
    assert status.scores == "plain"
    assert list(status.verdict.bba.masses.values()) == pytest.approx(fuse(beliefs, 8).masses)
    assert status.verdict.descriptors.bba == status.verdict.bba


def test_the_default_leaves_a_stored_request_as_it_was_and_a_wrong_choice_is_named():
    request = scene().scenario.request
    assert "scores" not in json.loads(request.model_dump_json())
    assert ScanRequest(**dict(request) | {"scores": "plain"}).model_dump()["scores"] == "plain"
    with pytest.raises(InputError, match="scores: Input should be 'weighted' or 'plain'"):
        Scan(request).verdict(scores="fancy")


def test_the_terminal_gives_both_results_and_says_when_they_disagree(capsys):
    def printed(scan, **options):
        terminal.report(scan.status(**options), as_json=False)
        return capsys.readouterr().out

    assert "they cannot tell." in printed(Scan(dive().request))
    scan = scan_of(dive("gingerbread-man"))
    assert re.search(
        r"weighted scores\): gingerbread-man, with BetP [\d.]+ The fit agrees.", printed(scan)
    )
    assert re.search(
        r"plain scores\): (?!ginger).* The two disagree.", printed(scan, scores="plain")
    )
    reason = scan.verdict("descriptors", scores="plain").reason
    assert re.search(r"Only gingerbread-man explains .* The two disagree.", reason)


def test_absolute_noise_in_the_study_is_the_simulators():
    source = Dive(scene(), Effects(noise=0.05, absolute_noise=True))
    streamed = scan_of(source)._pipeline.orbits[2].inverses.standard_errors("greville")
    absolute, relative = (
        0.05 * CleanOrbit.of(source.scene, 2, 4, choice).inverses.standard_errors("greville")
        for choice in (True, False)
    )
    assert absolute / streamed == pytest.approx(1, abs=0.1)
    assert (relative > 3 * absolute).all()
