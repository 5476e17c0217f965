"""A table's complex readings: which column is which part at which frequency, and their values."""

import copy
import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from electrosense import ScanRequest
from electrosense.arrays import Real, interleave
from electrosense.schema.frame import as_floats
from electrosense_client.files.logs import channels
from electrosense_client.files.logs.hints import Hints
from electrosense_client.files.logs.layouts import Arrangement, four_numbers, log_layouts
from electrosense_client.files.numbers import IMAGINARY_UNIT, MISSING
from electrosense_client.files.table import Label, Row, Table, label
from electrosense_client.files.text import Source
from electrosense_client.files.units import unit_of

# An earlier one wins, so that I1_im is an imaginary part.
WORDS = [
    ("real", "re|real|in[ _-]?phase"),
    ("imaginary", "im|imag|imaginary|quad|quadrature"),
    ("phase", "phase|pha|phi|φ|theta|θ|arg|angle|ang"),
    ("amplitude", "amplitude|ampl|amp|magnitude|mag|abs|modulus"),
    ("real", "[ix]"),
    ("imaginary", "[qy]"),
]
CARTESIAN, POLAR, WHOLE = ("real", "imaginary"), ("amplitude", "phase"), ("",)
HERTZ = re.compile(r"(?:(?<![a-z])f(?:req)?[ _=]?)?(\d{1,12}(?:\.\d+)?(?:e[-+]?\d\d?)?) ?([km]?)hz")
NUMBERED = re.compile(r"(?<![a-z])f(?:req)?[ _=]?(\d{1,12})(k?)(?![a-z\d])")
NEGATED = re.compile(r"(?:^|[\s(_])[-−](?=[a-zφθ])|(?<![a-z])(?:lag|neg|minus)(?![a-z])")
MULTIPLES = {"": 1.0, "k": 1e3, "m": 1e6}
ROUNDED = 5e-3  # as a header may have a frequency


class PhasorColumns:
    """As `channels.RealColumns`, for a scan with frequencies."""

    def __init__(
        self, source: Source, table: Table, request: ScanRequest, taken: set[int], hints: Hints
    ) -> None:
        self._source, self._table, self._request = source, table, request
        others, given = channels.free_columns(table, taken), hints.columns.get("channels")
        named = channels.given_columns(source, table, given, others) if given else others
        self._bare = copy.copy(table)  # with each label less its part and its frequency
        self._bare.labels = list(table.labels)
        groups = self._grouped(named)
        count, parts = len(request.frequencies or ()), {part for _, part in groups}
        if "phase" in parts and "amplitude" not in parts:  # as a lock-in amplifier's R beside θ
            groups = {(tone, part or "amplitude"): each for (tone, part), each in groups.items()}
            parts.add("amplitude")
        self._form = next((form for form in (CARTESIAN, POLAR) if parts >= set(form)), WHOLE)
        in_order = given and "*" not in given and not parts - {""}
        sizes = [2 * count * math.prod(layout) for layout in log_layouts(request)]
        self.arrangement: Arrangement | None = None
        if in_order and len(set(named)) == len(named) and len(named) in sizes:
            self._form, chosen = CARTESIAN, np.reshape(named, (-1, 2)).T
        else:
            each = [
                self._readings(groups, tone, part, given)
                for part in self._form
                for tone in range(count)
            ]
            if len({(len(own), *(named.slots if named else ())) for own, named in each}) > 1:
                raise source.fault(
                    "its parts and frequencies are not of the same readings", table.line
                )
            chosen = np.reshape([own for own, _ in each], (len(self._form), -1))
            self.arrangement = each[0][1]
        self._chosen: list[list[int]] = chosen.tolist()
        self.columns: list[int] = chosen.ravel().tolist() if self._form != WHOLE else []
        channels.warn_of_unused(source, table, others, chosen.ravel().tolist())
        negated = [[NEGATED.search(table.header[n].casefold()) for n in part] for part in chosen]
        self._scales = self._units(hints) * np.where(np.array(negated, bool), -1, 1)

    def values(self, row: Row, number: Callable[[Row, int], float]) -> Real:
        if self._form == WHOLE:
            return as_floats(self._scales[0] * [self._complex(row, n) for n in self._chosen[0]])
        first, second = self._scales * [[number(row, n) for n in each] for each in self._chosen]
        if self._form == POLAR:
            return interleave(from_polar(first, second))
        return np.column_stack([first, second]).ravel()

    def _grouped(self, columns: list[int]) -> dict[tuple[int, str], list[int]]:
        """By the frequency's place in the request, and the part."""
        marks = {}
        for n in columns:
            text, hertz, exact = _frequency(
                re.sub(" ?mHz", "e-3Hz", self._table.header[n]).casefold()
            )
            text, part = _part(text)
            own = label(text.strip(" _-./@"))
            self._bare.labels[n] = own._replace(unit=own.unit or self._unit_below(n))
            marks[n] = hertz, exact, part
        frequencies = self._request.frequencies or []
        bare = sorted({hertz for hertz, exact, _ in marks.values() if not exact and hertz >= 0})
        counted = any(bare == list(range(first, first + len(frequencies))) for first in (0, 1))
        groups: dict[tuple[int, str], list[int]] = {}
        for n, (hertz, exact, part) in marks.items():
            off = np.abs(hertz / np.array(frequencies) - 1)
            if hertz < 0:
                tone = 0 if len(frequencies) == 1 else -1
            elif counted and not exact:
                tone = bare.index(hertz)
            else:
                tone = int(off.argmin()) if off.min() < ROUNDED else -1
            groups.setdefault((tone, part), []).append(n)
        return groups

    def _unit_below(self, column: int) -> str:
        """As a row of units has it."""
        own = self._table.labels[column].unit
        return own if own != label(self._table.header[column]).unit else ""

    def _readings(
        self, groups: dict[tuple[int, str], list[int]], tone: int, part: str, given: str | None
    ) -> tuple[list[int], Arrangement | None]:
        found, layout = groups.get((tone, part), []), self._request.sensor.layout
        sample, at = self._table.sample, f"{(self._request.frequencies or [])[tone]:g}Hz"
        cells = (row.cells[n] for row in sample for n in found if n < len(row.cells))
        merely_real = sample and not part and not any(map(IMAGINARY_UNIT.search, cells))
        counts = list(map(math.prod, log_layouts(self._request)))
        are_named = found and four_numbers(self._bare.labels[found[-1]].text)
        if merely_real or (len(found) < min(counts) and not are_named):
            first = "d0_c0" if layout[0] > 1 else "r0"
            raise self._source.fault(
                f"a row needs {math.prod(layout)} {part or 'complex'} readings at {at}, but "
                f"{0 if merely_real else len(found)} columns hold one; name them as in "
                f"{first}_{at}_re and {first}_{at}_im, or with _amp and _phase_deg",
                self._table.line,
            )
        if given and "*" not in given and len(found) in counts:
            return found, None
        return channels.guessed(self._source, self._bare, self._request, found)

    def _units(self, hints: Hints) -> Real:
        """What takes each column to the sensor's unit, or to radians."""
        labels = [[self._bare.labels[n] for n in each] for each in self._chosen]
        if any(re.search("(?<![a-z])db", f"{each.text} {each.unit}") for each in labels[0]):
            raise self._source.fault("amplitudes in decibels are not read", self._table.line)
        linear = labels[:1] if self._form == POLAR else labels
        marked = [channels.unit_in(each) for part in linear for each in part]
        scales = hints.scales(self._source, "readings", marked).reshape(len(linear), -1)
        if self._form != POLAR:
            return scales
        sample = self._table.sample
        numbers = self._table.numbers(self._chosen[1], sample)
        phases = (
            numbers.read(row.cells[n], row.line, self._table.header[n].strip())
            for row in sample
            if len(row.cells) > max(self._chosen[1])
            for n in self._chosen[1]
        )
        return np.vstack([scales, hints.radians(self._source, _angle_units(labels[1]), phases)])

    def _complex(self, row: Row, column: int) -> complex:
        cell = row.cells[column].strip()
        if cell.lower() in MISSING:
            return math.nan
        try:
            return complex(IMAGINARY_UNIT.sub("j", cell).replace(" ", "").replace("+-", "-"))
        except ValueError:
            cause = f"column {self._table.header[column]}: {cell[:40]!r} is not a complex number"
            raise self._source.fault(cause, row.line) from None


def from_polar(amplitude: Real, phase: Real) -> Real:
    with np.errstate(invalid="ignore"):  # an infinite phase is no reading
        return np.asarray(amplitude * np.exp(1j * phase))


def _frequency(text: str) -> tuple[str, float, bool]:
    """The rest of a name, its number for the frequency or −1, and whether that is in hertz."""
    for pattern in (HERTZ, NUMBERED):
        if found := pattern.search(text):
            exact = pattern is HERTZ or bool(found[2])
            return _without(found), float(found[1]) * MULTIPLES[found[2]], exact
    return text, -1, False


def _part(text: str) -> tuple[str, str]:
    for part, words in WORDS:
        if found := re.search(f"(?<![a-z])(?:{words})(?![a-z])", text):
            return _without(found), part
    return text, ""


def _without(found: re.Match[str]) -> str:
    rest = f"{found.string[: found.start()]}_{found.string[found.end() :]}"
    return re.sub(r"[(\[][\s_,]*[)\]]", "", rest)


def _angle_units(labels: Sequence[Label]) -> list[str]:
    words = ([each.unit, *re.findall(r"[^\W\d_]+", each.text)] for each in labels)
    return [next((word for word in own if unit_of(word, "angle")), "") for own in words]
