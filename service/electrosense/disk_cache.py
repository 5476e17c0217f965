"""Solved hulls, tanks and shapes, kept on disk so that the next process need not solve them.

An entry is one file, named by a hash of what was solved and of the code that solved it. It is
written whole under another name and then renamed, so processes need no lock: at worst two of them
solve the same thing. Whatever goes wrong with the folder or a file, the answer is solved again.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
import platformdirs
import scipy

from electrosense.packing import pack, unpack

MOST_BYTES = 256 * 2**20  # a hull in three dimensions takes a few MB, and a solid 0.1
# Only these are ever deleted, in case the folder holds anything else. The second part is that of
# a file that is being written, or whose writer was killed.
ENTRY = re.compile(r"[0-9a-f]{64}(\.\w+\.part)?")

Solution = TypeVar("Solution")


def folder() -> Path | None:
    """ELECTROSENSE_CACHE names another than the platform's, or is `off`."""
    named = os.environ.get("ELECTROSENSE_CACHE")
    if named:
        return None if named == "off" else Path(named)
    with suppress(RuntimeError):  # a user with no home folder gets this, or a relative path
        usual = platformdirs.user_cache_path("electrosense", appauthor=False)
        return usual if usual.is_absolute() else None
    return None


def cached(kind: type[Solution], problem: object, solve: Callable[[], Solution]) -> Solution:
    """What `solve` returns, which is a `kind` of value that `packing` knows.

    `problem` holds all that the solution depends on: numbers, text and arrays, in any nest of
    tuples and dataclasses.
    """
    place = folder()
    if place is None:
        return solve()
    key = hashlib.sha256(_CODE_VERSION + _encoded((kind.__name__, problem)))
    file = place / key.hexdigest()
    with suppress(OSError, ValueError):
        data = file.read_bytes()
        if data.startswith(key.digest()):  # or else it is another entry, under this one's name
            solution = unpack(kind, data[key.digest_size :])
            with suppress(OSError):
                os.utime(file)  # the entries that were used longest ago are the first to go
            return solution
    solution = solve()
    with suppress(OSError):
        _write(file, key.digest() + pack(solution))
    return solution


def _write(file: Path, data: bytes) -> None:
    if len(data) > MOST_BYTES:
        return
    file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor, partial = tempfile.mkstemp(".part", f"{file.name}.", file.parent)
    try:
        with open(descriptor, "wb") as stream:
            stream.write(data)
        os.replace(partial, file)
    finally:
        Path(partial).unlink(missing_ok=True)
    _trim(file.parent)


def _trim(place: Path) -> None:
    entries = []
    with os.scandir(place) as listing:
        for entry in listing:
            with suppress(OSError):  # another process may have just deleted it
                if ENTRY.fullmatch(entry.name):
                    entries.append((entry.stat().st_mtime_ns, entry.stat().st_size, entry.path))
    excess = sum(size for _, size, _ in entries) - MOST_BYTES
    for _, size, path in sorted(entries):
        if excess <= 0:
            break
        with suppress(OSError):
            os.unlink(path)
        excess -= size


def _encoded(value: object) -> bytes:
    """Different values never give the same bytes, since each part says how long it is."""
    if is_dataclass(value):
        value = tuple(getattr(value, field.name) for field in fields(value))
    if isinstance(value, tuple):
        body = b"tuple" + b"".join(map(_encoded, value))
    elif isinstance(value, np.ndarray):
        body = f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif value is None or isinstance(value, str | int | float | complex | np.number):
        body = repr(value).encode()
    else:
        raise TypeError(f"a {type(value).__name__} cannot be part of a cache's key")
    return len(body).to_bytes(8, "little") + body


def _code_version() -> bytes:
    """Of the package's source and the libraries' versions, so that no edit meets a stale entry."""
    version = hashlib.sha256(f"{np.__version__} {scipy.__version__}".encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        with suppress(OSError):  # an editor's lock file may be a link to nothing
            version.update(source.read_bytes())
    return version.digest()


_CODE_VERSION = _code_version()  # now, since the source may be replaced while the process runs
