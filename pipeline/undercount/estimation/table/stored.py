"""A run's table on disk: `table.csv`, and beside it what `fit` needs to repeat the run's figure."""

import hashlib
import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from undercount.errors import InputError
from undercount.estimation.table.columns import read_columns
from undercount.estimation.table.transfers import Transfers
from undercount.files.csv_export import csv_bytes
from undercount.files.stored import TABLE_FILE, refuse_newer, stamped
from undercount.files.tables import parse_table, read_table
from undercount.schemas.coverage_summaries import Overcoverage

_SUFFIX = ".replicates.parquet"
COMPANION_FILE = f"table{_SUFFIX}"
_KEY, _TRANSFERS = b"undercount", "transfers"


@dataclass(frozen=True)
class StoredTable:
    """A table, with the replicates and settings stored beside it. They are defaults for `fit`."""

    table: pd.DataFrame
    source: str
    replicates: np.ndarray | None = None
    lists: list[str] | None = None
    covariates: list[str] | None = None
    fit_options: dict[str, Any] = field(default_factory=dict)
    overcoverage: Overcoverage | None = None
    """What an audit took out of the counts."""
    transfers: Transfers | None = None
    """The people who belong in other strata than the table has them in."""


def own_table(table: pd.DataFrame, lists: Sequence[str], covariates: Sequence[str]) -> StoredTable:
    """A table that we made. Unlike an exported one, it holds no totals and no second spellings."""
    return StoredTable(table, "The table", lists=list(lists), covariates=list(covariates))


def companion_bytes(
    table: pd.DataFrame,
    replicates: np.ndarray | None,
    *,
    lists: Sequence[str],
    covariates: Sequence[str],
    fit_options: Mapping[str, Any],
    overcoverage: Overcoverage | None = None,
    transfers: Transfers | None = None,
) -> bytes:
    """The file to store beside `csv_bytes(table)`. `fit_options` are keyword arguments of `fit`."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    order, digest = _fingerprint(parse_table(csv_bytes(table), TABLE_FILE), TABLE_FILE, lists, covariates)
    about = {
        "lists": list(lists),
        "covariates": list(covariates),
        "fit_options": dict(fit_options),
        "table_sha256": digest,
        **({"overcoverage": overcoverage.to_dict()} if overcoverage else {}),
    }
    rows = np.zeros(0) if replicates is None else check_replicates(replicates, len(table))[:, order]
    columns = pa.table({f"replicate_{number}": row for number, row in enumerate(rows, start=1)})
    if transfers:
        # One file within the other, so that they cannot be parted.
        cells = [transfers.to_bytes(), *[None] * (len(table) - 1)]
        columns = pa.table(
            {
                **dict(zip(columns.column_names, columns.columns, strict=True)),
                _TRANSFERS: pa.array(cells, pa.large_binary()),
            }
        )
    companion = io.BytesIO()
    pq.write_table(
        columns.replace_schema_metadata({_KEY: json.dumps(stamped(about))}), companion, compression="zstd"
    )
    return companion.getvalue()


def load_table(path: Path) -> StoredTable:
    """Any table, with its companion if one lies beside it. A run's folder stands for its table."""
    path = path / TABLE_FILE if (path / TABLE_FILE).is_file() else path
    table = read_table(path, expected=["count"])
    companion = path.with_name(Path(path.name.removesuffix(".gz")).stem + _SUFFIX)
    try:
        return _with_companion(table, str(path), companion.read_bytes(), str(companion))
    except FileNotFoundError:
        return StoredTable(table, str(path))
    except OSError as error:
        raise InputError(f"Cannot read {companion}: {error.strerror}.") from None


def table_from_bytes(table: bytes, companion: bytes) -> StoredTable:
    """A run's table, from the contents of its two files."""
    return _with_companion(parse_table(table, TABLE_FILE), TABLE_FILE, companion, COMPANION_FILE)


def check_replicates(replicates: np.ndarray, rows: int) -> np.ndarray:
    replicates = np.asarray(replicates, dtype=float)
    if replicates.ndim != 2 or replicates.shape[1] != rows or len(replicates) == 1:
        raise InputError(
            f"The replicates must be two or more rows of {rows} counts, one for each row of the table; "
            f"their shape is {replicates.shape}."
        )
    if not np.isfinite(replicates).all():
        raise InputError("The replicates hold a value that is missing or infinite.")
    return replicates


def _with_companion(table: pd.DataFrame, source: str, data: bytes, name: str) -> StoredTable:
    import pyarrow as pa
    import pyarrow.parquet as pq

    remedy = "Restore both from the run, or move it away to fit the table without the review's error."
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        about, columns = json.loads((file.schema_arrow.metadata or {})[_KEY]), file.read().columns
        has_transfers = _TRANSFERS in file.schema_arrow.names
        transfers = Transfers.from_bytes(columns.pop()[0].as_py()) if has_transfers else None
    except (pa.ArrowException, OSError, KeyError, ValueError):
        raise InputError(f"{name} is damaged, or was not written with {source}. {remedy}") from None
    refuse_newer(about, name)
    order, digest = _fingerprint(table, source, about["lists"], about["covariates"])
    if digest != about["table_sha256"]:
        raise InputError(
            f"{name} belongs to another table: {source} has changed since the run wrote it. {remedy}"
        )
    replicates = None
    if columns:
        replicates = np.array([column.to_numpy() for column in columns])[:, np.argsort(order)]
    audited = Overcoverage.from_dict(about["overcoverage"]) if "overcoverage" in about else None
    return StoredTable(
        table,
        source,
        replicates,
        about["lists"],
        about["covariates"],
        about["fit_options"],
        audited,
        transfers,
    )


def _fingerprint(
    table: pd.DataFrame, source: str, lists: Sequence[str], covariates: Sequence[str]
) -> tuple[list[int], str]:
    """The rows' standard order and a hash of their contents, so that sorting or saving anew does no harm."""
    columns = read_columns(table, source, lists, covariates)
    texts = [[value or "" for value in values] for values in columns.values.values()]
    # Single precision is what survives a spreadsheet's fifteen digits for certain.
    counts = columns.counts.astype(np.float32).tolist()
    rows = list(zip(columns.patterns.tolist(), *texts, counts, strict=True))
    order = sorted(range(len(rows)), key=rows.__getitem__)
    return order, hashlib.sha256(json.dumps([rows[index] for index in order]).encode()).hexdigest()
