"""Objects as charges on their outlines, against closed forms and the full forward solver."""

import numpy as np
import pytest

from electrosense.arrays import interleave
from electrosense.model.targets.contour import LOBES, UNKNOWNS, FreeContour
from electrosense.physics.curve import Curve
from electrosense.physics.expansion import Expansion
from electrosense.physics.forward import ForwardSolver
from electrosense.physics.scatterer import Fields, interact
from electrosense.scan.intake import Intake
from electrosense.scan.reporting import conductivity_at
from electrosense_client.simulator.scenarios import scenario

RANDOM = np.random.default_rng(0)
WAVES = (
    0.2 * (RANDOM.normal(size=len(LOBES)) + 1j * RANDOM.normal(size=len(LOBES))) / (LOBES**2 + 2)
)
SETTINGS = {
    "dipole": lambda: scenario("robot"),
    "electrodes between walls": lambda: scenario("electrodes").within(6, 5),
    "tank": lambda: scenario("tank", receptors=16),
}


def readings(rig, pose, figures):
    points = np.concatenate([figure.curve.points for figure in figures])
    met = Expansion.join(list(rig.at_charges(pose[None], points)))
    given = Fields(met.source, met.design())
    return interact([figure.scatterer for figure in figures], given, met.scattering)


def relative(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


@pytest.mark.parametrize("size", [1.0, 1e-3])  # the first is where S would be singular
@pytest.mark.parametrize("k", [0, 0.3, 4, 1e6])
def test_an_ellipse_has_its_closed_form(k, size):
    figure = FreeContour(0, size, (k - 1) / (k + 1), 0.25 * (LOBES == -2))
    a, b, dipoles = 1.25 * size, 0.75 * size, interleave(figure.curve.points[:, None])
    wanted = (k - 1) * np.pi * a * b * np.diag([(a + b) / (a + k * b), (a + b) / (b + k * a)])
    assert relative(dipoles.T @ figure.scatterer.reflection @ dipoles, wanted) < 1e-5


@pytest.mark.parametrize("name", SETTINGS)
def test_two_objects_give_what_the_full_solver_does_and_not_their_sum(name):
    rig = Intake(SETTINGS[name]().request).rig(0)
    pose = np.array([1.5, 0.3, 1.9]) * rig.moves
    figures = [
        FreeContour(0.3j, 0.25, 1.0, WAVES),
        FreeContour(-0.1 - 0.35j, 0.2, -1.0, WAVES.conj()),
    ]
    first, second = [
        (Curve.through(f.curve.points, 128), conductivity_at(f.contrast)) for f in figures
    ]
    wanted = ForwardSolver(rig, *first, second).readings(pose)[1]
    assert relative(readings(rig, pose, figures)[0][0], wanted) < 1e-3
    assert relative(sum(readings(rig, pose, [each])[0][0] for each in figures), wanted) > 0.03


@pytest.mark.parametrize("contrast", [-0.9, 0.4, 0.999])
def test_every_slope_is_that_of_the_readings(contrast):
    rig, pose = Intake(scenario("robot").request).rig(0), np.array([1.5, 0.3, 1.9])
    figure, other = FreeContour(0.3j, 0.25, contrast, WAVES), FreeContour(-0.4j, 0.2, -1.0)
    slopes = figure.jacobian(readings(rig, pose, [figure, other])[1][0])
    for step, slope in zip(1e-5 * np.eye(UNKNOWNS), np.moveaxis(slopes, 2, 0), strict=True):
        ahead, behind = (readings(rig, pose, [figure.stepped(s), other])[0] for s in (step, -step))
        assert np.linalg.norm((ahead - behind) / 2e-5 - slope) < 2e-3 * np.linalg.norm(ahead)


def test_a_figure_that_is_moved_is_the_same_outline():
    figure, turn = FreeContour(0.3j, 0.25, 1.0, WAVES), np.exp(2j * np.pi * 5 / 48)
    moved = figure.moved(1 - 2j, turn).curve.points
    np.testing.assert_allclose(np.roll(moved, -5), 1 - 2j + turn * figure.curve.points)


def test_a_contours_area_grows_as_its_jacobian_says():
    contour = FreeContour(0.3j, 0.5, 0.8, 0.03 * np.exp(1j * np.arange(len(LOBES))))

    def area(curve):  # by the divergence theorem
        return (curve.points * curve.normal.conj()).real @ curve.weights / 2

    for index, step in enumerate(1e-6 * np.eye(UNKNOWNS)):
        grown = (area(contour.stepped(step).curve) - area(contour.curve)) / 1e-6
        assert grown == pytest.approx(contour.by_content[index], abs=1e-4)
