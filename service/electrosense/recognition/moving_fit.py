"""`fit` for a moving sensor: how well each shape, at its best pose, explains all orbits."""

from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add

import numpy as np

from electrosense.arrays import Indices, Real
from electrosense.estimation.locate import DETECTED, Location, locate
from electrosense.estimation.moving.joint import Joint
from electrosense.estimation.orbit_state import OrbitState, corners
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.layout import Layout
from electrosense.model.packed import dipole_strength
from electrosense.physics.space import Point, Space
from electrosense.recognition.cross_frequency import CrossFrequency
from electrosense.recognition.decision import LIKELY_STRANGER, total_degrees
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.hypotheses import ALTERED, FREE_GAIN, steps_in
from electrosense.recognition.model_selection import STRANGER_ODDS, WRONG_GAIN, Fit, weigh
from electrosense.recognition.pose_search import Candidates, PoseSearch

ANGLES = 4  # that are followed for each candidate
CULLING = 0.3  # of its deficit, that a step must promise to make up
TRUNCATION = {2: 0.03, 3: 0.05}  # the expansion's relative error, over (reach / clearance)^order
# What a mesh's error leaves once the readings have their own gains. Of the walls' echo it is at
# least the first. The others are over those gains' spread, as between coarse and fine meshes.
MESHED_WALLS, UNEVEN_WALLS, UNEVEN_SIGNAL = 5e-4, 1.5, 0.25
MOST_UNEVEN = 0.02  # a greater spread is the amplifiers' or a stranger's, and not the mesh's
# Of each entry of a CGPT, over a typical one: what a few hundred flat faces leave, size apart.
FLAWS = {2: 0.0, 3: 0.005}
UNCALIBRATED = 1.0  # the odds of a wrong gain, once the baseline's level has proved wrong
BELIED_BASELINE = 1e-4  # the odds that the gain is not the one that the baseline shows
OTHER_MATERIAL = 0.15  # in (k − 1) / (k + 1), as from a conductivity of 3 to one of 2
UNLIKELY = 0.05  # a likelihood ratio
FULL_CIRCLE = 345  # degrees
# How far the signal may grow before the orbits' agreement is tested again, and every pose sought.
RETEST, SEARCH_ANEW = 1.5, 8.0
LOBES = 5  # of the detail that the advice waits for
STRANGE_FROM = (6, 5, 4, 3, 2)  # the degrees from which a stranger may differ, and not below


@dataclass(frozen=True)
class FitWarmStart:
    """What a fit leaves for the next to start from."""

    poses: Candidates
    location: Location
    centre: Point
    searched: float  # the signal's χ² when every pose was last sought
    agreed: float  # the same when the orbits were last found to need no displacement; or 0
    judged: int  # frames, not counting those that were followed


@dataclass(frozen=True)
class MovingFit:
    fit: Fit
    lead: FitWarmStart
    warm: bool  # whether it started from an earlier one
    gain_is_wrong: bool  # whether the leader does better than at the gain expected
    material_open: bool  # whether its outline could yet be in a plainly other material
    detail: float  # χ² of one typical entry that `LOBES` lobes on its outline would change
    levels: tuple[float, float]  # as an orbit's
    drift: float  # how far the position strayed over the dive
    offset: float  # the RMS of the readings' own offsets
    unevenness: float  # the same of their own gains
    model_error: float  # over the target's signal
    gaussian: (
        CgptGaussian  # of all the orbits, as they were weighed; of the first component, if any
    )
    clearance: float
    background: bool = False  # whether some blend of the components is spoilt, and set aside


def fit_moving(
    catalogue: Catalogue,
    orbits: list[OrbitState],
    model_error: float,
    gain: float | None,
    lead: FitWarmStart | None = None,
) -> MovingFit | None:
    """None if no target stands out from the noise. `gain` is the baseline's, if it shows one."""
    priors, signal = [o.prior for o in orbits if o.prior], sum(o.signal for o in orbits)
    # No amount of data may claim more precision than the model has.
    floors = np.array([1 + o.bias + model_error**2 * (o.signal + o.walls) for o in orbits])
    walls = np.array([o.walls * bool(o.prior and o.prior.gaussian.layout.uneven) for o in orbits])
    floors += MESHED_WALLS**2 * walls
    cross_frequency = (
        CrossFrequency.of(orbits, 1 / floors, gain is not None) if orbits[0].blend else None
    )
    response, priors = (
        (cross_frequency.response, cross_frequency.priors) if cross_frequency else (None, priors)
    )
    mixed = response.mixed if response else CgptGaussian.lead
    space = catalogue.space
    drift = max(_span(space, orbit.track) for orbit in orbits)
    plain = not drift and not any(prior.noise.offset for prior in priors)
    judged = sum(orbit.counted - orbit.followed for orbit in orbits)
    if lead and plain and judged == lead.judged and signal < RETEST * lead.agreed:
        joint, agreed = Joint.plain(priors, 1 / floors), lead.agreed
    else:
        joint = Joint.of(priors, 1 / floors, drift)
        agreed = 0.0 if joint.strays or joint.offset else signal
    centre = joint.gaussians[0].centre
    if lead and (
        space.lengths(lead.centre - centre)
        or not 1 / SEARCH_ANEW < signal / lead.searched < SEARCH_ANEW
    ):
        lead = None

    searching = partial(
        PoseSearch, catalogue, clearance=joint.clearance, gain=gain or 1.0, response=response
    )
    if lead:
        rough, location = lead.poses, lead.location
    elif (
        location := locate(joint.whole.of_the_cgpt(joint.offset), joint.clearance)
    ).explained > DETECTED:
        search = searching(mixed(joint.whole.of_a_shape(joint.offset)))
        rough = _shortlist(search, search.start(location, (0, FREE_GAIN)))
    else:
        return None

    below, above = _levels(orbits)
    wrong_gain = WRONG_GAIN if above <= 0 <= below else UNCALIBRATED
    wrong_gain = wrong_gain if gain is None else BELIED_BASELINE
    cost = rough.misfit - 2 * rough.kind * np.log(wrong_gain)
    first = np.where(rough.kind & ALTERED, np.inf, cost).argmin()
    centres = np.array([prior.gaussian.centre for prior in priors])
    reaches = space.scales(rough.factor[first]) + space.lengths(
        centre + rough.position[first] - centres
    )
    reaches = np.minimum(reaches, [prior.clearance for prior in priors])
    truncation = (TRUNCATION[space.dimension] * reaches**space.order) ** 2
    more = truncation * [orbit.closeness for orbit in orbits]
    if response is None and (
        uneven := min(joint.unevenness(rough.entries[first, 0, 0]), MOST_UNEVEN)
    ):
        signals = np.array([orbit.signal for orbit in orbits])
        more += uneven**2 * (UNEVEN_WALLS**2 * walls + UNEVEN_SIGNAL**2 * signals)
    weights = floors / (floors + more)
    parts = joint.parts(weights)
    first_part = cross_frequency.in_phase(reduce(add, parts)) if cross_frequency else None
    parts = list(map(mixed, parts))
    search = searching(reduce(add, parts))
    departures = partial(_finest_first, search.gaussian.layout)
    poses = _refined(search, search.rescore(rough) if lead else search.place(rough))
    fit = weigh(search, poses, parts, departures, wrong_gain)
    if fit.stranger > 2 * STRANGER_ODDS and response is None and FLAWS[space.dimension]:
        parts = joint.parts(weights, _flaws(search.gaussian.layout, fit))
        search = searching(reduce(add, parts))
        poses = _refined(search, search.rescore(poses))
        fit = weigh(search, poses, parts, departures, wrong_gain)
    amiss = fit.leader.kind == FREE_GAIN or fit.stranger > 2 * STRANGER_ODDS
    amiss |= fit.outside_its_size(catalogue) or response is not None
    untried = not (poses.kind & ALTERED).any()
    if amiss and untried and catalogue.particular.any():
        starts = search.start(location, (ALTERED, ALTERED | FREE_GAIN))
        poses = poses.joined(_refined(search, _shortlist(search, starts)))
        fit = weigh(search, poses, parts, departures, wrong_gain)
    kept, searched = (poses, lead.searched) if lead else (poses.in_contention(), signal)
    left = FitWarmStart(kept, location, centre, searched, agreed, judged)
    found = _findings(search, fit, left, lead is not None, joint, orbits, model_error)
    if cross_frequency and first_part:
        found = replace(found, gaussian=first_part, background=cross_frequency.background)
    return found


def _findings(
    search: PoseSearch,
    fit: Fit,
    lead: FitWarmStart,
    warm: bool,
    joint: Joint,
    orbits: list[OrbitState],
    model_error: float,
) -> MovingFit:
    leader, layout, space = fit.leader, search.gaussian.layout, fit.space
    # A disc's material and a wrong gain look the same from anywhere, so there is no waiting.
    looks_like_gain = leader.kind == FREE_GAIN and search.catalogue.periods[leader.shape]
    can_wait = looks_like_gain or total_degrees(orbits) < FULL_CIRCLE
    sizes = layout.typical_entries(float(np.abs(leader.tensors[0, 0])), fit.size)
    details = sizes**2 * search.gaussian.information.diagonal()[: layout.entries]
    shifted = zip(orbits, joint.shifts, strict=True)
    tracks = np.concatenate([corner + ends for orbit, ends in shifted for corner in orbit.track])
    unevenness = joint.unevenness(leader.entries[0, 0]) if search.response is None else 0.0
    measured = sum(o.bias for o in orbits) / (sum(o.signal for o in orbits) + 1e-100)
    return MovingFit(
        fit,
        lead,
        warm,
        gain_is_wrong=bool(leader.kind == FREE_GAIN) and fit.stranger < LIKELY_STRANGER,
        material_open=bool(can_wait) and _could_be_of_another_material(search, fit),
        detail=float(details[layout.degrees == LOBES].mean()),
        levels=_levels(orbits),
        drift=_span(space, corners(space, tracks)),
        offset=joint.offset**0.5,
        unevenness=unevenness,
        model_error=float(np.sqrt(model_error**2 + measured + unevenness**2)),
        gaussian=search.gaussian,
        clearance=search.clearance,
    )


def _could_be_of_another_material(search: PoseSearch, fit: Fit) -> bool:
    listed = fit.poses.take(fit.log_likelihoods.argmax(axis=0, keepdims=True))
    if listed.free_contrast(search.catalogue)[0]:
        return False
    free = search.improve(search.place(replace(listed, kind=listed.kind | ALTERED)), 3)
    contrast = steps_in(fit.space).contrast
    variance = free.covariance[0, contrast, contrast] * free.contrast_unit[0] ** 2
    off = abs(free.contrast[0] - listed.contrast[0])
    return bool((OTHER_MATERIAL - off) ** 2 - off**2 < -2 * np.log(UNLIKELY) * variance)


def _levels(orbits: list[OrbitState]) -> tuple[float, float]:
    return min(orbit.levels[0] for orbit in orbits), max(orbit.levels[1] for orbit in orbits)


def _span(space: Space, box: tuple[Point, ...]) -> float:
    return float(space.lengths(box[1] - box[0])) if box else 0.0


def _shortlist(search: PoseSearch, starts: Candidates) -> Candidates:
    """Each candidate's best few poses. Only those in the running are refined."""
    return search.improve(starts, 6, CULLING).best_of_each(ANGLES)


def _refined(search: PoseSearch, poses: Candidates) -> Candidates:
    return search.improve(poses, 15, CULLING).best_of_each(ANGLES)


def _flaws(layout: Layout, fit: Fit) -> Real:
    """Packed CGPTs, each with the error of one entry about the leader's own middle."""
    space, leader = layout.space, fit.leader
    strength = abs(float(dipole_strength(leader.tensors[0], space.dimension)))
    sizes = FLAWS[space.dimension] * layout.typical_entries(strength, fit.size)
    return np.asarray(sizes[:, None] * layout.shifting(leader.position))


def _finest_first(layout: Layout, best: Candidates) -> tuple[Real, Indices]:
    """Entry by entry. A stranger may be a shape's image in all but the higher degrees."""
    reach = float(layout.space.scales(best.factor) + layout.space.lengths(best.position))
    sizes = layout.typical_entries(float(np.abs(best.tensors[0, 0])), reach)
    order = np.argsort(-layout.degrees, kind="stable")
    return np.diag(sizes)[:, order], (layout.degrees[:, None] >= STRANGE_FROM).sum(axis=0)
