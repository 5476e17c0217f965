"""Frames from CSV or TSV: a row a frame."""

import math
import re
from collections import deque
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from electrosense import Frame, ScanRequest
from electrosense_client.files.columns import names_readings, reading_columns
from electrosense_client.files.numbers import MISSING, is_number
from electrosense_client.files.table import Row, Table
from electrosense_client.files.text import Source

NAMES = {
    "x": ("x", "posex"),
    "y": ("y", "posey"),
    "heading": ("heading", "theta", "yaw", "poseheading", "headingdeg", "headingrad"),
    "orbit": ("orbit",),
    "time": ("time", "t", "timestamp"),
    "baseline": ("baseline",),
    "seq": ("seq", "frame", "index"),
}
POSE = ("x", "y", "heading")
SECONDS = {
    "": 1,
    "s": 1,
    "sec": 1,
    "seconds": 1,
    "utc": 1,
    "ms": 1e-3,
    "us": 1e-6,
    "µs": 1e-6,
    "μs": 1e-6,
    "ns": 1e-9,
}
TWO_TURNS, POSES_COMPARED = 4 * math.pi, 50
YES, NO = ("1", "1.0", "1,0", "true", "yes", "y"), ("", "0", "0.0", "0,0", "false", "no", "n")


class FrameTable:
    def __init__(self, source: Source, lines: Iterator[str], request: ScanRequest) -> None:
        still, count = request.stands_still, math.prod(request.sensor.layout)

        def is_header(names: set[str]) -> bool:
            posed = all(names & set(NAMES[role]) for role in POSE)
            return posed or (still and names_readings(names, count))

        self._source = source
        wanted = f"of {count} readings" if still else "x, y and heading"
        self._table = table = Table(source, lines, is_header, wanted)
        found = {role: table.column(*names) for role, names in NAMES.items()}
        self._columns = {role: index for role, index in found.items() if index is not None}
        self._pose = [] if still else [self._columns[role] for role in POSE]
        self._receptors = reading_columns(
            source, table, request.sensor.layout, list(self._columns.values())
        )
        self._numbers = table.numbers(self._pose + self._receptors)
        self._centre = complex(*request.centre)
        self._walled = request.tank is not None
        self._radians = 1.0 if still else self._heading_unit()
        self._recent: deque[tuple[float, float, float]] | None = None  # while the unit is in doubt
        if self._radians is None:
            self._recent = deque(maxlen=POSES_COMPARED)
        if not still and (unit := table.length_unit(*self._pose[:2])) not in ("", "m"):
            source.warn(
                f"x is in {unit} and is not converted: the sensor must be in {unit} too", table.line
            )
        for unit in {table.labels[column][1] for column in self._receptors}:
            if re.match("[munµμk][av]", unit):
                source.warn(
                    f"readings are in {unit} and are not converted: scale the drive to match",
                    table.line,
                )

    def frames(self) -> Iterator[Frame]:
        widths = [
            len(row.cells[-1].strip())
            for row in self._table.sample
            if row.ends and row.cells[-1].strip()
        ]
        for row in self._table.rows:
            last = row.cells[-1].strip()
            if not row.ends:
                broken = last[-1:] in tuple("eE+-") and not is_number(last)
                if broken or len(row.cells) < len(self._table.header):
                    self._source.warn("the last line is cut off and was left out", row.line)
                    return
                if len(last) < min(widths, default=0) - 2:
                    self._source.warn(
                        "the last line may be cut off: its last cell is short", row.line
                    )
            self._table.check_width(row)
            yield self._frame(row)

    def _frame(self, row: Row) -> Frame:
        flag = self._cell(row, "baseline").lower()
        if flag not in YES + NO:
            raise self._source.fault(f"column baseline: {flag[:40]!r} is neither 1 nor 0", row.line)
        x, y, heading = [self._number(row, column) for column in self._pose] or (0.0, 0.0, 0.0)
        if flag in YES and not self._walled:  # between walls a baseline depends on its pose
            x = y = heading = 0.0
        elif math.isnan(x + y + heading):
            raise self._source.fault("x, y and heading must all be given", row.line)
        self._check_radians((x, y, heading), row.line)
        orbit = self._number(row, self._columns["orbit"]) if "orbit" in self._columns else 0.0
        if not (orbit >= 0 and orbit.is_integer()):
            raise self._source.fault("column orbit: must be a whole number from 0", row.line)
        values = np.array([self._number(row, column) for column in self._receptors])
        return Frame(
            (x, y, heading * (self._radians or 1)), values, int(orbit), self._time(row), flag in YES
        )

    def _cell(self, row: Row, role: str) -> str:
        return row.cells[self._columns[role]].strip() if role in self._columns else ""

    def _number(self, row: Row, column: int) -> float:
        return self._numbers.read(row.cells[column], row.line, self._table.header[column].strip())

    def _time(self, row: Row) -> float | None:
        cell = self._cell(row, "time")
        if cell.lower() in MISSING:
            return None
        unit = self._table.labels[self._columns["time"]][1]
        if is_number(cell) and unit in SECONDS:
            return self._number(row, self._columns["time"]) * SECONDS[unit]
        try:
            moment = datetime.fromisoformat(cell)
        except ValueError:
            cause = f"column time: {cell[:40]!r} is neither seconds nor an ISO 8601 date"
            raise self._source.fault(cause, row.line) from None
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

    def _heading_unit(self) -> float | None:
        name, unit = self._table.labels[self._pose[2]]
        if not unit and name.startswith("heading"):
            unit = name.removeprefix("heading")
        if unit.startswith(("deg", "rad")):
            return math.pi / 180 if unit.startswith("deg") else 1.0
        if unit:
            raise self._source.fault(
                f"heading: the unit {unit!r} is neither deg nor rad", self._table.line
            )
        return None

    def _check_radians(self, pose: tuple[float, float, float], line: int) -> None:
        """Settled by the first heading that passes two turns."""
        if self._recent is None:
            return
        self._recent.append(pose)
        if abs(pose[2]) > TWO_TURNS:
            if looks_like_degrees(np.array(self._recent), self._centre):
                raise self._source.fault(
                    f"heading {pose[2]:g} looks like degrees; name the column heading_deg, or "
                    "heading_rad if it is not",
                    line,
                )
            self._recent = None


def looks_like_degrees(poses: np.ndarray, centre: complex) -> bool:
    """Whether headings pass two turns without the path winding to account for it."""
    if not np.any(np.abs(poses[:, 2]) > TWO_TURNS):
        return False
    bearings = np.unwrap(np.angle(np.nan_to_num(poses[:, 0] + 1j * poses[:, 1]) - centre))
    turned, circled = np.nansum(np.abs(np.diff(poses[:, 2]))), np.abs(np.diff(bearings)).sum()
    return not circled / 10 < turned < 10 * circled
