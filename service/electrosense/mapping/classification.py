"""Each contour of a scene set against the dictionary, with the other objects marginalised.

About the contours, the readings are linear in each object's CGPT. So one Gaussian over them all
serves for every shape at every pose, and each object is classified as a single target is.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from electrosense.arrays import Real
from electrosense.estimation.locate import Location
from electrosense.inference.gaussian import Gaussian
from electrosense.mapping.non_overlap import are_distinct
from electrosense.mapping.scene_fit import FINELY, ROUGHLY, SceneFit
from electrosense.mapping.topological_derivative import next_disc
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.nuisances.shape_departure import departure_modes
from electrosense.model.packed import pack, unit_tensors
from electrosense.model.targets.contour import FreeContour
from electrosense.physics.plane import PLANE
from electrosense.physics.scatterer import Fields
from electrosense.recognition.candidates import Candidates
from electrosense.recognition.decision import LIKELY_STRANGER, SURE
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.hypotheses import FREE_GAIN
from electrosense.recognition.model_selection import NEGLIGIBLE, Fit, select_for_all_orbits
from electrosense.recognition.pose_search import PoseSearch
from electrosense.recognition.pose_starts import starts_at

UNDRAWN = 0.02  # a prior: how far a sharp outline's CGPT may depart from the nearest contour's
# A threshold in χ²: 5σ, which chance gives at one of 200 places in one scene of 10,000.
HIDDEN = 25.0

# Numerical tolerances.
ORDER = 10
RIDGE = 1e-3  # keeps a polynomial tame beside a thin outline
ROUNDS = 2  # with the others as their contours, and then as the shapes that those suggest


@dataclass(frozen=True)
class Detection:
    """One object of a scene."""

    contour: FreeContour
    fit: Fit | None = None  # None if it was only sketched
    strength: float = 0.0  # the norm of its own signal, summed over the keyframes
    departure: float = 0.0  # of the contour's signal from the leading shape's, over that
    model_error: float = 0.0  # over the signal of all


@dataclass(frozen=True)
class _CgptPrior:
    """A packed CGPT is mean + directionsᵀ u, with u ~ N(0, I)."""

    mean: Real  # (entries,)
    directions: Real  # (m, entries)

    def minus_2_log_evidence(self, gaussian: CgptGaussian) -> float:
        at_the_mean = gaussian.shifted(np.pad(self.mean, (0, 2)))
        of_u = at_the_mean.substituted(np.pad(self.directions, [(0, 0), (0, 2)]))
        return of_u.semidefinite().posterior(1.0).minus_2_log_evidence


@dataclass(frozen=True)
class _Object:
    """A contour as a CGPT about its centroid."""

    contour: FreeContour
    location: Location
    reach: float
    entries: Real
    design: Real  # the readings' Jacobian by the entries
    as_contour: _CgptPrior

    @classmethod
    def of(cls, contour: FreeContour, incident: Fields) -> "_Object":
        arms = contour.curve.points - contour.curve.centroid
        harmonics, reach = PLANE.harmonics(arms, ORDER), float(np.abs(arms).max())
        tensor = harmonics.T @ contour.scatterer.reflection @ harmonics
        # Polynomials fitted on the outline converge even with a neighbour within its reach.
        growth = reach ** PLANE.degrees(ORDER)
        basis = np.column_stack([harmonics / growth, np.ones(len(arms))])
        gram = basis.T @ basis + len(arms) * RIDGE**2 * np.eye(len(basis.T))
        expanded = incident.mapped(np.linalg.solve(gram, basis.T)[:-1] / growth[:, None])
        by_step = pack(contour.jacobian(Fields.of_basis(harmonics))[0].transpose(1, 0, 2))
        entries = pack(tensor)
        of_steps = by_step / np.sqrt(contour.precision)[:, None]
        directions = np.vstack([of_steps, UNDRAWN * departure_modes(entries, reach).T])
        return cls(
            contour,
            Location(contour.curve.centroid, float(tensor[:2, :2].trace() / 2)),
            reach,
            entries,
            expanded.readings(unit_tensors(len(tensor))),
            _CgptPrior(entries - contour.deviation @ by_step, directions),
        )

    def as_classified(self, fit: Fit, stranger: float = LIKELY_STRANGER) -> _CgptPrior:
        """Any of its likely shapes at any pose near its best, unless it is a stranger."""
        if fit.stranger > stranger:
            return self.as_contour
        shares = scipy.special.softmax(fit.log_likelihoods)
        mean, is_likely = shares @ fit.poses.tensors[:, 0], shares > NEGLIGIBLE / 5
        by_shape = (fit.poses.tensors[is_likely, 0] - mean) * np.sqrt(shares[is_likely, None])
        by_pose = fit.leader.tensors[1:] / np.sqrt(fit.leader.precision)[:, None]
        return _CgptPrior(mean, np.vstack([by_shape, by_pose]))

    def strength(self, entries: Real) -> float:
        """The norm of these entries' signal, summed over the keyframes."""
        return float(np.linalg.norm(entries @ self.design, axis=(1, 2)).sum())


def classify(
    catalogue: Catalogue, scene: SceneFit, orbits: int, wrong_gain: float, most: int = 0
) -> list[Detection]:
    """The scene's objects, the strongest first. The evidence is shared equally among `orbits`.

    `wrong_gain` is the odds of that, or 0. If there are several objects, but fewer than `most`, one
    more is sought among them.
    """
    objects = list(map(_Object.of, scene.contours, scene.predicted.incident))
    objects.sort(key=lambda each: -each.strength(each.entries))
    designs = np.concatenate([each.design for each in objects], axis=2)
    joint = scene.likelihood.linearised(scene.predicted.signal, designs)
    priors = [each.as_contour for each in objects]
    candidates: dict[int, Candidates] = {}
    for _ in range(ROUNDS if len(objects) > 1 else 1):
        fits: list[Fit] = []
        for n, each in enumerate(objects):
            # There is one gain, and the strongest object is the one to tell it.
            gain = float(fits[0].leader.gain) if n and fits[0].stranger < LIKELY_STRANGER else 1.0
            kinds = (0, FREE_GAIN) if wrong_gain and not n else (0,)
            gaussian = _marginal(joint, objects, priors, n)
            search = PoseSearch(catalogue, gaussian, 1.5 * each.reach, gain=gain)
            last = candidates.get(n)
            starts = search.score(last) if last else starts_at(search, each.location, kinds)
            candidates[n] = search.explore(starts)
            free_contour = each.as_contour.minus_2_log_evidence(gaussian)
            odds = {"wrong_gain": wrong_gain or 1, "free_contour": free_contour}
            fits.append(select_for_all_orbits(search, candidates[n], orbits, each.reach, **odds))
        priors = list(map(_Object.as_classified, objects, fits))
    if 1 < len(objects) < most and (more := _with_a_hidden_object(scene, objects, fits)):
        return classify(catalogue, more, orbits, wrong_gain)
    detections, model_error = [], scene.likelihood.model_error
    for each, fit in zip(objects, fits, strict=True):
        strength = each.strength(each.entries)
        departure = each.strength(each.entries - fit.leader.tensors[0]) / strength
        detections.append(Detection(each.contour, fit, strength, departure, model_error))
    return detections


def _with_a_hidden_object(
    scene: SceneFit, objects: list[_Object], fits: list[Fit]
) -> SceneFit | None:
    """Free outlines can bend to stand in for a small thing between them. Listed shapes cannot.

    Its neighbours then fit their shapes poorly, so only a sure stranger is left free.
    """
    pairs = [(each, each.as_classified(fit, SURE)) for each, fit in zip(objects, fits, strict=True)]
    change = sum((prior.mean - each.entries) @ each.design for each, prior in pairs)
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
    joint: Gaussian, objects: list[_Object], priors: list[_CgptPrior], chosen: int
) -> CgptGaussian:
    """Over one object's CGPT, from the Gaussian over the changes in all."""
    size = len(objects[chosen].entries)
    priors = list(priors)
    priors[chosen] = _CgptPrior(np.zeros(size), np.zeros((0, size)))
    origin = np.ravel([prior.mean for prior in priors]) - np.ravel([o.entries for o in objects])
    directions = scipy.linalg.block_diag(*[prior.directions for prior in priors])
    marginal = joint.shifted(origin).with_latent(directions)
    own = slice(chosen * size, (chosen + 1) * size)
    information, position = marginal.information[own, own], objects[chosen].location.position
    return CgptGaussian.of_tensor(PLANE, information, marginal.vector[own], position)
