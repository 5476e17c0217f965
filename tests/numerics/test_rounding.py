"""Information matrices that rounding has left indefinite."""

from types import SimpleNamespace

import numpy as np
import pytest

from electrosense.arrays import semidefinite
from electrosense.inference.gaussian import FLAT, Gaussian
from electrosense.mapping.scene_fit import SceneFit
from electrosense.model.targets.contour import UNKNOWNS, FreeContour
from electrosense.physics.plane import PLANE


def rank_deficient_gram(size, rank):
    """With units that differ by a factor of a million from the first unknown to the last."""
    rows = np.random.default_rng(0).normal(size=(rank, size)) * np.geomspace(1, 1e6, size)
    return rows.T @ rows


def rounded(gram, error):
    scales = np.sqrt(gram.diagonal())
    noise = np.random.default_rng(1).normal(size=gram.shape)
    return gram + error * (noise + noise.T) * np.outer(scales, scales)


def test_negative_eigenvalues_are_removed_and_nothing_else_changes():
    gram = rank_deficient_gram(12, 5)
    units = np.sqrt(np.outer(gram.diagonal(), gram.diagonal()))
    spoilt = rounded(gram, 1e-9)
    assert np.linalg.eigvalsh(spoilt / units)[0] < -1e-9
    mended = semidefinite(spoilt)
    assert np.linalg.eigvalsh(mended / units)[0] > -1e-14
    assert np.abs((mended - gram) / units).max() < 1e-8
    assert semidefinite(np.zeros((2, 2))) == pytest.approx(0)


def test_no_variance_of_a_scene_fit_exceeds_its_priors_however_the_data_were_rounded(monkeypatch):
    monkeypatch.setattr("electrosense.mapping.scene_fit.crowding", lambda *_: np.zeros((0, size)))
    size = 1 + UNKNOWNS
    contour = FreeContour(middle=0j, size=0.2, contrast=0.5)
    exact = 1e4 * rank_deficient_gram(size, 8)
    water = SimpleNamespace(content=1.0)
    likelihood = SimpleNamespace(usual_size=FLAT, water=water, space=PLANE, single_ring=None)
    for error in np.geomspace(1e-13, 1e-8, 30):
        data = Gaussian.of_products(rounded(exact, error))
        fitted = SceneFit(likelihood, [contour], None, None, data)
        shares = fitted.posterior.covariance.diagonal() * contour.precision
        assert np.all((shares > 0) & (shares < 1 + 1e-3))
