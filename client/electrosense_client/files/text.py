"""The one place where bytes become text, and the errors and warnings of every reader."""

import codecs
import contextlib
import gzip
import io
import re
import tempfile
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO, Literal, cast

from electrosense import InputError
from electrosense_client.files import limits

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
STANDARD_INPUT = ("-", "/dev/stdin")
LEVELS = "levels of nesting"
EMPTY_LINES, NOTES = "lines in a row with no data", "notes or repeats in a row"


class FileWarning(UserWarning):
    """A file was read, but something about it should be known."""


@dataclass(frozen=True)
class Source:
    """A file, and what its owner has said about it."""

    path: Path
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None  # of a workbook
    piece: int | Literal["all"] | None = None  # of a drawing
    # Whether it is still being written. Each line is then read as it comes, and a garbled one is
    # passed over, since nobody can go back and mend it.
    is_live: bool = False

    @property
    def unpacked(self) -> Path:
        """The path without a last .gz."""
        return self.path.with_suffix("") if self.path.suffix.lower() == ".gz" else self.path

    @property
    def name(self) -> str:
        return self.unpacked.stem

    @property
    def suffix(self) -> str:
        return self.unpacked.suffix.lower()

    @property
    def size(self) -> int:
        """In bytes on disk. A folder has that of the files in it."""
        paths = self.path.iterdir() if self.path.is_dir() else [self.path]
        return sum(path.stat().st_size for path in paths if path.is_file())

    def fault(self, cause: str, line: int | None = None) -> InputError:
        return InputError("bad_file", f"{self._place(line)}: {cause}")

    def check(self, count: int, limit: int, what: str, line: int | None = None) -> None:
        if count > limit:
            raise self.fault(f"has {count:,} {what}; the limit is {limit:,}", line)

    def over(self, limit: int, what: str, line: int | None = None) -> InputError:
        """For reading that stopped at the limit, so that the whole count is not known."""
        return self.fault(f"has more than {limit:,} {what}, which is the limit", line)

    def allowance(self, base: int, ratio: int = limits.PACKING_RATIO) -> int:
        """What the file may unpack to. It grows with the file, so that real data always fit."""
        return base + ratio * self.size

    def warn(self, cause: str, line: int | None = None) -> None:
        warnings.warn(f"{self._place(line)}: {cause}", FileWarning, stacklevel=2)

    @contextlib.contextmanager
    def blamed(self, line: int | None = None) -> Iterator[None]:
        """Put the file's name on any InputError."""
        try:
            yield
        except InputError as error:
            raise error if error.code == "bad_file" else self.fault(error.message, line) from None

    @contextlib.contextmanager
    def parsing(self, complaint: str) -> Iterator[None]:
        """Around a library that raises whatever a damaged file leads it to."""
        try:
            yield
        except (InputError, FileWarning):
            raise
        except RecursionError:
            raise self.over(limits.DEEPEST_NESTING, LEVELS) from None
        except Exception as error:
            cause = " ".join(str(error).split())[:120]
            plain = cause and not re.search("0x|<", cause) and not isinstance(error, LookupError)
            raise self.fault(f"{complaint} ({cause if plain else type(error).__name__})") from None

    def open(self, base: int | None = None) -> BinaryIO:
        """A gzipped file is unpacked into a temporary one, since several readers must seek.

        `base` is that of its `allowance`. A reader that holds the whole file gives a smaller one.
        """
        try:
            file = self.path.open("rb")
        except OSError as error:
            raise self.fault(error.strerror or "cannot be opened") from None
        if not file.peek(2).startswith(b"\x1f\x8b"):
            return file
        plain = tempfile.NamedTemporaryFile(suffix=self.suffix)  # noqa: SIM115
        most = self.allowance(limits.STREAM_BYTES if base is None else base)
        with file, gzip.open(file) as packed:
            try:
                while block := packed.read1(limits.MIB):
                    plain.write(block)
                    if plain.tell() > most:
                        plain.close()
                        raise self.over(most, "bytes when unpacked")
            except EOFError:
                self.warn("the gzip file is cut off; the rest is missing")
            except (gzip.BadGzipFile, zlib.error) as error:
                plain.close()
                raise self.fault(f"the gzip file is damaged ({error})") from None
        plain.seek(0)
        return cast(BinaryIO, plain)

    def lines(self, file: BinaryIO, longest: int) -> Iterator[str]:
        """With any line end turned into a newline. Numbers read the same in every code page."""
        start = file.peek(4096)  # type: ignore[attr-defined]
        # A line that is switched on gives stray bytes, which could pass for UTF-16.
        is_marked = re.match(rb"\xff\xfe[^\0]\0|\xfe\xff\0[^\0]", start)
        encoding = self.encoding or (_encoding(start) if is_marked or not self.is_live else "utf-8")
        try:
            text = io.TextIOWrapper(
                file, encoding, "surrogateescape" if "8" in encoding else "replace"
            )
        except LookupError:
            raise self.fault(f"there is no encoding called {encoding!r}") from None
        with text:
            bounded = iter(partial(text.readline, longest + 1), "")
            for number, line in enumerate(bounded, 1):
                if len(line) > longest and not line.endswith("\n"):
                    self._pass_over_padding(line, bounded, longest, number)
                yield (
                    (line if line.isascii() else _as_windows(line))
                    .lstrip("\ufeff")
                    .rstrip("\x1a\x00")
                )

    def text(self) -> str:
        with self.open(limits.TEXT_BYTES) as file:
            data = file.read()
        try:
            text = data.decode(self.encoding or _encoding(data[:4096]))
        except LookupError:
            raise self.fault(f"there is no encoding called {self.encoding!r}") from None
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            self.warn(
                "not UTF-8, so read as Windows-1252; if names look wrong, give --encoding", line
            )
            text = data.decode("cp1252", "replace")
        return text.lstrip("\ufeff").rstrip("\x1a\x00").replace("\r\n", "\n").replace("\r", "\n")

    def _pass_over_padding(self, start: str, rest: Iterator[str], longest: int, line: int) -> None:
        """A logger that reserves its file's space leaves zeros to the end. That is no long line."""
        if not start.endswith("\x00") or any(part.count("\x00") < len(part) for part in rest):
            raise self.over(longest, "characters in one line", line)

    def _place(self, line: int | None) -> str:
        name = "standard input" if str(self.path) in STANDARD_INPUT else str(self.path)
        return name if line is None else f"{name}, line {line}"


class Garbled:
    """It passes over the lines of live input that cannot be read, and says so."""

    def __init__(self, source: Source) -> None:
        self._source, self._count = source, 0

    @contextlib.contextmanager
    def passed_over(self) -> Iterator[None]:
        """In a file that is finished, the error stands."""
        try:
            yield
        except InputError as error:
            if not self._source.is_live:
                raise
            self._count += 1
            if self._count <= 5 or not self._count & (self._count - 1):  # or a power of two
                note = f"{error.message}. Lines passed over so far: {self._count}"
                warnings.warn(note, FileWarning, stacklevel=2)


def _encoding(start: bytes) -> str:
    for mark, name in MARKS:
        if start.startswith(mark):
            return name
    # UTF-16 without a mark: every other byte of digits and punctuation is zero.
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[0::2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return name
    return "utf-8"


def _as_windows(line: str) -> str:
    """Bytes that are not UTF-8 are read as Windows-1252, which has the degree sign."""
    try:
        line.encode()
    except UnicodeEncodeError:
        return line.encode(errors="surrogateescape").decode("cp1252", "replace")
    return line
