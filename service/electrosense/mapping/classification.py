"""Each contour of a scene set against the dictionary, with the other objects marginalised.

About the contours, the readings are linear in each object's CGPT. So one Gaussian over them all
serves for every shape at every pose, and each object is classified as a single target is.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from electrosense.arrays import Real, positive_part
from electrosense.estimation.locate import Location
from electrosense.inference.gaussian import Gaussian
from electrosense.mapping.by_component import SceneByComponent
from electrosense.mapping.non_overlap import are_distinct
from electrosense.mapping.scene_fit import FINELY, ROUGHLY, SceneFit
from electrosense.mapping.topological_derivative import next_disc
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.nuisances.shape_departure import departure_modes
from electrosense.model.packed import dipole_strength, pack, unit_tensors
from electrosense.model.targets.free import FreeTarget
from electrosense.physics.scatterer import Fields
from electrosense.recognition.candidates import Candidates
from electrosense.recognition.decision import SURE
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.frequency_response import FrequencyResponse
from electrosense.recognition.gains import ECHO
from electrosense.recognition.hypotheses import ALTERED, FREE_GAIN
from electrosense.recognition.model_selection import (
    LIKELY_STRANGER,
    NEGLIGIBLE,
    Fit,
    select_for_all_orbits,
)
from electrosense.recognition.pose_search import PoseSearch
from electrosense.recognition.pose_starts import starts_at

UNDRAWN = 0.02  # a prior: how far a sharp outline's CGPT may depart from the nearest contour's
TRACED = 0.05  # a prior: how far a real object's CGPT may depart from its listed shape's
# A threshold in χ²: 5σ, which chance gives at one of 200 places in one scene of 10,000.
HIDDEN = 25.0

# Numerical tolerances.
RIDGE = 1e-3  # keeps a polynomial tame beside a thin outline
ROUNDS = 2  # with the others as their contours, and then as the shapes that those suggest


@dataclass(frozen=True)
class Detection:
    """One object of a scene."""

    contour: FreeTarget
    fit: Fit | None = None  # None if it was only sketched
    strength: float = 0.0  # the norm of its own signal, summed over the keyframes
    departure: float = 0.0  # of the contour's signal from the leading shape's, over that
    model_error: float = 0.0  # over the signal of all
    spread: Real | None = None  # as `SceneFit.spreads` gives it


@dataclass(frozen=True)
class _CgptPrior:
    """A packed CGPT is mean + directionsᵀ u, with u ~ N(0, I)."""

    mean: Real  # (K, entries), for K frequency components or just one; each has its own u
    directions: Real  # (m, entries)

    def minus_2_log_evidence(self, gaussian: CgptGaussian) -> float:
        at_the_mean = gaussian.shifted(np.pad(self.mean[0], (0, 2)))
        of_u = at_the_mean.substituted(np.pad(self.directions, [(0, 0), (0, 2)]))
        return of_u.semidefinite().posterior(1.0).minus_2_log_evidence


@dataclass(frozen=True)
class _Object:
    """A contour as a CGPT about its centroid."""

    contour: FreeTarget
    location: Location
    reach: float
    entries: Real  # (K, entries)
    design: Real  # the readings' Jacobian by the entries
    as_contour: _CgptPrior
    undrawn: Real  # (m, entries): its departures, of the size `UNDRAWN`

    @classmethod
    def of(cls, contour: FreeTarget, incident: Fields, reflections: Real) -> "_Object":
        """`reflections` are its own for each component."""
        space, reach = contour.space, contour.reach
        arms = contour.scatterer.points - contour.centroid
        harmonics = space.harmonics(arms, contour.order)
        tensors = harmonics.T @ reflections @ harmonics
        # Polynomials fitted on the outline converge even with a neighbour within its reach.
        growth = space.lengths(arms).max() ** space.degrees(contour.order)
        basis = np.column_stack([harmonics / growth, np.ones(len(arms))])
        gram = basis.T @ basis + len(arms) * RIDGE**2 * np.eye(len(basis.T))
        expanded = incident.mapped(np.linalg.solve(gram, basis.T)[:-1] / growth[:, None])
        by_step = pack(contour.jacobian(Fields.of_basis(harmonics))[0].transpose(1, 0, 2))
        entries = pack(tensors)
        strengths = dipole_strength(entries, space.dimension)
        of_steps = by_step / np.sqrt(contour.precision)[:, None]
        undrawn = UNDRAWN * departure_modes(entries[0], reach, space).T
        directions = np.vstack([of_steps, undrawn])
        mean = entries - contour.deviation @ by_step
        if len(entries) > 1:  # the other components' outline is as uncertain as the first one's
            directions = directions * max(np.abs(strengths).max() / abs(strengths[0]), 1)
            directions, mean = np.vstack([directions, entries[np.abs(strengths).argmax()]]), entries
        return cls(
            contour,
            Location(contour.centroid, float(strengths[0])),
            reach,
            entries,
            expanded.readings(unit_tensors(tensors.shape[-1])),
            _CgptPrior(mean, directions),
            undrawn,
        )

    @property
    def strengths(self) -> Real:
        """(K,): of its dipole."""
        return dipole_strength(self.entries, self.contour.space.dimension)

    @property
    def magnitude(self) -> float:
        """What the objects are sorted by: the norm of its signal, or for a solid of its dipole.

        In deep water, a speck beside an electrode can have more signal than a large solid has.
        """
        if self.contour.space.dimension == 3:
            return float(np.linalg.norm(self.strengths))
        return self.strength(self.entries)

    def as_classified(
        self, fit: Fit, response: FrequencyResponse | None, stranger: float = LIKELY_STRANGER
    ) -> _CgptPrior:
        """Any of its likely shapes at any pose near its best, unless it is a stranger."""
        if fit.stranger > stranger:
            return self.as_contour
        shares = scipy.special.softmax(fit.log_likelihoods)
        mean, is_likely = shares @ fit.poses.tensors[:, 0], shares > NEGLIGIBLE / 5
        by_shape = (fit.poses.tensors[is_likely, 0] - mean) * np.sqrt(shares[is_likely, None])
        by_pose = fit.leader.tensors[1:] / np.sqrt(fit.leader.precision)[:, None]
        by_row = np.tensordot(shares, fit.poses.unknowns[:, 0, :, :ECHO], 1)
        return _CgptPrior(_unmixed(by_row, response), np.vstack([by_shape, by_pose]))

    def as_a_neighbour(self, fit: Fit, response: FrequencyResponse | None) -> _CgptPrior:
        """`as_classified`, plus the error of its listed outline, which could move a faint one."""
        prior = self.as_classified(fit, response)
        if prior is self.as_contour:
            return prior
        departures = TRACED / UNDRAWN * self.undrawn
        return _CgptPrior(prior.mean, np.vstack([prior.directions, departures]))

    def strength(self, entries: Real) -> float:
        """The norm of the signal of these entries, (K, entries), summed over the keyframes."""
        signals = entries @ self.design
        return float(np.sqrt((signals**2).sum(axis=(1, 2, 3))).sum())


def classify(
    catalogue: Catalogue,
    scene: SceneFit,
    orbits: int,
    wrong_gain: float,
    most: int = 0,
    has_baseline: bool = False,
) -> list[Detection]:
    """The scene's objects, the strongest first. The evidence is shared equally among `orbits`.

    `wrong_gain` is the odds of that, or 0. If there are several objects, but fewer than `most`, one
    more is sought among them. `has_baseline` is whether one has shown each frequency's response.
    """
    by_component = SceneByComponent.of(scene)
    objects = list(
        map(_Object.of, scene.contours, scene.predicted.incident, by_component.reflections)
    )
    objects.sort(key=lambda each: -each.magnitude)
    joint = by_component.linearised(np.concatenate([each.design for each in objects], axis=2))
    responses = _responses(joint, by_component.likelihood.freedom, objects, has_baseline)
    priors = [each.as_contour for each in objects]
    candidates: dict[int, Candidates] = {}
    for _ in range(ROUNDS if len(objects) > 1 else 1):
        fits: list[Fit] = []
        for n, (each, response) in enumerate(zip(objects, responses, strict=True)):
            # There is one gain, and the strongest object is the one to tell it.
            gain = float(fits[0].leader.gain) if n and fits[0].is_listed else 1.0
            kinds: tuple[int, ...] = (0, FREE_GAIN) if wrong_gain and not n else (0,)
            gaussian, location = _marginal(joint, objects, priors, n, response), each.location
            free_contour = np.inf
            if response:  # another material can pass for the amplifier's doing, unless it competes
                strengths = each.strengths
                kinds += (ALTERED,)
                location = replace(location, strength=float(response.mixing[0] @ strengths))
            else:
                free_contour = each.as_contour.minus_2_log_evidence(gaussian)
            search = PoseSearch(catalogue, gaussian, 1.5 * each.reach, gain=gain, response=response)
            last = candidates.get(n)
            starts = search.score(last) if last else starts_at(search, location, kinds)
            candidates[n] = search.explore(starts)
            odds = {"wrong_gain": wrong_gain or 1, "free_contour": free_contour}
            fits.append(select_for_all_orbits(search, candidates[n], orbits, each.reach, **odds))
        priors = list(map(_Object.as_a_neighbour, objects, fits, responses))

    if 1 < len(objects) < most:
        as_shapes = list(
            map(partial(_Object.as_classified, stranger=SURE), objects, fits, responses)
        )
        if more := _with_a_hidden_object(scene, objects, as_shapes):
            return classify(catalogue, more, orbits, wrong_gain, 0, has_baseline)
    detections, model_error = [], scene.likelihood.model_error
    spreads = dict(zip(map(id, scene.contours), scene.spreads(), strict=True))
    for each, fit, response in zip(objects, fits, responses, strict=True):
        strength, leader = each.strength(each.entries), fit.leader.unknowns[0, :, :ECHO]
        departure = each.strength(each.entries - _unmixed(leader, response)) / strength
        spread = spreads[id(each.contour)]
        detections.append(Detection(each.contour, fit, strength, departure, model_error, spread))
    return detections


def _responses(
    joint: Gaussian, freedom: int, objects: list[_Object], has_baseline: bool
) -> list[FrequencyResponse | None]:
    """Each object's, if there are frequencies. No component is trusted more than the first."""
    if (count := len(joint.vector)) == 1:
        return [None] * len(objects)
    identity, scatter = np.eye(count), np.asarray(joint.constant) / freedom
    covariance = identity + positive_part(scatter - identity)
    strengths = [each.strengths for each in objects]
    return [FrequencyResponse.of(each, covariance, has_baseline) for each in strengths]


def _unmixed(rows: Real, response: FrequencyResponse | None) -> Real:
    """From a row for each of the pose search's sets of data, to one for each component."""
    return np.linalg.solve(response.mixing, rows) if response else rows


def _with_a_hidden_object(
    scene: SceneFit, objects: list[_Object], as_shapes: list[_CgptPrior]
) -> SceneFit | None:
    """Free outlines can bend to stand in for a small thing between them. Listed shapes cannot.

    Its neighbours then fit their shapes poorly, so only a sure stranger is left free.
    """
    pairs = list(zip(objects, as_shapes, strict=True))
    change = sum((prior.mean[0] - each.entries[0]) @ each.design for each, prior in pairs)
    signal = scene.predicted.signal + change
    jacobian = np.concatenate([prior.directions @ each.design for each, prior in pairs], axis=2)
    unit_prior = Gaussian(np.eye(jacobian.shape[2]), np.zeros(jacobian.shape[2]))
    hidden = next_disc(scene.likelihood, scene.contours, signal, jacobian, unit_prior, HIDDEN)
    if hidden is None:
        return None
    more = SceneFit.of(scene.likelihood, [*scene.contours, hidden])
    more = more.improved(replace(FINELY, iterations=1))
    more = more.with_errors_learnt().inflated().improved(replace(ROUGHLY, iterations=4))
    return more if are_distinct(more.contours) else None


def _marginal(
    joint: Gaussian,
    objects: list[_Object],
    priors: list[_CgptPrior],
    chosen: int,
    response: FrequencyResponse | None,
) -> CgptGaussian:
    """Over one object's CGPT, from the Gaussian over the changes in all."""
    priors, (count, size) = list(priors), objects[chosen].entries.shape
    priors[chosen] = _CgptPrior(np.zeros((count, size)), np.zeros((0, size)))
    origins = np.hstack(
        [prior.mean - each.entries for prior, each in zip(priors, objects, strict=True)]
    )
    directions = scipy.linalg.block_diag(*[prior.directions for prior in priors])
    marginals = [
        Gaussian(joint.information, vector).shifted(origin).with_latent(directions)
        for vector, origin in zip(joint.vector, origins, strict=True)
    ]
    own, position = slice(chosen * size, (chosen + 1) * size), objects[chosen].location.position
    vectors = np.array([each.vector[own] for each in marginals])
    vector = response.mixing @ vectors if response else vectors[0]
    space, information = objects[chosen].contour.space, marginals[0].information[own, own]
    gaussian = CgptGaussian.of_tensor(space, information, vector, position)
    return gaussian.weighted(response.weight) if response else gaussian
