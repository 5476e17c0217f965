"""Points from a table, and the outline that they stand for."""

import re
from functools import partial
from itertools import islice, takewhile

import numpy as np

from electrosense.arrays import Complex, Real, as_complex
from electrosense.physics.outline import is_simple
from electrosense_client.files import limits
from electrosense_client.files.numbers import MISSING, is_number
from electrosense_client.files.sheets import open_table
from electrosense_client.files.table import Expected, Headless, Row, Table, find_line, split
from electrosense_client.files.text import Source

X, Y, Z = ("x", "xc"), ("y", "yc"), ("z", "zc")  # airfoils have x/c
CLOSED = 0.02  # of its size: the gap at a blunt tail


def read_points(source: Source) -> Complex:
    with source.open(limits.TEXT_BYTES) as file:
        table = open_table(source, file, Expected("x and y", _names_points, partial(_bare, source)))
        rows = list(islice(table.rows, limits.MOST_POINTS + 1))
    if len(rows) > limits.MOST_POINTS:
        raise source.over(limits.MOST_POINTS, "rows of points")
    if table.headless:
        columns = list(range(len(table.header)))
    else:
        named = (table.column(*names) for names in (X, Y, Z))
        columns = [index for index in named if index is not None]
        table.length_unit(*columns[:2])
    rows = _without_notes(source, rows, columns)
    numbers, points = table.numbers(columns, rows), []
    for row in rows:
        _check_width(table, row)
        point = [numbers.read(row.cells[i], row.line, table.header[i].strip()) for i in columns]
        if not abs(point[0]) + abs(point[1]) < 1e12:
            raise source.fault("x and y must both be finite numbers", row.line)
        points.append(point)
    found = np.array(points).reshape(-1, len(columns))
    return _in_plane(
        source, _outline_alone(source, rows, found, bool(table.headless)), bool(table.headless)
    )


def read_outline_points(source: Source) -> list[Complex]:
    """Airfoils are also listed as two runs from the nose, perhaps after the runs' lengths."""
    points = read_points(source)
    if len(points) < 5:
        return [points]
    upper, lower = points[0].real, points[0].imag
    if upper.is_integer() and min(upper, lower) > 1 and upper + lower == len(points) - 1:
        if (outline := _two_runs(points[1:], int(upper))) is not None:
            return [outline]
    elif not is_simple(points):
        outline = _two_runs(points, int(np.abs(np.diff(points.real)).argmax()) + 1)
        if outline is not None:
            return [outline]
    return [points]


def _names_points(names: set[str]) -> bool:
    return bool(names & set(X)) and bool(names & {*Y, *Z})


def _bare(source: Source, top: list[str]) -> Headless:
    """Two or three numbers a row need no header."""
    if not (found := find_line(top, _starts_points)):
        raise source.fault("found no header with the columns x and y")
    line, delimiter, cells = found
    header = list("xyz"[: _leading_numbers(cells)])
    follows_a_point = line > 1 and _is_spoilt(split(top[line - 2], delimiter), len(header))
    return Headless(line - 1 - follows_a_point, delimiter, header)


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


def _without_notes(source: Source, rows: list[Row], columns: list[int]) -> list[Row]:
    """Notes follow the points, or head a run of them. A row with digits among them is a point."""

    def is_point(row: Row) -> bool:
        cells = [row.cells[i].strip() if i < len(row.cells) else "" for i in columns[:2]]
        short = len(row.cells) <= max(columns) + 1 and cells[1].lower() in MISSING
        return is_number(cells[0]) and (is_number(cells[1]) or short)

    end = len(rows) - len(list(takewhile(lambda row: not is_point(row), reversed(rows))))
    kept = [row for row in rows[:end] if any(map(str.isdigit, "".join(row.cells)))]
    if notes := sorted({row.line for row in rows} - {row.line for row in kept}):
        source.warn(f"lines of notes left out, from here on: {len(notes)}", notes[0])
    return kept


def _outline_alone(source: Source, rows: list[Row], found: Real, unnamed: bool) -> Real:
    if unnamed and len(rows) > 3 and _is_title(rows, found):
        source.warn("its numbers are taken for a title", rows[0].line)
        found, rows = found[1:], rows[1:]
    # An airfoil's camber line may follow its outline, under a heading.
    end = next((n for n in range(3, len(rows)) if rows[n].line > rows[n - 1].line + 2), 0)
    if end and np.abs(found[end - 1] - found[0]).max() < CLOSED * np.ptp(found[:end], axis=0).max():
        source.warn("the outline is closed by here, so the rest is left out", rows[end].line)
        found = found[:end]
    return found


def _is_title(rows: list[Row], points: Real) -> bool:
    """Such as "64 212 mod", far from the other points, or the "0,1" that pandas writes."""
    width = points.shape[1]
    if rows[0].cells == list("012"[:width]):
        return all("." in row.cells[1] for row in rows[1:])
    far = np.abs(points[0] - points[1:].mean(axis=0)).max() > 2 * np.ptp(points[1:], axis=0).max()
    return bool(far and len(rows[0].cells) > width)


def _check_width(table: Table, row: Row) -> None:
    """Words may follow a point, but not more numbers."""
    width = len(table.header)
    if len(row.cells) <= width or is_number(row.cells[width]):
        table.checked(row)


def _in_plane(source: Source, points: Real, unnamed: bool) -> Complex:
    if points.shape[1] == 2 or len(points) < 3:
        return as_complex(points[:, :2])
    spread = np.ptp(np.nan_to_num(points), axis=0)
    if spread.min() <= 1e-6 * spread.max():
        return as_complex(np.delete(points, 2 - spread[::-1].argmin(), axis=1))
    if unnamed and np.all(np.diff(points[:, 0]) > 0) and np.all(points[:, 1] >= points[:, 2]):
        source.warn("the columns are taken for x, an upper side and a lower side")
        return as_complex(np.concatenate([points[::-1, :2], points[:, ::2]]))
    if unnamed and np.all(np.diff(points[:, 0]) == 1):
        source.warn("the first column counts the rows, so the other two are taken for x and y")
        return as_complex(points[:, 1:])
    source.warn("the third coordinate varies, and is left out")
    return as_complex(points[:, :2])


def _two_runs(points: Complex, split: int) -> Complex | None:
    first, second = points[:split], points[split:]
    steps = np.concatenate([np.diff(first.real), np.diff(second.real)])
    if min(len(first), len(second)) < 2 or min((steps > 0).mean(), (steps < 0).mean()) > 0.1:
        return None
    outline = np.concatenate([first[::-1], second])
    return outline if is_simple(outline) else None
