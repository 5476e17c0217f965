"""All that is kept of the frames about one centre: the orbits, and the scene fit's frames."""

from electrosense.estimation.orbit import Orbit
from electrosense.estimation.stored_frames import StoredFrames
from electrosense.scan.intake import Intake
from electrosense.scan.preprocessing import Preprocessor
from electrosense.search.frames import Frames


class Estimators:
    """How the frames were cut into batches changes no result."""

    def __init__(self, intake: Intake, preprocessor: Preprocessor, keep_sources: bool) -> None:
        self._intake, self.preprocessor, self._keep_sources = intake, preprocessor, keep_sources
        self.orbits: list[Orbit] = []
        self.latest_orbit = 0
        self.stored = StoredFrames()

    @property
    def frames(self) -> int:
        """How many it has been given."""
        return sum(orbit.frames for orbit in self.orbits)

    def extend(self, frames: Frames, times: list[float | None] | None = None) -> None:
        """Take frames of one orbit, whose poses are from this centre.

        One in which the body is over the centre cannot be expanded about it, and is left out.
        """
        intake, orbit = self._intake, int(frames.orbits[0])
        rig, level = intake.rig(orbit), self.preprocessor.level(orbit)
        times = times or [None] * len(frames)
        if rig.moves and (is_over := rig.covers(frames.poses, rig.space.origin)).any():
            frames = frames[~is_over]
            times = [time for time, is_out in zip(times, is_over, strict=True) if not is_out]
        if len(frames):
            self.latest_orbit, numbers, poses = orbit, frames.numbers, frames.poses
            self.orbit(orbit).extend(numbers, poses, frames.values, level)
            sensor = intake.sensor_key(orbit)
            self.stored.extend(rig, sensor, numbers, times, poses, frames.values, level)

    def orbit(self, number: int) -> Orbit:
        """The estimator of this orbit, which is opened if it is new."""
        intake, components = self._intake, 2 * len(self._intake.frequencies)
        for new in range(len(self.orbits), number + 1):
            rig, order, noise = intake.rig(new), intake.request.order_of(new), intake.declared_noise
            self.orbits.append(Orbit(rig, order, noise, self._keep_sources, components))
        return self.orbits[number]
