"""Which of a table's columns hold the readings, in the order of a frame's values."""

import re

from electrosense_client.files.table import Table
from electrosense_client.files.text import Source

DRIVE, CHANNEL = r"(?:d|drive)(\d{1,6})", r"(?:c|ch|channel)(\d{1,6})"


def names_readings(names: set[str], count: int) -> bool:
    """Whether a line is a header of about `count` readings, and not a row of them."""
    numbered = any(names >= set(map(str, range(first, first + count))) for first in (0, 1))
    return numbered or 2 * sum(name[:1].isalpha() for name in names) > count


def reading_columns(
    source: Source, table: Table, layout: tuple[int, int], taken: list[int]
) -> list[int]:
    """The columns of one numbered family, such as r0, r1, …; failing that, all the others."""
    count = layout[0] * layout[1]
    others = [i for i, (name, _) in enumerate(table.labels) if name and i not in taken]
    families: dict[str, list[tuple[tuple[int, ...], int]]] = {}
    for index in others:
        name = table.labels[index][0]
        if match := re.fullmatch(f"{DRIVE}{CHANNEL}|{CHANNEL}{DRIVE}", name):
            place = int(match[1] or match[4]), int(match[2] or match[3])
            families.setdefault("drive and channel", []).append((place, index))
        elif match := re.fullmatch(r"(\D*)(\d{1,6})", name):
            families.setdefault(match[1], []).append(((int(match[2]),), index))
    complete = [sorted(family) for family in families.values() if _fills(family, layout)]
    if len(complete) == 1:
        chosen = [index for _, index in complete[0]]
        if unused := sorted(set(others) - set(chosen)):
            listed = ", ".join(table.header[index].strip() for index in unused)
            source.warn(f"columns not used: {listed}", table.line)
        return chosen
    largest = max(map(len, families.values()), default=0)
    found = largest if 2 * largest > count and not complete else len(others)
    if layout[0] > 1:  # their order could be by drive or by channel, so it is never guessed
        raise source.fault(
            f"a row needs {layout[0]} drives of {layout[1]} channels, and {found} columns look "
            f"like readings; name them d0_c0 to d{layout[0] - 1}_c{layout[1] - 1}",
            table.line,
        )
    if len(others) != count or 2 * largest > count:
        raise source.fault(
            f"the sensor has {count} receptors, but {found} columns look like readings; "
            f"name them r0 to r{count - 1}",
            table.line,
        )
    return others


def _fills(family: list[tuple[tuple[int, ...], int]], layout: tuple[int, int]) -> bool:
    places = [place for place, _ in family]
    extents = tuple(len(set(numbers)) for numbers in zip(*places, strict=True))
    count = layout[0] * layout[1]
    # V1_10 and V2_1 read as 110 and 21, so one number for several drives must run unbroken.
    run = extents == (count,) and (layout[0] == 1 or max(places)[0] - min(places)[0] < count)
    return len(set(places)) == len(places) == count and (extents == layout or run)
