"""Complex readings: their physics, their estimates, and the verdicts on them."""

from dataclasses import replace

import numpy as np
import pytest

from electrosense import Dictionary, Frame, InputError, Scan
from electrosense.arrays import as_pairs
from electrosense.physics.cgpt import admittivity, cgpt
from electrosense.physics.outline import Outline
from electrosense.physics.spectrum import Spectrum
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.hypotheses import Hypotheses
from electrosense.schema.requests import ShapeSpec
from electrosense_client.simulator.scenarios import ellipse, scenario
from electrosense_client.simulator.scene import Piece, Scene, find_shape
from tests.harness import dives, tones
from tests.harness.scenes import overlap
from tests.harness.tones import FREQUENCIES, dive
from tests.numerics.test_physics import relative


def scene(shape="drop/low", **changes):
    return tones.scene(shape, **{"frames": 30} | changes)


def scanned(source, shapes=None, change=lambda values: values, **fields):
    scan = Scan(dict(source.request) | fields, shapes or tones.dictionary(), keep_sources=True)
    scan.extend(replace(frame, values=change(frame.values)) for frame in source.frames())
    return scan


def codes(verdict):
    return [warning.code for warning in verdict.warnings]


def assert_named(verdict, source, state="identified"):
    assert (verdict.state, verdict.best_match) == (state, source.scene.shape.name)
    assert verdict.target.radius == pytest.approx(source.scene.scale, rel=0.04)
    assert abs(complex(*verdict.target.position) - source.scene.position) < 0.02


def true_strengths(own):
    each = [cgpt(own.target, own.pieces[0].material(f), 1) for f in FREQUENCIES]
    return np.trace(each, axis1=1, axis2=2) / 2


@pytest.mark.parametrize("k", [0.5j, 1 + 0.01j, 3 + 2j, 40 + 900j])
def test_the_spectrum_gives_the_complex_cgpt(k):
    curve = Outline(ellipse((1, 0.45), 64)).curve(128)
    contrast = np.array([(k - 1) / (k + 1)])
    assert relative(Spectrum.of(curve, 4).tensors(contrast)[0, 0], cgpt(curve, k, 4)) < 1e-6


def test_the_derivatives_by_material_are_those_of_the_direct_solution():
    catalogue = Catalogue.of(tones.dictionary(free=True), frequencies=FREQUENCIES)
    one, step = np.ones(1), 1e-5
    guess = Hypotheses(np.array([2]), np.array([0]), 0j * one, one + 0j, -0.4 * one, 2e-5 * one)

    def direct(contrast, permittivity):
        k = admittivity((1 + contrast) / (1 - contrast), permittivity, FREQUENCIES[2])
        return cgpt(catalogue.shapes[2].curve, k, 3)

    value, *_, by_contrast, by_permittivity = guess.cgpts(catalogue, 3)[2, 0]
    (unit,) = guess.contrast_units(catalogue)
    exact, more = direct(-0.4, 2e-5), np.exp(step)
    assert relative(value, exact) < 1e-5
    assert relative(by_contrast, (direct(-0.4 + step * unit, 2e-5) - exact) / step) < 1e-3
    assert relative(by_permittivity, (direct(-0.4, 2e-5 * more) - exact) / step) < 1e-3


@pytest.mark.parametrize("inverse", ["greville", "least_squares"])
@pytest.mark.slow
def test_each_component_has_the_estimate_that_it_would_have_alone(inverse):
    source = dive(scene(), noise=0.02, dead=0.1)
    together = scanned(source)
    orbit = together.status(inverse=inverse).orbits[2]
    assert [each.frequency for each in orbit.cgpts] == list(FREQUENCIES)
    assert orbit.cgpt == orbit.cgpts[0].real
    for part, found in enumerate((orbit.cgpts[3].real, orbit.cgpts[3].imaginary)):
        alone = scanned(source, change=lambda v, n=part: v[192 + n :: 2], frequencies=None)
        assert relative(np.array(found), alone.status(inverse=inverse).orbits[2].cgpt) < 1e-7
    assert (
        relative(np.array(together.matrices(2).pseudoinverse), alone.matrices(2).pseudoinverse)
        < 1e-9
    )


def test_the_simulated_readings_hold_the_complex_cgpt():
    own = Scene(scenario("paper", 64, 30).at([1e4]), find_shape("ellipse"), 0.4, permittivity=4e-5)
    found = scanned(dive(own, noise=0, phase_lag=0)).status().orbits[0].cgpts[0]
    tensor = (np.array(found.real) + 1j * np.array(found.imaginary))[:2, :2]
    assert relative(tensor, cgpt(own.target, 3 + 0.8j * np.pi, 1)) < 0.02
    assert tensor[0, 0].imag > 0


@pytest.mark.parametrize("shape", ["circle/none", "circle/low", "circle/high", "drop/low"])
@pytest.mark.slow
def test_permittivities_are_told_apart_and_measured_behind_a_lag(shape):
    source = dive(scene(shape))
    verdict = scanned(source).verdict()
    assert_named(verdict, source)
    assert (verdict.warnings, verdict.target.permittivity_error) == ([], None)
    found = [each.gain * np.exp(1j * each.phase) for each in verdict.calibration.responses]
    np.testing.assert_allclose(found, source.responses, atol=0.02)
    truth = true_strengths(source.scene)
    assert relative(as_pairs(truth), [tone.best_match for tone in verdict.spectrum]) < 0.02
    seen = [tone.measured for tone in verdict.spectrum]
    assert relative(as_pairs(truth * source.responses), seen) < 0.02

    target = scanned(source, tones.dictionary(free=True)).verdict().target
    off = abs(target.permittivity - source.scene.shape.permittivity)
    assert off < min(3 * target.permittivity_error, 0.1 * max(target.permittivity, 1e-5))


@pytest.mark.parametrize(
    ("effects", "warned"),
    [
        ({"phase_lag": 6.3, "uneven_gain": 3, "gain": 500.0, "baseline": "recorded"}, []),
        ({"phase_lag": 0.8, "uneven_gain": 3}, ["frequency_response", "phase_sign"]),
        ({"gain": -3.0}, ["gain"]),
        ({"dead": 0.1}, []),
        ({"double_gain": 5}, ["suspect_receptors"]),
        ({"drift": 0.1, "noise": 0.01}, ["position_drift"]),
        ({"pose_error": (0.01, 0.01), "noise": 0.01}, ["noisy_poses"]),
        ({"noise": 0}, []),
    ],
)
@pytest.mark.slow
def test_real_instruments(effects, warned):
    source = dive(scene(), **effects)
    verdict = scanned(source).verdict()
    assert (verdict.state, verdict.best_match, codes(verdict)) == ("identified", "drop/low", warned)
    found = [each.gain * np.exp(1j * each.phase) for each in verdict.calibration.responses]
    np.testing.assert_allclose(found, source.effects.gain * source.responses, rtol=0.1)


def test_wild_frames_are_left_out():
    source = dive(scene(), wild=0.1)
    verdict = scanned(source).verdict()
    assert_named(verdict, source)
    assert "wild_frames" in codes(verdict)


def test_a_noisy_frequency_counts_for_less():
    source, random = dive(scene()), np.random.default_rng(0)

    def drowned(values):
        return values + (np.arange(256) < 64) * random.normal(0, 30 * values.std(), 256)

    assert_named(scanned(source, change=drowned).verdict(), source)


@pytest.mark.parametrize("baseline", ["given", "none"])
@pytest.mark.slow
def test_walls_are_set_aside_as_alike_at_every_frequency(baseline):
    walled = scene(tank=(6, 5))
    source = dive(walled, undeclared_walls=True, baseline=baseline, baseline_error=0.01)
    assert np.linalg.norm(walled.walls(*source.stops[0])) > 10 * np.linalg.norm(
        walled.readings(*source.stops[0])
    )
    verdict = scanned(source).verdict()
    assert_named(verdict, source, "ambiguous")
    assert codes(verdict) == ["undeclared_walls"]
    declared = dive(walled, baseline=baseline)
    assert_named(scanned(declared).verdict(), declared)


@pytest.mark.parametrize(("name", "frames"), [("tank", 3), ("electrodes", 20)])
@pytest.mark.slow
def test_electrodes(name, frames):
    own = scene("ellipse/high", name=name, frames=frames, receptors=16)
    source = dive(own, baseline="given", phase_lag=2, uneven_gain=2, gain=50.0, noise=0.05)
    status = scanned(source).status()
    assert_named(status.verdict, source)
    assert len(status.orbits[0].cgpts) == 4
    target = scanned(dive(own), tones.dictionary(free=True)).verdict().target
    assert target.permittivity == pytest.approx(4e-5, rel=0.1)


@pytest.mark.parametrize("conductivity", [0, 1])
@pytest.mark.slow
def test_a_membrane_and_what_only_its_capacitance_shows(conductivity):
    """The first is an insulator at low frequencies and a conductor at high ones."""
    drop = tones.dictionary().spec.shapes[-1]
    cell = dict(drop) | {"name": "cell", "conductivity": conductivity, "permittivity": 3e-5}
    shapes = Dictionary({"name": "cells", "shapes": [*tones.dictionary().spec.shapes, cell]})
    source = dive(Scene(scene().scenario, find_shape("cell", shapes), 1.0, 0.02j))
    assert_named(scanned(source, shapes).verdict(), source)


def test_a_still_sensor_does_not_blame_a_capacitance_on_the_amplifier():
    source = dive(
        scene("circle/high", name="tank", frames=3, receptors=16), baseline="given", noise=0.02
    )
    verdict = scanned(source, Dictionary.standard()).verdict()
    assert verdict.state == "unknown"
    assert "outline of circle" in verdict.reason


@pytest.mark.parametrize(
    ("conductivity", "permittivity"), [(0, 1e-3), (1.05, 1e-6), (3, 1e-2), (1e6, 0)]
)
@pytest.mark.slow
def test_a_wholly_free_material_is_within_its_error_bars(conductivity, permittivity):
    drop = dict(tones.dictionary(free=True).spec.shapes[-1]) | {"conductivity": None}
    shapes = Dictionary({"name": "free", "shapes": [drop]})
    shape = find_shape(drop["name"], shapes)
    own = Scene(scene().scenario, shape, conductivity=conductivity, permittivity=permittivity)
    target = scanned(dive(own, baseline="given"), shapes).verdict().target
    found, true = ((k - 1) / (k + 1) for k in (target.conductivity, conductivity))
    assert abs(found - true) < 3 * target.contrast_error
    assert abs(target.permittivity - permittivity) < 3 * target.permittivity_error


def test_a_capacitance_that_is_not_listed_is_unknown_and_sketched():
    source = dive(scene("circle/high"))
    verdict = scanned(source, Dictionary.standard()).verdict()
    assert verdict.state == "unknown"
    assert "outline of circle" in verdict.reason
    assert float(verdict.reason.split()[-2]) == pytest.approx(4e-5, rel=0.15)
    assert overlap(verdict.sketch, as_pairs(source.scene.target.points)) > 0.8
    assert [tone.best_match for tone in verdict.spectrum] == [None] * 4


def test_the_other_sign_of_time_is_named():
    verdict = scanned(dive(scene("circle/high")), change=lambda v: v.view(complex).conj()).verdict()
    assert "phase_sign" in codes(verdict)


def test_a_verdict_that_follows_the_last_is_the_status():
    source = dive(scene())
    scan = Scan(source.request, tones.dictionary())
    for number, frame in enumerate(source.frames()):
        scan.add(frame)
        followed = scan.verdict() if number > 85 else None
    assert scan._pipeline.orbits[2].state.incremental
    exact = scanned(source).status().verdict
    assert (followed.state, followed.best_match) == (exact.state, exact.best_match)
    assert followed.target.scale == pytest.approx(exact.target.scale)


@pytest.mark.slow
def test_several_objects_each_have_their_material():
    setting = scenario("tank", 16, 2).at(FREQUENCIES[2:])
    shapes = tones.dictionary()
    other = Piece(find_shape("circle/none", shapes), 0, -0.45 + 0j, 0.2)
    own = Scene(setting, find_shape("ellipse/high", shapes), 1.0, 0.4 + 0j, 0.35, others=[other])
    source = dive(own, baseline="given", noise=0.003)
    found = scanned(source, most_targets=2).verdict().targets
    assert [each.best_match for each in found] == ["ellipse/high", "circle/none"]
    for each, piece in zip(found, own.pieces, strict=True):
        assert abs(complex(*each.position) - piece.position) < 0.02
        assert each.state == "identified"
        assert (
            [tone.measured for tone in each.spectrum]
            == [
                pytest.approx(tone.best_match, abs=0.03 * np.hypot(*tone.best_match))
                for tone in each.spectrum
            ]
            != []
        )


def test_without_frequencies_a_permittivity_changes_nothing():
    source = dives.dive()
    charged = [dict(each) | {"permittivity": None} for each in Dictionary.standard().spec.shapes]
    plain, other = (
        scanned(source, shapes).status()
        for shapes in (Dictionary.standard(), Dictionary({"name": "any", "shapes": charged}))
    )
    np.testing.assert_allclose(
        *[list(each.verdict.betp.values()) for each in (plain, other)], atol=1e-6
    )
    assert (other.verdict.spectrum, other.orbits[0].cgpts) == ([], [])
    assert (plain.verdict.target.permittivity, other.verdict.target.permittivity) == (0, None)


def test_what_is_left_out_keeps_its_stored_form_and_any_is_kept():
    shape = {"name": "a", "conductivity": 3, "outline": [[0, 0], [1, 0], [0, 1]]}
    assert "permittivity" not in ShapeSpec(**shape).model_dump_json()
    assert '"permittivity":null' in ShapeSpec(**shape, permittivity=None).model_dump_json()
    assert "frequencies" not in dives.dive().request.model_dump_json()


def test_bad_input_is_named():
    request, pose = dive(scene()).request, (1.2, 0, 1.57)
    for frequencies in ([], [0], [-5], [1e3, 1e3], ["1e3"], list(range(1, 18))):
        with pytest.raises(InputError, match="frequencies"):
            Scan(dict(request) | {"frequencies": frequencies})
    with pytest.raises(InputError, match=r"128 given, .* two parts at 4 frequencies: 256"):
        Scan(request).add(Frame(pose, np.ones(128)))
    with pytest.raises(InputError, match="complex, but the scan has no `frequencies`"):
        Scan(dives.dive().request).add(Frame(pose, np.ones(16, complex)))
    with pytest.raises(InputError, match=r"baseline: 32 given"):
        Scan(dict(request) | {"baseline": [1.0] * 32})

    scan = Scan(request)
    scan.add(Frame(pose, [None] * 32 + [1e-3j] * 96))
    assert "at every frequency" in scan.verdict().warnings[0].message
