"""Numbers as spreadsheets write them."""

import math
import re
from collections.abc import Iterable

from electrosense_client.files.text import Source

MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_SPELLING = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "’": " ", "'": " "})
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} ]\d{{3}})+(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
IMAGINARY_UNIT = re.compile(r"(?<=[\d.])\s*[ij]\b", re.IGNORECASE)
_PLAIN = {mark: re.compile(rf"[+-]?(\d+(\{mark}\d*)?|\{mark}\d+)([eE][+-]?\d+)?") for mark in ".,"}


def _read(cell: str, mark: str) -> float | None:
    cell = cell.translate(_SPELLING).strip()
    if _PLAIN[mark].fullmatch(cell):
        return float(cell.replace(",", "."))
    if _GROUPED[mark].fullmatch(cell):
        return float(re.sub(f"[^-0-9{mark}]", "", cell).replace(",", "."))
    return None


def number_in(cell: str) -> float | None:
    """With either decimal mark, and a point before a comma."""
    return next((value for mark in ".," if (value := _read(cell, mark)) is not None), None)


def is_number(cell: str) -> bool:
    return number_in(cell) is not None


class Numbers:
    """Reads cells with one decimal mark, settled from a sample of (line, cell) pairs."""

    def __init__(self, source: Source, sample: Iterable[tuple[int, str]], delimiter: str) -> None:
        self._source = source
        self._mark = source.decimal or self._settle(sample, delimiter)

    def read(self, cell: str, line: int, column: str) -> float:
        """NaN for an empty cell."""
        if (value := _read(cell, self._mark)) is not None:
            return value
        if cell.strip().lower() in MISSING:
            return math.nan
        if cell.strip().lower().lstrip("+-") in ("inf", "infinity"):
            return float(cell)
        hint = (
            f" with the decimal mark {self._mark!r} that the file uses" if is_number(cell) else ""
        )
        raise self._source.fault(f"column {column}: {cell[:40]!r} is not a number{hint}", line)

    def _settle(self, sample: Iterable[tuple[int, str]], delimiter: str) -> str:
        doubtful = None
        for line, cell in sample:
            by_point, by_comma = _read(cell, "."), _read(cell, ",")
            if (by_point is None) != (by_comma is None):
                return "." if by_comma is None else ","
            # A point is only in doubt among semicolons, the sign of a decimal-comma locale.
            if by_point != by_comma and ("," in cell or delimiter == ";"):
                doubtful = doubtful or (line, cell)
        if doubtful:
            raise self._source.fault(
                f"in {doubtful[1].strip()!r} the mark may be decimal or for thousands; give "
                "--decimal . or --decimal ,",
                doubtful[0],
            )
        return "."
