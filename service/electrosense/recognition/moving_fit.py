"""`fit` for a moving sensor: how well each shape, at its best pose, explains all the orbits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from types import MappingProxyType

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.locate import DETECTED, Location, locate
from electrosense.estimation.orbit_state import OrbitState, corners, degrees_covered
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.layout import Layout
from electrosense.model.noise import Noise
from electrosense.model.nuisances.base import Nuisance
from electrosense.model.nuisances.reading_offsets import READING_OFFSETS
from electrosense.model.packed import dipole_strength
from electrosense.physics.space import Point
from electrosense.recognition.candidates import Candidates
from electrosense.recognition.combined_orbits import CombinedOrbits, span
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.gains import gain_differs
from electrosense.recognition.hypotheses import ALTERED, FREE_GAIN, step_layout
from electrosense.recognition.model_selection import Fit, select_model
from electrosense.recognition.pose_priors import wrong_gain_odds
from electrosense.recognition.pose_search import PoseSearch
from electrosense.recognition.pose_starts import starts_at
from electrosense.recognition.resting import ECHO_ERROR
from electrosense.recognition.strangers import STRANGER_ODDS, finest_first

# A prior, by dimension, on each entry of a target's CGPT over a typical one: this is what a few
# hundred flat faces leave, size apart.
FLAWS = {2: 0.0, 3: 0.005}
# A threshold on a measured solid's errors, at the first order and above it. All the shapes are
# compared under those errors, so larger ones would hide what tells the others apart.
MOST_FLAWS = 0.01, 0.05

# Thresholds.
OTHER_MATERIAL = 0.15  # in (k − 1) / (k + 1), as from a conductivity of 3 to one of 2
UNLIKELY = 0.05  # the likelihood ratio at which that is ruled out
FULL_CIRCLE = 345  # degrees
LOBES = 5  # of the detail that the advice waits for

# Numerical tolerances.
ANGLES = 4  # that are followed for each shape and kind
CULLING = 0.3  # the share of its deficit that a candidate's step must promise to make up
SEARCH_ANEW = 8.0  # how far the signal may change before every pose is sought again


@dataclass(frozen=True)
class FitWarmStart:
    """What a fit of the orbits' checkpoints leaves for those of later frames to start from."""

    candidates: Candidates
    location: Location
    centre: Point
    searched: float  # the signal's χ² when every pose was last sought
    agreed_at: int | None  # as `CombinedOrbits` has it
    weights: Real | None = None  # of the orbits, for a fit that is to be compared with this one


@dataclass(frozen=True)
class MovingFit:
    """The model selection, and what it shows of the instrument."""

    fit: Fit
    warm_start: FitWarmStart
    gain_is_wrong: bool  # whether the leader does better than at the gain expected
    material_open: bool  # whether its outline could yet be in a plainly other material
    detail: float  # χ² of one typical entry that `LOBES` lobes on its outline would change
    levels: tuple[float, float]  # as an orbit state's
    drift: float  # how far the position strayed over the dive
    combined: CombinedOrbits
    weights: Real  # (orbits,): as `CombinedOrbits.weights` gave them
    empty_water: float  # its χ², from which the candidates' misfits are measured
    gain_spread: float  # the RMS of the readings' own gains
    model_error: float  # over the target's signal
    gaussian: CgptGaussian  # of all the orbits, as weighted; of the first component, if any
    background: bool  # whether some combination of the components is spoilt, and set aside

    @property
    def noise(self) -> Noise:
        """Of the nuisances that all the orbits share."""
        return self.combined.joint.noise

    @property
    def clearance(self) -> float:
        """The least of any orbit."""
        return self.combined.joint.clearance

    @property
    def errors_by_orbit(self) -> Real:
        """(orbits,): the model's error in each, over its signal."""
        return np.asarray(
            np.sqrt((self.combined.inflation / self.weights - 1) / self.combined.signals)
        )

    @property
    def offset(self) -> float:
        """The RMS of the readings' own offsets."""
        return float(self.noise[READING_OFFSETS] ** 0.5)


def fit_moving(
    catalogue: Catalogue,
    orbits: list[OrbitState],
    model_error: float,
    gain: float | None,
    last: FitWarmStart | None = None,
    assumed: Mapping[Nuisance, float] = MappingProxyType({}),
) -> MovingFit | None:
    """None if no target stands out from the noise. `gain` is the baseline's, if it shows one.

    A dipole is located, a rough search starts there, the orbits are weighted for its leader, and
    the candidates are then refined and compared. The `assumed` variances take the place of those
    that the orbits have learnt.
    """
    agreed_at = last.agreed_at if last else None
    combined = CombinedOrbits(orbits, model_error, gain is not None, agreed_at, assumed)
    joint, levels = combined.joint, _levels(orbits)
    level_is_sound = levels[1] <= 0 <= levels[0]
    selection = _Selection(catalogue, combined, gain or 1.0, wrong_gain_odds(gain, level_is_sound))
    if last and not _still_serves(last, combined):
        last = None
    if last:
        location, rough = last.location, last.candidates
    else:
        location = locate(joint.whole.of_the_cgpt(joint.noise), joint.clearance)
        if not location.explained * combined.for_detection > DETECTED:
            return None
        search = selection.search(combined.for_search(joint.whole.of_the_target(joint.noise)))
        rough = _shortlist(search, starts_at(search, location, (0, FREE_GAIN)))

    weights = last.weights if last else None
    if weights is None:
        weights = combined.weights(selection.listed_leader(rough))
    search, candidates, fit = selection.run(rough, weights, location, is_warm=last is not None)
    searched = last.searched if last else combined.signal
    kept = candidates.in_contention()
    warm_start = FitWarmStart(kept, location, combined.centre, searched, combined.agreed_at)
    cross_frequency, gain_spread = combined.cross_frequency, combined.gain_spread(fit.leader)
    has_a_free_gain = bool(fit.leader.kind == FREE_GAIN and fit.is_listed)
    gaussian = search.gaussian
    if cross_frequency:
        gaussian = cross_frequency.in_phase(reduce(add, joint.parts(weights)))
    return MovingFit(
        fit,
        warm_start,
        gain_is_wrong=has_a_free_gain and gain_differs(fit.leader.gain, selection.gain),
        material_open=_could_be_of_another_material(search, fit, orbits),
        detail=_detail(search.gaussian, fit),
        levels=levels,
        drift=_drift(fit, orbits, joint.shifts),
        combined=combined,
        weights=weights,
        empty_water=float(np.sum(search.gaussian.constant)),
        gain_spread=gain_spread,
        model_error=float(np.linalg.norm([model_error, combined.measured_error, gain_spread])),
        gaussian=gaussian,
        background=bool(cross_frequency and cross_frequency.background),
    )


@dataclass(frozen=True)
class _Selection:
    catalogue: Catalogue
    combined: CombinedOrbits
    gain: float  # as expected
    wrong_gain: float  # the odds that it is not

    def search(self, gaussian: CgptGaussian) -> PoseSearch:
        clearance, response = self.combined.joint.clearance, self.combined.response
        return PoseSearch(self.catalogue, gaussian, clearance, gain=self.gain, response=response)

    def listed_leader(self, rough: Candidates) -> Candidates:
        cost = rough.misfit - 2 * rough.kind * np.log(self.wrong_gain)
        return rough.take(np.where(rough.kind & ALTERED, np.inf, cost).argmin())

    def run(
        self, rough: Candidates, weights: Real, location: Location, is_warm: bool
    ) -> tuple[PoseSearch, Candidates, Fit]:
        """The costlier hypotheses are tried only if the listed shapes leave much to explain."""
        search, parts = self._weighted(weights)
        layout, has_frequencies = search.gaussian.layout, search.response is not None
        departures = partial(finest_first, layout)
        select = partial(select_model, departures=departures, wrong_gain=self.wrong_gain)
        candidates = _refined(search, search.rescore(rough) if is_warm else search.score(rough))
        fit = select(search, candidates, parts)
        if FLAWS[layout.dimension] and not has_frequencies:
            known_flaws = _known_flaws(search, fit)
            if fit.stranger > 2 * STRANGER_ODDS or known_flaws.max() > FLAWS[layout.dimension]:
                search, parts = self._weighted(weights, _flaws(layout, fit, known_flaws))
                candidates = _refined(search, search.rescore(candidates))
                fit = select(search, candidates, parts)

        fits_poorly = fit.leader.kind == FREE_GAIN or fit.stranger > 2 * STRANGER_ODDS
        fits_poorly |= fit.outside_its_size(self.catalogue) or has_frequencies
        is_untried = not (candidates.kind & ALTERED).any()
        if fits_poorly and is_untried and self.catalogue.can_be_altered.any():
            starts = starts_at(search, location, (ALTERED, ALTERED | FREE_GAIN))
            candidates = candidates.joined(_refined(search, _shortlist(search, starts)))
            fit = select(search, candidates, parts)
        return search, candidates, fit

    def _weighted(
        self, weights: Real, flaws: Real | None = None
    ) -> tuple[PoseSearch, list[CgptGaussian]]:
        parts = list(map(self.combined.for_search, self.combined.joint.parts(weights, flaws)))
        return self.search(reduce(add, parts)), parts


def _still_serves(last: FitWarmStart, combined: CombinedOrbits) -> bool:
    has_moved = np.any(last.centre != combined.centre)
    return not has_moved and 1 / SEARCH_ANEW < combined.signal / last.searched < SEARCH_ANEW


def _shortlist(search: PoseSearch, starts: Candidates) -> Candidates:
    return search.improve(starts, 6, CULLING).best_of_each(ANGLES)


def _refined(search: PoseSearch, candidates: Candidates) -> Candidates:
    return search.improve(candidates, 15, CULLING).best_of_each(ANGLES)


def _known_flaws(search: PoseSearch, fit: Fit) -> Real:
    """The relative errors of the target's entries, from the bottom and from any measured shape.

    A measured shape counts if its own errors could be why it does not lead.
    """
    catalogue, layout = search.catalogue, search.gaussian.layout
    of_shapes, most = np.zeros(layout.entries), np.where(layout.degrees == 2, *MOST_FLAWS)
    for shape, behind in zip(catalogue.shapes, fit.poses.misfit - fit.leader.misfit, strict=True):
        if shape.relative_errors is not None:
            errors = np.minimum(shape.relative_errors, most)
            flaws = _flaws(layout, fit, errors)
            information = search.gaussian.information[: layout.entries, : layout.entries]
            if behind < np.vdot(flaws @ information, flaws):
                of_shapes = np.maximum(of_shapes, errors)
    return np.hypot(of_shapes, ECHO_ERROR * fit.nearness(catalogue, int(fit.leader.shape)))


def _flaws(layout: Layout, fit: Fit, known: Real) -> Real:
    """Packed CGPTs, each with the error of one entry about the leader's own middle."""
    strength = abs(float(dipole_strength(fit.leader.tensors[0], layout.dimension)))
    shares = np.hypot(FLAWS[layout.dimension], known)
    sizes = shares * layout.typical_entries(strength, fit.size)
    return np.asarray(sizes[:, None] * layout.shifting(fit.leader.position))


def _could_be_of_another_material(search: PoseSearch, fit: Fit, orbits: list[OrbitState]) -> bool:
    """Whether the data leave that open, and more of them could close it."""
    # A disc's material and a wrong gain look the same from anywhere, so there is no waiting.
    looks_like_gain = fit.leader.kind == FREE_GAIN and search.catalogue.periods[fit.leader.shape]
    can_wait = looks_like_gain or degrees_covered(orbits) < FULL_CIRCLE
    if not can_wait or fit.leader.free_contrast(search.catalogue):
        return False
    listed = fit.poses.take(fit.log_likelihoods.argmax(axis=0, keepdims=True))
    free = search.improve(search.score(replace(listed, kind=listed.kind | ALTERED)), 3)
    contrast = step_layout(fit.space).contrast
    variance = free.covariance[0, contrast, contrast] * free.contrast_unit[0] ** 2
    off = abs(free.contrast[0] - listed.contrast[0])
    return bool((OTHER_MATERIAL - off) ** 2 - off**2 < -2 * np.log(UNLIKELY) * variance)


def _detail(gaussian: CgptGaussian, fit: Fit) -> float:
    layout = gaussian.layout
    sizes = layout.typical_entries(float(np.abs(fit.leader.tensors[0, 0])), fit.size)
    effects = sizes**2 * gaussian.information.diagonal()[: layout.entries]
    return float(effects[layout.degrees == LOBES].mean())


def _drift(fit: Fit, orbits: list[OrbitState], shifts: Point) -> float:
    each = zip(orbits, shifts, strict=True)
    reached = np.concatenate([corner + ends for orbit, ends in each for corner in orbit.track])
    return span(fit.space, corners(fit.space, reached))


def _levels(orbits: list[OrbitState]) -> tuple[float, float]:
    return min(orbit.levels[0] for orbit in orbits), max(orbit.levels[1] for orbit in orbits)
