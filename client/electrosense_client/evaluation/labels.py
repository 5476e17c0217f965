"""The recordings in a folder, and what each is known to be of."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from electrosense_client.evaluation.results import CSV_COLUMNS
from electrosense_client.files import limits
from electrosense_client.files.logs.formats import is_log
from electrosense_client.files.nested import read_json
from electrosense_client.files.sheets import open_table
from electrosense_client.files.table import DELIMITERS, Expected, Headless, split
from electrosense_client.files.text import Source

FILES = ("file", "filename", "recording", "path", "scan", "dive", "scene", "name")
LABELS = ("label", "shape", "object", "truth", "class", "target", "expected")
USUAL = ("labels.csv", "labels.tsv", "labels.txt", "labels.xlsx", "labels.json")


def usual_labels(folder: Path) -> Path | None:
    return next((folder / name for name in USUAL if (folder / name).is_file()), None)


def recordings_in(folder: Path, without: set[Path]) -> Iterator[Path]:
    """Also those in the folders below it. A .json file is more often a sensor or a dictionary."""
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.resolve() in without or path.name in USUAL:
            continue
        if is_log(path) and path.suffix.lower() != ".json" and not _holds_results(path):
            yield path
        elif path.is_dir() and not path.is_symlink():
            yield from recordings_in(path, without)


def _holds_results(path: Path) -> bool:
    """Whether an earlier evaluation wrote it."""
    header = ",".join(CSV_COLUMNS.split()).encode()
    with suppress(OSError), path.open("rb") as file:
        return file.read(len(header)) == header
    return False


def by_their_folders(folder: Path, recordings: list[Path]) -> dict[Path, str | None]:
    """With no file of labels, one in a folder of its own has that folder's name."""
    return {each: (*each.relative_to(folder).parts[:-1], None)[0] for each in recordings}


def read_labels(source: Source, folder: Path, recordings: list[Path]) -> dict[Path, str | None]:
    """Those that the file names, by their paths from the folder, with or without a suffix."""
    by_name: dict[str, list[Path]] = {}
    for path in recordings:
        relative = path.relative_to(folder)
        for name in {relative.as_posix(), relative.with_name(Source(path).name).as_posix()}:
            by_name.setdefault(name, []).append(path)
    labels: dict[Path, str | None] = {}
    for line, name, label in _entries(source):
        relative = Path(name.replace("\\", "/"))
        exact = [folder / relative] if name and (folder / relative).exists() else []
        found = exact or by_name.get(relative.as_posix(), [])
        if len(found) != 1:
            cause = "no recording" if not found else f"{len(found)} recordings"
            raise source.fault(f"{name[:200]!r} names {cause} in {folder}", line)
        if found[0] in labels:
            raise source.fault(f"{name!r} is labelled twice", line)
        labels[found[0]] = label or None
    if unlabelled := [each.name for each in recordings if each not in labels]:
        source.warn(f"files that it does not name are left out: {', '.join(unlabelled[:20])}")
    return labels


def _entries(source: Source) -> Iterable[tuple[int | None, str, str]]:
    """Each one's line, recording and label."""
    if source.suffix == ".json":
        given = read_json(source)
        if not isinstance(given, dict) or not all(isinstance(v, str) for v in given.values()):
            raise source.fault('must be an object such as {"dive1.jsonl": "triangle"}')
        return [(None, name, label) for name, label in given.items()]
    with source.open(limits.TEXT_BYTES) as file:
        expected = Expected("file and label", _names_both, _two_columns, has_units=False)
        table = open_table(source, file, expected)
        rows = list(table.rows)
    names = [each.name for each in table.labels]
    if not _names_both(set(names)):
        raise source.fault("found no header with the columns file and label")
    columns = [next(names.index(n) for n in usual if n in names) for usual in (FILES, LABELS)]
    cells = ([*row.cells, *[""] * len(names)] for row in rows)
    return [
        (row.line, own[columns[0]].strip(), own[columns[1]].strip())
        for row, own in zip(rows, cells, strict=True)
    ]


def _names_both(names: set[str]) -> bool:
    return not names.isdisjoint(FILES) and not names.isdisjoint(LABELS)


def _two_columns(top: list[str]) -> Headless | None:
    """With no header, a row is a recording and then its label."""
    filled = [line for line in top if line.strip() and not line.startswith("#")]
    for delimiter in DELIMITERS:
        if filled and all(len(split(line, delimiter)) == 2 for line in filled):
            return Headless(0, delimiter, ["file", "label"])
    return None
