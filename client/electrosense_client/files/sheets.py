"""A table from delimited text, or from the sheet of a workbook that has its columns."""

import io
import json
import re
import subprocess
import sys
import zipfile
from typing import BinaryIO

from electrosense import InputError
from electrosense_client.extras import require
from electrosense_client.files import limits, workbook_worker
from electrosense_client.files.table import Expected, Table
from electrosense_client.files.text import Source

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
TABLES = (".csv", ".tsv", ".txt", ".tab", ".dat", *WORKBOOKS)


def open_table(source: Source, file: BinaryIO, expected: Expected) -> Table:
    if source.suffix not in WORKBOOKS:
        return Table(source, source.lines(file, limits.LONGEST_ROW), expected)
    require("python_calamine", "sheets")
    with source.parsing("not a readable workbook"):
        sheets = _sheets(source, file)
    tables, failure = {}, source.fault("holds no sheet")
    for name, text in sheets.items():
        try:
            tables[name] = Table(source, iter(text.splitlines(True)), expected)
        except InputError as error:
            failure = error
    if not tables:
        raise failure
    fitting = [name for name, table in tables.items() if table.fits] or list(tables)[:1]
    if len(fitting) > 1:
        source.warn(f"of the sheets {', '.join(fitting)}, the first is read; --sheet chooses")
    return tables[fitting[0]]


def _sheets(source: Source, file: BinaryIO) -> dict[str, str]:
    """The text of each by name, with tabs between its cells."""
    workbook = file.read()
    if workbook.startswith(b"PK"):  # all but .xls are zip files
        with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        source.check(unpacked, source.allowance(limits.BLOCK_BYTES), "bytes when unpacked")
    job = workbook_worker.Job(
        file.name,
        source.sheet,
        source.decimal or ".",
        most_memory=source.allowance(limits.WORKBOOK_MEMORY),
        most_cells=source.allowance(limits.WORKBOOK_CELLS, ratio=1),
        most_characters=source.allowance(limits.TEXT_BYTES),
    )
    # -P keeps the worker's folder off its path, where numbers.py would hide Python's own.
    command = [sys.executable, "-P", workbook_worker.__file__, json.dumps(job)]
    worker = subprocess.run(command, input=workbook, capture_output=True)
    if worker.returncode:
        raise _failure(source, worker.stderr.decode(errors="replace"), job)
    answer = json.loads(worker.stdout)
    if "fault" in answer:
        raise source.fault(answer["fault"])
    sheets: dict[str, str] = answer["sheets"]
    return sheets


def _failure(source: Source, complaint: str, job: workbook_worker.Job) -> Exception:
    if cells := workbook_worker.TOO_MANY_CELLS.search(complaint):
        return source.fault(workbook_worker.too_many_cells(int(cells[1]), job.most_cells))
    if workbook_worker.OUT_OF_MEMORY not in complaint:
        return ValueError(complaint.strip().rpartition("\n")[2])  # `parsing` words it
    asked = re.search(r"(\d+) bytes", complaint)
    needed = f"{int(asked[1]):,} bytes of" if asked and int(asked[1]) > job.most_memory else "more"
    return source.fault(
        f"its cells, counting empty ones, need {needed} memory; the limit is {job.most_memory:,} "
        f"bytes; {workbook_worker.STRAY_CELL}"
    )
