"""From checked frames to what the estimators take: in the rig's units, and less their baseline."""

from collections.abc import Container
from dataclasses import dataclass, field

import numpy as np

from electrosense.arrays import Mask, Real, components, interleave, phasors
from electrosense.estimation.faults.driver import DriverWatch
from electrosense.model.baseline import Baseline, RecordedBaseline, stray_frequencies
from electrosense.scan.intake import Intake
from electrosense.schema.frame import Frame
from electrosense.search.frames import Frames


@dataclass
class Batch:
    """Checked frames of one orbit, one after another, in the user's units."""

    orbit: int
    poses: list[tuple[float, ...]] = field(default_factory=list)
    values: list[Real] = field(default_factory=list)
    times: list[float | None] = field(default_factory=list)

    def append(self, frame: Frame) -> None:
        """Its values are copied, since a robot may read its next frame into the same array."""
        self.poses.append(tuple(frame.pose))
        self.values.append(np.array(frame.values))
        self.times.append(frame.time)


class Preprocessor:
    """It keeps a scan's baselines. How the frames were cut into batches changes no result."""

    def __init__(self, intake: Intake) -> None:
        self._intake, self._components = intake, 2 * len(intake.request.frequencies or ())
        self._in_use: Mask | slice = slice(None)  # among the components
        self._baselines: dict[int, Baseline | None] = {}  # by orbit
        self.recorded: dict[int, RecordedBaseline] = {}  # by sensor
        self.baseline_frames = 0
        self.driver = DriverWatch()

    def prepared(self, batch: Batch, before: int) -> Frames:
        """With what is spoilt blanked, and the baseline subtracted. They follow `before` others."""
        intake, orbit = self._intake, batch.orbit
        rig, baseline = intake.rig(orbit), self.baseline(orbit)
        poses, values = intake.in_rig_poses(batch.poses), self.in_rig_units(orbit, batch.values)
        if rig.wall:
            values[[rig.grazes(pose) for pose in poses]] = np.nan
        if not rig.uses_all:
            values[..., ~rig.used] = np.nan
        repeats = self.driver.repeats(poses, values)
        if rig.moves:
            self.driver.blank_clipped(values)
        if baseline:
            values = baseline.subtracted_from(values)
        first = values[:, 0] if self._components else values
        self.driver.blank_hung(rig, repeats, poses, first)
        if self._components:  # they share one G
            np.copyto(values, np.nan, where=np.isnan(values).any(axis=1, keepdims=True))
        if rig.common_mode is not None:  # or it would pass for a change from frame to frame
            values -= rig.common(values, ~np.isnan(values))
        count = len(poses)
        numbers = np.arange(before + 1, before + 1 + count)
        return Frames(numbers, np.full(count, orbit), poses, values, np.ones(count))

    def record_baseline(self, frame: Frame) -> None:
        """Add a baseline frame to its sensor's mean."""
        intake = self._intake
        rig, key = intake.rig(frame.orbit), intake.sensor_key(frame.orbit)
        pose = intake.in_rig_poses([frame.pose], of_a_baseline=True)[0]
        recorded = self.recorded.get(key) or RecordedBaseline.empty(rig)
        values = self._with_all_components(frame.orbit, [frame.values])[0]
        self.recorded[key] = recorded.updated(rig, pose, values)
        self.baseline_frames += 1
        self._baselines.clear()

    def level(self, orbit: int) -> Real:
        """What a change of the baseline's level adds to a frame."""
        baseline = self.baseline(orbit)
        pattern = None if baseline is None else baseline.pattern
        return self._intake.rig(orbit).baseline if pattern is None else pattern

    @property
    def gain(self) -> float:
        """What the baseline shows of the gain, beyond what `prepared` has taken out."""
        baseline = self.baseline(0)
        return (baseline and baseline.shown_gain) or 1.0

    def baseline(self, orbit: int) -> Baseline | None:
        """As recorded so far, or else as given."""
        if orbit not in self._baselines:
            baseline = None
            if measured := self._measured_baseline(orbit):
                in_use = (each[self._in_use] for each in measured)
                baseline = Baseline.of(self._intake.rig(orbit), *in_use)
            self._baselines[orbit] = baseline
        return self._baselines[orbit]

    def stray_frequencies(self, orbit: int) -> dict[int, float]:
        """By their places in the request's list, each with the mismatch of its baseline."""
        measured = self._components > 2 and self._measured_baseline(orbit)
        return stray_frequencies(self._intake.rig(orbit), *measured) if measured else {}

    def leave_out(self, frequencies: Container[int]) -> None:
        """From all that it prepares from now on."""
        self._in_use = np.array([n // 2 not in frequencies for n in range(self._components)])
        self._baselines.clear()

    def _measured_baseline(self, orbit: int) -> tuple[Real, Real] | None:
        """With all its components, and what the walls add to it."""
        if recorded := self.recorded.get(self._intake.sensor_key(orbit)):
            return recorded.means
        if (given := self._intake.given_baseline(orbit)) is None:
            return None
        values = self._with_all_components(orbit, [given])[0]
        return values, np.zeros(values.shape)

    def less_baseline(self, frame: Frame) -> Real:
        """A frame's values less the baseline that is in force, in the user's units."""
        values, baseline = np.asarray(frame.values), self.baseline(frame.orbit)
        unit = self._intake.rig(frame.orbit).reading_unit
        if baseline is None:
            return values
        given = baseline.as_given
        if self._components:
            whole = np.full((self._components, *given.shape[1:]), np.nan)
            whole[self._in_use] = given
            given = interleave(phasors(whole))
        return np.asarray(values - unit * given.ravel())

    def in_rig_units(self, orbit: int, frames: object) -> Real:
        """(frames, drives, channels), with any frequency components in use as a second axis."""
        return self._with_all_components(orbit, frames)[:, self._in_use]

    def _with_all_components(self, orbit: int, frames: object) -> Real:
        rig = self._intake.rig(orbit)
        scaled: Real = np.array(frames, dtype=float)
        scaled *= 1 / rig.reading_unit
        if not self._components:
            return scaled.reshape(-1, *rig.used.shape)
        by_frequency = scaled.view(complex).reshape(len(scaled), -1, *rig.used.shape)
        return np.ascontiguousarray(components(by_frequency.swapaxes(0, 1)).swapaxes(0, 1))
