"""Which of a table's columns hold the readings, in the order of a frame's values."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from itertools import compress, pairwise

import numpy as np

from electrosense import InputError, ScanRequest
from electrosense.arrays import Real
from electrosense_client.files.logs.hints import Hints
from electrosense_client.files.logs.layouts import (
    Arrangement,
    by_electrodes,
    four_numbers,
    log_layouts,
)
from electrosense_client.files.logs.names import listed, named
from electrosense_client.files.table import Label, Row, Table
from electrosense_client.files.text import Source
from electrosense_client.files.units import unit_of

NUMBER = re.compile(r"\d{1,9}")
DRIVE, CHANNEL = (
    re.compile(rf"(?<![a-z])(?:{words})[\W_]*(\d{{1,9}})") for words in ("d|drive", "c|ch|channel")
)
HOUSEKEEPING = re.compile(
    r"(pose?|position)?z|depth|alt(itude)?|roll|pitch|t|.*temp.*|pressure|batt.*|speed|.?vel.*"
    r"|(water)?conductivity|salinity|date|id|n|count(er)?|sample|status|flags?|notes?|comments?"
    r"|unnamed\d*|([agmvw]|acc.*|gyr.*|mag)[xyz]"
)
OPTION = "or list them with --column channels=A,B,… or channels='ch*'"


def names_readings(names: set[str], count: int) -> bool:
    """Whether a line is a header of about `count` readings, and not a row of them."""
    numbered = any(names >= set(map(str, range(first, first + count))) for first in (0, 1))
    return numbered or 2 * sum(name[:1].isalpha() for name in names) > max(count, 2)


def unit_in(column: Label) -> str:
    """As marked, or else within its name: ch1mV, or mV_1."""
    words = re.findall(r"[^\W\d_]+", column.text)
    scaled = (word for word in words if (unit := unit_of(word, "readings")) and unit.size != 1)
    return column.unit or next(scaled, "")


class RealColumns:
    """Those given, or one family of names that differ only in their numbers."""

    def __init__(
        self, source: Source, table: Table, request: ScanRequest, taken: set[int], hints: Hints
    ) -> None:
        others, self.arrangement = free_columns(table, taken), None
        counts = list(map(math.prod, log_layouts(request)))
        if given := hints.columns.get("channels"):
            chosen = given_columns(source, table, given, others)
            if len(chosen) != len(set(chosen)) or len(chosen) not in counts:
                twice = " and some twice" * (len(chosen) > len(set(chosen)))
                cause = f"{given!r} names {len(set(chosen))} columns{twice}"
                raise source.fault(f"a frame has {counts[0]} readings, but {cause}", table.line)
        else:
            chosen, self.arrangement = guessed(source, table, request, others)
        warn_of_unused(source, table, others, chosen)
        self.columns = chosen
        self._scales = hints.scales(source, "readings", [unit_in(table.labels[n]) for n in chosen])

    def values(self, row: Row, number: Callable[[Row, int], float]) -> Real:
        return np.asarray(self._scales * [number(row, column) for column in self.columns])


def free_columns(table: Table, taken: set[int]) -> list[int]:
    return [n for n, each in enumerate(table.labels) if each.name and n not in taken]


def given_columns(source: Source, table: Table, given: str, others: list[int]) -> list[int]:
    return [n for part in given.split(",") for n in _matching(source, table, part, others)]


def warn_of_unused(source: Source, table: Table, others: list[int], chosen: list[int]) -> None:
    if unused := sorted(set(others) - set(chosen)):
        source.warn(f"columns not used: {listed(table, unused)}", table.line)


def _matching(source: Source, table: Table, pattern: str, others: list[int]) -> list[int]:
    if not set(pattern) & set("*?"):
        return [named(source, table, pattern)]
    pattern = pattern.strip().casefold().replace("[", "[[]")
    found = [n for n in others if fnmatchcase(table.header[n].strip().casefold(), pattern)]
    return sorted(found, key=lambda n: _numbers(table.labels[n]))


def guessed(
    source: Source, table: Table, request: ScanRequest, others: list[int]
) -> tuple[list[int], Arrangement | None]:
    """The columns of one frame's readings, and where each belongs if its name says so."""
    named = {n: own for n in others if (own := four_numbers(table.labels[n].text))}
    electrodes = len(getattr(request.sensor, "electrodes", ()))
    if 2 * len(named) > len(others) and np.max(list(named.values())) <= electrodes:
        is_known, arrangement = by_electrodes(source, request, np.array(list(named.values())))
        return list(compress(named, is_known)), arrangement
    whole, *shorter = log_layouts(request)
    try:
        return _family(source, table, whole, others), None
    except InputError:
        for layout in shorter:
            with suppress(InputError):
                return _family(source, table, layout, others), None
        raise


def _family(source: Source, table: Table, layout: tuple[int, int], others: list[int]) -> list[int]:
    count, labels = layout[0] * layout[1], table.labels
    others = [n for n in others if not HOUSEKEEPING.fullmatch(labels[n].name)]
    numbered = [n for n in others if _numbers(labels[n])]
    # From the strictest likeness to the loosest, but only while no family is nearly whole.
    likenesses: list[Callable[[Label], object]] = [
        lambda each: (NUMBER.sub("#", each.name), each.unit[-1:]),
        lambda each: NUMBER.sub("#", each.name),
        lambda each: NUMBER.split(each.name)[0],
        lambda each: None,
    ]
    largest = 0
    for step, likeness in enumerate(likenesses):
        families: dict[object, list[int]] = {}
        for n in numbered:
            families.setdefault(likeness(labels[n]), []).append(n)
        whole = [order for each in families.values() if (order := _ordered(labels, each, layout))]
        if len(whole) > 1:
            firsts = " and ".join(repr(table.header[family[0]].strip()) for family in whole)
            cause = f"the families of {firsts} could each be the readings; keep one, {OPTION}"
            raise source.fault(cause, table.line)
        if whole:
            _warn_of_gaps(source, table, whole[0])
            return whole[0]
        largest = max(map(len, families.values()), default=0) if step < 3 else largest
        if step and 2 * largest > count:
            break
    found = largest if 2 * largest > count else len(others)
    if layout[0] > 1:  # their order could be by drive or by channel, so it is never guessed
        raise source.fault(
            f"a row needs {layout[0]} drives of {layout[1]} channels, and {found} columns look "
            f"like readings; name them d0_c0 to d{layout[0] - 1}_c{layout[1] - 1}, {OPTION}",
            table.line,
        )
    stems = Counter(NUMBER.sub("", labels[n].name) for n in others)
    has_stray = count / 2 < max(stems.values(), default=0) < count
    if len(others) != count or has_stray:
        raise source.fault(
            f"the sensor has {count} receptors, but {found} columns look like readings; "
            f"name them r0 to r{count - 1}, {OPTION}",
            table.line,
        )
    source.warn(f"no numbers order the readings, so they go as listed: {listed(table, others)}")
    return others


def _warn_of_gaps(source: Source, table: Table, family: list[int]) -> None:
    numbers = [_numbers(table.labels[n]) for n in family]
    varying = [each for each in zip(*numbers, strict=False) if len(set(each)) > 1]
    if len(varying) == 1 and len({b - a for a, b in pairwise(varying[0])}) > 1:
        source.warn(
            f"the readings' numbers have gaps; they go as {listed(table, family)}", table.line
        )


def _numbers(column: Label) -> tuple[int, ...]:
    return tuple(map(int, NUMBER.findall(column.text)))


def _ordered(labels: list[Label], family: list[int], layout: tuple[int, int]) -> list[int] | None:
    """None unless the family is whole, and its numbers leave no doubt."""
    count = layout[0] * layout[1]
    if len(family) != count or any(re.search(r"[\s_]-\d", labels[n].text) for n in family):
        return None
    marks = [(DRIVE.search(labels[n].text), CHANNEL.search(labels[n].text)) for n in family]
    places = [(int(drive[1]), int(channel[1])) for drive, channel in marks if drive and channel]
    if len(places) == count:
        extents = tuple(len(set(each)) for each in zip(*places, strict=True))
        # Without the driven channels, each drive has a different few of the numbers.
        is_whole = len(set(places)) == count and extents[0] == layout[0]
        return _by(places, family) if is_whole else None
    numbers = [_numbers(labels[n]) for n in family]
    unique = [each for each in zip(*numbers, strict=False) if len(set(each)) == count]
    if runs := [each for each in unique if max(each) - min(each) < count]:
        return _by(runs[0], family)  # pairs of neighbours, as in E12-E1, go by the first
    alike = len({NUMBER.sub("#", labels[n].name) for n in family}) == 1
    if layout[0] > 1 or not alike or len(set(numbers)) < count:
        return None
    # With no one number to go by, as in board1_ch1 to board2_ch6, they all count in turn.
    first, *rest = [_by(each, family) for each in unique] or [_by(numbers, family)]
    return first if all(order == first for order in rest) else None


def _by(keys: Sequence[object], family: list[int]) -> list[int]:
    return [index for _, index in sorted(zip(keys, family, strict=True))]
