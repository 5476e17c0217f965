"""Frames from a table: a row a frame. A pose that a row lacks is NaN."""

import math
import re
from collections.abc import Callable, Iterator

import numpy as np

from electrosense import Frame, InputError, ScanRequest
from electrosense_client.files.logs import channels, names
from electrosense_client.files.logs.headings import Headings, Quaternions, unit_quaternion
from electrosense_client.files.logs.headless import BareRows, upright_frames
from electrosense_client.files.logs.hints import Hints
from electrosense_client.files.logs.layouts import log_layouts
from electrosense_client.files.logs.phasor_columns import PhasorColumns
from electrosense_client.files.logs.screening import NOWHERE
from electrosense_client.files.logs.times import Clock
from electrosense_client.files.numbers import MISSING
from electrosense_client.files.table import Expected, Row, Table, label
from electrosense_client.files.text import Source
from electrosense_client.files.units import unit_of

# numpy.savetxt writes a flag as it does any other number, as 1.000000000000000000e+00.
YES = re.compile(r"\+?1([.,]0*)?(e[+-]?0+)?|true|yes|y")
NO = re.compile(r"[+-]?0([.,]0*)?(e[+-]?0+)?|false|no|n|")
PACKED_DATE = re.compile(r"(19|20)\d{12}([.,]\d+)?")
OF_THE_POSE = ("heading", *names.SOLID_POSE)


class FrameTable:
    """It holds `poses` or `readings`, or both. With only one it needs times, if it `is_joined`."""

    def __init__(
        self,
        source: Source,
        open_table: Callable[[Expected], Table],
        request: ScanRequest,
        hints: Hints,
        *,
        poses: bool = True,
        readings: bool = True,
        is_joined: bool = True,
    ) -> None:
        layout, still = request.sensor.layout, request.stands_still
        self._solid = solid = request.sensor.dimension == 3
        given = {
            role: name for role, name in hints.columns.items() if poses or role not in OF_THE_POSE
        }
        poses, joined = poses and not still, not (poses and readings) and is_joined

        def is_header(found: set[str]) -> bool:
            if poses:
                return names.names_pose(found, given)
            timed = not joined or names.names_any("time", found, given)
            counts = map(math.prod, log_layouts(request))
            return timed and any(channels.names_readings(found, count) for count in counts)

        pose = "x, y, z, qx, qy, qz and qw" if solid else "x, y and heading"
        wanted = pose if poses else f"of {math.prod(layout)} readings"
        needed = [*(names.SOLID_POSE if solid else names.POSE)] * poses + ["time"] * joined
        leading = sorted(needed, key=lambda role: role != "time")
        headless = BareRows(source, request, tuple(leading), readings)
        self._source, self._request = source, request
        self._table = table = open_table(
            Expected(wanted, is_header, headless, otherwise=headless.described())
        )
        self._upright: Iterator[Frame] | None = None
        if table.headless and table.headless.is_upright:
            self._upright, self.is_in_order = upright_frames(source, table, request, hints)
            self.marks_baseline = False
            return
        if not readings:  # an option names a column of the readings, which the poses may lack
            present = {each.name for each in table.labels}
            given = {
                role: name
                for role, name in given.items()
                if role in OF_THE_POSE or label(name).name in present
            }
        self._columns = columns = names.roles(source, table, given, solid)
        self._require(needed, may_join=not joined)
        used = names.SOLID_POSE if solid else (*names.POSE, *names.QUATERNION)
        self._pose = {r: columns[r] for r in used if poses and r in columns}
        kind = PhasorColumns if request.frequencies else channels.RealColumns
        taken = set(columns.values())
        self._readings = kind(source, table, request, taken, hints) if readings else None
        self._arrangement = self._readings.arrangement if self._readings else None
        self.is_in_order, self.marks_baseline = bool(self._arrangement), "baseline" in columns
        numeric = [*self._pose.values(), *(self._readings.columns if self._readings else ())]
        self._numbers = table.numbers(numeric, table.sample)
        self._headings: Headings | None = None
        if poses:
            self._prepare_poses(hints, complex(*request.centre[:2]))
        if "time" in columns:
            self._prepare_times(hints)

    def frames(self) -> Iterator[Frame]:
        if self._upright:
            yield from self._upright
            return
        yield from self._table.parsed(self._frame)
        if self._headings:
            self._headings.finish()

    def _require(self, roles: list[str], may_join: bool) -> None:
        found = {*self._columns, *["heading"] * ({"qz", "qw"} <= self._columns.keys())}
        if missing := [role for role in roles if role not in found]:
            lacks = ", or ".join(f"{role} ({names.EXAMPLES[role]} would do)" for role in missing)
            cause = f"no column for {lacks}. It has {names.listed(self._table)}. "
            cause += f"Name one with --column {missing[0]}=NAME"
            if may_join and "x" in missing:
                cause += ", or give a file of poses with --poses"
            raise self._source.fault(cause, self._table.line)

    def _prepare_poses(self, hints: Hints, centre: complex) -> None:
        source, labels = self._source, self._table.labels
        x, *_, last = axes = [labels[self._pose[role]] for role in "xyz" if role in self._pose]
        self._lengths = hints.scales(source, "length", list(map(names.length_unit, axes)))
        if self._solid:
            if re.search("depth|down", last.name):
                source.warn(f"{last.text} is taken for z as it is; with x and y, z must point up")
            return
        self._quaternions = Quaternions(source)
        if "heading" in self._pose:
            column = labels[self._pose["heading"]]
            unit = hints.units.get("heading")
            self._headings = Headings(
                source, "" if unit else column.text, unit or column.unit, centre
            )
        if "east" in x.name and not (self._headings and self._headings.directed):
            source.warn(
                "headings are taken as counter-clockwise from east; if they are compass bearings, "
                "give --unit heading=compass"
            )

    def _prepare_times(self, hints: Hints) -> None:
        table, column = self._table, self._columns["time"]
        by_rostopic = table.header[column].strip() == "%time"
        marked = "ns" if by_rostopic else names.time_unit(table.labels[column])
        unit = marked if unit_of(marked, "time") else hints.units.get("time", marked)
        sample = (self._time_number(row) for row in table.sample if len(row.cells) > column)
        self._clock, self._tick = Clock(self._source, unit, sample), 0.0
        if "fraction" in self._columns:
            tick = unit_of(names.time_unit(table.labels[self._columns["fraction"]]), "time")
            self._tick = tick.size if tick else 0.0

    def _frame(self, row: Row) -> Frame:
        flag = self._cell(row, "baseline").lower()
        is_baseline = YES.fullmatch(flag) is not None
        if not (is_baseline or NO.fullmatch(flag)):
            raise self._source.fault(f"column baseline: {flag[:40]!r} is neither 1 nor 0", row.line)
        pose = self._pose_of(row) if self._pose else NOWHERE
        orbit = self._number(row, self._columns["orbit"]) if "orbit" in self._columns else 0.0
        if math.isnan(orbit) and (is_baseline or (self._pose and math.isnan(sum(pose)))):
            orbit = 0.0  # it is not used, or the row is skipped
        if not (orbit >= 0 and orbit.is_integer()):
            raise self._source.fault("column orbit: must be a whole number from 0", row.line)
        values = self._readings.values(row, self._number) if self._readings else np.zeros(0)
        if self._arrangement:
            values = self._arrangement.applied(values, self._request)
        return Frame(pose, values, int(orbit), self._time(row), is_baseline)

    def _pose_of(self, row: Row) -> tuple[float, ...]:
        given = {role: self._number(row, column) for role, column in self._pose.items()}
        if self._solid:
            position = self._lengths * [given[role] for role in "xyz"]
            return (*position.tolist(), *unit_quaternion(*map(given.__getitem__, names.QUATERNION)))
        x, y = np.multiply((given["x"], given["y"]), self._lengths).tolist()
        if self._headings:
            return x, y, self._headings.radians(x, y, given["heading"], row.line)
        return x, y, self._quaternions.yaw(*(given.get(role, 0.0) for role in names.QUATERNION))

    def _cell(self, row: Row, role: str) -> str:
        return row.cells[self._columns[role]].strip() if role in self._columns else ""

    def _number(self, row: Row, column: int) -> float:
        return self._numbers.read(row.cells[column], row.line, self._table.header[column].strip())

    def _time_number(self, row: Row, role: str = "time") -> float:
        try:
            return self._numbers.read(self._cell(row, role), row.line, role)
        except InputError:
            return math.nan

    def _time(self, row: Row) -> float | None:
        cell = self._cell(row, "time")
        if cell.lower() in MISSING:
            return None
        if math.isnan(number := self._time_number(row)):
            time = self._clock.of_text(cell, row.line)
        elif PACKED_DATE.fullmatch(cell):
            time = self._clock.of_text(f"{cell[:8]}T{cell[8:]}", row.line)
        else:
            time = self._clock.of_number(number)
        if self._tick and time is not None and float(time).is_integer():
            fraction = self._tick * self._time_number(row, "fraction")
            time += fraction if fraction < 1 else 0
        return time
