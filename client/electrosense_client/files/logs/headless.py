"""Logs with no header: rows of bare numbers, perhaps after a label; or a column for each frame."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from electrosense import Frame, ScanRequest
from electrosense.arrays import Real
from electrosense.schema.frame import as_floats
from electrosense_client.files import limits
from electrosense_client.files.logs.baselines import EMPTY_TANK
from electrosense_client.files.logs.hints import Hints
from electrosense_client.files.logs.layouts import Arrangement, by_electrodes, log_layouts
from electrosense_client.files.logs.phasor_arrays import in_phase
from electrosense_client.files.logs.screening import NOWHERE
from electrosense_client.files.numbers import MISSING, is_number, number_in
from electrosense_client.files.table import (
    DELIMITERS,
    LINES_SEARCHED,
    Headless,
    Table,
    holds_data,
    split,
)
from electrosense_client.files.text import Source

# What a program prints before the numbers: a serial monitor's clock, and words with or without a
# colon. "nan" is a reading.
LABEL = re.compile(
    r"\s*(?:[\d:.]{8,20} ?-> ?)?(?:(?!nan\b|inf\b)([$@>]?[^\W\d][^:=,;\t]{0,60}?\s*[:=]"
    r"|[$@>]?[^\W\d]\w{0,60}[,;\t ]))?[\s\[(]*",
    re.IGNORECASE,
)
CHECKSUM = re.compile(r"\*[0-9A-F]{2}$")  # as NMEA sentences end
# A threshold. Two frames of totals differ by less than this share, and two parts of one by more.
OTHER_PART = 0.5


def column_names(layout: tuple[int, int], frequencies: list[float] | None) -> list[str]:
    """Of a frame's values, as a table is written."""
    names = [f"d{d}_c{c}" if layout[0] > 1 else f"r{c}" for d, c in np.ndindex(layout)]
    if not frequencies:
        return names
    tones = [np.format_float_positional(each, trim="-") for each in frequencies]
    return [f"{name}_{tone}Hz_{part}" for tone in tones for name in names for part in ("re", "im")]


def numbers_in(line: str) -> tuple[str, str, list[str]]:
    """A line's label, its delimiter and its cells. There are no cells unless all are numbers."""
    found = LABEL.match(line)
    assert found
    label = re.sub(r"[\W\d_]+", "", found[1] or "")
    rest = CHECKSUM.sub("", line[found.end() :].rstrip()).rstrip(" \t,;])")
    for delimiter in DELIMITERS:
        cells = split(rest, delimiter)
        is_data = (is_number(cell) or cell.strip().lower() in MISSING for cell in cells)
        if len(cells) > 1 and all(is_data) and any(map(is_number, cells)):
            return label, delimiter, cells
    return label, ";", [rest] if is_number(rest) else []


@dataclass(frozen=True)
class BareRows:
    """It says what the columns of a log with no header are, going by how many there are."""

    source: Source
    request: ScanRequest
    leading: tuple[str, ...]  # the roles that a row needs before its readings
    readings: bool

    def __call__(self, top: list[str]) -> Headless | None:
        parsed, headers = list(map(numbers_in, top)), self._headers()
        # Input may start in mid-line, so the first line counts only if the others are like it.
        kinds = Counter((label, len(cells)) for label, _, cells in parsed if len(cells) in headers)
        first = (parsed[0][0], len(parsed[0][2])) if parsed else ("", 0)
        is_alone = kinds[first] == 1 and not EMPTY_TANK.search(first[0])
        if is_cut := is_alone and max(kinds.values()) > 1:
            parsed[0] = "", "", []
        widths = Counter(len(cells) for _, _, cells in parsed if cells)
        width, rows = widths.most_common(1)[0] if widths else (0, 0)
        if self.source.is_live:  # the newest line is the likeliest to be whole
            width = len(parsed[-1][2]) if parsed else 0
        start = next((n for n, (_, _, cells) in enumerate(parsed) if len(cells) == width), 0)
        fewest_rows = min(math.prod(log_layouts(self.request)[-1]), LINES_SEARCHED // 2)
        if width not in headers:
            is_upright = self.readings and not self.leading and rows >= fewest_rows
            if self.source.is_live or not is_upright:
                return None
            return Headless(start, parsed[start][1], list(map(str, range(width))), is_upright=True)
        label, delimiter, _ = parsed[start]
        above = split(top[start - 1], delimiter) if start else []
        if sum(bool(cell.strip()) for cell in above) >= width and not holds_data(top[start - 1]):
            return None  # that is a header, whose names are not the usual ones
        for number, line in enumerate(top[:start], 1):
            # A log may start in mid-line, but a whole row that is lost may have been the baseline.
            if holds_data(line) and len(split(line, delimiter)) >= width:
                self.source.warn("it is garbled, and is passed over", number)
                break
        roles = [name for name in headers[width] if name.isalpha()]
        if "time" in roles:
            self._check_times([cells[0] for _, _, cells in parsed if len(cells) == width], width)
        guess = f"it has no header, so its first columns are taken for {', '.join(roles)}"
        marks_baseline = EMPTY_TANK.search(label) is not None
        header = headers[width] + ["baseline"] * marks_baseline
        return Headless(
            start,
            delimiter,
            header,
            _Unlabelled(self.source, label, width, marks_baseline),
            guess=guess if roles else "",
            is_in_doubt=is_alone and not is_cut and start == 0,
        )

    def described(self) -> str:
        """The end of the error for a table that has no header, and cannot be read without one."""
        *fewer, most = sorted(self._headers())
        counts = f"{', '.join(map(str, fewer))} or {most}" if fewer else most
        return f", and no rows of {counts} bare numbers"

    def _check_times(self, cells: list[str], width: int) -> None:
        """A clock may be set back now and then, but a reading or a position falls as it rises."""
        steps = np.diff([value for cell in cells if (value := number_in(cell)) is not None])
        if (steps < 0).sum() > max((steps > 0).sum() / 3, 1):
            raise self.source.fault(
                f"its rows have {width} numbers, as with a time first, but the first one often "
                "falls. Give it a header that names its columns"
            )

    def _headers(self) -> dict[int, list[str]]:
        """By their widths. A time may come first, even where none is needed."""
        layouts = log_layouts(self.request) if self.readings else [(0, 0)]
        readings = [column_names(layout, self.request.frequencies) for layout in layouts]
        timed = dict.fromkeys(("time", *self.leading))
        return {len(h): h for own in (timed, self.leading) for r in readings if (h := [*own, *r])}


class _Unlabelled:
    """The cells of each line that has the first row's label. The rest are a device's messages."""

    def __init__(self, source: Source, label: str, width: int, marks_baseline: bool) -> None:
        self._source, self._width, self._marks_baseline = source, width, marks_baseline
        self._label: str | None = None if marks_baseline else label
        self._passed_over: set[str] = set()

    def __call__(self, line: str, number: int) -> list[str] | None:
        label, _, cells = numbers_in(line)
        is_baseline = self._marks_baseline and EMPTY_TANK.search(label) is not None
        if cells and self._label is None and not is_baseline:
            self._label = label
        if not cells and holds_data(line) and label == self._label:
            return re.split("[,;\t|]", line[len(label) :])  # so that the bad cell is named
        if cells and (is_baseline or label == self._label):
            is_whole = len(cells) == self._width
            return cells + [str(int(is_baseline))] * (self._marks_baseline and is_whole)
        kind = (
            f"lines labelled {label[:40]!r}" if cells and label else "lines that are not readings"
        )
        if kind not in self._passed_over and len(self._passed_over) < 10:
            self._passed_over.add(kind)
            self._source.warn(f"{kind} are passed over", number)
        return None


def upright_frames(
    source: Source, table: Table, request: ScanRequest, hints: Hints
) -> tuple[Iterator[Frame], bool]:
    """From a reading a row and a frame a column; and whether the rows name their electrodes."""
    width, arrangement = len(table.header), None
    rows = list(islice(table.whole_rows(), limits.MOST_POINTS + 1))
    source.check(len(rows), limits.MOST_POINTS, "rows of one reading each")
    numbers = table.numbers(list(range(width)), rows)
    columns = np.array(
        [
            [numbers.read(cell, row.line, str(n + 1)) for n, cell in enumerate(row.cells[:width])]
            for row in rows
        ]
    ).T
    if width > 1 and (np.diff(columns[0]) == 1).all():  # it counts the rows
        columns = columns[1:]
    if len(columns) > 4 and (columns[:4] == np.rint(columns[:4])).all() and columns[:4].min() >= 0:
        columns, arrangement = _named_by_electrodes(source, columns, request)
    elif len(columns) > 2 and np.isin(columns[:2], range(max(request.sensor.layout) + 1)).all():
        source.warn("its first two columns seem to count drives and channels, and are left out")
        columns = columns[2:]
    counts = [len(arrangement.slots)] if arrangement else list(map(math.prod, log_layouts(request)))
    tones = len(request.frequencies or [0])
    fitting = [count * tones for count in counts if not columns.shape[1] % (count * tones)]
    if len(fitting) != 1:
        wanted = " or ".join(str(count * tones) for count in counts)
        raise source.fault(
            f"has {len(rows)} rows of {width} numbers, but a frame is a row or a column of {wanted}"
        )
    frames = _joined_parts(source, columns, request).reshape(-1, fitting[0])
    each = map(as_floats, hints.scales(source, "readings", [""]) * frames)
    arranged = (arrangement.applied(values, request) if arrangement else values for values in each)
    return (Frame(NOWHERE, values) for values in arranged), arrangement is not None


def _named_by_electrodes(
    source: Source, columns: Real, request: ScanRequest
) -> tuple[Real, Arrangement | None]:
    """If the first four columns are electrodes, and not frames of raw counts."""
    electrodes = len(getattr(request.sensor, "electrodes", ()))
    if columns[:4].max() > electrodes:
        return columns, None
    is_known, arrangement = by_electrodes(source, request, columns[:4].T)
    return columns[4:, is_known], arrangement


def _joined_parts(source: Source, columns: Real, request: ScanRequest) -> Real:
    """Each pair of columns as a complex one, if they are real and imaginary parts."""

    def differ(first: int, second: int) -> bool:
        change = np.nansum((columns[first] - columns[second]) ** 2)
        return bool(change > OTHER_PART**2 * np.nansum(columns[first] ** 2))

    in_pairs = len(columns) % 2 == 0
    if request.frequencies:
        if not in_pairs:
            raise source.fault("with `frequencies`, each frame is a real and an imaginary column")
        return np.asarray(columns[::2] + 1j * columns[1::2])
    if in_pairs and differ(0, 1) and (len(columns) == 2 or not differ(0, 2)):
        source.warn("its columns are taken for real and imaginary parts in turn")
        return np.array(list(in_phase(source, iter(columns[::2] + 1j * columns[1::2]))))
    return columns
