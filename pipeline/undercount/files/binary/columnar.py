"""What the footer of a Parquet or ORC file tells, and its rows for the cases that Spark cannot read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import pyarrow as pa
from pyarrow import types

_SPARKS_DIGITS = 38


@dataclass(frozen=True)
class Footer:
    schema: pa.Schema
    rows: int
    zones: dict[str, str]
    """The time zones that columns name."""
    is_proleptic: bool = False
    """Of ORC: whether dates before 1582 are Gregorian, which Spark takes them not to be."""
    suits_spark: bool = True

    @property
    def has_timestamps(self) -> bool:
        return any(map(types.is_timestamp, self.schema.types))

    def holds(self, name: str) -> str | None:
        """`text` or `numbers`; None for anything else."""
        kind = self.schema.field(name).type
        kind = kind.value_type if types.is_dictionary(kind) else kind
        if types.is_string(kind) or types.is_large_string(kind):
            return "text"
        return (
            "numbers" if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind) else None
        )


def read_footer(stream: IO[bytes], form: str) -> Footer:
    source = _opened(stream, form)
    if form == "orc":
        zones = _zones(source.schema)
        suits = not zones and all(_suits_spark(field.type) for field in source.schema)
        return Footer(source.schema, source.nrows, zones, source.writer != "ORC_JAVA", suits)
    schema, meta = source.schema_arrow, source.metadata
    # Without Arrow's own schema, UTC only says that the values are instants.
    zones = _zones(schema) if b"ARROW:schema" in (meta.metadata or {}) else {}
    suits = all(_suits_spark(field.type) for field in schema)
    return Footer(schema, meta.num_rows, zones, suits_spark=suits)


def batches(
    stream: IO[bytes], columns: Sequence[str], rows: int, form: str
) -> Iterator[dict[str, list[Any]]]:
    for batch in record_batches(stream, form, list(columns), rows):
        yield {name: _values(batch.column(name)) for name in columns}


def record_batches(
    stream: IO[bytes], form: str, columns: list[str] | None, rows: int
) -> Iterator[pa.RecordBatch]:
    source = _opened(stream, form)
    if form == "parquet":
        return source.iter_batches(rows, columns=columns)
    stripes = (source.read_stripe(n, columns) for n in range(source.nstripes))
    return (stripe.slice(start, rows) for stripe in stripes for start in range(0, len(stripe), rows))


def int96_columns(stream: IO[bytes]) -> list[str]:
    """Of a Parquet file: the timestamps in the old type, which are instants though they name no zone."""
    return [column.name for column in _opened(stream, "parquet").schema if column.physical_type == "INT96"]


def _opened(stream: IO[bytes], form: str) -> Any:
    import pyarrow.orc
    import pyarrow.parquet

    if form == "orc":
        return pyarrow.orc.ORCFile(stream)
    # In nanoseconds, Spark's and Hive's timestamps overflow outside the years 1677 to 2262.
    return pyarrow.parquet.ParquetFile(stream, coerce_int96_timestamp_unit="us")


def _values(column: pa.Array) -> list[Any]:
    try:
        values = column.to_pylist()
    except (OverflowError, ValueError):
        # Python has no dates before the year 1 or after 9999.
        return column.cast(pa.string()).to_pylist()
    if types.is_float32(column.type):
        return [value if value is None else np.float32(value) for value in values]
    return values


def _zones(schema: pa.Schema) -> dict[str, str]:
    return {field.name: field.type.tz for field in schema if types.is_timestamp(field.type) and field.type.tz}


def _suits_spark(kind: pa.DataType) -> bool:
    if types.is_decimal(kind):
        return kind.precision <= _SPARKS_DIGITS
    return not (types.is_time(kind) or types.is_float16(kind) or isinstance(kind, pa.BaseExtensionType))
