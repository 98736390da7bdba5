"""Reads a table that fits in memory, however it was saved, into cells of text."""

import csv
import gzip
import io
import logging
import os
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from undercount.errors import InputError
from undercount.files.cells import cell_text
from undercount.files.dialect import Dialect, records_in, sniff
from undercount.files.encoding import decode
from undercount.files.header import column_names, find_header
from undercount.files.spreadsheet import unescape
from undercount.files.workbook import Workbook, texts

logger = logging.getLogger(__name__)

_Rows = list[tuple[int, list[str]]]


def read_table(path: str | os.PathLike[str], *, expected: Sequence[str] = ()) -> pd.DataFrame:
    """The file's cells as trimmed text, None where empty: delimited text (also gzipped), xlsx or Parquet.

    `expected` column names help to tell the header from a title, and to choose a workbook's sheet.
    """
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    return parse_table(data, str(path), expected=expected)


def parse_table(data: bytes, name: str, *, expected: Sequence[str] = ()) -> pd.DataFrame:
    """`read_table` for the bytes of a file; `name` stands for it in messages."""
    return parse_numbered(data, name, expected=expected).reset_index(drop=True)


def parse_numbered(data: bytes, name: str, *, expected: Sequence[str] = ()) -> pd.DataFrame:
    """`parse_table`, indexed by the line (or a sheet's row) on which each record starts."""
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{name} is a damaged or incomplete gzip file.") from None
    if data.startswith(b"PAR1\x15"):
        return _parquet(data, name)
    if data.startswith(b"PK\x03\x04"):
        return _sheet_table(Workbook(data, name), expected)
    return parse_delimited(data, name, sniff(data, name, expected=expected, complete=True))


def parse_delimited(data: bytes, name: str, dialect: Dialect) -> pd.DataFrame:
    records = list(_records(decode(data, name, dialect.encoding), name, dialect))
    frame = _frame(dialect.columns, records[dialect.header_row + 1 :], name)
    # Tells to_numbers which decimal mark is usual.
    frame.attrs["delimiter"] = dialect.delimiter
    return frame


def _sheet_table(book: Workbook, expected: Sequence[str]) -> pd.DataFrame:
    """The likeliest sheet's table, indexed by row number."""
    (sheet, *alike), name = book.tables(expected), book.name
    if alike:
        others = ", ".join(repr(other.title) for other in alike)
        logger.warning(
            "%s: only the sheet %r is read, though %s has the same columns", name, sheet.title, others
        )
    rows = [texts(row) for row in book.rows(sheet)]
    width = max(map(len, rows))
    rows = [row + [""] * (width - len(row)) for row in rows]
    header = find_header(rows, expected)
    return _frame(
        column_names(rows[header], name, expected), list(enumerate(rows, start=1))[header + 1 :], name
    )


def _records(text: str, name: str, dialect: Dialect) -> Iterator[tuple[int, list[str]]]:
    lines = io.StringIO(text, newline="").readlines()
    # The reader takes an open quote to run to the end of the file; then it swallows this last, empty line.
    reader = records_in([*lines, "\n"], dialect.delimiter, backslash=dialect.backslash)
    done = 0
    try:
        for record in reader:
            if record and reader.line_num > len(lines):
                raise csv.Error
            if reader.line_num > done + 1:
                _check_quotes(lines[done : reader.line_num], dialect)
            yield done + 1, [cell.strip() for cell in record]
            done = reader.line_num
    except csv.Error:
        raise InputError(f"{name}, line {done + 1}: a quote is opened and never closed.") from None


def _check_quotes(lines: list[str], dialect: Dialect) -> None:
    """Fails when a stray quote has swallowed the rows down to the next quoted cell."""
    tight = "".join(lines)
    while '" ' in tight:
        tight = tight.replace('" ', '"')
    list(
        records_in(
            io.StringIO(tight, newline=""), dialect.delimiter, backslash=dialect.backslash, strict=True
        )
    )


def _frame(columns: Sequence[str], rows: _Rows, name: str) -> pd.DataFrame:
    rows = [(line, cells) for line, cells in rows if any(cells)]
    needed = max(position for position, column in enumerate(columns, start=1) if column)
    for line, cells in rows:
        if len(cells) < needed or any(cells[len(columns) :]):
            raise InputError(
                f"{name}, line {line}: {len(cells)} cell{'s' * (len(cells) != 1)} where the header has "
                f"{len(columns)}. Look for a missing or unquoted separator, or a note below the table."
            )
    table = {}
    for position, column in enumerate(columns):
        values = [unescape(cells[position]) or None if position < len(cells) else None for _, cells in rows]
        if column or any(values):
            table[unescape(column) or f"column {position + 1}"] = values
    return pd.DataFrame(table, index=[line for line, _ in rows], dtype=object)


def _parquet(data: bytes, name: str) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        table = pq.ParquetFile(pa.BufferReader(data)).read()
    except (pa.ArrowException, OSError, ValueError):
        raise InputError(f"{name} is a damaged or incomplete Parquet file.") from None
    names = column_names([column.strip() for column in table.column_names], name, table.column_names)
    cells = {
        column: [cell_text(value) or None for value in values.to_pylist()]
        for column, values in zip(names, table.columns, strict=True)
        if not column.startswith("__index_level_")
    }
    return pd.DataFrame(cells, index=range(1, table.num_rows + 1), dtype=object)
