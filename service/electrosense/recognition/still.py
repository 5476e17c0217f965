"""`fit` for a sensor that stands still: the pose, the order and the errors, found in turns."""

from dataclasses import dataclass, replace

import numpy as np

from electrosense.arrays import Complex, Indices, Real
from electrosense.estimation.disturbances import Disturbances, Weighting, principal
from electrosense.estimation.locate import DETECTED, Location, fit_dipoles
from electrosense.estimation.summary import Summary, pack, unpack
from electrosense.estimation.view import Neighbourhood, View
from electrosense.physics.cgpt import degrees_of
from electrosense.recognition.dictionary import FINEST_ORDER, Catalogue
from electrosense.recognition.fit import TRUNCATION
from electrosense.recognition.pose import ALTERED, Placements, PoseSearch, responses
from electrosense.recognition.verdict import SURE
from electrosense.recognition.weighing import Fit, weigh

FEWEST_READINGS = 40  # half to fix a target, and half to show the errors
LEARNING_STEPS = 6
ROUGH_ORDER, SEARCH_ORDER = 8, 12
UNEXPANDED = 0.1  # closeness to the power of the order, over the share that a fit leaves
# A baseline fixes the gain. What is left is the drift of a source or an amplifier since.
LOOSEST_GAIN = 0.05
# With a model error ε, a target of one mode is only 1 / ε² better in χ² than none at all.
HOPELESS_ERROR = (2 * np.log(SURE / (1 - SURE))) ** -0.5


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
    faults = Disturbances(view.faults(), view.freedom)
    rough = faults.weighting(faults.learn(view.readings, view.noise, 2)[0])
    location = _locate(view, rough)
    if location is None:
        return None
    near = view.about(location.position, ROUGH_ORDER, None)
    search = _search(catalogue, near, _summary(near, view.readings, rough))
    leader = _Leader.of(catalogue, view, near, _explore(search, search.start(location)))

    # A dipole misplaces a large target, so search again about the middle of the first leader.
    near = view.about(leader.centre, min(leader.order, SEARCH_ORDER), leader.tensor)
    search = _search(catalogue, near, _summary(near, view.readings, rough))
    poses = _explore(search, search.start(leader.location).joined(search.place(leader.rivals)))
    leader = _Leader.of(catalogue, view, near, poses)

    near = view.about(leader.centre, leader.order, leader.tensor)
    least = np.hypot(model_error, TRUNCATION * min(leader.closeness, 1) ** leader.order)
    tensors = leader.rivals.take(slice(1)).stacks(catalogue, leader.order)
    entries = pack(responses(tensors, near.scattering, near.clearance))[0]
    errors = _Errors.around(view, near, entries, least)
    search = _search(catalogue, near, errors.summary)
    poses = search.improve(search.place(leader.rivals), 20, 0.1).best_of_each(1)
    if (sized := catalogue.size_precisions[poses.shape] > 0).any():
        resized = replace(poses.take(sized), kind=np.full(sized.sum(), ALTERED))
        poses = poses.joined(search.improve(search.place(resized), 20, 0.1))
    parts = [errors.summary.weighted(1 / orbits)] * orbits

    def departures(best: Placements) -> tuple[Real, Indices]:
        modes = _modes(best.tensors[0], near.clearance)
        return modes, np.array([modes.shape[1]])

    fit = weigh(search, poses, parts, departures)
    return StillFit(
        fit, errors.level, errors.size, errors.departure, errors.noise, leader.closeness
    )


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


@dataclass(frozen=True)
class _Errors:
    """What the readings hold besides one posed shape, and their summary allowing for it."""

    level: float
    size: float
    departure: float
    noise: float
    summary: Summary

    @classmethod
    def around(cls, view: View, near: Neighbourhood, entries: Real, least: float) -> "_Errors":
        """`entries` is the packed T and its derivatives by the pose."""
        signal, by_pose = near.design @ entries[0], near.design @ entries[1:].T
        level = view.level(near, entries[0])
        readings, energy = view.readings / level, float(signal @ signal) + 1e-200
        own = {
            "departure": principal(near.design @ _modes(entries[0], near.clearance)),
            "pose": by_pose / (np.linalg.norm(by_pose, axis=0) + 1e-200),
            "gain": signal[:, None],
        }
        model = Disturbances(
            view.faults(signal) | view.crosstalk(signal) | {"clutter": view.clutter} | own,
            view.freedom,
        )
        variances, shares, _ = model.learn(readings - signal, view.noise, LEARNING_STEPS)
        # What no target here could have caused measures the model's error. As much again is taken
        # to lie where a target could have caused it, and so cannot be seen.
        foreign = sum(share for name, share in shares.items() if name not in own)
        size = float(np.sqrt(least**2 + (np.vdot(foreign, foreign) + view.station.change) / energy))
        allowed = variances.parts | {
            "departure": min(size, HOPELESS_ERROR) ** 2,
            "gain": min(size, LOOSEST_GAIN) ** 2,
            "pose": 0.0,
        }
        summary = _summary(near, readings, model.weighting(replace(variances, parts=allowed)))
        noise = np.sqrt((view.noise or variances.white) * view.freedom / energy)
        return cls(level, size, variances.parts.get("departure", 0) ** 0.5, float(noise), summary)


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
    both = np.column_stack([near.design, readings])
    hidden = weighting.absorbed(both)
    gram = (both.T @ both - hidden.T @ hidden) / weighting.white
    return Summary.of_tensor(gram[:-1, :-1], gram[:-1, -1], near.centre)


def _search(catalogue: Catalogue, near: Neighbourhood, summary: Summary) -> PoseSearch:
    return PoseSearch(catalogue, summary, near.clearance, near.scattering)


def _explore(search: PoseSearch, starts: Placements) -> Placements:
    rough = search.improve(starts, 3).best_of_each(4)
    return search.improve(rough, 10, 0.1).best_of_each(3)


def _best_centre(view: View, outline: Complex) -> tuple[complex, float]:
    """The point about which the expansion converges fastest, and its rate."""
    middle = outline.mean()
    ticks = np.abs(outline - middle).max() * np.linspace(-0.8, 0.8, 17)
    points = np.concatenate([view.places, (middle + ticks[:, None] + 1j * ticks).ravel()])
    clearances = view.rig.clearances(np.tile(view.station.pose, (len(points), 1)), points)
    rates = np.abs(points[:, None] - outline).max(axis=1) / (clearances + 1e-12)
    rates[len(view.places) :][rates[len(view.places) :] > 1] = np.inf  # they may be out of water
    return complex(points[rates.argmin()]), float(rates.min())


def _modes(entries: Real, length: float) -> Real:
    """Columns of the ways T may depart: √|T| Ξ √|T|, for a symmetric Ξ of unit entries.

    It is the same about any centre, and as narrow as the target is.
    """
    tensor = unpack(entries)
    growth = length ** degrees_of(len(tensor) // 2).astype(float)
    spectrum, basis = np.linalg.eigh(tensor / np.outer(growth, growth))
    strong = np.abs(spectrum) >= 1e-6 * np.abs(spectrum).max()
    roots = (growth[:, None] * basis * np.sqrt(np.abs(spectrum)))[:, strong].T
    first, second = np.triu_indices(len(roots))
    products = roots[first, :, None] * roots[second, None, :]
    return np.asarray(pack(products + products.mT).T * np.where(first == second, 0.5, 0.5**0.5))
