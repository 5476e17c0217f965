"""Delimited text with a header, wherever it starts and whatever separates its cells."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, repeat, takewhile
from typing import NamedTuple

from electrosense_client.files import limits
from electrosense_client.files.numbers import IMAGINARY_UNIT, MISSING, Numbers, is_number
from electrosense_client.files.text import EMPTY_LINES, NOTES, Source
from electrosense_client.files.units import is_unit

DELIMITERS = ("\t", ";", ",", "|", " ")
LINES_SEARCHED, ROWS_SAMPLED = 100, 200
CHARACTERS_SEARCHED = 2**19  # a title is short, and trying wide rows as the header is slow
LONGEST_NAME = 256  # a longer cell is prose, or a whole line split at the wrong delimiter
COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)")  # a spreadsheet's #DIV/0! is a cell


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]
    ends: bool  # with a line end, as a line that was cut off does not


class Label(NamedTuple):
    """A header cell in lower case: "Pos. X (mm)" has the name "posx" and the text "pos. x"."""

    name: str
    unit: str
    text: str


def label(cell: str) -> Label:
    # The patterns below would take minutes over a long cell, or over many runs of spaces.
    cell = re.sub(r"\s{4,}", " ", cell.strip())
    if len(cell) > LONGEST_NAME:
        return Label("", "", "")
    text, unit = re.sub("[°º˚]", " deg ", cell.casefold()).strip("#%\"' \t\xa0"), ""
    if (bracketed := re.fullmatch(r"(.*?)[\s_]*[(\[]\s*(.*?)\s*[)\]]", text)) and not re.fullmatch(
        r"[a-z]*[\s_#]*\d[\d\s,\][]*", bracketed[2]
    ):
        text, unit = bracketed.groups()
    elif (suffixed := re.fullmatch(r"(.+?)[\s_/-]+(\w+)", text)) and is_unit(suffixed[2]):
        text, unit = suffixed.groups()
    return Label(re.sub(r"[\W_]+", "", text), unit, text)


def _units(cells: list[str]) -> list[str] | None:
    """Loggers may put the units in a row of their own, under the header or over it."""
    units = [label(f"x ({cell.strip().strip('()[]')})").unit.strip("-") for cell in cells]
    known = any(is_unit(unit) and unit not in MISSING for unit in units)
    return units if known and not any(map(is_number, cells)) else None


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


class Table:
    """The header is the first line whose names satisfy `is_header`; what is above it is a title.

    Failing that, it is a line of words above one of numbers, and the table does not `fit`.
    With `bare`, a file of two or three numbers a row may have no header at all.
    """

    def __init__(
        self,
        source: Source,
        lines: Iterator[str],
        is_header: Callable[[set[str]], bool],
        wanted: str,
        bare: bool = False,
    ) -> None:
        self._source = source
        top = _top(source, lines)
        found = _find(top, lambda cells, _: is_header({label(cell).name for cell in set(cells)}))
        self.fits, self.bare = found is not None, bare and found is None
        if not (found := found or _find(top, _starts_points if bare else _heads_numbers)):
            raise source.fault(f"found no header with the columns {wanted}")
        self.line, delimiter, self.header = found
        if self.bare:
            self.line, self.header = self.line - 1, list("xyz"[: _leading_numbers(self.header)])
            if self.line and _is_spoilt(_split(top[self.line - 1], delimiter), len(self.header)):
                self.line -= 1
        while not self.header[-1].strip():
            self.header.pop()
        rows = self._rows(chain(top[self.line :], lines), delimiter)
        self.sample = list(islice(rows, ROWS_SAMPLED))
        self.labels = [label(cell) for cell in self.header]
        above = _split(top[self.line - 2].lstrip("# "), delimiter) if self.line > 1 else []
        if self.sample and (units := _units(self.sample[0].cells)):
            del self.sample[0]
        else:
            units = _units(above) if len(above) == len(self.header) else None
        if units:
            self.labels = [
                each._replace(unit=each.unit or below)
                for each, below in zip(self.labels, chain(units, repeat("")), strict=False)
            ]
        self.rows = chain(self.sample, rows)
        self._delimiter = delimiter

    def column(self, *names: str) -> int | None:
        found = [index for index, each in enumerate(self.labels) if each.name in names]
        if len(found) > 1:
            both = " and ".join(repr(self.header[index].strip()) for index in found)
            raise self._source.fault(f"the columns {both} mean the same; keep one", self.line)
        return found[0] if found else None

    def length_unit(self, x: int, y: int) -> str:
        units = sorted({self.labels[x].unit, self.labels[y].unit} - {""})
        if len(units) > 1:
            raise self._source.fault(
                f"x and y are in {' and '.join(units)}; use one unit", self.line
            )
        return "".join(units)

    def numbers(self, columns: list[int], rows: Iterable[Row]) -> Numbers:
        cells = ((row.line, row.cells[i]) for row in rows for i in columns if i < len(row.cells))
        return Numbers(self._source, cells, self._delimiter)

    def checked(self, row: Row) -> Row:
        width = len(self.header)
        if len(row.cells) < width or any(cell.strip() for cell in row.cells[width:]):
            hint = (
                "; decimal commas need semicolons or quotes"
                if self._delimiter == "," and len(row.cells) > width
                else ""
            )
            raise self._source.fault(f"{len(row.cells)} cells, but {width} columns{hint}", row.line)
        return row

    def whole_rows(self) -> Iterator[Row]:
        """Each with all its cells, and without a footer or a last one that was cut off."""
        widths = [len(last) for row in self.sample if row.ends and (last := row.cells[-1].strip())]
        footer: list[Row] = []
        for row in self.rows:
            if not row.cells[-1].strip() or len(row.cells) < len(self.header):
                words = " ".join(row.cells).split()
                numbers = sum(is_number(w) or bool(IMAGINARY_UNIT.search(w)) for w in words)
                if not words[0][0].isdigit() and 2 * numbers < len(words):
                    footer.append(row)
                    if len(footer) > limits.MOST_NOTES:
                        raise self._source.over(limits.MOST_NOTES, NOTES, footer[0].line)
                    continue
            yield from map(self.checked, footer)  # not a footer after all
            footer.clear()
            if not row.ends:
                last = row.cells[-1].strip()
                broken = last[-1:] in tuple("eE+-") and not is_number(last)
                if broken or len(row.cells) < len(self.header):
                    self._source.warn("the last line is cut off and was left out", row.line)
                    return
                if len(last) < min(widths, default=0) - 2:
                    self._source.warn(
                        "the last line may be cut off: its last cell is short", row.line
                    )
            yield self.checked(row)
        if footer:
            self._source.warn("the notes at the end are left out", footer[0].line)

    def _rows(self, lines: Iterator[str], delimiter: str) -> Iterator[Row]:
        header = [cell.strip() for cell in self.header]
        last_row, notes, nothing = self.line, 0, f"{delimiter} \n"
        for number, line in enumerate(lines, self.line + 1):
            if number - last_row - 1 > limits.MOST_EMPTY_LINES:
                raise self._source.over(limits.MOST_EMPTY_LINES, EMPTY_LINES, last_row + 1)
            if not line.lstrip(nothing):  # there may be a million, and splitting them is slow
                continue
            _check_columns(self._source, line, delimiter, number)
            cells = _split(line, delimiter)
            blank = not any(cell.strip() for cell in cells)
            repeats = (
                bool(cells)
                and cells[0].strip() == header[0]
                and [c.strip() for c in cells[: len(header)]] == header
            )
            if not (blank or repeats or COMMENT.match(line)):
                last_row, notes = number, 0
                yield Row(number, cells, line.endswith("\n"))
            elif (notes := notes + 1) > limits.MOST_NOTES:
                raise self._source.over(limits.MOST_NOTES, NOTES, last_row + 1)
            elif number == self.line + 1 and not (blank or repeats):
                under = Row(number, _split(line.lstrip("# "), delimiter), True)
                if len(under.cells) == len(header) and _units(under.cells):
                    yield under


def _top(source: Source, lines: Iterator[str]) -> list[str]:
    """The lines among which the header is looked for."""
    top, characters = [], 0
    for number, line in enumerate(islice(lines, LINES_SEARCHED), 1):
        for delimiter in DELIMITERS:
            _check_columns(source, line, delimiter, number)
        top.append(line)
        if characters > CHARACTERS_SEARCHED:  # one line late, since a header is told by the next
            break
        characters += len(line)
    return top


def _check_columns(source: Source, line: str, delimiter: str, number: int) -> None:
    if len(line) > limits.MOST_COLUMNS:
        columns = len(line.split()) if delimiter == " " else line.count(delimiter) + 1
        source.check(columns, limits.MOST_COLUMNS, "cells in one line", number)


def _leading_numbers(cells: list[str]) -> int:
    return len(list(takewhile(is_number, cells)))


def _starts_points(cells: list[str], below: list[str]) -> bool:
    count = _leading_numbers(cells)
    split_number = count == 3 and " " in cells[1].strip()  # as 0,5 100,5 is at its commas
    return count in (2, 3) and not split_number and (not below or _leading_numbers(below) >= 2)


def _is_spoilt(cells: list[str], width: int) -> bool:
    """Whether a line above the points is one with a bad cell, and not a title like NACA 0012."""
    bad = [cell.strip().lower() for cell in cells if not is_number(cell)]
    if len(cells) != width or len(bad) != 1 or cells == ["", "0", "1"]:  # pandas' header
        return False
    return width > 2 or bad[0] in MISSING or re.match(r"[-+.#\d]|inf", bad[0]) is not None


def _heads_numbers(cells: list[str], below: list[str]) -> bool:
    words = sum(bool(cell.strip()) and not is_number(cell) for cell in cells)
    return 2 * min(words, sum(map(is_number, below))) > len(cells) > 1


def _find(
    lines: list[str], matches: Callable[[list[str], list[str]], bool]
) -> tuple[int, str, list[str]] | None:
    """The first line that matches, given its cells and those of the next line with a number."""
    for number, line in enumerate(lines, 1):
        following = [each for each in lines[number:] if each.strip()][:2]
        for delimiter in DELIMITERS:
            rows = [_split(each, delimiter) for each in following]
            below = next((cells for cells in rows if any(map(is_number, cells))), [])
            # Words of a title are not columns, though spaces alone can separate real ones.
            if delimiter == " " and rows and not re.fullmatch(r"[-+−\d.,:/eET]+", rows[0][0]):
                continue
            cells = _split(line.lstrip("# ") if delimiter == " " else line, delimiter)
            if matches(cells, below):
                return number, delimiter, cells
    return None
