"""Which files belong to a bag, going by the names that ROS's recorders give them."""

import gzip
import io
import re
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath

from electrosense import InputError
from electrosense_client.extras import require
from electrosense_client.files.logs import messages
from electrosense_client.files.text import Source

METADATA = "metadata.yaml"
PART = re.compile(
    r"(?P<stem>.*?)"
    # ROS 1 puts the time at which each part was opened before its number.
    r"(?:_?(?P<date>\d{4}(?:-\d\d){5}))?"
    r"(?:_(?P<number>\d+))?"
    r"\.(?P<storage>db3|mcap|bag)(?P<wrapping>(?:\.active)?(?:\.zstd?|\.gz)?)",
    re.IGNORECASE,
)


@dataclass(frozen=True, order=True)
class PartName:
    """One file of a bag. These sort in the order of recording, so `_10` comes after `_9`."""

    stem: str
    storage: str
    date: str
    number: int  # −1 if it has none
    wrapping: str  # what follows the storage's suffix, such as ".zstd"
    path: Path

    @classmethod
    def of(cls, path: Path) -> "PartName | None":
        if not (match := PART.fullmatch(path.name)):
            return None
        storage, number = match["storage"].lower(), int(match["number"] or -1)
        return cls(match["stem"], storage, match["date"] or "", number, match["wrapping"], path)

    @property
    def plain(self) -> str:
        """The file's name before it was compressed."""
        return self.path.name.removesuffix(self.wrapping)

    def is_sibling(self, other: "PartName") -> bool:
        """Whether the two are named like parts of one split bag."""
        numbered = min(self.number, other.number) >= 0
        return numbered and (self.stem, self.storage) == (other.stem, other.storage)


def is_bag(path: Path) -> bool:
    """Whether this is a file of a ROS bag, or a folder that holds one bag and no other."""
    if not path.is_dir():
        part = PartName.of(path)
        return path.name == METADATA or (part is not None and not _is_other_mcap(part))
    parts = parts_in(path)
    if not parts or len(parts) == 1 or (path / METADATA).is_file():
        return bool(parts)
    # A recorder counts from 0, whereas people who number their dives mostly count from 1.
    numbers = [part.number for part in parts]
    counted_once = numbers[0] == 0 and len(set(numbers)) == len(numbers)
    return counted_once and all(part.is_sibling(parts[0]) for part in parts)


def parts_in(folder: Path) -> list[PartName]:
    """In order. Of a plain file and its compressed copy, which may be unfinished, the plain one."""
    # macOS leaves a hidden "._" file beside each one that it copies to a memory stick.
    files = (path for path in folder.glob("*") if path.is_file() and path.name[:2] != "._")
    parts: dict[str, PartName] = {}
    for part in sorted(filter(None, map(PartName.of, files))):
        if not _is_other_mcap(part):
            parts.setdefault(part.plain, part)
    return list(parts.values())


def listed_in(source: Source, folder: Path) -> list[PartName]:
    """The parts that metadata.yaml names. The parts hold all else, so a bag reads without it."""
    metadata = replace(source, path=folder / METADATA)
    if not metadata.path.is_file():
        return []
    try:
        with metadata.parsing("not a bag's metadata"):
            content = require("ruamel.yaml", "ros").YAML(typ="safe").load(metadata.text())
            paths = content["rosbag2_bagfile_information"]["relative_file_paths"]
            # Foxy puts the folder's name before each file's, with either kind of slash.
            names = [PartName.of(folder / PureWindowsPath(path).name) for path in paths]
    except InputError:
        return []
    return list(filter(None, names))


def _is_other_mcap(part: PartName) -> bool:
    """Our own JSON recordings are MCAP files too, so only the header tells them from a bag."""
    if part.storage != "mcap" or "zst" in part.wrapping.lower():
        return False
    if not part.path.is_file():
        return True
    try:
        with (gzip.open if part.wrapping else open)(part.path, "rb") as file:
            head = file.read(messages.PROFILE_AT + len(messages.ROS2))
    except Exception:  # The reader of MCAP files will say what is wrong with it.
        return True
    # A recorder that is killed just after it opens a new part leaves that part with no header.
    has_header = head.startswith(messages.MCAP) and len(head) > messages.PROFILE_AT
    if not has_header and part.number > 0:
        return False
    return not messages.is_bag(io.BufferedReader(io.BytesIO(head)))
