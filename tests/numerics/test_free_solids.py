"""Solids that no dictionary lists, solids in pairs, and solids on the bottom."""

import numpy as np
import pytest

from benchmarks import free_solids
from electrosense import Dictionary, InputError, Scan
from electrosense.model.targets.solid import FreeSolid
from electrosense.physics.solids.ellipsoid import (
    EllipsoidResponse,
    depolarisation_factors,
    equivalent_ellipsoid,
)
from electrosense.physics.solids.skin import toppled
from electrosense.physics.solids.tensors import Solid
from electrosense.physics.solids.volume import VOLUME
from electrosense_client.learning import shape_from
from electrosense_client.simulator.specimens import ellipsoid, find_solid
from electrosense_client.study.trials import scan_of
from tests.harness import solids
from tests.harness.marks import slow_after

SEMI_AXES = np.array([1, 0.6, 0.4])


@pytest.mark.parametrize("contrast", [-1, -0.3, 0.5, 1])
def test_an_ellipsoids_first_order_is_the_textbooks_and_gives_the_ellipsoid_back(contrast):
    turn = VOLUME.factors(1.0, np.array([0.3, -0.8, 0.5]))
    shape, volume = turn * SEMI_AXES @ turn.T, 4 / 3 * np.pi * SEMI_AXES.prod()
    first_order = EllipsoidResponse.of(shape).tensors(contrast)[:3, :3]
    expected = volume / ((1 - contrast) / (2 * contrast) + depolarisation_factors(SEMI_AXES))
    np.testing.assert_allclose(np.linalg.eigvalsh(first_order), np.sort(expected), rtol=1e-6)
    found = np.linalg.eigvalsh(equivalent_ellipsoid(first_order, contrast))
    np.testing.assert_allclose(found, np.sort(SEMI_AXES), rtol=1e-5)


@pytest.mark.parametrize("conductivity", slow_after(1, [0.0, 4.0]))
def test_every_order_of_an_ellipsoid_agrees_with_boundary_elements(conductivity):
    mesh = ellipsoid(SEMI_AXES, conductivity).form
    of_its_volume = SEMI_AXES * np.cbrt(mesh.volume / (4 / 3 * np.pi * SEMI_AXES.prod()))
    contrast = (conductivity - 1) / (conductivity + 1)
    found = EllipsoidResponse.of(np.diag(of_its_volume)).tensors(contrast)
    expected, _ = Solid(mesh).tensor_and_change(conductivity, 4)
    sizes = np.sqrt(np.abs(expected.diagonal()))
    assert np.abs((found - expected) / np.outer(sizes, sizes)).max() < 0.04


def test_a_free_solids_jacobian_is_that_of_finite_differences():
    random, plain = np.random.default_rng(0), FreeSolid(np.zeros(3), 1.0, -0.6)
    solid = FreeSolid(np.zeros(3), 1.0, -0.6, 0.1 * random.normal(size=len(plain.waves)))
    tensor, jacobian = solid.tensor_and_jacobian
    step = np.append(np.zeros(4), 1e-6 * random.normal(size=len(jacobian)))
    change = solid.stepped(step).tensor_and_jacobian[0] - tensor
    predicted = np.tensordot(step[4:], jacobian, 1)
    assert np.linalg.norm(change - predicted) < 1e-3 * np.linalg.norm(change)


def test_a_brick_that_is_put_down_comes_to_rest_on_a_face():
    turns = VOLUME.attitudes(np.random.default_rng(0).normal(size=(20, 7)))
    ups = toppled(find_solid("brick").form, turns)[:, 2]
    np.testing.assert_allclose(np.abs(ups).max(axis=1), 1, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("proportions", "material"), [((1, 0.6, 1 / 3), "insulating"), ((1, 1 / 3, 1 / 3), "metal")]
)
def test_an_unlisted_ellipsoid_is_measured(proportions, material):
    at_the_declared_gain, at_another = free_solids.ellipsoid((proportions, material, 0))
    assert at_the_declared_gain["semi-axes"].max() < 0.12
    assert at_the_declared_gain["axis"] < 5
    assert at_the_declared_gain["place"] < 0.02
    for found in (at_the_declared_gain, at_another):
        assert found["in errors"].max() < 3
        assert not found["identified"]


@pytest.mark.slow
def test_a_dumbbell_is_no_brick_of_another_material_and_is_known_once_it_is_learnt():
    verdict = scan_of(solids.dive(solids.scene("dumbbell"))).verdict()
    assert (verdict.state, "outline of" in verdict.reason) == ("unknown", False)
    learnt = shape_from(verdict.targets[0], "weight")
    more = Dictionary({"name": "more", "shapes": [*solids.few()["shapes"], learnt]})
    for name, known_as in (("dumbbell", "weight"), ("egg", "egg")):
        again = scan_of(solids.dive(solids.scene(name, seed=1), seed=1), more).verdict()
        assert again.best_match == known_as
    with pytest.raises(InputError, match="no measured CGPT"):
        shape_from(again.targets[0], "egg again")


@pytest.mark.slow
def test_two_solids_each_have_a_verdict_and_one_is_not_taken_for_both():
    scene = solids.pair_scene(("egg", "cube"))
    dive = solids.dive(scene)
    frames = list(dive.frames())

    def verdict(most_targets):
        request = dive.request.model_copy(update={"most_targets": most_targets})
        scan = Scan(request, solids.dictionary())
        scan.extend(frames)
        return scan.verdict()

    places = {each.best_match: each.position for each in verdict(3).targets}
    assert places == {p.shape.name: pytest.approx(p.position, abs=0.02) for p in scene.pieces}
    as_one = verdict(1)
    assert (as_one.state, [each.code for each in as_one.warnings]) == ("unknown", ["more_targets"])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "gap"), [("sphere", 0), ("brick", 0.05)])
def test_a_solid_on_the_bottom_is_named_with_no_advice_to_circle_wider(name, gap):
    scene = solids.resting_scene(name, gap=gap, at_rest=not gap)
    verdict = scan_of(solids.dive(scene)).verdict()
    assert (verdict.best_match, verdict.warnings) == (name, [])
    assert verdict.targets[0].position == pytest.approx(scene.position, abs=0.02)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"cgpt_error": np.eye(24).tolist()}, "needs a `cgpt`"),
        ({"cgpt": np.eye(24).tolist(), "conductivity": None}, "at which it was measured"),
        ({"cgpt": np.eye(3).tolist()}, "at least 24"),
    ],
)
def test_a_measured_cgpt_that_cannot_be_used_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        Dictionary(solids.few(**changes))
