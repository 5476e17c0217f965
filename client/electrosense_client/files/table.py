"""Delimited text, wherever it starts and whatever separates its cells."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, repeat
from typing import NamedTuple, TypeVar

from electrosense_client.files import limits
from electrosense_client.files.numbers import IMAGINARY_UNIT, MISSING, Numbers, is_number
from electrosense_client.files.text import EMPTY_LINES, NOTES, Garbled, Source
from electrosense_client.files.units import is_unit

DELIMITERS = ("\t", ";", ",", "|", " ")
LINES_SEARCHED, ROWS_SAMPLED = 100, 200
ROWS_WAITED = 10  # of live input, for one that can be read
FEWEST_NUMBERS = 3  # in a row of data; a device's messages have fewer, or are mostly words
CHARACTERS_SEARCHED = 2**19  # a title is short, and trying wide rows as the header is slow
LONGEST_NAME = 256  # a longer cell is prose, or a whole line split at the wrong delimiter
COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)")  # a spreadsheet's #DIV/0! is a cell

Found = tuple[int, str, list[str]]  # a line's number, its delimiter and its cells
T = TypeVar("T")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]
    ends: bool  # with a line end, as a line that was cut off does not


@dataclass(frozen=True)
class Headless:
    """How to read a table that has no header."""

    start: int  # the lines above its first row
    delimiter: str
    header: list[str]  # names for its columns
    cells: Callable[[str, int], list[str] | None] | None = (
        None  # of a line, or None to pass it over
    )
    is_upright: bool = False  # whether it has a column where a row is usual
    guess: str = ""  # a warning of what was taken for granted
    is_in_doubt: bool = False  # whether more lines of live input could change all this


@dataclass(frozen=True)
class Expected:
    """What a reader looks for in a table."""

    columns: str  # in words, for an error
    is_header: Callable[[set[str]], bool]  # given a line's names
    headless: Callable[[list[str]], Headless | None]  # given the first lines, if none is the header
    has_units: bool = True  # whether a row under the header may hold them
    otherwise: str = ""  # for the same error: what would do in place of a header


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
    """Loggers may put the units in a row of their own. A dash or a 1 stands for none."""
    units = [label(f"x ({cell.strip().strip('()[]')})").unit.strip("-–—") for cell in cells]
    known = any(is_unit(unit) and unit not in MISSING for unit in units)
    units = ["" if known and unit == "1" else unit for unit in units]
    has_a_dash = any(re.fullmatch(r"[\s(\[]*[-–—]+[\s)\]]*", cell) for cell in cells)
    has_data = any(re.match(r"\s*[-+−.,]*\d", cell) and cell.strip() != "1" for cell in cells)
    is_plain = not has_data and (known or not any(map(is_number, cells)))
    return units if is_plain and (known or has_a_dash) else None


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


class Table:
    """The header is the first line whose names are as `expected`; what is above it is a title.

    Failing that the table is `headless`, or its header is a line of words above one of numbers.
    In both cases it does not `fit`.
    """

    def __init__(self, source: Source, lines: Iterator[str], expected: Expected) -> None:
        self._source, self._garbled = source, Garbled(source)
        top, found, self.headless = _start(source, lines, expected)
        self.fits = found is not None
        if self.headless:
            found = self.headless.start, self.headless.delimiter, self.headless.header
            if self.headless.guess:
                source.warn(self.headless.guess)
        if not (found := found or find_line(top, _heads_numbers)):
            raise source.fault(
                f"found no header with the columns {expected.columns}{expected.otherwise}"
            )
        self.line, delimiter, self.header = found
        self._delimiter = delimiter
        while not self.header[-1].strip():
            self.header.pop()
        rows = self._rows(chain(top[self.line :], lines), delimiter)
        self.sample = list(islice(rows, 1))
        self.labels = [label(cell) for cell in self.header]
        above = split(top[self.line - 2].lstrip("# "), delimiter) if self.line > 1 else []
        may_have_units = expected.has_units and not self.headless
        if self.sample and may_have_units and (units := _units(self.sample[0].cells)):
            del self.sample[0]
        else:
            units = _units(above) if len(above) == len(self.header) else None
        if source.is_live:  # the sample is then one sound row, so that no frame waits for others
            rows, self.sample = chain(self.sample, rows), []
            self.sample += islice(filter(self._is_sound, rows), 1)
        else:
            self.sample += islice(rows, ROWS_SAMPLED - 1)
        if units:
            self.labels = [
                each._replace(unit=each.unit or below)
                for each, below in zip(self.labels, chain(units, repeat("")), strict=False)
            ]
        self.rows = chain(self.sample, rows)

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

    def parsed(self, parse: Callable[[Row], T]) -> Iterator[T]:
        """Each whole row, as `parse` reads it."""
        for row in self._live_rows() if self._source.is_live else self.whole_rows():
            with self._garbled.passed_over():
                yield parse(row)

    def _is_sound(self, row: Row) -> bool:
        with self._garbled.passed_over():
            self.checked(row)
            return True
        return False

    def _live_rows(self) -> Iterator[Row]:
        """A last one with no line end is taken for cut off, unless it ends as fully as the rest."""
        shortest = math.inf
        for row in filter(self._is_sound, self.rows):
            length = len(row.cells[-1].strip().lstrip("+-"))
            if not row.ends and length < shortest:
                self._source.warn("the last line is cut off and was left out", row.line)
                return
            shortest = min(shortest, length)
            yield row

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
            cells = split(line, delimiter)
            if self.headless and self.headless.cells and not COMMENT.match(line):
                cells = self.headless.cells(line, number) or []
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
                under = Row(number, split(line.lstrip("# "), delimiter), True)
                if len(under.cells) == len(header) and _units(under.cells):
                    yield under


def _start(
    source: Source, lines: Iterator[str], expected: Expected
) -> tuple[list[str], Found | None, Headless | None]:
    """The first lines; and the header among them, or else how to read them without one.

    Live input is judged at each row of data, and a device's messages count towards no limit.
    """

    def judged() -> tuple[list[str], Found | None, Headless | None]:
        def is_header(cells: list[str], _: list[str]) -> bool:
            return expected.is_header({label(cell).name for cell in set(cells)})

        found = find_line(top, is_header, max(len(top) - LINES_SEARCHED, 0))
        return top, found, None if found else expected.headless(top)

    top: list[str] = []
    counted, characters = 0, 0
    for number, line in enumerate(lines, 1):
        for delimiter in DELIMITERS:
            _check_columns(source, line, delimiter, number)
        top.append(line)
        if source.is_live and holds_data(line):
            _, found, headless = judged()
            if found or (headless and not headless.is_in_doubt):
                return top, found, headless
        counted += not source.is_live or holds_data(line)
        # It stops one line late, since a header is told by the next.
        if counted >= (ROWS_WAITED if source.is_live else LINES_SEARCHED):
            break
        if characters > CHARACTERS_SEARCHED:
            break
        characters += len(line)
    return judged()


def holds_data(line: str) -> bool:
    """Whether it looks like a row of numbers, even one with a date or a note in it."""
    words = re.split(r"[\s,;|]+", line.strip()[: 2**12])
    numbers = sum(is_number(word) or bool(IMAGINARY_UNIT.search(word)) for word in words)
    return numbers >= max(FEWEST_NUMBERS, len(words) / 2)


def _check_columns(source: Source, line: str, delimiter: str, number: int) -> None:
    if len(line) > limits.MOST_COLUMNS:
        columns = len(line.split()) if delimiter == " " else line.count(delimiter) + 1
        source.check(columns, limits.MOST_COLUMNS, "cells in one line", number)


def _heads_numbers(cells: list[str], below: list[str]) -> bool:
    words = sum(bool(cell.strip()) and not is_number(cell) for cell in cells)
    return 2 * min(words, sum(map(is_number, below))) > len(cells) > 1


def find_line(
    lines: list[str], matches: Callable[[list[str], list[str]], bool], skipped: int = 0
) -> Found | None:
    """The first line that matches, given its cells and those of the next line with a number."""
    for number, line in enumerate(lines[skipped:], skipped + 1):
        following = [each for each in lines[number:] if each.strip()][:2]
        for delimiter in DELIMITERS:
            rows = [split(each, delimiter) for each in following]
            below = next((cells for cells in rows if any(map(is_number, cells))), [])
            # Words of a title are not columns, though spaces alone can separate real ones.
            if delimiter == " " and rows and not re.fullmatch(r"[-+−\d.,:/eET]+", rows[0][0]):
                continue
            cells = split(line.lstrip("# ") if delimiter == " " else line, delimiter)
            if matches(cells, below):
                return number, delimiter, cells
    return None
