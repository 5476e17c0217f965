"""Where one more object would explain most of the residual."""

from dataclasses import replace

import numpy as np
import shapely

from electrosense.arrays import Real, as_pairs
from electrosense.inference.gaussian import FLAT, Gaussian
from electrosense.mapping.likelihood import Likelihood
from electrosense.model.targets.contour import FreeContour

# First guesses for a new contour.
FIRST_CONTRAST = 0.8
FULLEST = 0.7  # the most of its clearance that it may fill


def first_disc(likelihood: Likelihood) -> FreeContour | None:
    """The disc that explains most, in empty water."""
    jacobian, no_priors = likelihood.topological_derivative, Gaussian.of_products(np.zeros((1, 1)))
    return next_disc(likelihood, [], 0 * jacobian[:, :, 0], jacobian[:, :, :0], no_priors, 0)


def next_disc(
    likelihood: Likelihood,
    contours: list[FreeContour],
    signal: Real,
    jacobian: Real,
    priors: Gaussian,
    least: float,
) -> FreeContour | None:
    """The disc that takes most off χ², if that is more than `least`.

    The `signal` of the `contours` may change along its `jacobian`, under `priors`, and that is
    marginalised. A disc of area times contrast a then takes a (2 η − a H) off χ².
    """
    columns = np.concatenate([jacobian, likelihood.topological_derivative], axis=2)
    blocks = {"contours": len(priors), "discs": len(likelihood.places)}
    joint = replace(likelihood.linearised(signal, columns) + priors, blocks=blocks)
    discs = joint.marginalised({"contours": FLAT})
    information = np.abs(discs.information.diagonal())

    clearances = likelihood.clearances(likelihood.places)
    places = shapely.points(as_pairs(likelihood.places))
    for contour in contours:
        clearances = np.minimum(clearances, shapely.distance(contour.polygon, places))
    largest = np.pi * (FULLEST * clearances) ** 2
    areas = np.clip(discs.vector / (information + 1e-300), -largest, largest)
    gains = areas * (2 * discs.vector - areas * information)
    best = int(gains.argmax())
    size = float(np.sqrt(abs(areas[best]) / np.pi))
    if not (gains[best] > least and size > 1e-4 * clearances[best]):
        return None
    contrast = FIRST_CONTRAST * np.sign(areas[best])
    return FreeContour(complex(likelihood.places[best]), size, contrast)
