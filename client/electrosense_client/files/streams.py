"""Input that is still being written: standard input, a pipe, a serial port or a growing file."""

import io
import os
import re
import stat
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from electrosense_client.extras import require
from electrosense_client.files.text import STANDARD_INPUT, Source

USUAL_BAUD = 115_200
POLL = 0.1  # seconds between looks at a file that has not grown, or a port that is gone
BLOCK = 2**16
SPOILT = b"?"  # marks half a line, which then holds no number and is passed over


def is_stream(path: Path) -> bool:
    """Whether it can be read only once, as its data come."""
    return str(path) in STANDARD_INPUT or path.is_fifo() or _is_port(path)


def open_live(source: Source, follow: bool, baud: int) -> BinaryIO:
    """Reading it gives what has come, or waits for that. If it is to `follow`, it never ends."""
    path = source.path
    read_once: Callable[[], Iterator[bytes]]
    if str(path) in STANDARD_INPUT:
        return io.BufferedReader(_Blocks(iter(partial(os.read, sys.stdin.fileno(), BLOCK), b"")))
    if _is_port(path):
        read_once = partial(_from_a_port, source, baud)
    elif path.is_fifo():
        read_once = partial(_from_a_pipe, path)
    else:
        return io.BufferedReader(_Blocks(_from_a_growing_file(source)))
    return io.BufferedReader(
        _Blocks(_again_and_again(source, read_once) if follow else read_once())
    )


class _Blocks(io.RawIOBase):
    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._rest = blocks, b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or next(self._blocks, b"")
        taken, self._rest = self._rest[: len(buffer)], self._rest[len(buffer) :]
        buffer[: len(taken)] = taken
        return len(taken)


def _is_port(path: Path) -> bool:
    if sys.platform == "win32":
        return re.fullmatch(r"(\\\\\.\\)?COM\d+", str(path), re.IGNORECASE) is not None
    return path.is_char_device()


def _from_a_pipe(path: Path) -> Iterator[bytes]:
    with path.open("rb", buffering=0) as pipe:
        yield from iter(partial(pipe.read, BLOCK), b"")


def _from_a_port(source: Source, baud: int) -> Iterator[bytes]:
    """Until it is unplugged."""
    with source.blamed():
        serial = require("serial", "serial")
    with source.parsing("cannot be opened as a serial port"):
        port = serial.Serial(str(source.path), baud)
    with port:
        try:
            time.sleep(POLL / 2)
            # A line that is under way may have lost the start of its first number, and no more.
            start = port.read(port.in_waiting)
            # A port that is quiet is between two lines, so the next one need not be doubted.
            yield SPOILT * (start[:1] in b"0123456789.-+eE") + start if start else b"\n"
            while True:
                yield port.read(port.in_waiting or 1)
        except OSError:
            return


def _again_and_again(source: Source, read_once: Callable[[], Iterator[bytes]]) -> Iterator[bytes]:
    """From one writer after another, or from a port each time that it is plugged in."""
    while True:
        last = b"\n"
        for last in read_once():
            yield last
        if not last.endswith(b"\n"):
            yield SPOILT + b"\n"
        time.sleep(POLL)
        while sys.platform != "win32" and not os.access(source.path, os.R_OK):
            time.sleep(POLL)


def _from_a_growing_file(source: Source) -> Iterator[bytes]:
    try:
        file = source.path.open("rb", buffering=0)
    except OSError as error:
        raise source.fault(error.strerror or "cannot be opened") from None
    with file:
        while True:
            yield from iter(partial(file.read, BLOCK), b"")
            now = source.path.stat() if source.path.exists() else os.fstat(file.fileno())
            is_another = not os.path.samestat(now, os.fstat(file.fileno()))
            if is_another or (stat.S_ISREG(now.st_mode) and now.st_size < file.tell()):
                yield from iter(partial(file.read, BLOCK), b"")
                raise source.fault("it was replaced or cut short, so it cannot be followed further")
            time.sleep(POLL)
