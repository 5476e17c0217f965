"""The files that make up one recording, opened and surveyed."""

import math
import shutil
import sqlite3
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from electrosense import InputError
from electrosense_client.files import limits
from electrosense_client.files.bags import storage
from electrosense_client.files.bags.names import METADATA, PartName, listed_in, parts_in
from electrosense_client.files.bags.storage import Channel, CutOffError, Record
from electrosense_client.files.logs.chunks import ChunkMeter
from electrosense_client.files.text import Source

FIRST_FEW = 5  # messages are sampled, since a node may send an empty one as it starts
# A recorder moves on to its next file within milliseconds. To stop it and start it again takes a
# person longer than this many seconds.
SPLIT_PAUSE = 2.0


class Part:
    """One file. It is read through once here, to learn its topics and the time that it spans."""

    def __init__(self, name: PartName, meter: ChunkMeter, resources: ExitStack) -> None:
        self.name, self.source = name, Source(name.path)
        self.channels: set[Channel] = set()
        self.counts: Counter[str] = Counter()
        self.samples: dict[str, Record] = {}  # the longest of each topic's first few
        self.start, self.end, self.longest_pause = math.inf, -math.inf, 0.0  # in seconds
        self.is_cut_off = False
        self._unsorted: set[str] = set()
        with self.source.parsing("not a readable ROS bag"):
            self._path = _readable_file(self.source, name, meter, resources)
            try:
                self._survey(meter)
            except CutOffError:
                self.is_cut_off = True

    def records(self, topics: Collection[str], meter: ChunkMeter) -> Iterator[Record]:
        """The messages on these topics. Those of each topic come in their order of arrival."""
        if self._unsorted.isdisjoint(topics):
            return self._records(topics, meter)
        held, size, most = [], 0, self.source.allowance(limits.BLOCK_BYTES)
        for record in self._records(topics, meter):
            held.append(record)
            if (size := size + len(record.data)) > most:
                raise self.source.over(most, "bytes of messages that are out of order")
        return iter(sorted(held, key=lambda record: record.arrival))

    def continues(self, earlier: "Part") -> bool:
        """Whether it takes up where that one ends, as the next part of a split bag does."""
        if not self.counts or not earlier.counts:
            return True
        usual_pause = max(self.longest_pause, earlier.longest_pause)
        return abs(self.start - earlier.end) <= SPLIT_PAUSE + usual_pause

    def _records(self, topics: Collection[str], meter: ChunkMeter) -> Iterator[Record]:
        if self.counts.keys().isdisjoint(topics):
            return
        with self.source.parsing("not a readable ROS bag"), suppress(CutOffError):
            for entry in self._entries(topics.__contains__, meter):
                if isinstance(entry, Record) and entry.channel.topic in topics:
                    yield entry

    def _entries(self, wanted: storage.Wanted, meter: ChunkMeter) -> storage.Entries:
        if self.name.storage == "db3":
            return storage.sqlite_entries(self._path, wanted)
        read = storage.mcap_entries if self.name.storage == "mcap" else storage.ros1_entries
        return read(self._path, meter)

    def _survey(self, meter: ChunkMeter) -> None:
        latest: dict[str, int] = {}
        for entry in self._entries(lambda topic: self.counts[topic] < FIRST_FEW, meter):
            if isinstance(entry, Channel):
                self.channels.add(entry)
                continue
            topic, time = entry.channel.topic, entry.arrival / 1e9
            longest = self.samples.setdefault(topic, entry)
            if self.counts[topic] < FIRST_FEW and len(entry.data) > len(longest.data):
                self.samples[topic] = entry
            if entry.arrival < latest.get(topic, entry.arrival):
                self._unsorted.add(topic)
            if self.counts:
                self.longest_pause = max(self.longest_pause, time - self.end)
            self.start, self.end = min(self.start, time), max(self.end, time)
            latest[topic] = entry.arrival
            self.counts[topic] += 1


def open_parts(source: Source, resources: ExitStack) -> tuple[list[Part], Source]:
    """All the parts of the bag that `source` names, and the place whose size sets its limits."""
    is_whole = source.path.is_dir() or source.path.name == METADATA
    folder = source.path if source.path.is_dir() else source.path.parent
    named = None if is_whole else PartName.of(source.path)
    if not source.path.exists():
        raise source.fault("No such file or directory")
    present, listed = parts_in(folder), listed_in(source, folder)
    if named:
        present = [named if each.plain == named.plain else each for each in present]
        listed = listed if named.plain in {each.plain for each in listed} else []
    names = _those_listed(source, present, listed)
    is_vouched_for = bool(names)
    if not names and named:
        names = sorted({named, *filter(named.is_sibling, present)})
    elif not names and is_whole:
        names = present
    if not names:
        raise source.fault("is not a ROS bag, nor the folder of one")

    sized = replace(source, path=folder) if is_whole or len(names) > 1 else source
    meter = ChunkMeter(sized)
    if named and not is_vouched_for:
        parts = _run_around(named, names, meter, resources)
    else:
        parts = [Part(name, meter, resources) for name in names]
        if not is_vouched_for:
            parts = _as_one_recording(source, parts)
    if named and len(parts) > 1:
        first, last = parts[0].name.path.name, parts[-1].name.path.name
        source.warn(f"is one part of a split bag; all {len(parts)} are read, {first} to {last}")
    for part in parts:
        if part.is_cut_off and not any(each.counts for each in parts):
            raise part.source.fault("the file is cut off before its first whole message")
        if part.is_cut_off:
            count = part.counts.total()
            part.source.warn(f"the file is cut off after {count} messages; any more are missing")
    return parts, sized


def _those_listed(
    source: Source, present: list[PartName], listed: list[PartName]
) -> list[PartName]:
    """The files that metadata.yaml names, and any that were recorded after it was written."""
    existing = [part for part in listed if part.path.is_file()]
    unlisted = {part.plain: part for part in existing + present}
    missing = [part.path.name for part in listed if part.plain not in unlisted]
    found = [unlisted.pop(part.plain) for part in listed if part.plain in unlisted]
    if not found:
        return []
    if missing:
        source.warn(f"is read without {', '.join(missing)}, which {METADATA} lists but is missing")
    later = list(filter(found[-1].is_sibling, unlisted.values()))
    return sorted(found + later) if later else found


def _run_around(
    named: PartName, names: list[PartName], meter: ChunkMeter, resources: ExitStack
) -> list[Part]:
    """The named file and those that join on to it, since dive_2.bag may well be another dive."""
    place, parts = names.index(named), [Part(named, meter, resources)]
    chosen = parts[0].source
    for is_later, others in ((False, names[:place][::-1]), (True, names[place + 1 :])):
        for name in others:
            try:
                part = Part(name, meter, resources)
            except InputError as error:
                chosen.warn(f"is read without what may be another of its parts: {error.message}")
                break
            if not (part.continues(parts[-1]) if is_later else parts[0].continues(part)):
                chosen.warn(
                    f"{name.path.name} is taken for another recording, since their times do not "
                    "join up; if they are one, name their folder"
                )
                break
            parts.insert(len(parts) if is_later else 0, part)
    return parts


def _as_one_recording(source: Source, parts: list[Part]) -> list[Part]:
    """The files of a folder that has no metadata.yaml to say that they belong together."""
    if not all(part.name.is_sibling(parts[0].name) for part in parts):
        parts = sorted(parts, key=lambda part: part.start)
    for earlier, later in pairwise(parts):
        both = f"{earlier.name.path.name} and {later.name.path.name}"
        is_split = later.name.is_sibling(earlier.name) and later.name.number > earlier.name.number
        shares_topics = not earlier.counts.keys().isdisjoint(later.counts)
        if is_split and later.name.number > earlier.name.number + 1:
            source.warn(f"a part is missing between {both}")
        elif shares_topics and not later.continues(earlier):
            if not is_split:
                raise source.fault(f"holds several recordings, such as {both}; name one")
            source.warn(f"{both} are read as one recording, though their times do not join up")
    return parts


def _readable_file(source: Source, name: PartName, meter: ChunkMeter, resources: ExitStack) -> Path:
    """The file itself, or a temporary copy of it that is unpacked or brought up to date."""
    if "zst" in name.wrapping.lower():
        copy = Path(resources.enter_context(tempfile.TemporaryDirectory()), "part")
        with source.open() as packed, copy.open("wb") as plain:
            plain.writelines(meter.blocks("zstd", packed, held_whole=False))
        return copy
    file = source.open()
    if (path := Path(file.name)) != name.path:  # It was gzipped, and the copy lasts until closed.
        resources.enter_context(file)
        return path
    file.close()
    # A killed recorder leaves its last messages in SQLite's write-ahead log, or a half-made change
    # in its journal. To apply either, SQLite writes to the database and deletes the log.
    logs = {end: path.with_name(path.name + end) for end in ("-wal", "-journal")}
    logs = {end: log for end, log in logs.items() if log.is_file() and log.stat().st_size}
    if not logs:
        return path
    copy = Path(resources.enter_context(tempfile.TemporaryDirectory()), "part")
    for end, original in {"": path, **logs}.items():
        shutil.copyfile(original, copy.with_name(copy.name + end))
    with closing(sqlite3.connect(copy)) as database:
        database.execute("PRAGMA journal_mode = DELETE")
    return copy
