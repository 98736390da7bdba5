"""Reads a table that fits in memory, however it was saved, into cells of text."""

import csv
import gzip
import io
import os
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from undercount.errors import InputError
from undercount.files.cells import cell_text
from undercount.files.dialect import sniff
from undercount.files.encoding import decode
from undercount.files.header import column_names, find_header
from undercount.files.spreadsheet import unescape
from undercount.files.workbook import sheet_rows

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
        return sheet_table(sheet_rows(data, name, expected), name, expected)
    dialect = sniff(data, name, expected=expected, complete=True)
    records = list(_records(decode(data, name, dialect.encoding), name, dialect.delimiter))
    frame = _frame(dialect.columns, records[dialect.header_row + 1 :], name)
    # Tells to_numbers which decimal mark is usual.
    frame.attrs["delimiter"] = dialect.delimiter
    return frame


def sheet_table(rows: list[list[str]], name: str, expected: Sequence[str] = ()) -> pd.DataFrame:
    """The table among a sheet's rows, indexed by row number."""
    if not any(map(any, rows)):
        raise InputError(f"{name} is empty: it has no row of column names.")
    width = max(map(len, rows))
    rows = [row + [""] * (width - len(row)) for row in rows]
    header = find_header(rows, expected)
    return _frame(column_names(rows[header], name), list(enumerate(rows, start=1))[header + 1 :], name)


def _records(text: str, name: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    lines = io.StringIO(text, newline="").readlines()
    # The reader takes an open quote to run to the end of the file; then it swallows this last, empty line.
    reader = csv.reader([*lines, "\n"], delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for record in reader:
            if record and reader.line_num > len(lines):
                raise csv.Error
            if reader.line_num > done + 1:
                _check_quotes(lines[done : reader.line_num], delimiter)
            yield done + 1, [cell.strip() for cell in record]
            done = reader.line_num
    except csv.Error:
        raise InputError(f"{name}, line {done + 1}: a quote is opened and never closed.") from None


def _check_quotes(lines: list[str], delimiter: str) -> None:
    """Fails when a stray quote has swallowed the rows down to the next quoted cell."""
    tight = "".join(lines)
    while '" ' in tight:
        tight = tight.replace('" ', '"')
    list(csv.reader(io.StringIO(tight, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True))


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
    except (pa.ArrowException, OSError):
        raise InputError(f"{name} is a damaged or incomplete Parquet file.") from None
    names = column_names([column.strip() for column in table.column_names], name)
    cells = {
        column: [cell_text(value) or None for value in values.to_pylist()]
        for column, values in zip(names, table.columns, strict=True)
        if not column.startswith("__index_level_")
    }
    return pd.DataFrame(cells, index=range(1, table.num_rows + 1), dtype=object)
