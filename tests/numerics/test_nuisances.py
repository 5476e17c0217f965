"""Every listed nuisance's Jacobian, and what the estimators make of one that is new.

A nuisance that is added to a list in model/nuisances/__init__.py is tested here with no change.
"""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest

from electrosense import Scan
from electrosense.estimation.block import Block
from electrosense.estimation.moving.keyframe_grid import Keyframes
from electrosense.estimation.moving.linearisation import Linearisation, LinearisationPoint
from electrosense.estimation.moving.normal_equations import normal_equations
from electrosense.estimation.moving.unknowns import BY_ECHO, LOCAL, RESIDUAL, Unknowns
from electrosense.estimation.still.calibrated_rig import CalibratedRig
from electrosense.estimation.still.keyframe import Keyframe
from electrosense.estimation.still.view import StillView
from electrosense.mapping.keyframe_likelihood import KeyframeLikelihood
from electrosense.mapping.lasting_errors import lasting_nuisances
from electrosense.mapping.scene_fit import SceneFit
from electrosense.mapping.sensor_keyframes import SensorKeyframes
from electrosense.model import nuisances
from electrosense.model.baseline import Baseline
from electrosense.model.nuisances import MOVING, ONLY_KEYFRAMES, STILL
from electrosense.model.nuisances.base import Nuisance, Perturbation, Scope
from electrosense.model.nuisances.channel_offsets import CHANNEL_OFFSETS, Offsets
from electrosense.model.nuisances.heading_drift import HEADING_DRIFT
from electrosense.model.nuisances.orbit_drift import ORBIT_DRIFT
from electrosense.model.nuisances.path_offset import PATH_OFFSET
from electrosense.model.nuisances.path_scale import PATH_SCALE
from electrosense.model.nuisances.position_drift import POSITION_DRIFT
from electrosense.model.nuisances.shape_departure import departure_modes
from electrosense.model.packed import pack, packed_design
from electrosense.model.targets.contour import LOBES, FreeContour
from electrosense.model.targets.shape import Shape
from electrosense.physics.cgpt import cgpt
from electrosense.physics.forward import ForwardSolver
from electrosense.physics.solids.forward import PlacedSolid, SolidsSolver
from electrosense.physics.solids.volume import VOLUME
from electrosense.recognition.solids import solids as solid_specs
from electrosense.scan.intake import Intake
from electrosense.storage.state import ESTIMATOR_VERSION, estimator_version
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import Scene, find_shape
from electrosense_client.study.trials import scan_of
from tests.harness import scenes, solids
from tests.harness.dives import dive

CONTOUR = FreeContour(0.02 - 0.01j, 0.15, 0.5, waves=(0.2 + 0.1j) * (LOBES == -2))  # k = 3
POSES = np.array([[1.6, 0.3, 1.9], [-0.4, 1.3, 3.0], [-1.0, -1.1, 5.1]])


def robot(walled):
    setting = scenario("electrodes")
    return Intake((setting.within(6, 5) if walled else setting).request).rig(0)


def exact_readings(rig, solver, poses, perturbation):
    """By the simulator. Moving the scene about the sensor is moving the sensor the other way."""
    space, moved = rig.space, np.array(poses, float)
    moved[:, : space.dimension] -= perturbation.shift
    turns = np.broadcast_to(perturbation.turn, (len(poses), space.turns))
    if space is VOLUME:
        moved[:, 3:] = VOLUME.quaternions(VOLUME.factors(1.0, -turns) @ VOLUME.attitudes(moved))
    else:
        moved[:, 2:] -= turns
    each = [sum(solver.readings(pose * rig.moves)) for pose in moved]
    return np.reshape(each, (len(poses), *rig.used.shape)) + perturbation.added


def linearised(rig, poses, tensor, values=None, randomly=False, centre=None):
    values = np.zeros((len(poses), *rig.used.shape)) if values is None else values
    block = Block(rig, rig.space.order)
    block.extend(np.arange(len(poses)), poses, np.where(rig.used, values, np.nan), rig.baseline)
    measurements = block.measurements(rig.space.origin if centre is None else centre, ())
    unknowns, random = Unknowns.of(measurements), np.random.default_rng(0)
    shared = 0.01 * random.normal(size=len(unknowns.empty(rig.space.origin))) * randomly
    shared[: unknowns.layout.entries + 2] = [*pack(tensor), 1, 1]
    local = 0.01 * random.normal(size=(len(poses), unknowns.local_count)) * randomly
    # Errors of pose are applied exactly, and not through their columns, so none is set here.
    local[:, unknowns.position] = local[:, unknowns.heading] = 0
    of_pose = ORBIT_DRIFT, PATH_SCALE, PATH_OFFSET, HEADING_DRIFT
    shared[unknowns.where(*(each.name for each in of_pose))] = 0
    return Linearisation(
        measurements,
        LinearisationPoint(shared, np.array([rig.space.origin] * len(poses)), local, 5),
    )


@cache
def of_a_moving_sensor(walled):
    rig = robot(walled)
    predicted = linearised(rig, POSES, cgpt(CONTOUR.curve, 3, 6))._by_channel
    return rig, ForwardSolver(rig, CONTOUR.curve, 3), POSES, predicted


@cache
def of_a_solid():
    scene = solids.scene("brick")
    intake, shape = Intake(scene.scenario.request), Shape.build(solid_specs()[-1])
    rig, factor = (
        intake.rig(0),
        VOLUME.factors(scene.scale / intake.unit, np.array([0.3, 0.5, 0.2])),
    )
    poses = intake.in_rig_poses([each.pose for each in list(solids.dive(scene).frames())[:30:11]])
    predicted = linearised(rig, poses, VOLUME.moved(shape.tensor, factor=factor))._by_channel
    return (
        rig,
        SolidsSolver(rig, PlacedSolid(shape.form, 0, VOLUME.origin, factor)),
        poses,
        predicted,
    )


def keyframe_likelihood(rig, poses, values, lasting=()):
    keyframes = Keyframes(poses, values, np.ones(len(poses)), np.arange(len(poses)))
    return KeyframeLikelihood([SensorKeyframes(rig, keyframes, rig.baseline)], lasting=lasting)


@cache
def of_keyframes(walled):
    rig = robot(walled)
    values = np.random.default_rng(0).normal(size=(3, *rig.used.shape))
    likelihood = keyframe_likelihood(rig, POSES, values)
    likelihood = likelihood.reweighted(likelihood.predict([CONTOUR.scatterer]), None)
    return rig, ForwardSolver(rig, CONTOUR.curve, 3), POSES, likelihood._errors.predicted


@cache
def of_a_still_sensor():
    rig, pose = Intake(scenario("tank").request).rig(0), np.zeros(3)
    random = np.random.default_rng(0)
    baseline = Baseline.of(rig, rig.baseline * random.normal(1, 0.01, rig.used.shape))
    keyframe = Keyframe.of(pose, np.where(rig.used, 1.0, np.nan)[None], rig.baseline)
    view = StillView(CalibratedRig(rig, baseline), keyframe)
    local, entries = view.about(0j, 8, None), pack(cgpt(CONTOUR.curve, 3, 8))
    by_departure = local.design @ departure_modes(entries, local.clearance)
    predicted = view.prediction_with(local.design @ entries, by_departure)
    return rig, ForwardSolver(rig, CONTOUR.curve, 3), pose[None], predicted


# The tolerances are the model's own: a pose's Jacobian leaves out the part of the target's signal
# that comes by way of the walls, and a hull's mesh is good to a few per cent.
CASES = [
    pytest.param(build, nuisance, tolerance, id=f"{kind}: {nuisance.name}", marks=marks)
    for kind, listed, build, tolerance, marks in (
        ("moving", MOVING, partial(of_a_moving_sensor, False), 2e-3, ()),
        ("moving, walled", MOVING, partial(of_a_moving_sensor, True), 0.03, ()),
        ("solid", MOVING, of_a_solid, 0.05, pytest.mark.slow),
        ("still", STILL, of_a_still_sensor, 1e-4, ()),
        ("keyframes", MOVING + ONLY_KEYFRAMES, partial(of_keyframes, False), 2e-3, ()),
        ("keyframes, walled", MOVING + ONLY_KEYFRAMES, partial(of_keyframes, True), 0.03, ()),
    )
    for nuisance in listed
]


@pytest.mark.parametrize(("build", "nuisance", "tolerance"), CASES)
def test_the_jacobian_is_the_finite_difference_of_the_perturbation(build, nuisance, tolerance):
    rig, solver, poses, predicted = build()
    jacobian = nuisance.jacobian(predicted)
    assert jacobian.shape[:2] + jacobian.shape[3:] == predicted.signal.shape
    assert jacobian.size, "it needs something that this kind of scan does not predict"
    for direction in np.random.default_rng(1).normal(size=(3, jacobian.shape[2])):
        ahead, behind = (
            exact_readings(rig, solver, poses, nuisance.perturbation(predicted, step * direction))
            for step in (1e-4, -1e-4)
        )
        wanted, found = (
            rig.referenced(each, rig.used)
            for each in ((ahead - behind) / 2e-4, direction @ jacobian)
        )
        assert np.linalg.norm(found - wanted) <= tolerance * np.linalg.norm(wanted)


@pytest.mark.parametrize("nuisance", MOVING, ids=repr)
def test_a_frame_has_the_same_jacobian_in_whichever_batch_it_comes(nuisance):
    """A nuisance that depends on time must take that from the frames' `numbers`."""
    *_, whole = of_a_moving_sensor(True)
    arrays = {name: own[1:] for name, own in vars(whole).items() if isinstance(own, np.ndarray)}
    later = replace(whole, **arrays)
    assert np.allclose(nuisance.jacobian(later), nuisance.jacobian(whole)[1:], atol=0)
    assert np.allclose(nuisance.profile(later), nuisance.profile(whole)[1:], atol=0)


def test_every_file_of_a_nuisance_is_listed():
    listed = {type(each).__module__.split(".")[-1] for each in MOVING + STILL + ONLY_KEYFRAMES}
    files = {path.stem for path in Path(nuisances.__file__).parent.glob("*.py")}
    assert files - {"__init__", "base"} == listed


class Hum(Nuisance):
    """Each frame has some of one fixed pattern over the channels, which no field could make."""

    scope = Scope.FRAME

    def jacobian(self, predicted):
        pattern = np.cos(2.5 * np.arange(predicted.signal.shape[-1]))
        return (pattern * np.ones(predicted.signal.shape))[:, :, None]

    def perturbation(self, predicted, unknowns):
        return Perturbation(added=unknowns @ self.jacobian(predicted))


class SlowHum(Hum):
    scope = Scope.WALK


class OrbitHum(Hum):
    scope = Scope.ORBIT


class SteadyHum(Hum):
    scope = Scope.SCAN


class Ramp(Offsets):
    scope = Scope.ORBIT

    def profile(self, predicted):
        return predicted.numbers[:, None]


@pytest.fixture
def add():
    before = [(each, each.copy()) for each in (MOVING, STILL, ONLY_KEYFRAMES)]
    yield list.append
    for listed, saved in before:
        listed[:] = saved


@pytest.mark.parametrize(
    "listed", [MOVING, STILL, ONLY_KEYFRAMES], ids=["moving", "still", "keyframes"]
)
def test_what_was_stored_under_other_nuisances_is_out_of_date(add, listed):
    assert estimator_version() == ESTIMATOR_VERSION
    add(listed, Hum())
    assert estimator_version() != ESTIMATOR_VERSION


@pytest.mark.parametrize("with_gains", [False, True])
def test_a_blocks_normal_equations_are_the_products_of_the_dense_jacobians(
    add, monkeypatch, with_gains
):
    """This holds `is_in_span`, which lets a moving sensor skip the dense Jacobian, to be true."""
    rig, tensor = robot(walled=True), cgpt(CONTOUR.curve, 3, 6)
    monkeypatch.setattr(rig, "approximate", with_gains)
    if not with_gains:
        for nuisance in (Hum(), SteadyHum(), CHANNEL_OFFSETS, Ramp("reading")):
            add(MOVING, nuisance)
    values, weights = (
        np.random.default_rng(2).normal(size=(3, *rig.used.shape)),
        np.array([1, 0.5, 2]),
    )
    at = linearised(rig, POSES, tensor, values, randomly=True)
    predicted, unknowns, basis = at._by_channel, at.unknowns, at.measurements.basis

    columns = {
        "cgpt": packed_design(at.measurements.source, basis[:, :, at.measurements.field]).mT,
        "echo": at.by_channel[:, :, BY_ECHO, None],
        "wall gain": predicted.walls[:, :, None],
        "level": predicted.baseline[:, :, None],
    }
    local = np.zeros(at.by_channel[:, :, LOCAL].shape)
    for each in unknowns.nuisances:
        jacobian = each.jacobian(predicted)
        if each in unknowns.columns:
            local[:, :, unknowns.columns[each]] = jacobian = rig.referenced(
                jacobian, rig.used[:, None]
            )
        loadings = each.loadings(predicted, jacobian.shape[2])
        columns[each.name] = rig.used[:, None] * np.einsum("fku,fdkc->fduc", loadings, jacobian)
    shared = np.concatenate(
        [columns[name] for name, size in unknowns.blocks.items() if size], axis=2
    )
    nuisances = slice(unknowns.layout.entries + 2, -1)
    residual = rig.referenced(values, rig.used) - predicted.signal - predicted.walls
    residual -= at.point.shared[nuisances.start :] @ shared[:, :, nuisances]
    residual -= np.einsum("fk,fdkc->fdc", at.point.local, local)

    def assert_close(found, first, second, summed=False):
        wanted = np.einsum("f,fdic,fdjc->fij", weights, first, second)
        norms = [np.sqrt((each**2).sum(axis=(0, 1, 3))) + 1e-12 for each in (first, second)]
        assert (
            np.abs((found - (wanted.sum(axis=0) if summed else wanted)) / np.outer(*norms)).max()
            < 1e-9
        )

    model, both = (
        normal_equations(at, weights),
        np.concatenate([residual[:, :, None], shared], axis=2),
    )
    assert np.abs(at.by_channel[:, :, RESIDUAL] - residual).max() < 1e-9
    assert_close(
        np.column_stack([model.shared.vector, model.shared.information]), shared, both, True
    )
    assert_close(model.coupling, local, both)
    assert_close(model.local_information, local, local)


@pytest.mark.parametrize(
    ("nuisance", "unknowns", "true_poses"),
    [
        (PATH_SCALE, [0.05], POSES * [0.95, 0.95, 1]),
        (HEADING_DRIFT, [0.1, 0, 0, 0, 0], POSES - [0, 0, 0.1]),
        (HEADING_DRIFT, [0, 2, 0, 0, 0], POSES - np.outer([5, 6, 7], [0, 0, 0.02])),
        (HEADING_DRIFT, [0, 0, 0, 0, 0.05 * 2 * np.pi], POSES * [0.95, 0.95, 1]),
    ],
)
def test_a_lasting_error_of_pose_is_applied_exactly(nuisance, unknowns, true_poses):
    rig = robot(walled=False)
    solver = ForwardSolver(rig, CONTOUR.curve, 3)
    values = exact_readings(rig, solver, true_poses, Perturbation())
    as_reported = linearised(rig, POSES, cgpt(CONTOUR.curve, 3, 6), values)
    shared = as_reported.point.shared.copy()
    shared[as_reported.unknowns.where(nuisance.name)] = unknowns
    corrected = Linearisation(as_reported.measurements, replace(as_reported.point, shared=shared))
    assert (as_reported.squares > 0.05**2 * as_reported.signal).all()
    assert (corrected.squares < 1e-3**2 * corrected.signal).all()


class RadialShift(Nuisance):
    """The positions are too far from the scan's centre, or with `turn` turned about it."""

    scope, is_in_span, turn = Scope.SCAN, True, 1

    def jacobian(self, predicted):
        along = predicted.space.coordinates(self.turn * predicted.positions)
        return along[:, None, None] @ predicted.by_position

    def perturbation(self, predicted, unknowns):
        along = predicted.space.coordinates(self.turn * predicted.positions)
        return Perturbation(shift=unknowns[0] * along)


class PathTurn(RadialShift):
    turn = 1j


def test_nuisances_that_depend_on_the_position_are_kept_apart_and_see_the_reported_one(add):
    scale, turn, rig, centre = RadialShift(), PathTurn(), robot(False), 0.05 - 0.04j
    add(MOVING, scale)
    add(MOVING, turn)
    tensor = cgpt(CONTOUR.curve.moved(-centre, 1), 3, 6)
    at = linearised(rig, POSES, tensor, centre=centre)
    assert set(at.unknowns.columns[scale]).isdisjoint(at.unknowns.columns[turn])
    case = rig, ForwardSolver(rig, CONTOUR.curve, 3), POSES, at._by_channel
    assert np.allclose(at._by_channel.positions, POSES[:, 0] + 1j * POSES[:, 1])
    test_the_jacobian_is_the_finite_difference_of_the_perturbation(lambda: case, scale, 2e-3)


def with_hum(frames, amounts, share):
    """The hum's RMS is this share of the first frame's."""
    unit = (
        share
        * np.sqrt(2 * np.mean(frames[0].values ** 2))
        * np.cos(2.5 * np.arange(len(frames[0].values)))
    )
    return [
        replace(f, values=f.values + unit * amount)
        for f, amount in zip(frames, amounts, strict=True)
    ]


def verdict_of(request, frames):
    return scenes.status_of(request, frames).verdict


@pytest.mark.parametrize("nuisance", [Hum(), SlowHum(), OrbitHum(), SteadyHum()], ids=repr)
def test_a_new_nuisance_of_a_moving_sensor_is_learnt_once_it_is_listed(add, nuisance):
    source, random = dive(), np.random.default_rng(3)
    clean, frames = scan_of(source).status(), list(source.frames())
    draws, orbits = random.normal(size=len(frames)), np.array([frame.orbit for frame in frames])
    amounts = {
        Scope.FRAME: draws,
        Scope.WALK: draws.cumsum() / 3,
        Scope.ORBIT: 3.0 * (-1) ** orbits,
        Scope.SCAN: 3 + 0 * draws,
    }
    frames = with_hum(frames, amounts[nuisance.scope], 1.0)
    add(MOVING, nuisance)
    scan = scan_of(source)
    assert all(orbit.state.prior.noise[nuisance] == 0 for orbit in scan._pipeline.orbits)

    scan = Scan(source.request)
    scan.extend(frames)
    status = scan.status()
    assert all(orbit.state.prior.noise[nuisance] > 0 for orbit in scan._pipeline.orbits[:2])
    assert (status.verdict.state, status.verdict.best_match) == ("identified", "drop")
    assert not status.verdict.warnings
    assert status.orbits[0].snr == pytest.approx(clean.orbits[0].snr, rel=0.1)


def test_the_manuals_example_has_the_right_jacobian_and_is_learnt(add):
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text()
    exec(page.split("```python\n")[1].split("```")[0], example := {})
    flicker, random = example["SIGNAL_FLICKER"], np.random.default_rng(0)
    build = partial(of_a_moving_sensor, False)
    test_the_jacobian_is_the_finite_difference_of_the_perturbation(build, flicker, 2e-3)

    add(MOVING, flicker)
    source = dive()
    scan = Scan(source.request)
    scan.extend(replace(f, values=f.values * random.normal(1, 0.1)) for f in source.frames())
    assert scan.verdict().state == "identified"
    learnt = [orbit.state.prior.noise[flicker] ** 0.5 for orbit in scan._pipeline.orbits]
    assert learnt == pytest.approx([0.1] * 3, rel=0.3)


BEARINGS = np.linspace(0, 6, 24)
CIRCLE = np.column_stack([1.5 * np.cos(BEARINGS), 1.5 * np.sin(BEARINGS), BEARINGS + np.pi / 2])


def keyframes_fitted(values, rounds=1):
    """With the true contour, and every nuisance that is listed."""
    rig = of_keyframes(True)[0]
    likelihood = keyframe_likelihood(rig, CIRCLE, values, lasting_nuisances(rig, rig.used.size))
    scene = SceneFit.of(likelihood.with_lasting_errors(), [CONTOUR])
    for _ in range(rounds):
        scene = scene._under(scene.likelihood.reweighted(scene.predicted, scene.jacobian[:, :, :0]))
    return scene.likelihood


def noisy_circle(true_poses=CIRCLE):
    """The readings, and their noise."""
    rig, solver, *_ = of_keyframes(True)
    exact = exact_readings(rig, solver, true_poses, Perturbation())
    noise = 1e-3 * np.abs(exact).mean()
    values = exact + np.random.default_rng(4).normal(0, noise, exact.shape)
    return np.where(rig.used, values, np.nan), noise


def noise_of(likelihood):
    weights = likelihood._errors.weights
    return 1 / np.median(weights[weights > 0])


@pytest.mark.parametrize("nuisance", [Hum(), SlowHum(), SteadyHum()], ids=repr)
@pytest.mark.slow
def test_a_new_nuisance_of_a_moving_sensor_reaches_the_scene_fit_too(add, nuisance):
    values, noise = noisy_circle()
    draws = np.random.default_rng(5).normal(size=24)
    amounts = {
        Scope.FRAME: draws,
        Scope.WALK: np.cos(BEARINGS * np.pi / 6),
        Scope.SCAN: 1 + 0 * draws,
    }
    hum = np.cos(2.5 * np.arange(values.shape[2]))
    values = values + 50 * noise * amounts[nuisance.scope][:, None, None] * hum
    assert nuisance.scope is Scope.SCAN or noise_of(keyframes_fitted(values)) > 5 * noise
    add(MOVING, nuisance)
    likelihood = keyframes_fitted(values, rounds=2)
    assert noise_of(likelihood) == pytest.approx(noise, rel=0.3)
    assert list(likelihood.lasting.unknowns) == [nuisance] * (nuisance.scope is not Scope.FRAME)


@pytest.mark.parametrize(
    ("nuisance", "true_poses"),
    [
        (None, CIRCLE),
        (PATH_SCALE, CIRCLE * [0.95, 0.95, 1]),
        (PATH_OFFSET, CIRCLE - [0.06, -0.03, 0]),
        (HEADING_DRIFT, CIRCLE - np.outer(1 + BEARINGS / 6, [0, 0, 0.05])),
        (POSITION_DRIFT, CIRCLE - np.outer(BEARINGS - 3, [0.02, 0.01, 0])),
    ],
    ids=["none", "scale", "offset", "heading", "drift"],
)
def test_keyframes_are_moved_to_their_true_poses_by_the_one_error_that_is_there(
    nuisance, true_poses
):
    values, noise = noisy_circle(true_poses)
    likelihood = keyframes_fitted(values, rounds=4)
    assert list(likelihood.lasting.unknowns) == [nuisance] * bool(nuisance)
    assert np.abs(likelihood._sensors[0].poses - true_poses).max() < 0.003
    assert noise_of(likelihood) == pytest.approx(noise, rel=0.3)


def test_a_new_nuisance_of_a_still_sensor_is_learnt_once_it_is_listed(add):
    class Chequers(SteadyHum):
        def jacobian(self, predicted):
            signal = predicted.signal
            return np.random.default_rng(5).normal(size=signal.shape)[:, :, None]

    source = Dive(Scene(scenario("tank", frames=1), find_shape("drop")), Effects(noise=0.01))
    (frame,) = source.frames()
    pattern = np.random.default_rng(5).normal(size=len(frame.values))
    frames = [replace(frame, values=frame.values + 0.2 * np.nanstd(frame.values) * pattern)]
    before = verdict_of(source.request, frames)
    add(STILL, Chequers())
    after = verdict_of(source.request, frames)
    assert after.best_match == "drop"
    assert after.calibration.model_error > 2 * before.calibration.model_error
