"""Where one more object would explain most of what is left."""

import numpy as np
import shapely

from electrosense.arrays import Real, as_pairs
from electrosense.mapping.likelihood import Likelihood
from electrosense.model.targets.contour import FreeContour

FIRST_CONTRAST = 0.8
FULLEST = 0.7  # of its room, that a new figure may fill


def first_speck(likelihood: Likelihood) -> FreeContour | None:
    specks = likelihood.specks
    return next_speck(likelihood, [], 0 * specks[:, :, 0], specks[:, :, :0], np.zeros((1, 1)), 0)


def next_speck(
    likelihood: Likelihood,
    contours: list[FreeContour],
    added: Real,
    slopes: Real,
    priors: Real,
    least: float,
) -> FreeContour | None:
    """A disc that takes more than `least` off χ², however `added` changes along its `slopes`.

    `priors` hold those changes, in the form of a witness's products.
    """
    products, own = (
        likelihood.products(added, np.concatenate([slopes, likelihood.specks], 2)),
        len(priors),
    )
    known = products[:own, :own] + priors
    information = known[1:, 1:] + np.diag(1e-12 * np.abs(known.diagonal()[1:]))
    absorbed = np.linalg.solve(information, products[1:own, own:]).T
    gradient = products[0, own:] - absorbed @ known[0, 1:]
    sizes = np.abs(products.diagonal()[own:] - np.vecdot(absorbed, products[own:, 1:own]))

    room, places = likelihood.room(likelihood.places), shapely.points(as_pairs(likelihood.places))
    for contour in contours:
        room = np.minimum(room, shapely.distance(contour.polygon, places))
    largest = np.pi * (FULLEST * room) ** 2
    areas = np.clip(gradient / (sizes + 1e-300), -largest, largest)
    gains = areas * (2 * gradient - areas * sizes)
    best = int(gains.argmax())
    size = float(np.sqrt(abs(areas[best]) / np.pi))
    if not (gains[best] > least and size > 1e-4 * room[best]):
        return None
    return FreeContour(
        complex(likelihood.places[best]), size, FIRST_CONTRAST * np.sign(areas[best])
    )
