"""What a scan's log holds under a given `seq`, to tell a frame sent again from another one."""

from collections import deque

from electrosense.protocol.sequencing import fingerprint
from electrosense.storage.archive import Archive, ScanHeader
from electrosense.storage.records import Ledger, Record

MARK_FRAMES, MOST_MARKS = 256, 64


class Recall:
    """Repeats are rare, and come in order: near the log's end, or from 0 after a reboot."""

    def __init__(self, archive: Archive, header: ScanHeader) -> None:
        self._archive, self._header = archive, header
        self._marks = deque([(0, 0)], maxlen=MOST_MARKS)  # a seq, and the revision before it
        self._first = self._revision = 0  # of the page read last: its first seq, and its end
        self._page: list[int | None] = []

    def note(self, ledger: Ledger) -> None:
        if ledger.next_seq >= self._marks[-1][0] + MARK_FRAMES:
            self._marks.append((ledger.next_seq, ledger.revision))

    async def fingerprint(self, seq: int) -> int | None:
        if not self._first <= seq < self._first + len(self._page):
            marks = (0, 0), (self._first + len(self._page), self._revision), *self._marks
            first, revision = max(mark for mark in marks if mark[0] <= seq)
            async for page in self._archive.pages(self._header, revision):
                entries = [each for _, data in page for each in Record.decode(data).entries]
                if seq < first + len(entries):
                    self._first, self._revision = first, page[-1][0]
                    self._page = list(map(fingerprint, entries))
                    break
                first += len(entries)
            else:
                return None  # the scan was deleted meanwhile
        return self._page[seq - self._first]
