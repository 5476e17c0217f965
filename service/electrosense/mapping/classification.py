"""Each figure weighed against the dictionary, with the others beside it.

About the figures, the readings are linear in each object's CGPT. So one summary of them all serves
for every shape at every pose, and each is weighed as a single target is.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from electrosense.arrays import Real
from electrosense.estimation.locate import Location
from electrosense.mapping.counting import ROUGHLY, TRIAL_STEPS
from electrosense.mapping.non_overlap import are_distinct
from electrosense.mapping.scene_fit import SceneFit
from electrosense.mapping.topological_derivative import next_speck
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.packed import pack, unpack
from electrosense.model.targets.contour import FreeContour
from electrosense.physics.plane import PLANE
from electrosense.physics.scatterer import Fields
from electrosense.recognition.decision import LIKELY_STRANGER, SURE
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.gains import ECHO
from electrosense.recognition.hypotheses import FREE_GAIN
from electrosense.recognition.model_selection import (
    NEGLIGIBLE,
    Fit,
    departure_modes,
    in_every_way,
    weigh,
)
from electrosense.recognition.pose_search import Candidates, PoseSearch

ORDER = 10
RIDGE = 1e-3  # keeps a polynomial tame beside a thin outline
HIDDEN = 25.0  # χ²: 5σ, which chance gives at one of 200 places in one scene of 10,000
UNDRAWN = 0.02  # how far a sharp outline may depart from the nearest figure
ROUNDS = 2  # with the others as their figures, and then as the shapes that those suggest


@dataclass(frozen=True)
class Detection:
    contour: FreeContour
    fit: Fit | None = None  # None if it was only sketched
    strength: float = 0.0  # of its own signal, summed over the stations
    departure: float = 0.0  # of the figure's signal from the leading shape's, over that
    error: float = 0.0  # the model's, over the signal of all


@dataclass(frozen=True)
class _Guess:
    """A packed CGPT's prior: its mean, and columns that each enter with unit variance."""

    mean: Real
    leeway: Real

    def surprise(self, gaussian: CgptGaussian) -> float:
        """The least misfit within it, and what its leeway costs."""
        information, mean = gaussian.information[:ECHO, :ECHO], self.mean
        precision = self.leeway.T @ information @ self.leeway
        precision += np.diag(1 + 1e-12 * np.abs(precision.diagonal()))
        gradient = self.leeway.T @ (gaussian.gradient[:ECHO] - information @ mean)
        least = gaussian.misfit(np.pad(mean, (0, 2))) - gradient @ np.linalg.solve(
            precision, gradient
        )
        return float(least + np.linalg.slogdet(precision).logabsdet)


@dataclass(frozen=True)
class _Local:
    """A figure as a CGPT about its centroid."""

    contour: FreeContour
    location: Location
    reach: float
    entries: Real
    design: Real  # the pattern of each entry
    free: _Guess

    @classmethod
    def of(cls, contour: FreeContour, incident: Fields) -> "_Local":
        scatterer, arms = contour.scatterer, contour.curve.points - contour.curve.centroid
        harmonics = PLANE.harmonics(arms, ORDER)
        tensor, reach = harmonics.T @ scatterer.reflection @ harmonics, float(np.abs(arms).max())
        # Polynomials fitted on the outline converge even with a neighbour within its reach.
        growth = reach ** PLANE.degrees(ORDER)
        basis = np.column_stack([harmonics / growth, np.ones(len(arms))])
        normal = basis.T @ basis + len(arms) * RIDGE**2 * np.eye(len(basis.T))
        expanded = incident.mapped(np.linalg.solve(normal, basis.T)[:-1] / growth[:, None])
        by_step = pack(contour.slopes(Fields.of_basis(harmonics))[0].transpose(1, 0, 2)).T
        entries = pack(tensor)
        leeway = [by_step / np.sqrt(contour.precision), UNDRAWN * departure_modes(entries, reach)]
        return cls(
            contour,
            Location(contour.curve.centroid, float(tensor[:2, :2].trace() / 2)),
            reach,
            entries,
            expanded.readings(unpack(np.eye(len(entries)))),
            _Guess(entries - by_step @ contour.strain, np.hstack(leeway)),
        )

    def as_named(self, fit: Fit, stranger: float = LIKELY_STRANGER) -> _Guess:
        """Any of its likely shapes at any pose near its best, unless it is a stranger."""
        if fit.stranger > stranger:
            return self.free
        shares = scipy.special.softmax(fit.log_likelihoods)
        mean, likely = shares @ fit.poses.tensors[:, 0], shares > NEGLIGIBLE / 5
        spread = (fit.poses.tensors[likely, 0] - mean).T * np.sqrt(shares[likely])
        by_pose = fit.leader.tensors[1:].T / np.sqrt(fit.leader.precision)
        return _Guess(mean, np.hstack([spread, by_pose]))

    def signal(self, entries: Real) -> Real:
        """Its size at each station."""
        return np.asarray(np.linalg.norm(entries @ self.design, axis=(1, 2)))


def named(
    catalogue: Catalogue, fitted: SceneFit, orbits: int, wrong_gain: float, most: int = 0
) -> list[Detection]:
    """The evidence is shared equally among `orbits`. `wrong_gain` is the odds of that, or 0.

    If there are several, but fewer than `most`, one more is sought among them.
    """
    found = list(map(_Local.of, fitted.contours, fitted.model.incident))
    found.sort(key=lambda each: -each.signal(each.entries).sum())
    designs = np.concatenate([each.design for each in found], axis=2)
    products = fitted.likelihood.products(fitted.model.added, designs)
    hypotheses = [each.free for each in found]
    poses: dict[int, Candidates] = {}
    for _ in range(ROUNDS if len(found) > 1 else 1):
        fits: list[Fit] = []
        for n, each in enumerate(found):
            # There is one gain, and the strongest object is the one to tell it.
            gain = float(fits[0].leader.gain) if n and fits[0].stranger < LIKELY_STRANGER else 1.0
            gaussian, kinds = (
                _gaussian(products, found, hypotheses, n),
                (0, FREE_GAIN) if wrong_gain and not n else (0,),
            )
            search = PoseSearch(catalogue, gaussian, 1.5 * each.reach, gain=gain)
            starts = search.place(poses[n]) if n in poses else search.start(each.location, kinds)
            poses[n] = search.explore(starts)
            parts = [search.gaussian.weighted(1 / orbits)] * orbits
            departures = partial(in_every_way, length=each.reach)
            fits.append(
                weigh(
                    search,
                    search.with_any_size(poses[n]),
                    parts,
                    departures,
                    wrong_gain or 1,
                    each.free.surprise(search.gaussian),
                )
            )
        hypotheses = list(map(_Local.as_named, found, fits))
    if 1 < len(found) < most and (hidden := _hidden(fitted, found, fits)):
        more = SceneFit.of(fitted.likelihood, [*fitted.contours, hidden]).improved(1).reweighed()
        more = more.settled().improved(TRIAL_STEPS // 2, ROUGHLY)
        if are_distinct(more.contours):
            return named(catalogue, more, orbits, wrong_gain)
    detections = []
    for each, fit in zip(found, fits, strict=True):
        whole, apart = each.signal(each.entries), each.signal(each.entries - fit.leader.tensors[0])
        detections.append(
            Detection(
                each.contour, fit, whole.sum(), apart.sum() / whole.sum(), fitted.likelihood.error
            )
        )
    return detections


def _hidden(fitted: SceneFit, found: list[_Local], fits: list[Fit]) -> FreeContour | None:
    """Free outlines can bend to stand in for a small thing between them. Listed shapes cannot.

    Its neighbours then fit their shapes poorly, so only a sure stranger is left free.
    """
    pairs = [(each, each.as_named(fit, SURE)) for each, fit in zip(found, fits, strict=True)]
    added = fitted.model.added + sum((g.mean - f.entries) @ f.design for f, g in pairs)
    slopes = np.concatenate([g.leeway.T @ f.design for f, g in pairs], axis=2)
    priors = np.diag([0.0] + [1] * slopes.shape[2])
    return next_speck(fitted.likelihood, fitted.contours, added, slopes, priors, HIDDEN)


def _gaussian(
    products: Real, found: list[_Local], hypotheses: list[_Guess], chosen: int
) -> CgptGaussian:
    """Of one CGPT, whatever the others are within their guesses."""
    size = len(found[chosen].entries)
    own, others = slice(chosen * size, (chosen + 1) * size), np.arange(len(found)) != chosen
    means = np.array([guess.mean for guess in hypotheses]) * others[:, None]
    change = (means - [each.entries for each in found]).ravel()
    leeway = scipy.linalg.block_diag(
        *[
            guess.leeway[:, : None if other else 0]
            for guess, other in zip(hypotheses, others, strict=True)
        ]
    )
    gram = products[1:, 1:]
    gradient, lever = products[0, 1:] - gram @ change, gram @ leeway
    rest = leeway.T @ lever
    absorbed = np.linalg.solve(rest + np.diag(1 + 1e-12 * rest.diagonal()), lever[own].T).T
    return CgptGaussian.of_tensor(
        PLANE,
        gram[own, own] - absorbed @ lever[own].T,
        gradient[own] - absorbed @ (gradient @ leeway),
        found[chosen].location.position,
    )
