"""Which scans a list shows, and in what order."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

from electrosense.protocol.resources import ListedState, Sort
from electrosense.storage.archive import ScanHeader
from electrosense.storage.records import Ledger


class Facts(NamedTuple):
    """What a scan can be found and sorted by."""

    header: ScanHeader
    ledger: Ledger
    states: list[ListedState]  # of each object, the strongest first
    best_matches: list[str]


def _by_name(scan: Facts) -> list[str | int]:
    """So that "dive 9" comes before "dive 10". Every second part is a number."""
    name = ((scan.header.name or "").strip() or scan.header.id).casefold()
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"(\d+)", name))]


_KEYS: dict[Sort, Callable[[Facts], Any]] = {
    "newest": lambda scan: -scan.header.created,
    "oldest": lambda scan: scan.header.created,
    "name": _by_name,
    "state": lambda scan: get_args(ListedState).index(scan.states[0]),
    "frames": lambda scan: -scan.ledger.frames,
    "last_frame": lambda scan: -(scan.ledger.last_frame_time or 0),
}


@dataclass(frozen=True)
class ScanQuery:
    search: str = ""
    state: ListedState | None = None
    finished: bool | None = None
    sort: Sort = "newest"

    @property
    def is_plain(self) -> bool:
        """Whether it is for all scans, newest first, which needs nothing but their headers."""
        return self == ScanQuery()

    def select(self, scans: Iterable[Facts]) -> list[ScanHeader]:
        """Scans that sort alike keep the order in which they are given."""
        words = self.search.casefold().split()

        def is_wanted(scan: Facts) -> bool:
            text = " ".join([scan.header.id, scan.header.name or "", *scan.best_matches]).casefold()
            return (
                self.state in (None, *scan.states)
                and self.finished in (None, scan.ledger.finished)
                and all(word in text for word in words)
            )

        return [scan.header for scan in sorted(filter(is_wanted, scans), key=_KEYS[self.sort])]
