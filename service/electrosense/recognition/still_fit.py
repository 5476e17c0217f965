"""`fit` for a sensor that stands still: the pose, the order and the errors, found in turns."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from electrosense.arrays import Complex, Real, components
from electrosense.estimation.locate import DETECTED, Location, fit_dipoles
from electrosense.estimation.moving.components import positive_part
from electrosense.estimation.still.errors import StillErrors, rough_weighting
from electrosense.estimation.still.view import Neighbourhood, StillView
from electrosense.inference.random_effects import Weighting, principal
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.packed import dipole_strength, pack
from electrosense.model.targets.shape import FINEST_ORDER
from electrosense.physics.plane import PLANE
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.frequency_response import FrequencyResponse
from electrosense.recognition.hypotheses import ALTERED
from electrosense.recognition.model_selection import Fit, departure_modes, in_every_way, weigh
from electrosense.recognition.moving_fit import TRUNCATION
from electrosense.recognition.pose_search import Candidates, PoseSearch, responses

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


def fit_still(
    catalogue: Catalogue, view: StillView, model_error: float, orbits: int, measured: bool
) -> StillFit | None:
    """None if no target stands out. The evidence is shared equally among `orbits`.

    `measured` is whether a baseline has shown the gain.
    """
    rough = rough_weighting(view)
    location = _locate(view, rough)
    if location is None:
        return None
    response = None
    if len(catalogue.frequencies):
        response = FrequencyResponse.of(view.blend, np.eye(len(view.blend)), measured)
    near = view.about(location.position, ROUGH_ORDER, None)
    search = _search(catalogue, near, view.components, rough, response)
    leader = _Leader.of(catalogue, view, near, search.explore(search.start(location)))

    # A dipole misplaces a large target, so search again about the middle of the first leader.
    near = view.about(leader.centre, min(leader.order, SEARCH_ORDER), leader.tensor)
    search = _search(catalogue, near, view.components, rough, response)
    # Another material can pass for the amplifier's doing, unless it is there to compete.
    starts = search.start(leader.location, (0, ALTERED) if response else (0,))
    poses = search.explore(starts.joined(search.place(leader.rivals)))
    leader = _Leader.of(catalogue, view, near, poses)

    near = view.about(leader.centre, leader.order, leader.tensor)
    least = np.hypot(model_error, TRUNCATION[2] * min(leader.closeness, 1) ** leader.order)
    best = leader.rivals.take(slice(1))
    tensors = responses(
        PLANE, best.stacks(catalogue, leader.order), near.scattering, near.clearance
    )
    entries = pack(tensors)[..., 0, :, :]
    if response:
        each = components(best.responses[0, :, None, None] * entries)
        entries = np.tensordot(view.blend, each, 1)
    level, by_pose = view.level(near.rise @ entries[0]), near.design @ entries[1:].T
    errors = StillErrors.around(
        view,
        view.readings / level,
        near.design @ entries[0],
        by_pose / (np.linalg.norm(by_pose, axis=0) + 1e-200),
        near.design @ departure_modes(entries[0], near.clearance),
        least,
        LEARNING_STEPS,
    )
    if response:
        scatter = _scatter(view, near.design @ np.concatenate(each).T, errors.weighting)
        response = FrequencyResponse.of(scatter @ view.blend, scatter, measured)
    search = _search(catalogue, near, view.components / level, errors.weighting, response)
    poses = search.with_any_size(search.improve(search.place(leader.rivals), 20, 0.1))
    parts = [search.gaussian.weighted(1 / orbits)] * orbits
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
    rivals: Candidates  # from `centre`, the best first

    @classmethod
    def of(
        cls, catalogue: Catalogue, view: StillView, near: Neighbourhood, poses: Candidates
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
        each = rivals.take(slice(1)).stacks(catalogue, FINEST_ORDER)[..., 0, 0, :, :]
        tensor = each.real.mean(axis=0) if each.ndim > 2 else each
        strength = dipole_strength(pack(each), PLANE.dimension)
        size = np.linalg.norm(strength * poses.responses[0]) if strength.ndim else strength
        location = Location(complex(positions[0]), float(size))
        return cls(location, centre, closeness, order, tensor, rivals)


def _locate(view: StillView, weighting: Weighting) -> Location | None:
    """The place at which a dipole explains most, if that is more than chance would."""
    dipoles = view.dipoles.transpose(1, 2, 0)
    hidden = weighting.absorbed(view.dipoles).transpose(1, 2, 0)
    hidden_readings = weighting.absorbed(view.readings)
    normal = dipoles @ dipoles.mT - hidden @ hidden.mT
    gradient = dipoles @ view.readings - hidden @ hidden_readings
    strengths, explained = fit_dipoles(normal, gradient)
    best = int(explained.argmax())
    left = view.readings @ view.readings - hidden_readings @ hidden_readings - explained[best]
    if not explained[best] > DETECTED * max(left / view.freedom, view.noise, 1e-100):
        return None
    return Location(complex(view.places[best]), float(strengths[best, 0]))


def _search(
    catalogue: Catalogue,
    near: Neighbourhood,
    readings: Real,
    weighting: Weighting,
    response: FrequencyResponse | None,
) -> PoseSearch:
    """`readings` has a column for each component, or just one."""
    gram, size = weighting.products(np.hstack([near.design, readings])), near.design.shape[1]
    gradient = response.mixing @ gram[size:, :size] if response else gram[size, :size]
    gaussian = CgptGaussian.of_tensor(PLANE, gram[:size, :size], gradient, near.centre)
    return PoseSearch(catalogue, gaussian, near.clearance, near.scattering, response=response)


def _scatter(view: StillView, patterns: Real, weighting: Weighting) -> Real:
    """Of the components about the leader's `patterns`. None is trusted more than the lead is."""
    patterns = principal(patterns / (np.linalg.norm(patterns, axis=0) + 1e-200), 1e-4)
    gram, size = weighting.products(np.hstack([patterns, view.components])), patterns.shape[1]
    fitted = gram[size:, :size] @ np.linalg.lstsq(gram[:size, :size], gram[:size, size:])[0]
    identity, scatter = np.eye(len(view.blend)), (gram[size:, size:] - fitted) / view.freedom
    return identity + positive_part(scatter - identity)


def _best_centre(view: StillView, outline: Complex) -> tuple[complex, float]:
    """The point about which the expansion converges fastest, and its rate."""
    middle = outline.mean()
    ticks = np.abs(outline - middle).max() * np.linspace(-0.8, 0.8, 17)
    points = np.concatenate([view.places, (middle + ticks[:, None] + 1j * ticks).ravel()])
    clearances = view.rig.clearances(np.tile(view.keyframe.pose, (len(points), 1)), points)
    rates = np.abs(points[:, None] - outline).max(axis=1) / (clearances + 1e-12)
    rates[len(view.places) :][rates[len(view.places) :] > 1] = np.inf  # they may be out of water
    return complex(points[rates.argmin()]), float(rates.min())
