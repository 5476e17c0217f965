"""Where one more object would explain most of what is left."""

import numpy as np
import shapely

from electrosense.arrays import Real, as_pairs
from electrosense.survey.figure import Figure
from electrosense.survey.witness import Witness

FIRST_CONTRAST = 0.8
FULLEST = 0.7  # of its room, that a new figure may fill


def first_speck(witness: Witness) -> Figure | None:
    specks = witness.specks
    return next_speck(witness, [], 0 * specks[:, :, 0], specks[:, :, :0], np.zeros((1, 1)), 0)


def next_speck(
    witness: Witness, figures: list[Figure], added: Real, slopes: Real, priors: Real, least: float
) -> Figure | None:
    """A disc that takes more than `least` off χ², however `added` changes along its `slopes`.

    `priors` hold those changes, in the form of a witness's products.
    """
    products, own = (
        witness.products(added, np.concatenate([slopes, witness.specks], 2)),
        len(priors),
    )
    known = products[:own, :own] + priors
    fisher = known[1:, 1:] + np.diag(1e-12 * np.abs(known.diagonal()[1:]))
    absorbed = np.linalg.solve(fisher, products[1:own, own:]).T
    pull = products[0, own:] - absorbed @ known[0, 1:]
    sizes = np.abs(products.diagonal()[own:] - np.vecdot(absorbed, products[own:, 1:own]))

    room, places = witness.room(witness.places), shapely.points(as_pairs(witness.places))
    for figure in figures:
        room = np.minimum(room, shapely.distance(figure.polygon, places))
    largest = np.pi * (FULLEST * room) ** 2
    areas = np.clip(pull / (sizes + 1e-300), -largest, largest)
    gains = areas * (2 * pull - areas * sizes)
    best = int(gains.argmax())
    size = float(np.sqrt(abs(areas[best]) / np.pi))
    if not (gains[best] > least and size > 1e-4 * room[best]):
        return None
    return Figure(complex(witness.places[best]), size, FIRST_CONTRAST * np.sign(areas[best]))
