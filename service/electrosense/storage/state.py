"""Everything that a scan's log implies, and its snapshot."""

import zlib
from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Indices, Real
from electrosense.estimation.faults.driver import DriverWatch
from electrosense.estimation.orbit import Orbit, Settled
from electrosense.estimation.stored_frames import StoredFrames
from electrosense.model.baseline import RecordedBaseline
from electrosense.model.nuisances import MOVING, ONLY_KEYFRAMES, STILL
from electrosense.packing import pack, unpack
from electrosense.protocol.resources import LatestFrame, Track
from electrosense.scan.finder import FinderState
from electrosense.scan.pipeline import Pipeline
from electrosense.scan.trail import Trail
from electrosense.schema.frame import Frame
from electrosense.storage.records import Ledger

# Raise this with any change to what the estimators compute: what older versions worked out is then
# ignored. Before version 9, a failure could leave frames out of a snapshot.
REVISION = 18
MOST_PATH_POINTS = 800


def estimator_version() -> int:
    """It also changes with the nuisances that are listed, since a snapshot holds their unknowns."""
    return zlib.crc32(repr((REVISION, MOVING, STILL, ONLY_KEYFRAMES)).encode())


ESTIMATOR_VERSION = estimator_version()


@dataclass(frozen=True)
class OrbitSnapshot:
    settled: Settled
    numbers: Indices
    poses: Real
    values: Real
    baseline: Real

    @classmethod
    def of(cls, orbit: Orbit) -> "OrbitSnapshot":
        block = orbit.block
        baseline = block.baseline if len(block) else np.empty(0)
        return cls(orbit.settled, block.numbers, block.poses, block.values, baseline)


@dataclass(frozen=True)
class Snapshot:
    version: int
    ledger: Ledger
    orbits: list[OrbitSnapshot]
    baseline_keys: list[int]
    baselines: list[RecordedBaseline]
    baseline_frames: int
    stray: list[int]
    stray_mismatches: list[float]
    latest_orbit: int
    driver: DriverWatch
    stored: StoredFrames
    frames: int
    trail: Trail
    finder: FinderState | None
    has_left_the_centre: bool
    path: Real
    stride: int
    latest_pose: Real | None
    latest_values: Real | None


class ScanState:
    """The estimators, and a thinned track for drawing. Its size does not grow with the log."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self.ledger = Ledger()
        self._path: list[tuple[float, ...]] = []  # x, y and the orbit, and then any z
        self._stride = 1
        self._latest: Frame | None = None

    def add(self, frame: Frame) -> None:
        """After a record's last frame, the caller moves `ledger` on."""
        count = self.pipeline.frames
        self.pipeline.add(frame)
        if frame.baseline:
            return
        if count % self._stride == 0:
            x, y, *z = frame.pose[: self.pipeline.intake.space.dimension]
            self._path.append((x, y, frame.orbit, *z))
            if len(self._path) > MOST_PATH_POINTS:
                self._path, self._stride = self._path[::2], 2 * self._stride
        self._latest = frame

    def track(self) -> Track:
        frame, latest = self._latest, None
        if frame:
            values = self.pipeline.preprocessor.less_baseline(frame).tolist()
            latest = LatestFrame(orbit=frame.orbit, pose=tuple(frame.pose), values=values)
        path = [(x, y, int(orbit)) for x, y, orbit, *_ in self._path]
        return Track(path=path, heights=[z for each in self._path for z in each[3:]], latest=latest)

    def snapshot(self) -> bytes:
        pipeline, latest = self.pipeline, self._latest
        pipeline.flush()
        estimators, preprocessor = pipeline.about_the_centre.estimators, pipeline.preprocessor
        return pack(
            Snapshot(
                ESTIMATOR_VERSION,
                self.ledger,
                list(map(OrbitSnapshot.of, estimators.orbits)),
                list(preprocessor.recorded),
                list(preprocessor.recorded.values()),
                preprocessor.baseline_frames,
                list(pipeline.stray),
                list(pipeline.stray.values()),
                estimators.latest_orbit,
                preprocessor.driver,
                estimators.stored,
                pipeline.frames,
                pipeline.trail,
                pipeline.finder.state() if pipeline.finder else None,
                pipeline.has_left_the_centre,
                np.array(self._path),
                self._stride,
                np.array(latest.pose) if latest else None,
                np.asarray(latest.values) if latest else None,
            )
        )

    def restore(self, data: bytes) -> None:
        """Into a new state. Raises ValueError, having changed nothing, if the data are unusable."""
        saved, pipeline = unpack(Snapshot, data), self.pipeline
        if saved.version != ESTIMATOR_VERSION:
            raise ValueError(f"it was made by estimator version {saved.version}")
        pipeline.leave_out(dict(zip(saved.stray, saved.stray_mismatches, strict=True)))
        estimators, preprocessor = pipeline.about_the_centre.estimators, pipeline.preprocessor
        for number, orbit in enumerate(saved.orbits):
            estimators.orbit(number).settle(orbit.settled)
            if len(orbit.poses):
                estimators.orbit(number).extend(
                    orbit.numbers, orbit.poses, orbit.values, orbit.baseline
                )
        preprocessor.recorded = dict(zip(saved.baseline_keys, saved.baselines, strict=True))
        preprocessor.baseline_frames, preprocessor.driver = saved.baseline_frames, saved.driver
        estimators.latest_orbit, estimators.stored = saved.latest_orbit, saved.stored
        pipeline.frames, pipeline.trail = saved.frames, saved.trail
        pipeline.has_left_the_centre = saved.has_left_the_centre
        if pipeline.finder and saved.finder:
            pipeline.finder.restore(saved.finder)
        self._path = list(map(tuple, saved.path.tolist()))
        self.ledger, self._stride = saved.ledger, saved.stride
        if saved.latest_pose is not None and saved.latest_values is not None:
            self._latest = Frame(
                saved.latest_pose.tolist(), saved.latest_values, saved.latest_orbit
            )
