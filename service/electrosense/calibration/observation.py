"""One recording of the known object, ready to be fitted: its frames, and where the object is."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from electrosense.arrays import Real
from electrosense.errors import InputError
from electrosense.estimation.still.keyframe import Keyframe, steady_frames
from electrosense.model.nuisances.base import Nuisance
from electrosense.model.targets.shape import FINEST_ORDER
from electrosense.physics.rig import Rig
from electrosense.physics.space import Factor, Point
from electrosense.recognition.dictionary import Catalogue, Dictionary
from electrosense.scan.intake import Intake
from electrosense.scan.pipeline import Pipeline
from electrosense.scan.preprocessing import Batch, Preprocessor
from electrosense.schema.frame import Frame
from electrosense.schema.requests import Options, ScanRequest, ShapeSpec

# A threshold on the factor between the object's apparent size and the one that is given. A sensor
# that is not calibrated errs by a few per cent, and a radius that is given for a width by 2.
WRONG_SIZE = 1.4
TRUNCATION = 1e-4  # a numerical tolerance: the error that the expansion's order is chosen for
# The warnings of a baseline that no small change to the sensor would explain.
UNSUITED = ("baseline_mismatch", "baseline_not_empty", "not_plane")
# Those that may say why a calibration fails. A sensor that is not as drawn can cause them too.
MISDESCRIBED = ("pose_convention", "scene_changed", "undeclared_walls")
ALONE = {"most_targets": 1, "area": None, "smallest": None, "method": "fit"}  # in a request


@dataclass(frozen=True)
class Observation:
    """F frames of one rigid sensor. Arrays are in the units of the rig, as it was declared."""

    request: ScanRequest
    poses: Real  # as they were reported
    numbers: Real  # (F,): counted from 0 in the recording
    values: Real  # (F, drives, channels): less the baseline, with NaN for what is left out
    baseline: Real | None  # (drives, channels)
    zeros: Real  # (drives, 1): the baseline's zero of voltage, over the model's
    noise: float | None  # the variance of one of `values`, if a still sensor's frames show it
    shape: Real  # the object's CGPT, at a radius of 1
    position: Point
    factor: Factor  # its true radius, and its attitude
    gain: Real  # (drives, 1): that is still in `values` and `baseline`
    doubts: tuple[str, ...]  # the warnings that the dive draws, before any calibration
    size_error: float  # the log of the object's fitted size, over the one that was given
    path_errors: dict[Nuisance, Real] = field(default_factory=dict)  # their unknowns, as fitted
    corrections: Real | float = 0.0  # what those add to the poses

    @property
    def readings(self) -> Real:
        """(F + 1, drives, channels): the frames' values and then the baseline, or NaN for none."""
        baseline = np.nan * self.values[0] if self.baseline is None else self.baseline
        return np.concatenate([self.values, [baseline]])

    def thinned(self, most: int) -> "Observation":
        """With no more frames than that, evenly spread."""
        kept = np.unique(np.linspace(0, len(self.poses) - 1, most).round().astype(int))
        frames = {name: getattr(self, name)[kept] for name in ("poses", "numbers", "values")}
        return replace(self, **frames)


def observations(
    request: ScanRequest, frames: Sequence[Frame], shape: ShapeSpec
) -> Iterator[Observation]:
    """One for each pose of a body that bends, and else just one. The `shape` has a `size`."""
    by_sensor: dict[int, list[Frame]] = {}
    intake = Intake(request)
    for frame in frames:
        by_sensor.setdefault(intake.sensor_key(frame.orbit), []).append(frame)
    for own in by_sensor.values():
        orbit = next((each.orbit for each in own if not each.baseline), None)
        if orbit is not None:
            rigid = {
                "sensor": request.sensor_of(orbit),
                "baseline": request.orbit(orbit).baseline or request.baseline,
                "orbits": [],
            }
            yield _observed(request.model_copy(update=rigid | ALONE), own, shape)


def _observed(request: ScanRequest, frames: list[Frame], shape: ShapeSpec) -> Observation:
    """The recogniser says roughly where the object is. It is given no size, which may be wrong."""
    unsized = shape.model_copy(update={"size": None, "size_tolerance": None})
    pipeline = Pipeline(Intake(request), Dictionary({"name": "known", "shapes": [unsized]}))
    for frame in frames:
        pipeline.add(frame)
    verdict, recogniser = pipeline.verdict(Options()), pipeline.recogniser()
    for warning in verdict.warnings:
        if warning.code in UNSUITED:
            raise InputError("bad_request", f"it cannot calibrate: {warning.message}")
    if (fit := recogniser.target_fit.fit) is None:
        raise InputError("bad_request", f"the object is not seen: {verdict.reason}")

    intake, leader = pipeline.intake, fit.leader
    space, rig = intake.space, intake.rig(-1)
    known = Dictionary({"name": "known", "shapes": [shape]})
    catalogue = Catalogue.of(known, intake.unit, intake.frequencies).in_phase
    poses, values, preprocessor = _readings(intake, frames)
    baseline = preprocessor.baseline(next(each.orbit for each in frames if not each.baseline))
    shown_gain = baseline.shown_gain if baseline else None
    # The recogniser may have traded size for gain. Their product, the dipole's strength, is sure.
    strength = float(leader.gain) * (fit.size / catalogue.radii[0]) ** space.dimension
    gain = shown_gain or strength
    oversize = abs(strength / gain) ** (1 / space.dimension)
    doubts = tuple(each.message for each in verdict.warnings if each.code in MISDESCRIBED)
    if strength / gain < 0:
        raise InputError(
            "bad_request",
            f"such a {shape.name} would give the opposite signal; check its material",
        )
    if not 1 / WRONG_SIZE < oversize < WRONG_SIZE:
        raise InputError(
            "bad_request",
            f"as a {shape.name} the object reads as {oversize:.2g} times its given size. That is "
            "its greatest width, in the sensor's unit of length. Check its shape and material too."
            + "".join(f" {each}" for each in doubts),
        )
    middle = (recogniser.intake.centre - intake.centre) / intake.unit + fit.centre
    position, radius = middle + leader.position, oversize * catalogue.radii[0]
    poses, values, noise = _usable(rig, poses, values, position)
    measured, zeros = None, np.zeros((len(rig.used), 1))
    if baseline and shown_gain:
        measured = np.where(rig.used, baseline.readings / baseline.gain, np.nan)
        if rig.common_mode is not None:
            common = rig.common(measured - rig.baseline, np.isfinite(measured))
            zeros = common @ rig.common_mode[:, None] / (rig.common_mode @ rig.common_mode)
    size = space.size(_order(rig, poses, position, radius))
    return Observation(
        request,
        poses,
        np.arange(len(poses), dtype=float),
        values,
        measured,
        zeros,
        noise,
        catalogue.tensors[0, :size, :size],
        position,
        space.resized(np.asarray(leader.factor), np.asarray(radius / fit.size)),
        np.full((len(rig.used), 1), gain),
        doubts,
        float(np.log(oversize)),
    )


def _readings(intake: Intake, frames: list[Frame]) -> tuple[Real, Real, Preprocessor]:
    """The poses, and the values less their baseline. Of frequencies, the first one's in phase."""
    preprocessor, poses, values = Preprocessor(intake), [], []
    if intake.stray:
        preprocessor.leave_out(intake.stray)
    batches: dict[int, Batch] = {}
    for frame in frames:
        if frame.baseline:
            preprocessor.record_baseline(frame)
        else:
            batches.setdefault(frame.orbit, Batch(frame.orbit)).append(frame)
    for orbit, batch in batches.items():
        # Those that are prepared have lost their common mode, whose direction the gains change.
        prepared, own = (
            preprocessor.prepared(batch, 0),
            preprocessor.in_rig_units(orbit, batch.values),
        )
        if baseline := preprocessor.baseline(orbit):
            own = baseline.subtracted_from(own)
        own[np.isnan(prepared.values)] = np.nan
        poses.append(prepared.poses)
        values.append(own[:, 0] if intake.frequencies else own)
    return np.concatenate(poses), np.concatenate(values), preprocessor


def _usable(
    rig: Rig, poses: Real, values: Real, position: Point
) -> tuple[Real, Real, float | None]:
    """A robot's frames that hold readings; or the mean of a still sensor's, with its noise."""
    if np.ptp(poses, axis=0).any():
        is_usable = np.isfinite(values).any(axis=(1, 2)) & ~rig.covers(poses, position)
        return poses[is_usable], values[is_usable], None
    steady = values[steady_frames(values, rig.baseline, None)]
    keyframe = Keyframe.of(poses[0], steady, rig.baseline)
    mean = keyframe.mean
    mean.flat[keyframe.spikes(rig.baseline)] = np.nan
    return poses[:1], mean[None], keyframe.noise / len(steady) or None


def _order(rig: Rig, poses: Real, position: Point, radius: float) -> int:
    """Of the expansion, whose error goes as (radius / clearance) to that power."""
    closeness = radius / rig.clearances(poses, np.array([position] * len(poses))).min()
    if rig.bottom is not None:  # a ball may rest there, since its image is twice as far away
        closeness = max(closeness, 0.9 * radius / max(position[2] - rig.bottom, 1e-9))
    if closeness > 1:
        raise InputError(
            "bad_request", "the object is nearer to the sensor or a wall than its own radius"
        )
    most = FINEST_ORDER if rig.space.dimension == 2 else rig.space.order
    return min(max(int(np.log(TRUNCATION) / np.log(0.999 * closeness)) + 1, rig.space.order), most)
