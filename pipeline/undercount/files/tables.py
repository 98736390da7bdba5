"""Reads a table that fits in memory, however it was saved, into cells of text."""

import csv
import io
import logging
import lzma
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from itertools import compress, count

import pandas as pd

from undercount.errors import InputError
from undercount.files.binary.workbook import Workbook, texts
from undercount.files.cells import cell_text
from undercount.files.csv_export import unescape
from undercount.files.paths import read_local
from undercount.files.streams import compression_of, decompressed
from undercount.files.text.dialect import Dialect, records_in, sniff
from undercount.files.text.encoding import decode_rows
from undercount.files.text.header import column_names, find_header
from undercount.files.text.long_lines import LineWatch

logger = logging.getLogger(__name__)

_Rows = list[tuple[int, list[str]]]
_PARQUET, _ZIP = b"PAR1\x15", b"PK\x03\x04"
_COMPRESSIONS = {"gz": "gzip", "bz2": "bzip2", "xz": "xz"}
_MOST_UNPACKED_BYTES = 500_000_000
_BLOCK_BYTES = 1 << 20


def read_table(path: str | os.PathLike[str], *, expected: Sequence[str] = ()) -> pd.DataFrame:
    """The file's cells as trimmed text, None where empty: delimited text (also compressed), xlsx or Parquet.

    `expected` column names help to tell the header from a title, and to choose a workbook's sheet.
    """
    table = parse_table(read_local(path), str(path), expected=expected)
    if table.attrs.get("encoding") == "cp1252":
        logger.warning("%s was read as Windows-1252. If its accents look wrong, save it as UTF-8", path)
    return table


def parse_table(data: bytes, name: str, *, expected: Sequence[str] = ()) -> pd.DataFrame:
    """`read_table` for the bytes of a file; `name` stands for it in messages."""
    return parse_numbered(data, name, expected=expected).reset_index(drop=True)


def parse_numbered(data: bytes, name: str, *, expected: Sequence[str] = ()) -> pd.DataFrame:
    """`parse_table`, indexed by the line (or a sheet's row) on which each record starts."""
    if compression := compression_of(data):
        data = _unpacked(data, name, compression)
    if data.startswith(_PARQUET):
        return _parquet(data, name)
    if data.startswith(_ZIP):
        return _sheet_table(Workbook(data, name), expected)
    return parse_delimited(data, name, sniff(data, name, expected=expected, complete=True))


def parse_delimited(data: bytes, name: str, dialect: Dialect) -> pd.DataFrame:
    records = list(_records(decode_rows(data, name, dialect.encoding), name, dialect))
    rows = [(line, cells) for line, cells in records[dialect.header_row + 1 :] if any(cells)]
    _check_widths(dialect.columns, rows, name)
    frame = _frame(dialect.columns, rows)
    # Tells to_numbers which decimal mark is usual.
    frame.attrs["delimiter"] = dialect.delimiter
    frame.attrs["encoding"] = dialect.encoding
    return frame


def _unpacked(data: bytes, name: str, compression: str) -> bytes:
    """The size is measured before the content is kept, so that refusing a huge file takes no memory."""
    watch, size = LineWatch(name), 0
    try:
        with decompressed(lambda: nullcontext(io.BytesIO(data)), compression) as stream:
            is_text = not stream.read(len(_PARQUET)).startswith((_PARQUET, _ZIP))
            while block := stream.read(_BLOCK_BYTES):
                if is_text:
                    watch.see(block)
                if (size := size + len(block)) > _MOST_UNPACKED_BYTES:
                    raise InputError(
                        f"{name} unpacks to more than the limit of {_MOST_UNPACKED_BYTES // 10**6} MB. If it "
                        "is the right file, unpack it first."
                    )
            stream.seek(0)
            return stream.read()
    except (OSError, EOFError, zlib.error, lzma.LZMAError):
        raise InputError(f"{name} is a damaged or incomplete {_COMPRESSIONS[compression]} file.") from None


def _sheet_table(book: Workbook, expected: Sequence[str]) -> pd.DataFrame:
    """The likeliest sheet's table, indexed by row number."""
    (sheet, *alike), name = book.tables(expected), book.name
    if alike:
        others = ", ".join(repr(other.title) for other in alike)
        logger.warning(
            "%s: only the sheet %r is read, though %s has the same columns", name, sheet.title, others
        )
    rows = [(number, texts(row)) for number, row in book.numbered_rows(sheet)]
    header = find_header([cells for _, cells in rows], expected)
    names, width = rows[header][1], max(len(cells) for _, cells in rows)
    return _frame(column_names(names + [""] * (width - len(names)), name, expected), rows[header + 1 :])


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


def _check_widths(columns: Sequence[str], rows: _Rows, name: str) -> None:
    needed = max(position for position, column in enumerate(columns, start=1) if column)
    for line, cells in rows:
        if len(cells) < needed or any(cells[len(columns) :]):
            found = "1 cell" if len(cells) == 1 else f"{len(cells)} cells"
            raise InputError(
                f"{name}, line {line}: {found} where the header has "
                f"{len(columns)}. Look for a missing or unquoted separator, or a note below the table."
            )


def _frame(columns: Sequence[str], rows: _Rows) -> pd.DataFrame:
    filled, table = set[int](), {}
    for _, cells in () if all(columns) else rows:
        filled.update(compress(count(), cells))
    for position, column in enumerate(columns):
        if column or position in filled:
            table[unescape(column) or f"column {position + 1}"] = [
                unescape(cells[position]) or None if position < len(cells) else None for _, cells in rows
            ]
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
