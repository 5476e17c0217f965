import pickle

import numpy as np
import pytest

from electrosense import Frame, Scan
from electrosense.estimation.greville import Greville
from electrosense.physics.plane import PLANE
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.study.planning import plan
from electrosense_client.study.prediction import CleanOrbit, spectrum
from tests.harness.dives import assert_same_estimate, dive, laps, offline, scene
from tests.numerics.test_physics import relative, rig_of


def expanded(poses, order):
    """S and Gᵀ of the `robot` scenario in the user's units, where the rig's unit is 0.5."""
    rig = rig_of(scene().scenario.request)
    expansion = rig.expansion(poses * [2, 2, 1], 0j, order)
    growth = 2.0 ** np.repeat(np.arange(1, order + 1), 2)
    return 2 * growth * expansion.source[:, 0], 2 * growth[:, None] * expansion.design()[:, 0]


def circle(count, parked=0):
    angles = np.concatenate([np.zeros(parked), 2 * np.pi * np.arange(count) / count])
    return np.column_stack([0.9 * np.cos(angles), 0.9 * np.sin(angles), angles + np.pi / 2])


@pytest.mark.parametrize(("count", "parked"), [(200, 0), (2000, 0), (20_000, 0), (200, 100)])
def test_greville_row_by_row_equals_pinv(count, parked):
    sources = expanded(circle(count, parked), 4)[0]
    readings = np.random.default_rng(0).normal(size=sources.shape)
    state, compared = Greville.empty(8), 0
    for row in range(len(sources)):
        state = state.updated(sources[row : row + 1], readings[row : row + 1])
        if (row + 1) % (count // 10) == 0 and state.condition < 1e4:
            pinv = np.linalg.pinv(sources[: row + 1])
            assert relative(state.pseudoinverse(sources[: row + 1]), pinv) < 1e-8
            assert relative(state.estimate, pinv @ readings[: row + 1]) < 1e-8
            compared += 1
    assert compared >= 4


def test_greville_is_right_from_the_first_row_while_rank_deficient():
    sources = expanded(circle(12, parked=3), 4)[0]
    readings, state = np.random.default_rng(0).normal(size=sources.shape), Greville.empty(8)
    for count in range(1, len(sources) + 1):
        state = state.updated(sources[count - 1 : count], readings[count - 1 : count])
        pinv = np.linalg.pinv(sources[:count], rtol=1e-11)
        assert state.rank == min(max(count - 3, 1), 8)
        assert relative(state.pseudoinverse(sources[:count]), pinv) < 1e-8
        assert relative(state.estimate, pinv @ readings[:count]) < 1e-8


@pytest.mark.parametrize(("count", "dead"), [(40, 0.0), (700, 0.0), (300, 0.2)])
def test_online_estimates_equal_the_batch_formulas(count, dead):
    source = Dive(scene(frames=count, radii=(0.9,)), Effects(noise=0.05, dead=dead))
    frames = list(source.frames())
    scan = Scan(source.request.model_dump() | {"orbits": [{"order": 3}]}, keep_sources=True)
    scan.extend(frames)
    sources, designs = expanded(np.array([frame.pose for frame in frames]), 3)
    values = np.array([frame.values for frame in frames])
    designs = designs.mT * ~np.isnan(values)[..., None]
    readings, pinv = np.nan_to_num(values).ravel(), np.linalg.pinv(sources)

    operator = np.vstack([np.kron(s, g) for s, g in zip(sources, designs, strict=True)])
    g_inverse = np.hstack([np.kron(pinv[:, [n]], np.linalg.pinv(g)) for n, g in enumerate(designs)])
    batch = {
        "greville": g_inverse @ readings,
        "least_squares": np.linalg.lstsq(operator, readings)[0],
    }
    for inverse, expected in batch.items():
        assert relative(np.ravel(scan.status(inverse=inverse).orbits[0].cgpt), expected) < 1e-8
    assert relative(np.array(scan.matrices(0).pseudoinverse), pinv) < 1e-8


@pytest.mark.slow
def test_reading_the_verdict_on_the_way_changes_nothing():
    source = Dive(scene(frames=300, radii=(1.0, 0.7)), Effects(noise=0.05, wild=0.02, stuck=3))
    frames, scan = list(source.frames()), Scan(source.request)
    for count, frame in enumerate(frames):
        scan.add(frame)
        if count % 7 == 0:
            scan.status()
    assert_same_estimate(scan.status().model_dump(), offline(source.request, frames), 1e-10)


@pytest.mark.parametrize("frames", [[], [0], [0, 1, 2], [0] * 100])
@pytest.mark.parametrize("method", ["fit", "descriptors"])
def test_an_undetermined_orbit_gives_the_vacuous_belief(frames, method):
    source = dive()
    taken, scan = list(source.frames()), Scan(source.request)
    scan.extend(taken[n] for n in frames)
    status = scan.status(method)
    assert (status.verdict.state, status.verdict.best_match) == ("collecting", None)
    assert all(orbit.cgpt is None and orbit.bba.ignorance == 1 for orbit in status.orbits)
    assert set(status.verdict.betp.values()) == {1 / 8}


def test_the_state_of_an_orbit_does_not_grow():
    source, sizes = Dive(scene(radii=(0.9,))), []
    scan = Scan(source.request)
    for count in (512, 5120):
        scan.extend(laps(source, count))
        orbit = scan._pipeline.orbits[0]
        sizes.append((len(pickle.dumps(orbit.settled)), len(orbit.block)))
    assert sizes[1] == pytest.approx(sizes[0], rel=1e-3)


@pytest.fixture(scope="module")
def streamed():
    """300 noisy passes of one orbit."""
    setting = scene(frames=24, radii=(1.2,))
    scans = [Scan(setting.scenario.request) for _ in range(300)]
    for seed, scan in enumerate(scans):
        scan.extend(Dive(setting, Effects(noise=0.05), seed=seed).frames())
    return setting, scans


@pytest.mark.parametrize("inverse", ["greville", "least_squares"])
@pytest.mark.slow
def test_predicted_errors_and_drawn_noise_match_streaming(streamed, inverse):
    setting, scans = streamed
    orbits = [scan.status(inverse=inverse).orbits[0] for scan in scans]
    estimates = np.array([orbit.cgpt for orbit in orbits])
    spread = estimates.std(axis=0)
    np.testing.assert_allclose(
        np.mean([orbit.cgpt_error for orbit in orbits], axis=0), spread, rtol=0.2
    )

    clean = CleanOrbit.of(setting, 0, 2)
    drawn = clean.draw(inverse, 0.05, 20_000, np.random.default_rng(0))
    drawn = PLANE.in_units(drawn.tensor, clean.unit)
    np.testing.assert_allclose(drawn.std(axis=0), spread, rtol=0.2)
    assert np.all(np.abs(drawn.mean(axis=0) - estimates.mean(axis=0)) < 4 * spread / np.sqrt(300))
    correlations = [np.corrcoef(each.reshape(len(each), -1).T) for each in (drawn, estimates)]
    np.testing.assert_allclose(*correlations, atol=0.25)

    planned = getattr(plan(setting, 0.05).orbits[0], inverse).relative_errors[0]
    assert planned == pytest.approx(
        np.linalg.norm(spread[:2, :2]) / np.linalg.norm(drawn.mean(axis=0)[:2, :2]), rel=0.2
    )


def test_orbit_health_reports_what_was_simulated():
    source = Dive(scene(), Effects(noise=0.1), "half")
    orbit = offline(source.request, source.frames())["orbits"][1]
    assert orbit["snr"] == pytest.approx(100, rel=0.15)
    assert np.degrees(orbit["angle_covered"]) == pytest.approx(177, abs=2)
    assert orbit["radius"] == pytest.approx(0.9)
    assert (orbit["sources"]["rank"], orbit["receptors"]["rank"]) == (6, 6)


def test_too_few_receptors_for_the_g_inverse_leave_least_squares():
    source = Dive(scene(receptors=6), Effects(noise=0.01))
    scan = Scan(source.request)
    scan.extend(Frame(frame.pose, frame.values, 2) for frame in source.frames())
    assert scan.status(inverse="greville").orbits[2].cgpt is None
    assert scan.status(inverse="least_squares").orbits[2].resolving_order >= 1


def test_spectrum_matches_the_papers_limit_matrix():
    powers = np.array([1, 2, 3, -1, -2, -3])
    limit = np.sinc((powers[:, None] - powers) * 2.0 / (2 * np.pi))
    np.testing.assert_allclose(spectrum(2.0, 3), np.linalg.eigvalsh(limit)[::-1], atol=1e-12)
    np.testing.assert_allclose(spectrum(2 * np.pi, 4), 1)
