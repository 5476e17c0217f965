"""What every log's frames pass through: those with no pose are dropped, and odd paths warned of."""

import cmath
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from electrosense import Frame, ScanRequest
from electrosense.model.layout import SPACES
from electrosense_client.files.text import Source

NOWHERE = (math.nan,) * 3  # the pose of a frame that has none
# In the robot's lengths. A signal falls as the fourth power of distance, so at 20 there is none.
FARTHEST, NEAREST = 20, 0.05


def screened(source: Source, frames: Iterable[Frame], request: ScanRequest) -> Iterator[Frame]:
    path, skipped, orbits = _Path(request), 0, set()
    for frame in frames:
        matters = not request.stands_still and (request.tank is not None or not frame.baseline)
        if any(map(math.isnan, frame.pose)):
            if matters:
                skipped += 1
                continue
            frame = replace(frame, pose=SPACES[request.sensor.dimension].rest)
        if matters and not frame.baseline:
            path.add(frame.pose)
        orbits.add(frame.orbit)
        yield frame
    if skipped and not orbits:
        raise source.fault(
            f"none of its {skipped} frames has a pose. Poses in rows or a file of their own are "
            "joined on time with --poses FILE"
        )
    if skipped:
        source.warn(f"frames with no pose skipped: {skipped}")
    if min(orbits, default=0) == 1:
        source.warn(
            "its orbits start at 1, but they count from 0, so the first orbit's "
            "settings went unused"
        )
    for doubt in path.doubts():
        source.warn(doubt)


class _Path:
    def __init__(self, request: ScanRequest) -> None:
        self._centre, self._count = request.centre, 0
        mesh = request.sensor.mesh
        sides = zip(*(mesh.vertices if mesh else request.sensor.outline or [(0, 0)]), strict=True)
        self._length = max(max(side) - min(side) for side in sides)
        self._nearest, self._farthest = math.inf, 0.0
        self._along = self._against = 0j

    def add(self, pose: Sequence[float]) -> None:
        if not math.isfinite(sum(pose)):
            return
        away = [given - centre for given, centre in zip(pose, self._centre, strict=False)]
        distance, bearing = math.hypot(*away), math.atan2(away[1], away[0])
        self._nearest, self._farthest = min(self._nearest, distance), max(self._farthest, distance)
        self._count += 1
        if len(pose) == 3:
            self._along += cmath.rect(1, pose[2] - bearing)
            self._against += cmath.rect(1, pose[2] + bearing)

    def doubts(self) -> Iterator[str]:
        if not self._count:
            return
        if self._nearest > FARTHEST * self._length or self._farthest < NEAREST * self._length:
            yield (
                f"the poses are {self._nearest:.3g} to {self._farthest:.3g} from the centre, and "
                f"the robot is {self._length:.3g} long: poses and sensor may differ in unit "
                "(see --unit length=mm), or `centre` may be unset"
            )
        if abs(self._against) > 0.9 * self._count > 2 * abs(self._along):
            yield (
                "the heading turns one way while the robot circles the other; if it is a compass "
                "bearing, give --unit heading=compass"
            )
