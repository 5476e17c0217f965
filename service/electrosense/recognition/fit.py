"""`fit`: how well each shape, at its best pose, explains all orbits together."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
from scipy.special import expit, logsumexp

from electrosense.arrays import Real
from electrosense.estimation.evidence import Evidence
from electrosense.estimation.locate import locate
from electrosense.estimation.summary import ORDER, Summary, typical_entries
from electrosense.recognition.belief import Belief
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.pose import VAGUE, Placements, PoseSearch

DETECTED = 45.0  # χ² of a dipole anywhere; noise alone reaches it about once in 10⁷
FEW_SHAPES = 24
CULLING = 0.3  # of its deficit, that a step must promise to make up
TRUNCATION = 0.03  # the expansion's relative error, over (reach / clearance)^ORDER
STRANGER_ODDS = 0.05  # before any data, that the target is not in the dictionary
DEPARTURES = np.array([0.01, 0.03, 0.1, 0.3])  # how far a stranger may be from its nearest shape
PLAIN_DEPARTURE, RULED_OUT = 0.1, 0.5  # the second is a likelihood ratio
DEEPEST = 600.0  # a product of likelihoods below e^−745 underflows


@dataclass(frozen=True)
class Fit:
    beliefs: list[Belief]  # one for each orbit
    stranger: float  # the probability that the target is not in the dictionary
    tested: bool  # whether the data speak against a plainly different target
    poses: Placements  # each shape's best, from `centre`
    centre: complex
    log_likelihoods: Real

    def covariance(self, shape: int) -> Real:
        """Of x and y in the shape's own radii, log scale, and angle."""
        return np.linalg.inv(self.poses.fisher[shape] + VAGUE)


def fit(catalogue: Catalogue, orbits: list[Evidence], model_error: float) -> Fit | None:
    """None if no target stands out from the noise."""
    priors = [orbit.prior for orbit in orbits if orbit.prior]
    nearest = min(priors, key=lambda prior: prior.clearance)
    centre, clearance = nearest.summary.centre, nearest.clearance
    summaries = [prior.summary.about(centre) for prior in priors]

    def trusted(reaches: list[float]) -> list[Summary]:
        """No amount of data may claim more precision than the model has."""
        floors = [
            orbit.bias
            + model_error**2 * (orbit.signal + orbit.walls)
            + (TRUNCATION * reach**ORDER) ** 2 * orbit.closeness
            for orbit, reach in zip(orbits, reaches, strict=True)
        ]
        return [s.weighted(1 / (1 + floor)) for s, floor in zip(summaries, floors, strict=True)]

    joint = reduce(add, trusted([0.0] * len(orbits)))
    location = locate(joint, clearance)
    if not location.explained > DETECTED:
        return None
    search = PoseSearch(catalogue, joint, clearance)
    rough = _shortlist(search, search.start(location), len(catalogue.shapes))

    leader = int(rough.misfit.argmin())
    position, radius = centre + rough.position[leader], abs(rough.factor[leader])
    parts = trusted([min(radius + abs(position - p.summary.centre), p.clearance) for p in priors])
    joint = reduce(add, parts)
    search = PoseSearch(catalogue, joint, clearance)
    poses = search.improve(search.place(rough.shape, rough.position, rough.factor), 15, CULLING)
    return weigh(catalogue, poses.best_of_each_shape(1), parts, _entry_by_entry)


def weigh(
    catalogue: Catalogue,
    poses: Placements,
    parts: list[Summary],
    departures: Callable[[Placements], Real],
) -> Fit:
    """Each orbit's belief. `departures` gives the ways, in columns, that a stranger differs."""
    freedom = _occam(catalogue, poses) / len(parts)
    by_orbit = np.array([freedom - part.misfit(poses.entries[:, 0]) / 2 for part in parts])
    total = by_orbit.sum(axis=0)
    best = poses.take(total.argmax())
    stranger, tested = _stranger(reduce(add, parts), best, departures(best))
    conflict = 1 - max(1 - stranger, 1e-9) ** (1 / len(parts))
    beliefs = [Belief.from_likelihoods(row, conflict) for row in _within_range(by_orbit)]
    return Fit(beliefs, stranger, tested, poses, parts[0].centre, total)


def _shortlist(search: PoseSearch, starts: Placements, shapes: int) -> Placements:
    """Each shape's two best poses. Of many shapes, only those in the running are refined."""
    if shapes <= FEW_SHAPES:
        return search.improve(starts, 4).best_of_each_shape(2)
    return search.improve(
        search.improve(starts, 1).best_of_each_shape(3), 4, CULLING
    ).best_of_each_shape(2)


def _occam(catalogue: Catalogue, poses: Placements) -> Real:
    """The log of the share of poses that fit, so that a shape gains nothing from being pliable."""
    radius = np.abs(poses.factor)
    placing = poses.fisher[:, :3, :3] + VAGUE[:3, :3]
    angle_error = np.sqrt(np.linalg.inv(poses.fisher + VAGUE)[:, 3, 3])
    periods = np.array([shape.period for shape in catalogue.shapes])
    turning = np.minimum(np.sqrt(2 * np.pi) * angle_error / np.maximum(periods, 1e-9), 1)
    share: Real = 2 * np.log(radius) - np.linalg.slogdet(placing).logabsdet / 2 + np.log(turning)
    return share


def _entry_by_entry(best: Placements) -> Real:
    reach = float(abs(best.factor) + abs(best.position))
    return np.diag(typical_entries(float(np.abs(best.entries[0, 0])), reach))


def _stranger(joint: Summary, best: Placements, departures: Real) -> tuple[float, bool]:
    """Weigh the best shape as it is against that shape with its CGPT let go a little."""
    tensor, by_pose = best.entries[0], best.entries[1:]
    lever = joint.information @ by_pose.T
    absorbed = lever @ np.linalg.inv(best.fisher + VAGUE)
    information = joint.information - absorbed @ lever.T
    pull = joint.gradient - joint.information @ tensor - absorbed @ best.pull
    spectrum, basis = np.linalg.eigh(departures.T @ information @ departures)
    gains = 1 + DEPARTURES[:, None] ** 2 * np.maximum(spectrum, 0)
    pulls = DEPARTURES[:, None] * (pull @ departures @ basis)
    log_ratios = (pulls**2 / gains - np.log(gains)).sum(axis=1) / 2
    probability = expit(logsumexp(log_ratios) + np.log(STRANGER_ODDS / len(DEPARTURES)))
    return float(probability), bool(
        log_ratios[DEPARTURES >= PLAIN_DEPARTURE].max() < np.log(RULED_OUT)
    )


def _within_range(by_orbit: Real) -> Real:
    """Flatten the likelihoods if the orbits disagree so much that their product would underflow."""
    relative = by_orbit - by_orbit.max(axis=1, keepdims=True)
    flattened: Real = relative / max(-relative.sum(axis=0).max() / DEEPEST, 1)
    return flattened
