"""Other places where a faint landmark may be.

From afar a robot reads mostly the uniform part of an object's field, which tells its distance but
hardly its bearing. So the posterior is an arc, or has a mirror image across a straight path, and
no Gaussian about one fit describes it. The matched filter over all the places in range does.
"""

from dataclasses import replace

import numpy as np

from electrosense.arrays import Real
from electrosense.physics.rig import Rig
from electrosense.physics.space import Point
from electrosense.search.detector import Residuals, Signatures, log_evidence
from electrosense.search.grid import CELL, cells_around, places_of
from electrosense.search.landmark import Landmark
from electrosense.search.landmark_fit import LandmarkFit

# A threshold: with an error under this share of its distance, a landmark has only the one place.
WELL_PLACED = 0.05
# A prior: the share of an object's χ² that a round one may fail to explain, at its true place.
NOT_ROUND = 0.015
SAME_PLACE = 1.5  # cells; what is nearer to the fit's place is within the fit's own error


def relocalised(
    fit: LandmarkFit, signatures: Signatures, usual_variance: float
) -> tuple[LandmarkFit, list[Landmark]]:
    """The fit, made again from any likelier place, and its landmarks with their whole errors."""
    space, posteriors = fit.rig.space, {}
    positions = space.points(fit.keyframes.poses)
    for index, landmark in enumerate(fit.results()):
        distances = space.lengths(positions - landmark.position)
        if landmark.error < WELL_PLACED * distances.min():
            continue
        places, volumes = _places_around(fit.rig, positions[distances.argmin()], signatures.range)
        odds, amplitudes = _posterior(fit, index, places, signatures, usual_variance)
        best = odds.argmax()
        posteriors[index] = places, odds * volumes / (odds @ volumes)
        if not _is_at(fit, index, places[best]):
            start = Landmark.at(space, landmark.id, places[best], amplitudes[best])
            fit = min(fit, fit.restarted(index, start), key=lambda each: each.chi_squared)
    landmarks = fit.results()
    for index, (places, chances) in posteriors.items():
        offsets = space.coordinates(places - landmarks[index].position)
        elsewhere = (offsets.T * chances * ~_is_at(fit, index, places)) @ offsets
        landmarks[index] = replace(
            landmarks[index], covariance=landmarks[index].covariance + elsewhere
        )
    return fit, landmarks


def _places_around(rig: Rig, middle: Point, radius: float) -> tuple[Point, Real]:
    """Places in the water, and how many cells each stands for.

    A large object is detected from beyond the map's range, so they go on to twice that `radius`.
    """
    space = rig.space
    near = places_of(space, cells_around(space, middle, radius))
    far = middle + 2 * (near - middle)
    far = far[space.lengths(far - middle) > radius]
    places = np.concatenate([near, far])
    volumes = np.repeat([1, 2**space.dimension], [len(near), len(far)])
    is_wet = rig.wall.depths(places) > 0 if rig.wall else slice(None)
    return places[is_wet], volumes[is_wet]


def _posterior(
    fit: LandmarkFit, index: int, places: Point, signatures: Signatures, usual_variance: float
) -> tuple[Real, Real]:
    """The odds that one of the free landmarks is at each place, and its amplitude there."""
    others = fit.free[:index] + fit.free[index + 1 :] + fit.fixed
    residuals = Residuals.of(fit.rig, fit.keyframes, fit.baseline, others, fit.instrument)
    information, vector = residuals.matched(signatures, places[None], usual_variance).sum(axis=1)
    inflation = 1 + NOT_ROUND * max(log_evidence(fit.rig.space, information, vector).max(), 0)
    evidence = log_evidence(fit.rig.space, information / inflation, vector / inflation)
    return np.exp((evidence - evidence.max()) / 2), vector / (information + 1e-300)


def _is_at(fit: LandmarkFit, index: int, places: Point) -> Real:
    space = fit.rig.space
    return space.lengths(places - fit.free[index].position) < SAME_PLACE * CELL[space.dimension]
