"""Which scans a list shows, and in what order."""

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
    state: ListedState
    best_match: str | None


_KEYS: dict[Sort, Callable[[Facts], Any]] = {
    "newest": lambda scan: -scan.header.created,
    "oldest": lambda scan: scan.header.created,
    "name": lambda scan: ((scan.header.name or "").strip() or scan.header.id).casefold(),
    "state": lambda scan: get_args(ListedState).index(scan.state),
    "frames": lambda scan: -scan.ledger.frames,
    "last_frame": lambda scan: -(scan.ledger.last_frame_time or 0),
}


@dataclass(frozen=True)
class ScanQuery:
    search: str = ""
    state: ListedState | None = None
    sort: Sort = "newest"

    @property
    def is_plain(self) -> bool:
        """Whether it is for all scans, newest first, which needs nothing but their headers."""
        return not self.search.split() and self.state is None and self.sort == "newest"

    def select(self, scans: Iterable[Facts]) -> list[ScanHeader]:
        """Scans that sort alike keep the order in which they are given."""
        words = self.search.casefold().split()

        def is_wanted(scan: Facts) -> bool:
            text = f"{scan.header.id} {scan.header.name or ''} {scan.best_match or ''}".casefold()
            return self.state in (None, scan.state) and all(word in text for word in words)

        return [scan.header for scan in sorted(filter(is_wanted, scans), key=_KEYS[self.sort])]
