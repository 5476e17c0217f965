"""A table from delimited text, or from the sheet of a workbook that has its columns."""

from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

from electrosense import InputError
from electrosense_client.extras import require
from electrosense_client.files.table import Table
from electrosense_client.files.text import Source

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
TABLES = (".csv", ".tsv", ".txt", ".tab", ".dat", *WORKBOOKS)


def open_table(
    source: Source,
    file: BinaryIO,
    is_header: Callable[[set[str]], bool],
    wanted: str,
    bare: bool = False,
) -> Table:
    if source.suffix not in WORKBOOKS:
        return Table(source, source.lines(file), is_header, wanted, bare)
    calamine = require("python_calamine", "sheets")
    with source.parsing("not a readable workbook"):
        book = calamine.CalamineWorkbook.from_filelike(file)
        if source.sheet and source.sheet not in book.sheet_names:
            raise source.fault(f"has no sheet {source.sheet!r}, only {', '.join(book.sheet_names)}")
        names = [source.sheet] if source.sheet else book.sheet_names
        sheets = {name: book.get_sheet_by_name(name).to_python(False) for name in names}
    tables, failure = {}, source.fault("holds no sheet")
    for name, rows in sheets.items():
        try:
            tables[name] = Table(
                source, _lines(rows, source.decimal or "."), is_header, wanted, bare
            )
        except InputError as error:
            failure = error
    if not tables:
        raise failure
    fitting = [name for name, table in tables.items() if table.fits] or list(tables)[:1]
    if len(fitting) > 1:
        source.warn(f"of the sheets {', '.join(fitting)}, the first is read; --sheet chooses")
    return tables[fitting[0]]


def _lines(rows: list[list[Any]], decimal: str) -> Iterator[str]:
    def text(cell: Any) -> str:
        if isinstance(cell, float):
            return str(cell).removesuffix(".0").replace(".", decimal)
        return " ".join(str(cell).replace('"', "").split())

    return ("\t".join(map(text, row)) + "\n" for row in rows)
