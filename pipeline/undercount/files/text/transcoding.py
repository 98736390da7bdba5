"""Turns files into Arrow tables of bounded size, for an engine that cannot read them as Spark does."""

import csv
import io
import json
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from undercount.files.binary import columnar
from undercount.files.text.dialect import Dialect, records_in

BLOCK_ROWS = 100_000
_BLANKS = "".join(map(chr, range(33)))


def delimited_tables(stream: IO[bytes], dialect: Dialect) -> Iterator[pa.Table]:
    """Trimmed cells `_0`, `_1`, ..., and whether the row has the `wrong_width`."""
    width = len(dialect.columns)
    needed = max(position for position, name in enumerate(dialect.columns, start=1) if name)
    for rows in _rows(io.TextIOWrapper(stream, dialect.encoding, "replace", newline=""), dialect):
        values, offsets = pc.ascii_trim(rows.values, _BLANKS), rows.offsets.to_numpy()
        lengths, is_filled = np.diff(offsets), np.asarray(pc.binary_length(values)) > 0
        values, filled = pc.if_else(is_filled, values, None), np.append(0, is_filled.cumsum())
        cells = {f"_{n}": values.take(pa.array(offsets[:-1] + n, mask=lengths <= n)) for n in range(width)}
        too_many = filled[offsets[1:]] > filled[offsets[:-1] + np.minimum(lengths, width)]
        yield pa.table(cells | {"wrong_width": (lengths < needed) | too_many})


def _rows(text: IO[str], dialect: Dialect) -> Iterator[pa.ListArray]:
    lines = chain(filter(None, [text.readline().removeprefix("\ufeff")]), text)
    while some := list(islice(lines, BLOCK_ROWS)):
        block = pa.array(some, pa.string())
        # Without quotes or escapes a line is a row, which Arrow splits ten times as fast.
        if not any(pc.any(pc.match_substring(block, mark)).as_py() for mark in '"\\'):
            yield pc.split_pattern(pc.ascii_rtrim(block, "\r\n"), dialect.delimiter)
            continue
        # As many rows as lines, so the reader takes all these and stops at the end of a row.
        records = records_in(chain(some, lines), dialect.delimiter, backslash=dialect.backslash)
        yield pa.array(list(islice(_surviving(records, dialect), len(some))), pa.list_(pa.string()))


def _surviving(reader: Iterator[list[str]], dialect: Dialect) -> Iterator[list[str]]:
    """A cell that never ends becomes a row of too many cells."""
    while True:
        try:
            return (yield from reader)
        except csv.Error:
            yield ["?"] * (len(dialect.columns) + 1)


def line_tables(stream: IO[bytes], encoding: str) -> Iterator[pa.Table]:
    """Each line as its `value`."""
    text = io.TextIOWrapper(stream, encoding, "replace")
    while lines := [line.removesuffix("\n") for line in islice(text, BLOCK_ROWS)]:
        yield pa.table({"value": pa.array(lines, pa.string())})


def columnar_tables(stream: IO[bytes], form: str) -> Iterator[pa.Table]:
    """With timestamps in microseconds. Those that Spark takes for instants are in UTC."""
    instants = columnar.int96_columns(stream) if form == "parquet" else []
    # A file without rows still has columns.
    empty = columnar.read_footer(stream, form).schema.empty_table()
    for batch in chain([empty], columnar.record_batches(stream, form, None, BLOCK_ROWS)):
        table = pa.table(batch).replace_schema_metadata()
        for n, field in enumerate(table.schema):
            if types.is_timestamp(field.type):
                kind = pa.timestamp("us", "UTC" if field.type.tz or field.name in instants else None)
                clock = table[n].cast(pa.timestamp(field.type.unit))
                clock = pc.floor_temporal(clock, unit="microsecond") if field.type.unit == "ns" else clock
                table = table.set_column(n, field.name, clock.cast(kind))
        yield table


class _Number(str):
    """As it was written, so that a long one keeps its digits."""


def json_records(stream: IO[bytes]) -> Iterator[dict[str, object]]:
    """Raises ValueError at a line that is no object, nor a list of them."""
    decoder = json.JSONDecoder(parse_float=_Number, parse_int=_Number, parse_constant=_Number)
    for line in filter(str.strip, io.TextIOWrapper(stream, "utf-8-sig", "replace")):
        value = decoder.decode(line)
        for record in value if isinstance(value, list) else [value]:
            if not isinstance(record, dict):
                raise ValueError
            yield record


def json_shape(value: Any, so_far: Any = None) -> Any:
    """What Spark would infer from the values so far: `float`, `str`, [a shape] or {key: a shape}."""
    if value is None or value == "" or so_far is str:
        return so_far
    if isinstance(value, dict) and (so_far is None or isinstance(so_far, dict)):
        known = so_far or {}
        return known | {key: json_shape(each, known.get(key)) for key, each in value.items()}
    if isinstance(value, list) and (so_far is None or isinstance(so_far, list)):
        (shape,) = so_far or [None]
        for each in value:
            shape = json_shape(each, shape)
        return [shape]
    return float if isinstance(value, _Number) and so_far in (None, float) else str


def json_type(shape: Any, numbers: pa.DataType) -> pa.DataType:
    if isinstance(shape, dict) and shape:
        return pa.struct([(key, json_type(shape[key], numbers)) for key in sorted(shape)])
    if isinstance(shape, list):
        return pa.list_(json_type(shape[0], numbers))
    return numbers if shape is float else pa.string()


def json_tables(records: Iterable[dict[str, object]], shape: dict[str, object]) -> Iterator[pa.Table]:
    """Numbers are text."""
    fitted, kind = (_fitted(record, shape) for record in records), json_type(shape, pa.string())
    while some := list(islice(fitted, BLOCK_ROWS)):
        yield pa.Table.from_struct_array(pa.array(some, kind))


def _fitted(value: Any, shape: Any) -> Any:
    if value is None or (value == "" and isinstance(shape, dict | list)):
        return None
    if isinstance(shape, dict) and shape:
        return {key: _fitted(each, shape[key]) for key, each in value.items()}
    if isinstance(shape, list):
        return [_fitted(each, shape[0]) for each in value]
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, separators=(",", ":"))
