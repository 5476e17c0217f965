"""`fit` for a sensor that stands still: the pose, the order and the errors, found in turns."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from electrosense.arrays import Real, components, positive_part
from electrosense.estimation.locate import ANISOTROPIC, DETECTED, PENALTY, Location, fit_dipoles
from electrosense.estimation.still.calibrated_rig import CalibratedRig, Corrections
from electrosense.estimation.still.errors import MENDED, StillErrors, rough_errors
from electrosense.estimation.still.keyframe import Keyframe
from electrosense.estimation.still.view import LocalModel, StillView
from electrosense.inference.random_effects import InverseCovariance, principal_columns
from electrosense.inference.robust import innovation_limit
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.nuisances.shape_departure import departure_modes
from electrosense.model.packed import dipole_strength, pack
from electrosense.physics.plane import PLANE
from electrosense.physics.solids.volume import VOLUME
from electrosense.physics.space import Point
from electrosense.recognition.candidates import Candidates
from electrosense.recognition.combined_orbits import TRUNCATION
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.frequency_response import FrequencyResponse
from electrosense.recognition.hypotheses import ALTERED, FREE_GAIN
from electrosense.recognition.model_selection import Fit, select_for_all_orbits
from electrosense.recognition.pose_priors import WRONG_GAIN
from electrosense.recognition.pose_search import PoseSearch, with_echo
from electrosense.recognition.pose_starts import starts_at

FEWEST_READINGS = 40  # a threshold: half to fix a target, and half to show the errors

OF_THE_MISFIT = 1 / 3  # a threshold: what another gain may leave of it, if that is to be kept
PLAIN_GAIN = 1.5  # a threshold: seen by 16 electrodes, strangers passed for gains of 0.67 and 0.75
# Numerical tolerances.
LEARNING_STEPS = 6
ROUGH_ORDER, SEARCH_ORDER = 8, 12
MOST_RECENTRINGS, CENTRED = 4, 0.15  # the second is of a solid's radius
AT_THE_WALL = 3.0  # a solid's radius over its clearance, beyond which its middle is no centre
LARGEST_BALL = 4 * np.pi  # a metal ball's amplitude over its radius³
SLACK = 0.1  # about half a step of the grid of places
UNEXPANDED = 0.1  # the truncation error that the order is chosen for, over the fit's residual


@dataclass(frozen=True)
class StillFit:
    """The model selection, and what it shows of the instrument."""

    fit: Fit
    level: float  # the baseline now, over what was recorded
    errors: StillErrors
    closeness: float  # the target's reach over the clearance, at the best centre there is
    calibrated: CalibratedRig  # with any corrections that the fit has found

    @property
    def gain_is_in_doubt(self) -> bool:
        """Whether a stranger could pass for the leader at this gain, as a solid can at any."""
        if self.gain is None:
            return False
        return self.fit.space is VOLUME or 1 / PLAIN_GAIN < self.gain < PLAIN_GAIN

    @property
    def gain(self) -> float | None:
        """Over the declared one, if the fit has had to find it."""
        leader = self.fit.leader
        is_corrected = self.calibrated.corrections.gain != 1
        if leader.kind & FREE_GAIN and (is_corrected or self.fit.is_listed):
            return self.calibrated.corrections.gain * float(leader.gain)
        return None


@dataclass(frozen=True)
class StillModel:
    """What is slow to find from one keyframe: the expansion, the errors and the likely poses."""

    view: StillView
    errors: StillErrors
    search: PoseSearch
    rivals: Candidates
    to_vector: Real  # (N, entries): readings times this are the Gaussian's information vector
    along_baseline: float  # the leader's multiple of the baseline
    closeness: float

    def fit(self, keyframe: Keyframe, orbits: int) -> StillFit | None:
        """Of a keyframe that may hold further frames, or None if those fail an innovation test.

        The evidence is shared equally among `orbits`.
        """
        view, search = self.view.with_keyframe(keyframe), self.search
        if view is None or not self._suits(view):
            return None
        level = view.level(self.along_baseline)
        vectors = view.components.T @ self.to_vector / level
        vector = search.response.mixing @ vectors if search.response else vectors[0]
        padded = np.pad(vector, [(0, 0)] * (vector.ndim - 1) + [(0, 2)])
        search = replace(search, gaussian=replace(search.gaussian, vector=padded))
        candidates = search.improve(search.rescore(self.rivals), 4, 0.1)
        fit = select_for_all_orbits(search, candidates, orbits, search.clearance)
        return StillFit(fit, level, self.errors, self.closeness, view.calibrated)

    def _suits(self, view: StillView) -> bool:
        """Whether the mean has moved, and the frames have changed, within the errors."""
        earlier, change = self.view, (view.components - self.view.components)
        new_share = 1 - earlier.keyframe.counts.sum() / view.keyframe.counts.sum()
        chi_squared = self.errors.inverse_covariance.products(change).diagonal().max()
        by_chance = new_share * innovation_limit(view.freedom)
        slow_change = view.keyframe.change - earlier.keyframe.change
        model_error = self.errors.model_error**2 * (view.readings @ view.readings)
        return bool(chi_squared <= by_chance + 1 and slow_change <= model_error / 2)


def learn_still(
    catalogue: Catalogue,
    keyframes: tuple[Keyframe, ...],
    calibrated: CalibratedRig,
    model_error: float,
    has_baseline: bool,
) -> StillModel | None:
    """From the keyframes of orbits at one pose. None if no target stands out.

    It is learnt again without any faulty channel. With no baseline to show the gain, it is also
    learnt again at another gain if no shape fits, and that is kept if one then does.
    """
    keyframe = reduce(Keyframe.joined, keyframes)

    def under(corrections: Corrections) -> StillModel | None:
        corrected = replace(calibrated, corrections=corrections)
        return _learn(catalogue, keyframe, corrected, model_error, has_baseline)

    model, found = under(Corrections()), Corrections()
    if model and model.errors.faulty_channels:
        # A second object near the wall also stands out in one channel, but then in the next too.
        without = under(tried := Corrections(suspects=model.errors.faulty_channels))
        is_clean = without is not None and not without.errors.faulty_channels
        if without and is_clean and without.errors.model_error < MENDED * model.errors.model_error:
            model, found = without, tried
    if model is None or has_baseline:
        return model
    fits_well = model.errors.departure < model.errors.model_error
    if fits_well and catalogue.space is PLANE:
        return model
    search, best = model.search, model.rivals.take(model.rivals.misfit.argmin())
    strength = dipole_strength(best.tensors[0], catalogue.space.dimension)
    location = Location(search.gaussian.centre + best.position, float(strength))
    free = search.explore(starts_at(search, location, (FREE_GAIN,)))
    if catalogue.space is VOLUME:  # a solid of another size at another gain fits nearly as well
        model = replace(model, rivals=model.rivals.joined(free).best_of_each(3))
        if fits_well:
            return model
    other = under(replace(found, gain=float(free.gain[free.misfit.argmin()])))
    if other is None or other.errors.misfit > OF_THE_MISFIT * model.errors.misfit:
        return model
    rivals = other.search.score(replace(other.rivals, kind=other.rivals.kind | FREE_GAIN))
    other = replace(other, rivals=other.search.improve(rivals, 20, 0.1))
    fitted = other.fit(keyframe, 1)
    return other if fitted and fitted.fit.stranger < WRONG_GAIN else model


def _learn(
    catalogue: Catalogue,
    keyframe: Keyframe,
    calibrated: CalibratedRig,
    model_error: float,
    has_baseline: bool,
) -> StillModel | None:
    """A dipole is located, and two rough searches choose the expansion.

    The errors are learnt about their leader, and all the shapes are then refined under those.
    """
    view = StillView(calibrated, keyframe, 2 * len(catalogue.frequencies))
    if view.freedom < FEWEST_READINGS // 2:
        return None
    model_error = calibrated.least_error(model_error)
    rough = rough_errors(view)
    location = _locate(view, rough)
    if location is None:
        return None
    response = None
    if len(catalogue.frequencies):
        uncorrelated = np.eye(len(view.combination))
        response = FrequencyResponse.of(view.combination, uncorrelated, has_baseline)
    # Errors that were learnt about a solid of the wrong material would hold its whole signal.
    first = (0,) if catalogue.space is PLANE else (0, ALTERED)
    local = view.about(location.position, min(ROUGH_ORDER, catalogue.order), None)
    search = _search(catalogue, local, view.components, rough, response)
    leader = _Leader.of(catalogue, view, local, search.explore(starts_at(search, location, first)))

    # A dipole misplaces a large target, so search again about the middle of the first leader.
    local = view.about(leader.centre, min(leader.order, SEARCH_ORDER), leader.tensor)
    search = _search(catalogue, local, view.components, rough, response)
    # Another material can pass for the amplifier's doing, unless it is there to compete.
    starts = starts_at(search, leader.location, (0, ALTERED) if response else first)
    candidates = search.explore(starts.joined(search.score(leader.rivals)))
    leader = _Leader.of(catalogue, view, local, candidates)

    model, local = _learnt_about(catalogue, view, leader, model_error, has_baseline)
    # A solid's order is so low that its expansion holds only close by. And from a single ring, the
    # rough errors may have hidden its height.
    for _ in range(0 if catalogue.space is PLANE else MOST_RECENTRINGS):
        leader = _Leader.of(catalogue, view, local, model.rivals)
        starts = starts_at(model.search, leader.location, first)
        rivals = model.search.explore(starts).joined(model.rivals).best_of_each(3)
        leader = _Leader.of(catalogue, view, local, rivals)
        if catalogue.space.lengths(leader.centre - local.centre) < CENTRED * leader.radius:
            return replace(model, rivals=rivals)
        model, local = _learnt_about(catalogue, view, leader, model_error, has_baseline)
    return model


def _learnt_about(
    catalogue: Catalogue, view: StillView, leader: "_Leader", model_error: float, has_baseline: bool
) -> tuple[StillModel, LocalModel]:
    """With the errors learnt about this leader, and its rivals refined under them."""
    local, response = view.about(leader.centre, leader.order, leader.tensor), None
    by_component = leader.by_component(catalogue, local)
    entries = np.tensordot(view.combination, by_component, 1)
    along_baseline = float(local.along_baseline @ entries[0])
    level, by_pose = view.level(along_baseline), local.design @ entries[1:].T
    space = catalogue.space
    truncation = TRUNCATION[space.dimension] * min(leader.closeness, 1) ** leader.order
    errors = StillErrors.learn(
        view,
        view.readings / level,
        signal=local.design @ entries[0],
        by_targets=_unit_columns(by_pose),
        by_departure=local.design @ departure_modes(entries[0], local.clearance, space),
        least_error=np.hypot(model_error, truncation),
        iterations=LEARNING_STEPS,
    )
    if len(catalogue.frequencies):
        jacobian = local.design @ np.concatenate(by_component).T
        covariance = _cross_frequency(view, jacobian, errors.inverse_covariance)
        response = FrequencyResponse.of(covariance @ view.combination, covariance, has_baseline)
    search = _search(catalogue, local, view.components / level, errors.inverse_covariance, response)
    rivals = search.improve(search.score(leader.rivals), 20, 0.1)
    to_vector = errors.inverse_covariance.times(local.design)
    model = StillModel(view, errors, search, rivals, to_vector, along_baseline, leader.closeness)
    return model, local


@dataclass(frozen=True)
class _Leader:
    """The best shape so far, and the expansion that suits it."""

    location: Location
    centre: Point
    closeness: float
    order: int
    tensor: Real  # about `centre`
    rivals: Candidates  # from `centre`, the best first

    @classmethod
    def of(
        cls, catalogue: Catalogue, view: StillView, local: LocalModel, rivals: Candidates
    ) -> "_Leader":
        rivals = rivals.take(rivals.misfit.argsort())
        shape, positions = catalogue.shapes[rivals.shape[0]], local.centre + rivals.position
        arms = catalogue.space.applied(rivals.factor[0], shape.rim)
        centre, closeness = _best_centre(view, positions[0], arms)
        residual = np.linalg.norm(view.readings - local.design @ rivals.tensors[0, 0])
        needed = np.log(UNEXPANDED * residual / np.linalg.norm(view.readings) + 1e-9)
        needed /= np.log(np.clip(closeness, 1e-3, 0.999))
        order = min(int(max(np.ceil(needed), ROUGH_ORDER)), catalogue.order)
        rivals = replace(rivals, position=positions - centre)
        cgpts = rivals.take(slice(1)).cgpts(catalogue, catalogue.order, centre)[..., 0, 0, :, :]
        tensor = cgpts.real.mean(axis=0) if cgpts.ndim > 2 else cgpts
        strength = dipole_strength(pack(cgpts), catalogue.space.dimension)
        size = np.linalg.norm(strength * rivals.responses[0]) if strength.ndim else strength
        location = Location(positions[0], float(size))
        return cls(location, centre, closeness, order, tensor, rivals)

    @property
    def radius(self) -> float:
        """Of a solid."""
        return float(VOLUME.scales(self.rivals.factor[0]))

    def by_component(self, catalogue: Catalogue, local: LocalModel) -> Real:
        """(components or 1, 1 + p, entries): the leader's packed T and its Jacobian."""
        best = self.rivals.take(slice(1))
        cgpts = best.cgpts(catalogue, self.order, self.centre)
        responses = with_echo(catalogue.space, cgpts, local.scattering, local.clearance)
        entries = pack(responses)[..., 0, :, :]
        if not len(catalogue.frequencies):
            return entries[None]
        return components(best.responses[0, :, None, None] * entries)


def _locate(view: StillView, errors: InverseCovariance) -> Location | None:
    """The place at which a dipole explains most, if that is more than chance would."""
    dipoles, readings = view.dipoles.transpose(1, 2, 0), view.readings
    in_dipoles = errors.explained(view.dipoles).transpose(1, 2, 0)
    in_readings = errors.explained(readings)
    information = dipoles @ dipoles.mT - in_dipoles @ in_dipoles.mT
    anisotropic = np.arange(1, information.shape[1])
    penalty = ANISOTROPIC * PENALTY[view.rig.space.dimension]
    information[:, anisotropic, anisotropic] += penalty * information[:, :1, 0]
    strengths, explained = fit_dipoles(information, dipoles @ readings - in_dipoles @ in_readings)
    if view.rig.space is VOLUME:  # beside a wall, one too large for its room can mimic another
        largest = LARGEST_BALL * (view.at_the_places.clearance + SLACK) ** 3
        share = np.minimum(largest / (np.abs(strengths[:, 0]) + 1e-300), 1)
        explained = explained * share * (2 - share)
    best = int(explained.argmax())
    residual = readings @ readings - in_readings @ in_readings - explained[best]
    if not explained[best] > DETECTED * max(residual / view.freedom, view.noise, 1e-100):
        return None
    return Location(view.places[best], float(strengths[best, 0]))


def _search(
    catalogue: Catalogue,
    local: LocalModel,
    readings: Real,
    errors: InverseCovariance,
    response: FrequencyResponse | None,
) -> PoseSearch:
    """`readings` has a column for each component, or just one."""
    products, size = errors.products(np.hstack([local.design, readings])), local.design.shape[1]
    vector = response.mixing @ products[size:, :size] if response else products[size, :size]
    gaussian = CgptGaussian.of_tensor(catalogue.space, products[:size, :size], vector, local.centre)
    return PoseSearch(catalogue, gaussian, local.clearance, local.scattering, response=response)


def _cross_frequency(view: StillView, jacobian: Real, errors: InverseCovariance) -> Real:
    """The components' covariance about the leader. None is trusted more than the readings are."""
    jacobian = principal_columns(_unit_columns(jacobian), 1e-4)
    products, size = errors.products(np.hstack([jacobian, view.components])), jacobian.shape[1]
    weights = np.linalg.lstsq(products[:size, :size], products[:size, size:])[0]
    fitted = products[size:, :size] @ weights
    identity, scatter = np.eye(len(fitted)), (products[size:, size:] - fitted) / view.freedom
    return identity + positive_part(scatter - identity)


def _unit_columns(columns: Real) -> Real:
    return np.asarray(columns / (np.linalg.norm(columns, axis=0) + 1e-200))


def _best_centre(view: StillView, middle: Point, arms: Point) -> tuple[Point, float]:
    """The point about which a target's expansion converges fastest, and its rate.

    A solid's order cannot be raised to make up for an offset, so its own middle is best.
    """
    rig, rim, near = view.rig, middle + arms, np.array([middle])
    if rig.space is PLANE:
        ticks = np.abs(rim - rim.mean()).max() * np.linspace(-0.8, 0.8, 17)
        near = (rim.mean() + ticks[:, None] + 1j * ticks).ravel()
    points = np.concatenate([view.places, near])
    clearances = rig.clearances(np.tile(view.keyframe.pose, (len(points), 1)), points)
    rates = rig.space.lengths(points[:, None] - rim).max(axis=1) / np.maximum(clearances, 1e-12)
    if rig.space is not PLANE and rates[-1] < AT_THE_WALL:
        return middle, float(rates[-1])
    rates[len(view.places) :][rates[len(view.places) :] > 1] = np.inf  # they may be out of water
    return points[rates.argmin()], float(rates.min())
