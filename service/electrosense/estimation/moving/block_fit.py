"""A block's frames fitted with a free CGPT: their outliers, their noise, and the marginal prior."""

from dataclasses import dataclass, replace

import numpy as np

from electrosense.arrays import Mask, Real
from electrosense.estimation.moving.initialisation import FEWEST_TO_COMPARE, Initialisation
from electrosense.estimation.moving.linearisation import Linearisation
from electrosense.estimation.moving.outliers import silent_frames, wild_frames
from electrosense.estimation.moving.step import MarginalPrior, Step
from electrosense.estimation.moving.unknowns import LOCAL, Unknowns
from electrosense.inference.gaussian import FLAT
from electrosense.inference.solver import Problem, SolverSettings, levenberg_marquardt
from electrosense.inference.variance_components import white_noise
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.measurements import Measurements
from electrosense.model.noise import Noise
from electrosense.model.nuisances.heading_jitter import HEADING_JITTER
from electrosense.model.nuisances.position_jitter import POSITION_JITTER, UNPROVEN_POSE_ERROR
from electrosense.physics.space import Point

FEWEST_TO_LEARN = 24  # a threshold: fewer frames are too few to learn the variances from

# Numerical tolerances.
SOLVER = SolverSettings(iterations=6)
SELECTING_STEPS = 3  # only these first steps select the nuisances' variances, which is slow
SHORT_MOVE = 1e-3**0.5 / 3  # of the clearance: its second order is a thousandth of the signal


@dataclass(frozen=True)
class BlockFit(Problem):
    """The fit as it stands. The outliers, the white noise and a step are found in turn."""

    first: Initialisation  # what each frame shows by itself
    rough: CgptGaussian  # that the first estimate came from, before the nuisances were learnt
    start: MarginalPrior  # what the orbit's earlier blocks handed on
    declared: Noise  # the least variances, from the request
    is_first_block: bool

    linearised: Linearisation
    noise: Noise
    local_variances: Real  # (k,): how far a frame's local unknowns may excuse its residual
    covariance: Real  # of the shared unknowns
    kept: Mask  # (F,)
    silent: Mask  # (F,)
    step: Step | None = None
    steps_taken: int = 0
    was_short: bool = False  # whether the last step changed little
    next_noise: Noise | None = None  # for the next step; None if there is to be none

    @property
    def posterior(self) -> MarginalPrior:
        """What the earlier blocks and this one hand on."""
        return replace(
            self.start,
            gaussian=self.step.posterior if self.step else self.start.gaussian,
            noise=self.noise,
            shift=self.linearised.point.displacement[-1],
            frames=self.start.frames + len(self.kept),
        )

    @property
    def determined(self) -> float:
        """How many unknowns the block's frames have fixed."""
        return self.step.determined if self.step else 0.0

    def reweighted(self) -> "BlockFit":
        """With the outliers and the white noise found anew."""
        linearised, noise, first = self.linearised, self.noise, self.first
        variance = linearised.variance(noise)
        squares = linearised.white_squares(variance, self.local_variances)
        lacks_signal = ~first.has_field & silent_frames(linearised, squares, first.energy)
        silent = first.is_faint | lacks_signal
        kept, can_learn = ~silent, self._can_learn(silent)
        if not self.is_first_block or kept.sum() >= FEWEST_TO_COMPARE:
            cgpt = slice(linearised.unknowns.layout.entries)
            covariance, voters = self.covariance[cgpt, cgpt], kept & can_learn
            kept &= ~wild_frames(linearised, variance, self.local_variances, covariance, voters)
        if not kept.any():
            return replace(self, kept=kept, silent=silent, step=None, next_noise=None)
        learnt = self._with_white_noise(squares, kept) if can_learn else noise
        before, after = variance[kept].mean(), linearised.variance(learnt)[kept].mean()
        is_done = self.was_short and abs(after / before - 1) < 0.1 and (kept == self.kept).all()
        return replace(self, kept=kept, silent=silent, next_noise=None if is_done else learnt)

    def stepped(self, trust: float, settings: SolverSettings) -> "BlockFit | None":
        """After a Gauss-Newton step. The model is nearly linear, so that needs no damping."""
        if self.next_noise is None:
            return None
        declared = None
        if self._can_learn(self.silent) and self.steps_taken < SELECTING_STEPS:
            declared = self.declared
            if self.is_first_block:
                frames = int((~self.silent).sum())
                declared = _with_assumed_pose_error(declared, frames, self.start.clearance)
        weights = self.kept / self.linearised.variance(self.next_noise)
        step = Step(self.linearised, weights, self.start, self.next_noise, declared)
        return replace(
            self,
            linearised=Linearisation(self.first.measurements, step.point),
            noise=step.noise,
            local_variances=self.linearised.unknowns.local_variances(step.noise),
            covariance=step.covariance,
            step=step,
            steps_taken=self.steps_taken + 1,
            was_short=self._is_short(step),
        )

    def _can_learn(self, silent: Mask) -> bool:
        return bool(self.is_first_block or (~silent).sum() >= FEWEST_TO_LEARN)

    def _with_white_noise(self, squares: Real, kept: Mask) -> Noise:
        """A fit hides some of the noise: what the last step fixed, and what the walks follow."""
        linearised, unknowns = self.linearised, self.linearised.unknowns
        of_walks = self.local_variances - unknowns.variances(self.noise) @ unknowns.white
        effects = of_walks * linearised.products[:, LOCAL, LOCAL].diagonal(axis1=1, axis2=2)
        variance = linearised.variance(self.noise)[:, None]
        # This is the steady-state gain of a smoother that follows a random walk.
        followed = np.sqrt(np.abs(effects / (effects + 4 * variance + 1e-300)))
        live = linearised.measurements.live_count[kept]
        freedom = live.sum() - self.determined - followed[kept].sum()
        absolute, relative = white_noise(squares[kept], linearised.power[kept], live, freedom)
        return replace(self.noise, absolute=absolute, relative=relative)

    def _is_short(self, step: Step) -> bool:
        """Whether it leaves the variances much as they were, and its own first order true."""
        unknowns, before = self.linearised.unknowns, self.linearised.point
        variances = [unknowns.variances(each) for each in (self.noise, step.noise)]
        change = step.point.shared - before.shared
        moved = unknowns.layout.space.lengths(step.point.displacement - before.displacement).max()
        readings = self.linearised.measurements.live_count.sum()
        return bool(
            np.all(np.maximum(*variances) <= 2 * np.minimum(*variances))
            and change @ step.own_information @ change < 0.05 * readings
            and moved < SHORT_MOVE * self.start.clearance
        )


def fit_block(
    measurements: Measurements, centre: Point, earlier: MarginalPrior | None, declared: Noise
) -> BlockFit:
    """Fit frames that are expanded about `centre`, given what any earlier blocks handed on."""
    first, unknowns = Initialisation.of(measurements), Unknowns.of(measurements)
    declared = declared.at_least({n: n.least_variance(measurements) for n in unknowns.nuisances})
    start = _start(first, centre, earlier, declared)
    rough = start.gaussian if earlier else first.gaussian(centre)
    posterior = rough.free_posterior(start.amplitude, start.clearance, start.noise)
    # Until the variances are known, a frame is not wild if a jump of position or level explains it.
    local_variances = unknowns.variances(start.noise) @ unknowns.white
    local_variances[unknowns.position] += (2 * UNPROVEN_POSE_ERROR * start.clearance) ** 2
    local_variances[unknowns.level] += FLAT**2
    point = first.point(posterior.mean, start.shift, start.frames)
    fit = BlockFit(
        first,
        rough,
        start,
        declared,
        is_first_block=earlier is None,
        linearised=Linearisation(measurements, point),
        noise=start.noise,
        local_variances=local_variances,
        covariance=posterior.covariance,
        kept=first.is_trusted,
        silent=first.is_faint,
    )
    return levenberg_marquardt(fit, SOLVER)


def _start(
    first: Initialisation, centre: Point, earlier: MarginalPrior | None, declared: Noise
) -> MarginalPrior:
    """The prior about this centre, with room for a target as strong as these frames suggest."""
    measurements, clearance = first.measurements, float(first.measurements.clearance.min())
    if earlier is None:
        empty, origin = Unknowns.of(measurements).empty(centre), measurements.rig.space.origin
        noise = _with_assumed_pose_error(declared, len(measurements), clearance)
        return MarginalPrior(empty, noise, first.amplitude, clearance, origin, 0)
    return replace(
        earlier,
        gaussian=earlier.gaussian.about(centre),
        amplitude=max(first.amplitude, earlier.amplitude),
        clearance=min(clearance, earlier.clearance),
    )


def _with_assumed_pose_error(declared: Noise, frames: int, clearance: float) -> Noise:
    """A few frames can be fitted whatever their pose errors, so at first assume some."""
    variance = (UNPROVEN_POSE_ERROR * max(1 - frames / FEWEST_TO_LEARN, 0)) ** 2
    return declared.at_least({POSITION_JITTER: variance * clearance**2, HEADING_JITTER: variance})
