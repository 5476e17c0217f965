"""Delimited text with a header, wherever it starts and whatever separates its cells."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, repeat

from electrosense_client.files.numbers import Numbers, is_number
from electrosense_client.files.text import Source

DELIMITERS = ("\t", ";", ",", "|", " ")
LINES_SEARCHED, ROWS_SAMPLED = 100, 200
COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)")  # a spreadsheet's #DIV/0! is a cell
UNITS = r"deg|degs|degrees?|rad|radians?|mm|cm|m|in|ft|px|s|sec|seconds|ms|us|ns"


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]
    ends: bool  # with a line end, as a line that was cut off does not


def label(cell: str) -> tuple[str, str]:
    """A header cell's name and unit, in lower case: "Heading (°)" is ("heading", "deg")."""
    text = re.sub("[°º˚]", " deg", cell.casefold()).strip("#\"' \t\xa0")
    if bracketed := re.fullmatch(r"(.*?)[\s_]*[(\[]\s*(.*?)\s*[)\]]", text):
        name, unit = bracketed.groups()
        if unit.isdigit():
            name, unit = name + unit, ""
    elif suffixed := re.fullmatch(rf"(.+?)[\s_/-]+({UNITS})", text):
        name, unit = suffixed.groups()
    else:
        name, unit = text, ""
    return re.sub(r"[\s_.-]+", "", name), unit


def _units(row: Row) -> list[str] | None:
    """Loggers may put the units in a row of their own, under the header."""
    units = [label(f"x ({cell.strip().strip('()[]')})")[1].strip("-") for cell in row.cells]
    known = any(re.fullmatch(UNITS, unit) for unit in units)
    return units if known and not any(map(is_number, row.cells)) else None


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


class Table:
    """The header is the first line whose names satisfy `is_header`; what is above it is a title.

    With `bare_columns`, a file of that many numbers a row may have no header at all.
    """

    def __init__(
        self,
        source: Source,
        lines: Iterator[str],
        is_header: Callable[[set[str]], bool],
        wanted: str,
        bare_columns: tuple[str, ...] = (),
    ) -> None:
        top = list(islice(lines, LINES_SEARCHED))
        found = _find(top, lambda cells: is_header({label(cell)[0] for cell in cells}))
        if found:
            self.line, delimiter, self.header = found
        else:
            found = _find(
                top,
                lambda cells: len(cells) == len(bare_columns) > 0 and all(map(is_number, cells)),
            )
            if not found:
                raise source.fault(f"found no header with the columns {wanted}")
            self.line, delimiter, self.header = found[0] - 1, found[1], list(bare_columns)
        while not self.header[-1].strip():
            self.header.pop()
        rows = self._rows(chain(top[self.line :], lines), delimiter)
        self.sample = list(islice(rows, ROWS_SAMPLED))
        self.labels = [label(cell) for cell in self.header]
        if self.sample and (units := _units(self.sample[0])):
            del self.sample[0]
            self.labels = [
                (name, unit or below)
                for (name, unit), below in zip(self.labels, chain(units, repeat("")), strict=False)
            ]
        self.rows = chain(self.sample, rows)
        self._source, self._delimiter = source, delimiter

    def column(self, *names: str) -> int | None:
        found = [index for index, (name, _) in enumerate(self.labels) if name in names]
        if len(found) > 1:
            both = " and ".join(repr(self.header[index].strip()) for index in found)
            raise self._source.fault(f"the columns {both} mean the same; keep one", self.line)
        return found[0] if found else None

    def length_unit(self, x: int, y: int) -> str:
        units = sorted({self.labels[x][1], self.labels[y][1]} - {""})
        if len(units) > 1:
            raise self._source.fault(
                f"x and y are in {' and '.join(units)}; use one unit", self.line
            )
        return "".join(units)

    def numbers(self, columns: list[int]) -> Numbers:
        cells = (
            (row.line, row.cells[i]) for row in self.sample for i in columns if i < len(row.cells)
        )
        return Numbers(self._source, cells, self._delimiter)

    def check_width(self, row: Row) -> None:
        width = len(self.header)
        if len(row.cells) < width or any(cell.strip() for cell in row.cells[width:]):
            hint = (
                "; decimal commas need semicolons or quotes"
                if self._delimiter == "," and len(row.cells) > width
                else ""
            )
            raise self._source.fault(f"{len(row.cells)} cells, but {width} columns{hint}", row.line)

    def _rows(self, lines: Iterator[str], delimiter: str) -> Iterator[Row]:
        header = [cell.strip() for cell in self.header]
        for number, line in enumerate(lines, self.line + 1):
            cells = _split(line, delimiter)
            blank = not any(cell.strip() for cell in cells)
            repeats = (
                bool(cells)
                and cells[0].strip() == header[0]
                and [c.strip() for c in cells[: len(header)]] == header
            )
            if not (blank or repeats or COMMENT.match(line)):
                yield Row(number, cells, line.endswith("\n"))


def _find(
    lines: list[str], matches: Callable[[list[str]], bool]
) -> tuple[int, str, list[str]] | None:
    for number, line in enumerate(lines, 1):
        for delimiter in DELIMITERS:
            # Words of a title are not columns, though spaces alone can separate real ones.
            if delimiter == " " and not all(
                map(is_number, "".join(lines[number : number + 1]).split()[:1])
            ):
                continue
            cells = _split(line.lstrip("# ") if delimiter == " " else line, delimiter)
            if matches(cells):
                return number, delimiter, cells
    return None
