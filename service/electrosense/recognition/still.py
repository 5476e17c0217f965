"""`fit` for a sensor that stands still: the pose, the order and the errors, found in turns."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from electrosense.arrays import Complex, Real
from electrosense.estimation.disturbances import Weighting
from electrosense.estimation.locate import DETECTED, Location, fit_dipoles
from electrosense.estimation.summary import Summary, pack
from electrosense.estimation.view import Neighbourhood, View
from electrosense.estimation.view_errors import ViewErrors, rough_weighting
from electrosense.recognition.dictionary import FINEST_ORDER, Catalogue
from electrosense.recognition.fit import TRUNCATION
from electrosense.recognition.pose import Placements, PoseSearch, responses
from electrosense.recognition.weighing import Fit, departure_modes, in_every_way, weigh

FEWEST_READINGS = 40  # half to fix a target, and half to show the errors
LEARNING_STEPS = 6
ROUGH_ORDER, SEARCH_ORDER = 8, 12
UNEXPANDED = 0.1  # closeness to the power of the order, over the share that a fit leaves


@dataclass(frozen=True)
class StillFit:
    fit: Fit
    level: float  # the baseline now, over what was recorded
    model_error: float  # over the target's signal
    departure: float  # the same, for how far the target seems to be from the leading shape
    noise: float  # the same, for the part that more frames would average away
    closeness: float  # the target's reach over the clearance, at the best centre there is


def fit_still(catalogue: Catalogue, view: View, model_error: float, orbits: int) -> StillFit | None:
    """None if no target stands out. The evidence is shared equally among `orbits`."""
    rough = rough_weighting(view)
    location = _locate(view, rough)
    if location is None:
        return None
    near = view.about(location.position, ROUGH_ORDER, None)
    search = _search(catalogue, near, _summary(near, view.readings, rough))
    leader = _Leader.of(catalogue, view, near, search.explore(search.start(location)))

    # A dipole misplaces a large target, so search again about the middle of the first leader.
    near = view.about(leader.centre, min(leader.order, SEARCH_ORDER), leader.tensor)
    search = _search(catalogue, near, _summary(near, view.readings, rough))
    poses = search.explore(search.start(leader.location).joined(search.place(leader.rivals)))
    leader = _Leader.of(catalogue, view, near, poses)

    near = view.about(leader.centre, leader.order, leader.tensor)
    least = np.hypot(model_error, TRUNCATION * min(leader.closeness, 1) ** leader.order)
    tensors = leader.rivals.take(slice(1)).stacks(catalogue, leader.order)
    entries = pack(responses(tensors, near.scattering, near.clearance))[0]
    level, by_pose = view.level(near.rise @ entries[0]), near.design @ entries[1:].T
    errors = ViewErrors.around(
        view,
        view.readings / level,
        near.design @ entries[0],
        by_pose / (np.linalg.norm(by_pose, axis=0) + 1e-200),
        near.design @ departure_modes(entries[0], near.clearance),
        least,
        LEARNING_STEPS,
    )
    search = _search(catalogue, near, _summary(near, view.readings / level, errors.weighting))
    poses = search.with_any_size(search.improve(search.place(leader.rivals), 20, 0.1))
    parts = [search.summary.weighted(1 / orbits)] * orbits
    fit = weigh(search, poses, parts, partial(in_every_way, length=near.clearance))
    return StillFit(fit, level, errors.size, errors.departure, errors.noise, leader.closeness)


@dataclass(frozen=True)
class _Leader:
    """The best shape so far, and the expansion that suits it."""

    location: Location
    centre: complex
    closeness: float
    order: int
    tensor: Real  # about `centre`
    rivals: Placements  # from `centre`, the best first

    @classmethod
    def of(
        cls, catalogue: Catalogue, view: View, near: Neighbourhood, poses: Placements
    ) -> "_Leader":
        poses = poses.take(poses.misfit.argsort())
        shape, factor = catalogue.shapes[poses.shape[0]], poses.factor[0]
        positions = near.centre + poses.position
        centre, closeness = _best_centre(view, positions[0] + factor * shape.curve.points)
        left = np.linalg.norm(view.readings - near.design @ poses.tensors[0, 0])
        needed = np.log(UNEXPANDED * left / np.linalg.norm(view.readings) + 1e-9)
        needed /= np.log(np.clip(closeness, 1e-3, 0.999))
        order = int(np.clip(np.ceil(needed), ROUGH_ORDER, FINEST_ORDER))
        rivals = replace(poses, position=positions - centre)
        tensor = rivals.take(slice(1)).stacks(catalogue, FINEST_ORDER)[0, 0]
        location = Location(complex(positions[0]), float(tensor[:2, :2].trace() / 2))
        return cls(location, centre, closeness, order, tensor, rivals)


def _locate(view: View, weighting: Weighting) -> Location | None:
    """The place at which a dipole explains most, if that is more than chance would."""
    dipoles = view.dipoles.transpose(1, 2, 0)
    hidden = weighting.absorbed(view.dipoles).transpose(1, 2, 0)
    hidden_readings = weighting.absorbed(view.readings)
    normal = dipoles @ dipoles.mT - hidden @ hidden.mT
    pull = dipoles @ view.readings - hidden @ hidden_readings
    strengths, explained = fit_dipoles(normal, pull)
    best = int(explained.argmax())
    left = view.readings @ view.readings - hidden_readings @ hidden_readings - explained[best]
    if not explained[best] > DETECTED * max(left / view.freedom, view.noise, 1e-100):
        return None
    return Location(complex(view.places[best]), float(strengths[best, 0]))


def _summary(near: Neighbourhood, readings: Real, weighting: Weighting) -> Summary:
    gram = weighting.products(np.column_stack([near.design, readings]))
    return Summary.of_tensor(gram[:-1, :-1], gram[:-1, -1], near.centre)


def _search(catalogue: Catalogue, near: Neighbourhood, summary: Summary) -> PoseSearch:
    return PoseSearch(catalogue, summary, near.clearance, near.scattering)


def _best_centre(view: View, outline: Complex) -> tuple[complex, float]:
    """The point about which the expansion converges fastest, and its rate."""
    middle = outline.mean()
    ticks = np.abs(outline - middle).max() * np.linspace(-0.8, 0.8, 17)
    points = np.concatenate([view.places, (middle + ticks[:, None] + 1j * ticks).ravel()])
    clearances = view.rig.clearances(np.tile(view.station.pose, (len(points), 1)), points)
    rates = np.abs(points[:, None] - outline).max(axis=1) / (clearances + 1e-12)
    rates[len(view.places) :][rates[len(view.places) :] > 1] = np.inf  # they may be out of water
    return complex(points[rates.argmin()]), float(rates.min())
