"""The smooth closed curve behind unevenly spaced or rounded points.

Skin current follows the skin's curvature closely, so a spline's small wobbles matter. Where a few
harmonics explain the points, those are used; the spline is the fallback.
"""

import numpy as np
import scipy

from electrosense.arrays import Complex, Real, as_pairs

DEGREES = (1, 2, 3, 4, 5, 6, 8, 12, 16)
EXACT = 2e-5  # distances are in radii of the outline
ROUNDED = 3e-3
MOST_FITTED_POINTS = 256


def by_spline(points: Complex, count: int) -> Complex:
    closed = as_pairs(np.append(points, points[0]))
    spline = scipy.interpolate.make_interp_spline(_knots(points), closed, k=3, bc_type="periodic")
    samples: Complex = spline(2 * np.pi * np.arange(count) / count) @ [1, 1j]
    return samples


def by_harmonics(points: Complex, count: int) -> Complex | None:
    """Samples of the simplest Fourier curve that meets the points to within their rounding."""
    points = points[:: -(-len(points) // MOST_FITTED_POINTS)]
    parameters = _knots(points)[:-1]
    fits: list[tuple[float, Complex]] = []
    for degree in DEGREES:
        if 4 * degree + 6 > len(points):
            break
        scatter, spectrum, parameters = _fit(points, parameters, degree)
        fits.append((scatter, spectrum))
        if scatter < EXACT / 100:
            break
    least = min(scatter for scatter, _ in fits)
    rank, spectrum = next((i, s) for i, (scatter, s) in enumerate(fits) if scatter <= 1.5 * least)
    levelled_off = rank < len(fits) - 2 and least < ROUNDED
    if not (least < EXACT or levelled_off):
        return None
    modes = np.arange(len(spectrum)) - len(spectrum) // 2
    samples: Complex = np.exp(2j * np.pi * np.outer(np.arange(count) / count, modes)) @ spectrum
    return samples


def _knots(points: Complex) -> Real:
    """Roughly affine arc length, from 0 to 2π: it lingers in tight bends, as an ellipse's does."""
    leaving = np.roll(points, -1) - points
    arriving = np.roll(leaving, 1)
    turn = np.minimum(np.abs(np.angle(leaving / arriving)), np.pi / 2)
    curvature = 2 * np.sin(turn) / np.abs(leaving + arriving)
    curvature = scipy.ndimage.gaussian_filter1d(curvature, max(len(points) / 128, 0.1), mode="wrap")
    pace = np.hypot(curvature, 0.1) ** (1 / 3)
    steps = np.abs(leaving) * (pace + np.roll(pace, -1))
    return np.concatenate([[0], 2 * np.pi * steps.cumsum() / steps.sum()])


def _fit(points: Complex, parameters: Real, degree: int) -> tuple[float, Complex, Real]:
    """Gauss-Newton on the distances from the curve: (scatter, spectrum, parameters)."""
    modes = np.arange(-degree, degree + 1)
    # A faint price on high modes picks the smoothest of the parametrisations that fit alike.
    roughness = np.tile((modes**2 - np.abs(modes)) ** 2.0, 2) + 1e-3
    best = (np.inf, np.zeros(len(modes), complex), parameters)
    waves = np.exp(1j * np.outer(parameters, modes))
    spectrum = np.linalg.solve(
        waves.conj().T @ waves + np.diag(1e-4 * roughness[: len(modes)]), waves.conj().T @ points
    )
    for _ in range(12):
        for _ in range(2):
            along = ((points - waves @ spectrum) / (waves @ (1j * modes * spectrum))).real
            parameters = parameters + np.clip(along, -0.2, 0.2)
            waves = np.exp(1j * np.outer(parameters, modes))
        miss = points - waves @ spectrum
        scatter = float(np.linalg.norm(miss) / np.sqrt(len(points) - 4 * degree - 2))
        in_order = np.all(np.diff(parameters, append=parameters[0] + 2 * np.pi) > -0.01)
        if in_order and scatter < best[0]:
            best = (scatter, spectrum, parameters)
        tangent = waves @ (1j * modes * spectrum)
        across = (1j * tangent / np.abs(tangent)).conj()[:, None] * waves
        design = np.hstack([across.real, -across.imag])
        target = (across[:, degree] * points).real
        price = np.diag((10 * scatter**2 + 1e-13) * roughness)
        solution = np.linalg.lstsq(design.T @ design + price, design.T @ target)[0]
        spectrum = solution[: len(modes)] + 1j * solution[len(modes) :]
    return best
