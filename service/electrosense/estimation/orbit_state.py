"""What an orbit knows for `fit`: the whitened summary, and how far it can be trusted."""

import statistics
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from electrosense.arrays import Mask, Real
from electrosense.estimation.block import Block
from electrosense.estimation.inverses import unexplained_variance
from electrosense.estimation.locate import DETECTED, locate
from electrosense.estimation.moving.block_fit import FEWEST_TO_RELEARN, BlockFit, screen
from electrosense.estimation.moving.components import FreeFit, clearest_blend
from electrosense.estimation.moving.linearisation import Linearisation
from electrosense.estimation.moving.outliers import WILD_SIGMAS, whitened
from electrosense.estimation.moving.receptors import check_receptors
from electrosense.estimation.moving.step import MarginalPrior, WarmStart
from electrosense.estimation.still.keyframe import Keyframe, steady_frames
from electrosense.model.cgpt_gaussian import FEW_WAYS
from electrosense.model.layout import VAST
from electrosense.model.measurements import READ, WALLS, Measurements
from electrosense.model.noise import Noise
from electrosense.physics.space import Point, Space

MOST_ROUNDS, WORTH_A_ROUND = 7, 0.8  # the second is the share of the misfit that one leaves
OFF_CENTRE = 0.15  # of the clearance
CLEARLY_OFF = 25.0  # χ²
SILENT = 1e-60
NARROW_GAP, WIDE_GAP = 15, 60  # degrees; between these a gap is judged by the usual spacing
POSE_BLUR = 3.0  # relative model error for each squared relative pose error


@dataclass(frozen=True)
class OrbitState:
    prior: MarginalPrior | None
    suspects: tuple[int, ...]
    bearings: (
        Mask  # about each axis at the scan's centre, the degrees that counted frames came from
    )
    counted: int = 0
    followed: int = 0  # of those, how many were taken on an earlier judgement's word
    wild: int = 0
    silent: int = 0  # frames with no signal in them
    heard: bool = False  # whether the counted ones hold more than noise
    wild_run: int = 0  # how many of a still sensor's newest frames are all wild
    freedom: float = 0.0  # readings beyond those that the fit used up
    signal: float = 0.0  # Σ signal² / σ², the χ² of an error as large as the signal
    walls: float = 0.0  # the same for what the walls add
    closeness: float = 0.0  # the same sum, each frame over its clearance^(2 · order)
    bias: float = 0.0  # χ² in each direction that the model's errors account for
    unexplained: float = 0.0  # χ² of the fields that are left, beyond chance
    # The least upper bound on a frame's level, and the greatest lower one: they cross if it drifts.
    levels: tuple[float, ...] = ()
    track: tuple[Point, ...] = ()  # two corners of the box in which the target seemed to move
    readings: int = 0
    radius: float = 0.0  # Σ distance from the scan's centre
    blend: tuple[float, ...] = ()  # of the components, if there are any: all the above is of that
    lasting: Real | None = None  # χ² of each component with each, in the errors that last

    @classmethod
    def empty(cls, space: Space) -> "OrbitState":
        return cls(None, (), np.zeros((space.turns, 360), bool))

    def free_fit(self) -> FreeFit:
        prior = self.prior
        assert prior
        return FreeFit.of(
            prior.gaussian, self.freedom, prior.amplitude, prior.clearance, prior.noise.offset
        )


@dataclass(frozen=True)
class BlockResult:
    """Evidence that includes a block, and what was decided about each of the block's frames."""

    evidence: OrbitState
    kept: Mask
    variance: Real
    warm_start: WarmStart | None = None

    def for_the_next_block(self) -> "BlockResult":
        warm_start = self.warm_start and replace(
            self.warm_start, tie=None
        )  # each block has a level of its own
        return BlockResult(self.evidence, self.kept[:0], self.variance[:0], warm_start)


def degrees_covered(bearings: Mask) -> float:
    """About the axis that has most."""
    return max(_degrees_covered(row.tobytes()) for row in bearings)


@lru_cache(maxsize=1024)  # a verdict asks a dozen times
def _degrees_covered(bearings: bytes) -> float:
    seen = np.flatnonzero(np.frombuffer(bearings, bool))
    if not len(seen):
        return 0.0
    gaps = np.concatenate([seen[1:], seen[:1] + 360]) - seen
    bridged = min(max(4 * statistics.median(gaps.tolist()), NARROW_GAP), WIDE_GAP)
    return float(gaps[gaps <= bridged].sum())


def suspect_receptors(orbits: list[OrbitState]) -> list[int]:
    return sorted({receptor for orbit in orbits for receptor in orbit.suspects})


def least_clearance(orbits: list[OrbitState]) -> float:
    return min(orbit.prior.clearance for orbit in orbits if orbit.prior)


def silent_counts(orbits: list[OrbitState]) -> list[int]:
    """Each orbit's frames with no signal. Where none has any, that is just empty water."""
    if not any(orbit.heard for orbit in orbits):
        return [0] * len(orbits)
    return [
        orbit.silent
        + (orbit.counted if not orbit.heard and orbit.counted >= FEWEST_TO_RELEARN else 0)
        for orbit in orbits
    ]


def judge(earlier: OrbitState, block: Block, declared: Noise) -> BlockResult:
    """Screen the block, again each time a receptor is dropped or the target proves off centre."""
    space = block.rig.space
    if not earlier.heard:  # noise alone must not outvote a target that comes later
        earlier = replace(
            OrbitState.empty(space), wild=earlier.wild, silent=earlier.silent + earlier.counted
        )
    centre = earlier.prior.gaussian.centre if earlier.prior else space.origin
    suspects, bias, heard, blend = earlier.suspects, 0.0, earlier.heard, earlier.blend
    kept, variance = np.zeros(len(block), bool), np.zeros(len(block))
    left: list[float] = []
    for rounds_left in reversed(range(MOST_ROUNDS)):
        measurements = block.measurements(centre, suspects).truncated(space.order)
        if measurements.count and not earlier.prior and measurements.live.any():
            blend = clearest_blend(measurements.select(measurements.live > 0), centre)
        measurements = measurements.led_by(blend)
        usable = (measurements.total(READ, READ) > SILENT) & (measurements.live > 0)
        if not usable.any():
            return BlockResult(replace(earlier, wild=earlier.wild + len(block)), kept, variance)
        block_fit = screen(measurements.select(usable), centre, earlier.prior, declared)
        if earlier.prior and block_fit.kept.sum() < FEWEST_TO_RELEARN:
            break
        check = check_receptors(block, np.flatnonzero(usable), block_fit, suspects, blend)
        bias, posterior = check.bias, block_fit.posterior
        found = locate(posterior.gaussian.of_the_cgpt(posterior.noise.offset), posterior.clearance)
        # On one circle a disc can hide in the readings' own errors, and show only beside another.
        hidden = posterior.noise.offset > 0 or (measurements.layout.uneven and block.rig.wall)
        heard = bool(earlier.heard or found.explained > DETECTED or hidden)
        if posterior.noise.drift and not earlier.prior:  # a target far off centre can pass for it
            found = locate(block_fit.rough.of_the_cgpt(0), posterior.clearance)
        off_centre = space.lengths(found.position - centre) > OFF_CENTRE * posterior.clearance
        better = found.position if off_centre and found.gained > CLEARLY_OFF else centre
        if hidden:  # they hide what a dipole would explain
            better = centre
        left.append(float(block_fit.linearised.variance(posterior.noise)[block_fit.kept].sum()))
        futile = len(left) > 2 and left[-1] > WORTH_A_ROUND * left[-2]
        if futile or not rounds_left or (better is centre and check.suspects == suspects):
            break
        centre, suspects = better, check.suspects

    kept[usable] = block_fit.kept
    variance[usable] = block_fit.linearised.variance(block_fit.posterior.noise)
    earlier = replace(
        earlier,
        suspects=suspects,
        blend=blend,
        heard=heard,
        wild=earlier.wild + int((~usable).sum()),
        bias=earlier.bias + bias,
    )
    evidence = _with_block(earlier, block_fit, variance[usable])
    return BlockResult(evidence, kept, variance, block_fit.warm_start)


def tallied(
    earlier: OrbitState, linearised: Linearisation, good: Mask, variance: Real
) -> OrbitState:
    """With the plain sums over these frames added."""
    assert earlier.prior
    measurements, space = linearised.measurements, linearised.measurements.layout.space
    signal, live = (linearised.signal / variance)[good], int(measurements.live[good].sum())
    positions = (measurements.position + linearised.estimate.track)[
        good
    ] + earlier.prior.gaussian.centre
    bearings = earlier.bearings.copy()
    bearings[space.bearings(positions)] = True
    return replace(
        earlier,
        bearings=bearings,
        counted=earlier.counted + len(signal),
        freedom=earlier.freedom + live,
        signal=earlier.signal + float(signal.sum()),
        walls=earlier.walls + float((_walls(measurements) / variance)[good].sum()),
        closeness=earlier.closeness
        + float(signal @ measurements.clearance[good] ** (-2.0 * space.order)),
        readings=earlier.readings + live,
        radius=earlier.radius + float(space.lengths(positions).sum()),
    )


def _walls(measurements: Measurements) -> Real:
    """Their energy in each frame. Readings' own gains take up any error in what does not vary."""
    if not measurements.layout.uneven:
        return measurements.total(WALLS, WALLS)
    walls = measurements.patterns[:, :, WALLS]
    steady = measurements.heard * walls.sum(axis=0) / np.maximum(measurements.heard.sum(axis=0), 1)
    return np.asarray(((walls - steady) ** 2).sum(axis=(1, 2)))


def _with_block(earlier: OrbitState, block_fit: BlockFit, variance: Real) -> OrbitState:
    linearised, noise, good = block_fit.linearised, block_fit.posterior.noise, block_fit.kept
    estimate, signal = linearised.estimate, (linearised.signal / variance)[good]
    # Pose error does not quite average out: to second order it blurs the target.
    wander = noise.drift * len(good) / 15  # a walk's variance about its trend
    blur = POSE_BLUR * linearised.blur(replace(noise, position=noise.position + wander))[good]
    space = linearised.measurements.layout.space
    unexplained, lasting = _fields_left(block_fit, variance)
    track, levels = (
        np.array([*earlier.track, *corners(space, estimate.track[good])]),
        estimate.levels[good],
    )
    margin, (below, above) = WILD_SIGMAS * block_fit.level_error, earlier.levels or (VAST, -VAST)
    if earlier.blend:  # a level is the same at every frequency, and in phase
        share = sum(earlier.blend[::2]) or 1 / VAST
        levels, margin = levels / share, margin / abs(share)
    evidence = tallied(replace(earlier, prior=block_fit.posterior), linearised, good, variance)
    evidence = replace(
        evidence,
        wild=earlier.wild + int((~good & ~block_fit.silent).sum()),
        silent=earlier.silent + int(block_fit.silent.sum()),
        freedom=evidence.freedom - block_fit.fitted,
        bias=earlier.bias + float(signal @ blur**2) + lasting / FEW_WAYS,
        unexplained=earlier.unexplained + unexplained,
        levels=(np.min(levels + margin, initial=below), np.max(levels - margin, initial=above)),
        track=corners(space, track),
    )
    if not earlier.blend:
        return evidence
    own = evidence.free_fit().lasting(linearised, good / variance)
    return replace(evidence, lasting=own if earlier.lasting is None else earlier.lasting + own)


def corners(space: Space, points: Point) -> tuple[Point, ...]:
    """Of the box around them, if there are any."""
    each = space.coordinates(points)
    return tuple(space.points(np.array([each.min(axis=0), each.max(axis=0)]))) if len(each) else ()


def _fields_left(block_fit: BlockFit, variance: Real) -> tuple[float, float]:
    """χ² beyond chance of the smooth fields that the fit leaves, and of the part that lasts.

    What lasts from frame to frame does not average out: it is the model's own error.
    """
    linearised, good = block_fit.linearised, block_fit.kept
    low = slice(linearised.measurements.layout.space.size(2))
    missed = linearised.missed_field(block_fit.posterior.noise)[good, :, low]
    fields = whitened(linearised.measurements.gram[good, :, low, low], missed)
    fields /= np.sqrt(variance[good])[:, None, None]
    chance = 4 * np.sqrt(fields.size)
    whole, lasting = np.vdot(fields, fields) - fields.size, np.vdot(fields[1:], fields[:-1])
    return max(float(whole - 2**0.5 * chance), 0.0), max(float(lasting - chance), 0.0)


def judge_still(
    earlier: OrbitState, block: Block, settled: Keyframe | None, order: int
) -> BlockResult:
    """Frames of a sensor that cannot move are judged against each other, with no model."""
    values, baseline = block.stacked()
    kept, measurements = (
        steady_frames(values, baseline, settled),
        block.measurements(block.rig.space.origin, ()),
    )
    keyframe = Keyframe.of(block.poses[0], values[kept], baseline)
    variance = keyframe.noise
    if not variance:  # as in a single frame: all that the orbit's own order leaves is then noise
        variance = unexplained_variance(measurements.select(kept).truncated(order))
    evidence = replace(
        earlier,
        counted=earlier.counted + int(kept.sum()),
        heard=True,
        wild=earlier.wild + int((~kept).sum()),
        wild_run=int(kept[::-1].argmax()) if kept.any() else earlier.wild_run + len(kept),
        signal=earlier.signal + float(measurements.energy[kept].sum() / (variance + SILENT)),
        readings=earlier.readings + int(measurements.live[kept].sum()),
    )
    return BlockResult(evidence, kept, np.full(len(block), variance))
