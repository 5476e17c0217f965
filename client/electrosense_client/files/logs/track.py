"""Poses that were logged apart from the readings, looked up by time."""

import math
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import scipy

from electrosense import Frame
from electrosense_client.files.logs.screening import NOWHERE
from electrosense_client.files.text import Source

LONGEST_GAP = 5  # usual steps between poses; over a longer one, the robot's place is not known
SLACK = 0.01  # of a step, for times that were rounded
BOW = 0.2  # of a step, that the curve may leave the chord by: an arc of 90° leaves it by that


class Track:
    def __init__(self, source: Source, frames: Iterable[Frame]) -> None:
        flat, width = array("d"), 1
        for frame in frames:
            if frame.time is not None and math.isfinite(sum(frame.pose)):
                flat.extend((frame.time, *frame.pose, frame.orbit, frame.baseline))
                width = len(frame.pose)
        rows = np.array(flat).reshape(-1, width + 3)
        self._times, first = np.unique(rows[:, 0], return_index=True)
        if len(first) < 2:
            raise source.fault("joining needs two poses or more, with times that can be read")
        if 2 * len(first) < len(rows):
            raise source.fault("most poses share their time with another; the clock is too coarse")
        self._source, steps = source, np.diff(self._times)
        self._step = float(max(np.median(steps), np.quantile(steps, 0.9, method="lower")))
        if (back := -np.diff(rows[:, 0]).min()) > LONGEST_GAP * self._step:
            raise source.fault(f"its clock goes back by {back:.6g} s, so it cannot be joined on")
        self._poses, self._marks = rows[first, 1:-2], rows[first, -2:].astype(int)
        self._axes = 2 if width == 3 else 3
        turns = self._poses[:, self._axes :]
        if self._axes == 2:
            turns[:] = np.unwrap(turns, axis=0)
        else:  # q and −q are one rotation, and only the nearer can be interpolated to
            turns[1:] *= np.copysign(1, np.vecdot(turns[1:], turns[:-1])).cumprod()[:, None]
        # Chords would cut inside an orbit. This curve does not ring after a stop or a jump.
        self._curve = (
            scipy.interpolate.Akima1DInterpolator(
                self._times - self._times[0], self._poses, method="makima"
            )
            if len(first) > 2
            else None
        )

    def joined(self, readings: Source, frames: Iterable[Frame]) -> Iterator[Frame]:
        """Each frame at its pose, which is NaN where the track does not reach."""
        earliest, latest, count, repeats = math.inf, -math.inf, 0, 0
        for frame in frames:
            if np.isnan(np.asarray(frame.values)).all():  # a row that holds only a pose
                continue
            if frame.time is None:
                yield replace(frame, pose=NOWHERE)
                continue
            count, repeats = count + 1, repeats + (frame.time == latest)
            earliest, latest = min(earliest, frame.time), max(latest, frame.time)
            yield self._placed(frame, frame.time)
        first, last = self._times[[0, -1]]
        missed = latest < first or earliest > last
        crowded = count > LONGEST_GAP and latest - earliest < min(self._step, (last - first) / 100)
        if count and (missed or crowded):
            raise readings.fault(
                f"its times, {earliest:.12g} to {latest:.12g} s, do not match those of the poses "
                f"in {self._source.path}, {first:.12g} to {last:.12g} s; see --unit pose_time=ms"
            )
        if 2 * repeats > count:
            readings.warn("most readings share their time, and so their pose, with another")

    def _placed(self, frame: Frame, time: float) -> Frame:
        times, slack = self._times, SLACK * self._step
        before = max(int(np.searchsorted(times, time + slack, "right")) - 1, 0)
        since = time - times[before]
        if abs(since) <= slack and not 0 < since < times[-1] - times[before]:
            pose = self._poses[before]
        elif since < 0 or time > times[-1]:
            pose = np.array(NOWHERE)
        elif (gap := times[before + 1] - times[before]) > LONGEST_GAP * self._step:
            pose = self._poses[before] if since <= slack else np.array(NOWHERE)
        else:
            move = self._poses[before + 1] - self._poses[before]
            pose = self._poses[before] + move * since / gap
            if self._curve:
                parts = np.split(move, [self._axes])
                most = BOW * np.concatenate([[np.linalg.norm(part)] * len(part) for part in parts])
                pose += np.clip(self._curve(time - times[0]) - pose, -most, most)
            if self._axes == 3:
                pose[3:] /= np.linalg.norm(pose[3:])
        orbit, baseline = self._marks[before].tolist()
        return Frame(
            tuple(pose.tolist()),
            frame.values,
            frame.orbit or orbit,
            time,
            frame.baseline or bool(baseline),
        )
