"""The model of a moving sensor's frames, taken to first order about one estimate.

    readings = G A sᵀ + h · G A R A sᵀ + w · walls + level · baseline + Σⱼ Zⱼ uⱼ + noise

A is the CGPT times the gain, so h is one over the gain and w is the gain itself. The Zⱼ are the
nuisances' Jacobians. Shapes are as in `Measurements` and `Unknowns`, with r rows in each Jacobian.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from electrosense.arrays import Real, apply, dot, projected_out, times, weighted_rows
from electrosense.estimation.moving.unknowns import (
    BY_ECHO,
    BY_WALL_GAIN,
    LOCAL,
    RESIDUAL,
    SIGNAL,
    Unknowns,
)
from electrosense.inference.gaussian import Posterior
from electrosense.model.measurements import BASELINE, READINGS, WALLS, Measurements, wall_rows
from electrosense.model.noise import Noise
from electrosense.model.nuisances.heading_jitter import HEADING_JITTER
from electrosense.model.nuisances.position_jitter import POSITION_JITTER
from electrosense.model.packed import packed_products, unpack
from electrosense.model.prediction import Prediction
from electrosense.physics.space import Factor, Point

# A prior: the least noise that a reading is given, as a share of the expansion's error. In one
# frame, the expansion itself is no better than this.
NOISE_FLOOR = 0.1


@dataclass(frozen=True)
class LinearisationPoint:
    """An estimate of all the unknowns."""

    shared: Real  # (n − 1,): all but the level
    displacement: Point  # (F,): how far the target seems displaced, which is applied exactly
    local: Real  # (F, k): the other random walks, with the level added to the baseline's
    first_frame: int  # the number in its orbit of the first of the frames


class Linearisation:
    """The residual and the Jacobian of some frames, as rows of coefficients of their bases."""

    def __init__(self, measurements: Measurements, point: LinearisationPoint) -> None:
        self.point, self.unknowns = point, Unknowns.of(measurements)
        self._as_given, local = measurements, point.local.copy()
        if (shared := point.shared[self.unknowns.of_rows]).any():
            local += self.by_shared @ shared
        # The target's displacement and turn in each frame, which are applied exactly.
        self.motion, by_pose = self._rigid_motion(measurements, local)
        self.measurements = measurements.moved(*self.motion)
        self._arm = self.unknowns.layout.space.lengths(self.measurements.position)
        self.rows = self._rows(local, by_pose)  # (F, D, r, B)
        self.with_basis = self.rows @ self.measurements.products  # (F, D, r, B): inner products
        self.by_channel = self.rows @ self.measurements.basis  # (F, D, r, C): the rows written out
        self.products: Real = (self.with_basis @ self.rows.mT).sum(axis=1)  # (F, r, r)
        if point.shared[self.unknowns.of_readings].any():
            self._subtract_from_residual(self.reading_errors(point.shared))

        # Each has shape (F,): the signal's energy, the residual's, and the signal's mean square.
        self.signal = np.maximum(self.products[:, SIGNAL, SIGNAL], 0)
        self.squares = np.maximum(self.products[:, RESIDUAL, RESIDUAL], 0)
        # Measured power would tie the weights to the noise; it only bounds a wayward prediction.
        measured = np.abs(self.squares + 2 * self.products[:, RESIDUAL, SIGNAL] + self.signal)
        measured += 1e-100
        self.power = self.signal.clip(1e-3 * measured, 4 * measured) / measurements.live_count

    @cached_property
    def reading_scales(self) -> Real:
        """(nuisances, F, D, C): the diagonal Jacobian of each that has one unknown a reading."""
        is_live = self.measurements.is_live
        scales = [each.scale(self._by_channel) * is_live for each in self.unknowns.per_reading]
        return np.reshape(scales, (len(scales), *is_live.shape))

    def reading_errors(self, shared: Real) -> Real:
        """(F, D, C): what those nuisances add to the readings, given the shared unknowns."""
        scales = self.reading_scales
        unknowns = shared[self.unknowns.of_readings].reshape(scales[:, :1].shape)
        added: Real = (unknowns * scales).sum(axis=0)
        if gains := self.unknowns.gains:  # their mean is left to the CGPT
            mean_gain = shared[self.unknowns.where(gains.name)].mean()
            added -= mean_gain * self.by_channel[:, :, SIGNAL]
        return added

    def with_cgpt(self, rows: slice) -> Real:
        """(F, rows, entries): these rows' inner products with each entry's column."""
        fields = self.with_basis[:, :, rows, self.measurements.field]
        return packed_products(self.measurements.source, fields)

    def variance(self, noise: Noise) -> Real:
        """(F,): of a reading's white noise, with a floor for what the first order leaves out."""
        # The second order of pose error lies along few directions, so each reading is charged all.
        by_pose = self.measurements.live_count * self.blur(noise) ** 2
        floor = (NOISE_FLOOR * self.unknowns.layout.expansion_error) ** 2 + by_pose
        return np.asarray(noise.absolute + (noise.relative + floor) * self.power)

    def blur(self, noise: Noise) -> Real:
        """(F,): (pose error / clearance)², the relative size of a pose error's second order."""
        shift = noise[POSITION_JITTER] + noise[HEADING_JITTER] * self._arm**2
        return np.asarray(shift / self.measurements.clearance**2)

    def local_errors(self, variance: Real, local_variances: Real) -> Real:
        """(F, k): the likeliest local unknowns of each frame, taken by itself.

        `variance`, (F,), is that of a reading, and `local_variances`, (k,), are their priors'.
        """
        if not local_variances.any():
            return np.zeros((len(variance), len(local_variances)))
        weighted, sigma = self.products[:, LOCAL] / variance[:, None, None], local_variances**0.5
        return Posterior(weighted[..., LOCAL], weighted[..., RESIDUAL], 0, sigma).mean

    def white_squares(self, variance: Real, local_variances: Real) -> Real:
        """(F,): the residuals' sum of squares, less what `local_errors` account for."""
        errors = self.local_errors(variance, local_variances)
        explained = dot(self.products[:, LOCAL, RESIDUAL], errors)
        return np.asarray(np.maximum(self.squares - explained, 0))

    def without_jitter(self, noise: Noise, rows: Real) -> Real:
        """The residual less each frame's white local errors: (F, D, r, m) → (F, D, m).

        `rows` is the Jacobian in any of its forms, such as `rows` or `with_basis`.
        """
        of_jitter = self.unknowns.variances(noise) @ self.unknowns.white
        errors = self.local_errors(self.variance(noise), of_jitter)
        return np.asarray(rows[:, :, RESIDUAL] - weighted_rows(errors, rows[:, :, LOCAL]))

    @cached_property
    def by_shared(self) -> Real:
        """(F, k, s): the local unknowns that each of `shared_with_rows`'s s unknowns amounts to."""
        unknowns, measurements, frames = self.unknowns, self._as_given, len(self._as_given)
        # A profile depends on where and when a frame was taken, and not on its readings.
        no_rows = np.empty((frames, 0, 3, 0))
        blocks, predicted = [], self._prediction(measurements, no_rows)
        for each in unknowns.shared_with_rows:
            own = each.loadings(predicted, len(unknowns.columns[each]))
            blocks.append(np.zeros((frames, unknowns.local_count, own.shape[2])))
            blocks[-1][:, unknowns.columns[each]] = own
        return np.concatenate(blocks, axis=2)

    def _rigid_motion(
        self, measurements: Measurements, local: Real
    ) -> tuple[tuple[Point, Factor | None], Real]:
        """All the errors of pose: as a motion of the target, and as (F, axes + turns) numbers."""
        unknowns, space = self.unknowns, self.unknowns.layout.space
        shift = local[:, unknowns.position] + space.coordinates(self.point.displacement)
        turns, factor = local[:, unknowns.heading], None
        by_pose = np.concatenate([shift, turns], axis=1)
        if not by_pose.any():
            return (self.point.displacement, None), by_pose
        if turns.any():  # a turn about the sensor is a turn about the centre, and a shift
            position = space.coordinates(measurements.position)
            shift = shift - (turns[:, None] @ space.swings(measurements.position))[:, 0]
            # That shift is along an arc about the sensor, and not along its tangent.
            across = projected_out(shift - space.coordinates(self.point.displacement), position)
            shift += (
                position * (dot(across, across) / (2 * dot(position, position) + 1e-300))[:, None]
            )
            factor = space.factors(np.ones(len(turns)), turns)
        return (space.within(space.points(shift), measurements.clearance.min()), factor), by_pose

    def _rows(self, local: Real, by_pose: Real) -> Real:
        """It also widens the basis, for any nuisance whose Jacobian is not in its span."""
        point, unknowns, space = self.point, self.unknowns, self.unknowns.layout.space
        self._predicted, echo = _predicted_rows(self.measurements, point.shared)
        self._in_basis = self._prediction(self.measurements, self._predicted)
        identity = np.eye(echo.shape[-1])
        fixed = np.zeros((*echo.shape[:2], LOCAL.start, len(identity)))
        fixed[:, :, SIGNAL], fixed[:, :, BY_ECHO] = self._in_basis.signal, echo
        fixed[:, :, BY_WALL_GAIN] = identity[WALLS]
        residual = identity[READINGS] - self._in_basis.signal - self._in_basis.walls
        # The target has been moved exactly, and the walls follow it to first order.
        gain = point.shared[unknowns.layout.entries + 1]
        residual[..., wall_rows(space)] -= gain * by_pose[:, None]
        fixed[:, :, RESIDUAL] = residual

        in_span = [each.jacobian(self._in_basis) for each in unknowns.with_rows if each.is_in_span]
        rows = np.concatenate([fixed, *in_span], axis=2)
        if others := unknowns.with_rows[len(in_span) :]:
            dense = np.concatenate([each.jacobian(self._by_channel) for each in others], axis=2)
            self.measurements, count = self.measurements.extended(dense), dense.shape[2]
            rows = np.pad(rows, [(0, 0), (0, 0), (0, count), (0, count)])
            rows[..., -count:, -count:] = np.eye(count)

        local[:, unknowns.position] = local[:, unknowns.heading] = 0
        rows[:, :, RESIDUAL] -= weighted_rows(local, rows[:, :, LOCAL])
        return rows

    @cached_property
    def _by_channel(self) -> Prediction:
        size = self._predicted.shape[-1]
        rows = self._predicted @ self.measurements.basis[:, :, :size]
        return self._prediction(self.measurements, rows)

    def _prediction(self, measurements: Measurements, rows: Real) -> Prediction:
        space, numbers = self.unknowns.layout.space, self.point.first_frame + np.arange(len(rows))
        reported, from_target = measurements.reported_position, measurements.position
        return Prediction.of_rows(space, rows, reported, from_target, numbers)

    def _subtract_from_residual(self, errors: Real) -> None:
        """These are not in the span of the basis, so each product is corrected by itself."""
        self.products[:, RESIDUAL] -= apply(self.by_channel, errors).sum(axis=1)
        self.by_channel[:, :, RESIDUAL] -= errors
        self.with_basis[:, :, RESIDUAL] -= apply(self.measurements.basis, errors)
        self.products[:, :, RESIDUAL] -= apply(self.by_channel, errors).sum(axis=1)


def _predicted_rows(measurements: Measurements, shared: Real) -> tuple[Real, Real]:
    """In the basis: the rows that `Prediction.of_rows` takes, and the echo G A R A sᵀ."""
    space, field, entries = measurements.rig.space, measurements.field, measurements.layout.entries
    tensor, (echo_factor, gain) = unpack(shared[:entries]), shared[entries : entries + 2]
    direct = times(measurements.source, tensor)
    echo = np.zeros((*direct.shape[:2], measurements.products.shape[-1]))
    echo[..., field] = times(apply(measurements.scattering, direct), tensor)

    by_motion = times(measurements.source, space.derivatives(tensor).reshape(-1, len(tensor)).T)
    by_motion = by_motion.reshape(*direct.shape[:2], -1, len(tensor))
    by_shift, by_turn = by_motion[:, :, : space.dimension], by_motion[:, :, -space.turns :]
    # A turn about the sensor is a turn about the centre, and a shift.
    by_turn = by_turn - space.swings(measurements.position)[:, None] @ by_shift

    rows = np.zeros((*direct.shape[:2], 3 + space.rigid, echo.shape[-1]))
    signal, baseline, walls, by_pose = rows[:, :, 0], rows[:, :, 1], rows[:, :, 2], rows[:, :, 3:]
    signal[..., field] = direct + echo_factor * echo[..., field]
    baseline[..., BASELINE], walls[..., WALLS] = 1, gain
    by_pose[..., field] = np.concatenate([by_shift, by_turn], axis=2)
    by_pose[..., wall_rows(space)] = gain * np.eye(space.rigid)
    return rows, echo
