"""A program that turns a workbook's sheets into tab-separated text, within limits.

It runs in a process of its own. calamine allocates every cell up to a sheet's farthest one before
it can be asked for the size, and ends the whole process if there is not enough memory.

Its argument is a `Job` as JSON, and the workbook comes on standard input. It prints JSON: either
`sheets`, with the text of each by name, or a `fault`. So that it starts quickly, it imports nothing
from this package.
"""

import contextlib
import io
import json
import re
import sys
from typing import Any, NamedTuple

OUT_OF_MEMORY = "memory allocation"  # in what Rust prints as it gives up
TOO_MANY_CELLS = re.compile(r"Cell limit exceeded \((\d+)")  # by calamine's own, higher limit
STRAY_CELL = "delete any stray cell far from the table (Ctrl+End finds it), or save it as CSV"


class Job(NamedTuple):
    path: str
    sheet: str | None  # None for all of them
    decimal: str
    most_memory: int
    most_cells: int
    most_characters: int


class Refusal(Exception):
    """With a cause that the user can act on."""


def too_many_cells(cells: int, most: int, why: str = "") -> str:
    return f"has {cells:,} cells, counting empty ones{why}; the limit is {most:,}; {STRAY_CELL}"


def _opened(path: str) -> Any:
    import python_calamine as calamine  # an extra, which importers of Job may lack

    try:  # by its content, since the suffix may be wrong
        return calamine.CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    except calamine.CalamineError:
        # That only says that no format fits. Going by the suffix, it says if the size is why.
        try:
            calamine.CalamineWorkbook.from_path(path)
        except Exception as error:
            if TOO_MANY_CELLS.search(str(error)):
                raise error from None
        raise


def _sheets(job: Job) -> dict[str, str]:
    book = _opened(job.path)
    if job.sheet and job.sheet not in book.sheet_names:
        raise Refusal(f"has no sheet {job.sheet!r}, only {', '.join(book.sheet_names)}")
    texts, cells, characters = {}, 0, 0
    for name in [job.sheet] if job.sheet else book.sheet_names:
        sheet = book.get_sheet_by_name(name)
        height, width = (index + 1 for index in sheet.end or (-1, -1))
        cells += height * width
        if cells > job.most_cells:
            reach = f", since the sheet {name!r} reaches row {height} and column {width}"
            raise Refusal(too_many_cells(cells, job.most_cells, reach))
        lines = []
        for row in sheet.to_python(False):
            line = _line(row, job.decimal)
            # A workbook stores a repeated value once, so its text can be far longer than it is.
            characters += len(line) - line.count("\t")
            if characters > job.most_characters:
                raise Refusal(
                    f"has more than {job.most_characters:,} characters in its cells, "
                    "which is the limit"
                )
            lines.append(line + "\n")
        texts[name] = "".join(lines)
        del sheet  # or it would be held while the next is loaded
    return texts


def _line(row: list[Any], decimal: str) -> str:
    if row.count("") == len(row):
        return ""
    return "\t".join(["" if cell == "" else _text(cell, decimal) for cell in row])


def _text(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        return str(cell).removesuffix(".0").replace(".", decimal)
    return " ".join(str(cell).replace('"', "").split())


def _limit_memory(most: int) -> None:
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with contextlib.suppress(ValueError, OSError):  # a lower limit is set, or this is macOS
            resource.setrlimit(resource.RLIMIT_AS, (most, most))


def main() -> None:
    job = Job(*json.loads(sys.argv[1]))
    _limit_memory(job.most_memory)
    try:
        json.dump({"sheets": _sheets(job)}, sys.stdout)
    except Refusal as refusal:
        json.dump({"fault": str(refusal)}, sys.stdout)
    except MemoryError:
        sys.exit(OUT_OF_MEMORY)
    except BaseException as error:  # a panic in Rust is no Exception
        sys.exit(" ".join(str(error).split()) or type(error).__name__)


if __name__ == "__main__":
    main()
