"""Landmarks fitted together to some keyframes, under the errors that a robot's keyframes have."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from electrosense.arrays import Mask, Real, projected_out
from electrosense.inference.gaussian import FLAT, Gaussian
from electrosense.inference.solver import LeastSquares, SolverSettings, levenberg_marquardt
from electrosense.mapping.keyframe_errors import KeyframeErrors
from electrosense.mapping.lasting_errors import lasting_jacobian, lasting_nuisances
from electrosense.model.cgpt_gaussian import MODEL_ERROR_FREEDOM
from electrosense.model.layout import EXPANSION_ERROR
from electrosense.model.noise import Noise
from electrosense.model.nuisances.base import Nuisance
from electrosense.model.nuisances.baseline_level import BASELINE_LEVEL
from electrosense.model.nuisances.heading_jitter import HEADING_JITTER
from electrosense.model.nuisances.position_jitter import POSITION_JITTER, UNPROVEN_POSE_ERROR
from electrosense.model.nuisances.wall_gain import WALL_GAIN
from electrosense.model.prediction import Prediction
from electrosense.physics.rig import Rig
from electrosense.search.frames import BODY_LENGTH, Frames, keyframe_stride
from electrosense.search.landmark import Landmark, LandmarkSignal, positions_of

# Priors. A first detection is within about half a body length of its object. The baseline's level
# is left free in each frame, so that no way in which it changes can pass for an object.
FIRST_ERROR, ANY_LEVEL = BODY_LENGTH / 2, 1.0
# A landmark is held to its last place by a prior of so many times that place's error. That keeps a
# new candidate from trading places with it, and is too weak to count the old keyframes twice.
FARTHEST_MOVE = 10.0

JITTERS: tuple[Nuisance, ...] = (POSITION_JITTER, HEADING_JITTER)

# A threshold: by Marchenko and Pastur's law, no component of white noise has more than about this
# many times the median one's energy.
ABOVE_THE_MEDIAN = 7.0
FEWEST_TO_JUDGE = 8  # keyframes; with fewer, the median component may be no noise

# Numerical tolerances.
SETTINGS = SolverSettings(iterations=6, tolerance=2.0)
MOST_ROUNDS = 4  # each learns the errors, and then fits the landmarks
WORTH_A_ROUND = 40.0  # the fall in χ² that a round must give for another to follow
LONGEST_SHIFT = 0.3  # of the clearance, in one step
TOUCHING = 0.05  # a clearance at which no landmark can be
LEAST_NOISE = 1e-9  # over the drive's own field, for simulated readings that have none


@dataclass(frozen=True)
class Instrument:
    """What the search has learnt of the robot's own errors."""

    noise: Noise
    lasting: dict[str, Real] = field(default_factory=dict)  # posterior means, by nuisance's name

    @classmethod
    def as_declared(cls, rig: Rig, declared: Noise) -> "Instrument":
        """Before anything has been learnt."""
        of_the_walls = EXPANSION_ERROR[rig.space.dimension]
        return cls(declared.having({BASELINE_LEVEL: ANY_LEVEL**2, WALL_GAIN: of_the_walls**2}))

    def bounded_by(self, declared: "Instrument") -> "Instrument":
        """With no more jitter than is declared or usual.

        What an object that is not yet found adds can pass for more, which would then hide it.
        """
        most = {each: max(declared.noise[each], UNPROVEN_POSE_ERROR**2) for each in JITTERS}
        bounded = {each: min(self.noise[each], most[each]) for each in JITTERS}
        return replace(self, noise=self.noise.having(bounded))

    def errors(self, rig: Rig, predicted: Prediction, weights: Real) -> KeyframeErrors:
        """Of keyframes with these weights, under each keyframe's own nuisances alone."""
        frames, _, channels = weights.shape
        common = (
            np.zeros(1) if rig.common_mode is None else rig.common_mode[:: keyframe_stride(rig)]
        )
        common_mode = np.broadcast_to(common, (frames, channels))
        return KeyframeErrors(weights, common_mode, predicted, self.noise, ())

    def lasting_effect(self, rig: Rig, predicted: Prediction) -> Real | float:
        """What the errors that it has found add to these readings."""
        found = [each for each in _of_the_electronics(rig) if each.name in self.lasting]
        return sum(self.lasting[each.name] @ lasting_jacobian(each, predicted) for each in found)


def _of_the_electronics(rig: Rig) -> tuple[Nuisance, ...]:
    """The lasting errors that could pass for an object. Those of the path only misplace one."""
    readings = rig.used[:, :: keyframe_stride(rig)].size
    return tuple(each for each in lasting_nuisances(rig, readings) if not each.is_in_span)


@dataclass(frozen=True, eq=False)
class LandmarkFit(LeastSquares):
    """The `free` landmarks are fitted. The `fixed` ones are too far off to learn much of."""

    rig: Rig
    keyframes: Frames
    baseline: Real
    free: list[Landmark]
    fixed: list[Landmark]
    instrument: Instrument
    errors: KeyframeErrors | None = None
    priors: Real | None = None  # (free, unknowns): the σ of each
    start: list[Landmark] | None = None  # the free ones before the fit

    def fitted(self, least: Instrument, with_lasting_errors: bool) -> Self:
        """The errors and the landmarks in turn, until the landmarks no longer gain much by it.

        No variance is learnt to be less than the `least`.
        """
        fit = replace(self, start=self.free)
        for _ in range(MOST_ROUNDS):
            before = fit._with_errors_learnt(least, with_lasting_errors)
            fit = levenberg_marquardt(before, SETTINGS)
            if fit.gain_over(before) < WORTH_A_ROUND:
                break
        return fit

    def restarted(self, index: int, landmark: Landmark) -> Self:
        """Fitted again under the same errors, with this in place of one of the free landmarks."""
        assert self.priors is not None
        free, start, priors = list(self.free), list(self.start or self.free), self.priors.copy()
        free[index] = start[index] = landmark
        priors[index, : self.rig.space.dimension] = FIRST_ERROR
        again = replace(self, free=free, start=start, priors=priors)
        return levenberg_marquardt(again, SETTINGS) if again.is_possible else again

    @property
    def is_possible(self) -> bool:
        """Whether no landmark is `misplaced`."""
        return not self.misplaced.any()

    @cached_property
    def misplaced(self) -> Mask:
        """(free,): whether each is out of the water, on another, or on the robot's path."""
        rig, positions = self.rig, positions_of(self.rig.space, self.free)
        others = positions_of(rig.space, self.free + self.fixed)
        apart = rig.space.lengths(positions[:, None] - others)
        np.fill_diagonal(apart, np.inf)
        depths = rig.wall.depths(positions) if rig.wall else np.inf
        gaps = np.minimum(np.minimum(depths, apart.min(axis=1)), self._clearances)
        is_run_over = [rig.covers(self.keyframes.poses, each).any() for each in positions]
        return np.asarray((gaps < TOUCHING) | is_run_over)

    def results(self) -> list[Landmark]:
        """The free landmarks, each with the error of its place and the χ² that it explains.

        Both allow for the part of the residual that does not average out.
        """
        inflation = 1 + self._correlated / MODEL_ERROR_FREEDOM
        axes, found = self.rig.space.dimension, []
        # Where the data are far above their noise, rounding can leave the information indefinite.
        covariance = self.linearised.semidefinite().posterior().covariance * inflation
        for index, (each, own) in enumerate(zip(self.free, self._blocks, strict=True)):
            shift = slice(own.start, own.start + axes)
            explained = self._explained_by(index) / inflation
            found.append(replace(each, covariance=covariance[shift, shift], explained=explained))
        return found

    @property
    def unexplained(self) -> float:
        """The part of the residual that is not white noise, over the landmarks' signal.

        Whatever field is left lies along a few principal components, and noise along them all. No
        error of pose is allowed for, since a mistake in the poses would pass for one.
        """
        if len(self.keyframes) < FEWEST_TO_JUDGE:
            return 1.0
        unweighted = replace(self._errors, weights=1.0 * self.keyframes.is_live)
        columns = np.stack([self._residual, self._signal.signal, self._predicted.baseline], axis=2)
        residual, signal, level = unweighted.whitened(columns).swapaxes(0, 1)
        squares = np.linalg.svd(projected_out(residual, level), compute_uv=False) ** 2
        fields = np.maximum(squares - ABOVE_THE_MEDIAN * np.median(squares), 0).sum()
        return float(np.sqrt(fields / (np.sum(projected_out(signal, level) ** 2) + 1e-100)))

    @cached_property
    def linearised(self) -> Gaussian:
        """With the priors."""
        assert self.priors is not None
        precision, now = self.priors.ravel() ** -2.0, self._unknowns
        return self._data + Gaussian(np.diag(precision), -precision * now, precision @ now**2)

    @property
    def chi_squared(self) -> float:
        """Infinite where the landmarks cannot be."""
        return float(self.linearised.constant) if self.is_possible else np.inf

    @property
    def step_limits(self) -> Real:
        """The coefficients enter linearly, and need none."""
        limits = np.full((len(self.free), self._blocks[0].stop), FLAT**0.5)
        limits[:, : self.rig.space.dimension] = LONGEST_SHIFT * self._clearances[:, None]
        return limits

    def retracted(self, step: Real) -> Self:
        """With each free landmark stepped, and then given the best CGPT for its new place.

        That is variable projection. A small object nearby reads much as a large one farther off, so
        χ² has a narrow, curved valley, along which plain steps would crawl.
        """
        moved = self._stepped_by(step)
        if not moved.is_possible:
            return moved
        sigmas = np.full(step.shape, FLAT)
        sigmas[:, : self.rig.space.dimension] = 0
        best = moved._stepped_by(
            moved.linearised.posterior(sigmas.ravel()).mean.reshape(step.shape)
        )
        vars(best)["_signal"] = moved._signal.with_tensors_of(best.free + best.fixed)
        return best

    def _stepped_by(self, step: Real) -> Self:
        pairs = zip(self.free, step, strict=True)
        return replace(self, free=[each.stepped(self.rig.space, own) for each, own in pairs])

    def _explained_by(self, index: int) -> float:
        """How far χ² would rise if this landmark's CGPT were 0, and the others made up for it."""
        own, axes = self._blocks[index], self.rig.space.dimension
        step, sigmas = np.zeros(len(self.linearised)), np.full(len(self.linearised), FLAT)
        step[own.start + axes : own.stop], sigmas[own] = -self.free[index].coefficients, 0
        without = self.linearised.shifted(step)
        made_up = without.posterior(sigmas).mean @ without.vector
        return float(without.constant - made_up - self.linearised.constant)

    def _with_errors_learnt(self, least: Instrument, with_lasting_errors: bool) -> Self:
        rig, is_live, counts = self.rig, self.keyframes.is_live, self.keyframes.counts
        errors = self.errors or self._rough_errors(is_live)
        errors = replace(errors, predicted=self._predicted, lasting=_of_the_electronics(rig))
        errors = errors.learnt(self._residual, is_live, counts, least.noise)
        errors = replace(errors, weights=np.minimum(errors.weights, 1 / LEAST_NOISE))
        shifts = [min(FIRST_ERROR, FARTHEST_MOVE * each.error) for each in self.start or self.free]
        sigmas = [each.prior_sigmas(rig.space) for each in self.free]
        priors = np.column_stack([*[shifts] * rig.space.dimension, sigmas])
        means = self.instrument.lasting
        if with_lasting_errors and errors.lasting:
            found = errors.lasting_errors(self._residual, self._jacobian * priors.reshape(-1, 1))
            errors = replace(errors, noise=errors.noise.having(found.variances))
            means = {each.name: mean for each, mean in found.unknowns.items()}
        new = replace(
            self, errors=errors, priors=priors, instrument=Instrument(errors.noise, means)
        )
        vars(new).update(_signal=self._signal, _jacobian=self._jacobian)  # no landmark has moved
        return new

    def _rough_errors(self, is_live: Real) -> KeyframeErrors:
        errors = self.instrument.errors(self.rig, self._predicted, 1.0 * is_live)
        squares = errors.level_free_squares(self._residual) / np.maximum(
            is_live.sum(axis=(1, 2)), 1
        )
        variances = np.maximum(squares, np.median(squares)) + LEAST_NOISE**2
        # A variance that starts from 0 would stay there.
        guesses = {each: each.prior.first_guess**2 for each in JITTERS}
        weights = is_live / np.sqrt(variances)[:, None, None]
        return replace(errors, weights=weights, noise=errors.noise.at_least(guesses))

    @property
    def _errors(self) -> KeyframeErrors:
        assert self.errors
        return self.errors

    @cached_property
    def _signal(self) -> LandmarkSignal:
        poses, stride = self.keyframes.poses, keyframe_stride(self.rig)
        return LandmarkSignal(self.rig, poses, self.free + self.fixed, stride)

    @cached_property
    def _predicted(self) -> Prediction:
        return self._signal.prediction(self.baseline, self.keyframes.numbers)

    @cached_property
    def _residual(self) -> Real:
        left = self.keyframes.values - self._predicted.signal - self._predicted.walls
        return np.asarray(np.nan_to_num(left))

    @cached_property
    def _jacobian(self) -> Real:
        return np.concatenate(list(map(self._signal.jacobian, range(len(self.free)))), axis=2)

    @cached_property
    def _data(self) -> Gaussian:
        columns = np.concatenate([self._residual[:, :, None], self._jacobian], axis=2)
        return Gaussian.of_products(self._errors.products(columns))

    @cached_property
    def _correlated(self) -> float:
        return self._errors.correlated(self._residual, JITTERS)

    @cached_property
    def _clearances(self) -> Real:
        """(free,): from each landmark to the hull, where that came nearest."""
        space, positions = self.rig.space, np.array([each.position for each in self.free])
        seen = space.seen(self.keyframes.poses, positions[None])
        return np.asarray(self.rig.sensor.distances(seen).min(axis=0))

    @property
    def _unknowns(self) -> Real:
        """Each landmark's shift from where it started, and its coefficients."""
        pairs, coordinates = (
            zip(self.free, self.start or self.free, strict=True),
            self.rig.space.coordinates,
        )
        return np.concatenate(
            [
                np.append(coordinates(now.position - then.position), now.coefficients)
                for now, then in pairs
            ]
        )

    @property
    def _blocks(self) -> list[slice]:
        size = self.rig.space.dimension + len(self.free[0].coefficients)
        return [slice(n * size, (n + 1) * size) for n in range(len(self.free))]
