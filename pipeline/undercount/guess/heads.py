"""Reads the first rows of a register without Spark, and estimates how many follow."""

import csv
import gzip
import io
import json
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa

from undercount.config.sections import Register
from undercount.engines.storage import LocalStorage, StoredFile
from undercount.errors import InputError
from undercount.files.cells import cell_text
from undercount.files.dialect import sniff
from undercount.files.encoding import decode
from undercount.files.paths import is_remote, local_path
from undercount.files.tables import sheet_table
from undercount.files.workbook import sheet_rows
from undercount.profiles.locations import file_format, register_files

HEAD_ROWS = 30_000
UNNAMED = "unnamed column "
_HEAD_BYTES = 6 << 20
_HEAD_PARTS = 50
_WORKBOOK_CELL_BYTES = 6  # Roughly, once compressed.


@dataclass(frozen=True)
class Head:
    """A register's first rows as trimmed text; an empty cell is an empty string.

    An array is a tuple of texts, and anything more deeply nested an empty dict.
    """

    path: str
    rows: pd.DataFrame
    size: int
    """The register's number of rows: an estimate unless it equals `len(rows)`."""


def read_head(path: str) -> Head:
    if is_remote(path):
        raise InputError(f"{path}: init reads local files. Run it on a copy of one part, then edit the path.")
    storage, register = LocalStorage(), Register(name=path, id=None, path=local_path(path))
    files = register_files(storage, register)
    form = file_format(storage, register, files)
    tables, size, bytes_seen = [], 0.0, 0
    for file in files[:_HEAD_PARTS]:
        try:
            table, rows = _READERS[form](file)
        except (OSError, EOFError, zlib.error, csv.Error, pa.ArrowException) as error:
            cause = getattr(error, "strerror", None) or f"it is damaged, or not {form}"
            raise InputError(f"Cannot read {file.path}: {cause}.") from None
        tables.append(table)
        size += rows
        bytes_seen += file.size
        if sum(map(len, tables)) >= HEAD_ROWS:
            break
    head = pd.concat(tables, ignore_index=True)[:HEAD_ROWS].fillna("")
    if head.empty:
        raise InputError(f"{path} has no rows below its column names.")
    return Head(str(register.path), head, round(size * sum(file.size for file in files) / bytes_seen))


def _first_bytes(file: StoredFile) -> tuple[bytes, float]:
    """The start of the file, unzipped, and the share of the file that it is."""
    with open(file.path, "rb") as raw:
        stream = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
        data = stream.read(_HEAD_BYTES)
        return data, raw.tell() / (file.size + 1) if stream.read(1) else 1.0


def _delimited(file: StoredFile) -> tuple[pd.DataFrame, float]:
    data, share = _first_bytes(file)
    dialect = sniff(data, file.path, complete=share == 1)
    text = io.StringIO(decode(data, file.path, dialect.encoding, complete=share == 1), newline="")
    records = list(csv.reader(text, delimiter=dialect.delimiter, skipinitialspace=True))
    records = [
        record for record in records[dialect.header_row + 1 : None if share == 1 else -1] if any(record)
    ]
    # Ragged rows are for `check` to report; a guess can do with what they have.
    cells = {
        name or f"{UNNAMED}{position + 1}": [
            record[position].strip() if position < len(record) else "" for record in records[:HEAD_ROWS]
        ]
        for position, name in enumerate(dialect.columns)
    }
    return pd.DataFrame(cells, dtype=object), len(records) / share


def _json_lines(file: StoredFile) -> tuple[pd.DataFrame, float]:
    data, share = _first_bytes(file)
    lines = [line for line in data.splitlines()[: None if share == 1 else -1] if line.strip()]
    try:
        rows = [_as_text(json.loads(line)) for line in lines[:HEAD_ROWS]]
    except (ValueError, AttributeError):
        raise InputError(f"{file.path}: not every line is one JSON object, as JSON Lines requires.") from None
    return pd.DataFrame(rows, dtype=object), len(lines) / share


def _parquet(file: StoredFile) -> tuple[pd.DataFrame, float]:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(file.path) as source:
        return _from_arrow(next(source.iter_batches(HEAD_ROWS), None)), source.metadata.num_rows


def _orc(file: StoredFile) -> tuple[pd.DataFrame, float]:
    import pyarrow.orc

    source = pyarrow.orc.ORCFile(file.path)
    return _from_arrow(source.read_stripe(0) if source.nstripes else None), source.nrows


def _workbook(file: StoredFile) -> tuple[pd.DataFrame, float]:
    rows = sheet_rows(LocalStorage().read(file.path), file.path, (), HEAD_ROWS)
    table = sheet_table(rows, file.path)
    if len(rows) < HEAD_ROWS:
        return table, len(table)
    return table, max(HEAD_ROWS, file.size / (_WORKBOOK_CELL_BYTES * table.shape[1]))


def _from_arrow(batch: pa.RecordBatch | None) -> pd.DataFrame:
    rows = [] if batch is None else batch.slice(0, HEAD_ROWS).to_pylist()
    return pd.DataFrame([_as_text(row) for row in rows], dtype=object)


def _as_text(row: dict[str, object]) -> dict[str, object]:
    return {name.strip(): _cell(value) for name, value in row.items()}


def _cell(value: object) -> object:
    if not isinstance(value, list):
        return {} if isinstance(value, dict) else cell_text(value)
    # Arrow gives a map as a list of tuples.
    if any(isinstance(item, dict | list | tuple) for item in value):
        return {}
    return tuple(filter(None, map(cell_text, value)))


_READERS: dict[str, Callable[[StoredFile], tuple[pd.DataFrame, float]]] = {
    "csv": _delimited,
    "jsonl": _json_lines,
    "parquet": _parquet,
    "orc": _orc,
    "xlsx": _workbook,
}
