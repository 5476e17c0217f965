"""What an orbit knows for `fit`: the whitened summary, and how far it can be trusted."""

from dataclasses import dataclass, replace

import numpy as np

from electrosense.arrays import Mask, Real
from electrosense.estimation.block import Block
from electrosense.estimation.inverses import unexplained_variance
from electrosense.estimation.locate import locate
from electrosense.estimation.noise import Noise
from electrosense.estimation.receptors import check_receptors
from electrosense.estimation.screening import FEWEST_TO_RELEARN, Prior, screen
from electrosense.estimation.station import Station, steady_frames
from electrosense.estimation.summary import ORDER

MOST_ROUNDS = 7
OFF_CENTRE = 0.15  # of the clearance
CLEARLY_OFF = 25.0  # χ²
SILENT = 1e-60
NARROW_GAP, WIDE_GAP = 15, 60  # degrees; between these a gap is judged by the usual spacing
POSE_BLUR = 3.0  # relative model error for each squared relative pose error


@dataclass(frozen=True)
class Evidence:
    prior: Prior | None
    suspects: tuple[int, ...]
    bearings: Mask  # the degrees of arc, about the scan's centre, that counted frames came from
    counted: int = 0
    wild: int = 0
    wild_run: int = 0  # how many of a still sensor's newest frames are all wild
    freedom: float = 0.0  # readings beyond those that the fit used up
    signal: float = 0.0  # Σ signal² / σ², the χ² of an error as large as the signal
    walls: float = 0.0  # the same for what the walls add
    closeness: float = 0.0  # the same sum, each frame over its clearance^(2·ORDER)
    bias: float = 0.0  # χ² in each direction that known model errors account for
    readings: int = 0
    radius: float = 0.0  # Σ distance from the scan's centre

    @classmethod
    def empty(cls) -> "Evidence":
        return cls(None, (), np.zeros(360, bool))


@dataclass(frozen=True)
class Judgement:
    """Evidence that includes a block, and what was decided about each of the block's frames."""

    evidence: Evidence
    kept: Mask
    variance: Real


def degrees_covered(bearings: Mask) -> float:
    seen = np.flatnonzero(bearings)
    if not len(seen):
        return 0.0
    gaps = np.diff(seen, append=seen[0] + 360)
    bridged = min(max(4 * np.median(gaps), NARROW_GAP), WIDE_GAP)
    return float(gaps[gaps <= bridged].sum())


def suspect_receptors(orbits: list[Evidence]) -> list[int]:
    return sorted({receptor for orbit in orbits for receptor in orbit.suspects})


def judge(earlier: Evidence, block: Block, declared: Noise) -> Judgement:
    """Screen the block, again each time a receptor is dropped or the target proves off centre."""
    centre = earlier.prior.summary.centre if earlier.prior else 0j
    suspects, bias = earlier.suspects, 0.0
    kept, variance = np.zeros(len(block), bool), np.zeros(len(block))
    for rounds_left in reversed(range(MOST_ROUNDS)):
        terms = block.terms(centre, suspects).truncated(ORDER)
        usable = (terms.energy > SILENT) & (terms.live > 0)
        if not usable.any():
            return Judgement(replace(earlier, wild=earlier.wild + len(block)), kept, variance)
        terms = terms.select(usable)
        screening = screen(terms, centre, earlier.prior, declared)
        if earlier.prior and len(terms) < FEWEST_TO_RELEARN:
            break
        check = check_receptors(block, np.flatnonzero(usable), screening, suspects)
        bias, posterior = check.bias, screening.posterior
        found = locate(screening.for_locating(earlier.prior), posterior.clearance)
        off_centre = abs(found.position - centre) > OFF_CENTRE * posterior.clearance
        better = found.position if off_centre and found.gained > CLEARLY_OFF else centre
        if not rounds_left or (better, check.suspects) == (centre, suspects):
            break
        centre, suspects = better, check.suspects

    noise, good = screening.posterior.noise, screening.kept
    kept[usable], variance[usable] = good, screening.residuals.variance(noise)
    signal = (screening.residuals.signal / variance[usable])[good]
    clearance, live = terms.clearance[good], int(terms.live[good].sum())
    # Pose error does not quite average out: to second order it blurs the target.
    blur = POSE_BLUR * screening.residuals.blur(noise)[good]
    positions = terms.position[good] + centre
    bearings = earlier.bearings.copy()
    bearings[np.rint(np.angle(positions, deg=True)).astype(int) % 360] = True
    evidence = Evidence(
        prior=screening.posterior,
        suspects=suspects,
        bearings=bearings,
        counted=earlier.counted + int(kept.sum()),
        wild=earlier.wild + int((~kept).sum()),
        freedom=earlier.freedom + live - screening.fitted,
        signal=earlier.signal + float(signal.sum()),
        walls=earlier.walls + float((terms.walls / variance[usable])[good].sum()),
        closeness=earlier.closeness + float(signal @ clearance ** (-2.0 * ORDER)),
        bias=earlier.bias + bias + float(signal @ blur**2),
        readings=earlier.readings + live,
        radius=earlier.radius + float(np.abs(positions).sum()),
    )
    return Judgement(evidence, kept, variance)


def judge_still(earlier: Evidence, block: Block, settled: Station | None) -> Judgement:
    """Frames of a sensor that cannot move are judged against each other, with no model."""
    kept, terms = steady_frames(block.values, block.rig.baseline, settled), block.terms(0j, ())
    station = Station.of(block.poses[0], block.values[kept], block.rig.baseline)
    variance = station.noise
    if not variance:  # as in a single frame: all that the orbit's own order leaves is then noise
        variance = unexplained_variance(terms.select(kept))
    evidence = replace(
        earlier,
        counted=earlier.counted + int(kept.sum()),
        wild=earlier.wild + int((~kept).sum()),
        wild_run=int(kept[::-1].argmax()) if kept.any() else earlier.wild_run + len(kept),
        signal=earlier.signal + float(terms.energy[kept].sum() / (variance + SILENT)),
        readings=earlier.readings + int(terms.live[kept].sum()),
    )
    return Judgement(evidence, kept, np.full(len(block), variance))
