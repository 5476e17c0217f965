"""Headings as logs give them, turned into radians counter-clockwise from the x axis."""

import math
import re
from collections import deque

import numpy as np

from electrosense_client.files.text import Source
from electrosense_client.files.units import unit_of

TWO_TURNS, POSES_COMPARED = 4 * math.pi, 50
LEVEL = math.cos(math.radians(30))  # beyond it, the robot is not swimming in the plane
COMPASS = r"compass|bearing|azimuth|north|true|magnetic|from ?n\b|\b(?:n|t|m|mag|ned)\b"
KNOWN = re.compile(
    rf"{COMPASS}|c?cw|(?:anti|counter)?-?clockwise|from|east"
    r"|\b(?:e|x|axis|enu|positive|to|of|pi|π)\b|[\W\d_]"
)


class Headings:
    """`name` and `unit` may say degrees, clockwise, or a compass bearing, with north along y."""

    def __init__(self, source: Source, name: str, unit: str, centre: complex) -> None:
        self._source, self._centre = source, centre
        words = re.findall(r"[^\W\d_]+", unit := re.sub("[°º]", " deg ", unit.casefold()))
        angles = {word: found.size for word in words if (found := unit_of(word, "angle"))}
        text = re.sub("_", " ", f"{name} {unit}")
        if "true" in name and ("rad" in text or not re.search("heading|hdg", name)):
            text = text.replace("true", "", 1)  # it is the ground truth, not true north
        if unknown := KNOWN.sub("", " ".join(word for word in words if word not in angles)):
            if not angles:
                raise source.fault(f"heading: the unit {unit!r} is neither deg, rad nor compass")
            source.warn(f"heading: {unknown!r} in its unit is not understood")
        named = (unit_of(word) for word in re.findall("deg|m?rad", name))
        marked = [*angles.values(), *(each.size for each in named if each)]
        eastward = re.search(r"east(?! of)|enu|from ?[ex]\b", text) is not None
        self.compass = re.search(COMPASS, text) is not None and not eastward
        counter = re.search(r"ccw|(anti|counter)-? ?clockwise", text) is not None
        clockwise = not counter and (self.compass or re.search("cw|clockwise", text) is not None)
        self.directed = self.compass or counter or clockwise or eastward
        self._size = marked[0] if marked else math.pi / 180 if self.compass else 1.0
        self._zero, self._sense = math.pi / 2 * self.compass, -1 if clockwise else 1
        self._recent: deque[tuple[float, float, float]] | None = None  # while the unit is in doubt
        if not marked:
            self._recent = deque(maxlen=POSES_COMPARED)

    def radians(self, x: float, y: float, heading: float, line: int | None = None) -> float:
        if self._recent is not None and math.isfinite(x + y + heading):
            self._recent.append((x, y, heading))
            if abs(heading) > TWO_TURNS:  # the first to pass two turns settles it
                if not self.compass and self._look_like_degrees(np.array(self._recent)):
                    raise self._source.fault(
                        f"heading {heading:g} looks like degrees; give --unit heading=deg, or "
                        "rad if it is not, or name its column heading_deg or heading_rad",
                        line,
                    )
                self._recent = None
        return self._zero + self._sense * self._size * heading

    def finish(self) -> None:
        if self.compass and self._recent and np.ptp(np.array(self._recent)[:, 2]):
            raise self._source.fault(
                "the compass bearings are all so small that they may be radians; give "
                "--unit 'heading=compass rad' or --unit 'heading=compass deg'"
            )

    def _look_like_degrees(self, poses: np.ndarray) -> bool:
        """Whether they passed two turns without the path winding to account for it."""
        bearings = np.unwrap(np.angle(poses[:, 0] + 1j * poses[:, 1] - self._centre))
        turned, circled = np.abs(np.diff(poses[:, 2])).sum(), np.abs(np.diff(bearings)).sum()
        return not circled / 10 < turned < 10 * circled


def unit_quaternion(*parts: float) -> list[float]:
    """NaN if it is not a rotation."""
    norm = math.hypot(*parts)
    return [part / norm if 0.8 < norm * norm < 1.2 else math.nan for part in parts]


class Quaternions:
    def __init__(self, source: Source) -> None:
        self._source, self._warned = source, False

    def yaw(self, x: float, y: float, z: float, w: float) -> float:
        """Where the nose points, seen from above. NaN if it is not a rotation."""
        x, y, z, w = unit_quaternion(x, y, z, w)
        if z * z + w * w - x * x - y * y < LEVEL and not self._warned:
            self._warned = True
            self._source.warn("the quaternions tilt the robot by over 30°; only their yaw is used")
        return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
