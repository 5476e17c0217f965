"""How alike two shapes look to the sense, once the second is posed to mimic the first."""

from dataclasses import replace

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.locate import Location
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.layout import Layout
from electrosense.model.packed import dipole_strength, pack, packing
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.pose_search import PoseSearch
from electrosense.recognition.pose_starts import starts_at

CLEARANCE = 3.0  # radii of the shape: about the `robot` scenario's inner orbit
PRECISION = 1e-4  # a numerical tolerance: the share of the signal at which χ² is 1


def differences(catalogue: Catalogue, shape: int) -> Real:
    """(shapes,): for each, the share of this shape's signal that it cannot reproduce."""
    space, layout = catalogue.space, Layout.of(catalogue.space)
    entries = pack(catalogue.tensors[shape, : layout.size, : layout.size])
    weights = 2 * packing(layout.size).halving / layout.typical_entries(1, CLEARANCE) ** 2
    weights /= PRECISION**2 * (weights @ entries**2)
    catalogue = replace(catalogue, size_precisions=0 * catalogue.size_precisions)
    gaussian = CgptGaussian.of_tensor(space, np.diag(weights), weights * entries, space.origin)
    search = PoseSearch(catalogue, gaussian, CLEARANCE)
    strength = float(dipole_strength(entries, space.dimension))
    starts = starts_at(search, Location(space.origin, strength))
    poses = search.improve(search.improve(starts, 3).best_of_each(2), 10)
    misfit = poses.best_of_each(1).misfit
    return np.sqrt(np.maximum(1 + misfit * PRECISION**2, 0))
