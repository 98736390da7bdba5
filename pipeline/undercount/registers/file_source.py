"""A register that is kept in files, of any format."""

import re
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from undercount.config.sections import Register
from undercount.engines.frames import from_driver, union
from undercount.errors import InputError
from undercount.files.paths import spark_pattern
from undercount.files.tables import parse_delimited
from undercount.profiles import agreement
from undercount.profiles.locations import Inventory
from undercount.profiles.parts import DRIVER_FILE_BYTES, Part, find_parts, with_late_encoding
from undercount.registers import timestamps
from undercount.registers.cells import Cells, as_text, plain_number
from undercount.registers.delimited import read_text
from undercount.registers.sources import zone_warning
from undercount.registers.staging import Staging

_CORRUPT_JSON = "_corrupt_record"


class FileSource:
    def __init__(
        self,
        spark: SparkSession,
        register: Register,
        inventory: Inventory,
        staging: Staging,
        expected: list[str],
    ) -> None:
        """`expected` column names help to find the header below a title."""
        self.label = str(register.path)
        self._spark, self._register, self._inventory, self._staging = spark, register, inventory, staging
        self._parts = list(find_parts(inventory, register, expected))
        agreement.refuse_records_as_headers(self._parts, expected)
        self.columns = self._columns()

    def _columns(self) -> list[str]:
        is_json = self._parts[0].file.form == "jsonl"
        own = [self._json_schema.names] if is_json else [part.columns for part in self._parts]
        if is_json and len(set(own[0])) > len({name.casefold() for name in own[0]}):
            raise InputError(f"{self.label}: two keys differ only in their letter case")
        return agreement.merged_columns([*own, *(list(part.file.folders) for part in self._parts)])

    @property
    def stated_rows(self) -> int | None:
        counts = [part.rows for part in self._parts if part.rows is not None]
        return sum(counts) if len(counts) == len(self._parts) else None

    def readings(self, used: Sequence[str], numeric: Collection[str]) -> Iterator[Cells]:
        evolves = self._inventory.snapshot is not None
        warnings = [
            *agreement.check_agreement(self._parts, used, numeric, self._register, evolves=evolves),
            *agreement.guess_warnings(self._parts, self._register),
            *agreement.left_out_warnings(self.label, self._inventory.left_out),
        ]
        names = {f"_{self.columns.index(name)}": name for name in used}
        yield self._read(self._parts, names, False, warnings)
        if all(part.dialect and not part.dialect.spans for part in self._parts):
            yield self._read(self._parts, names, True, warnings)
            escaped = [
                replace(p, dialect=replace(p.dialect, backslash=True)) for p in self._parts if p.dialect
            ]
            for line_breaks in (False, True) if escaped != self._parts else ():
                yield self._read(escaped, names, line_breaks, warnings)

    def guess_encoding_again(self) -> bool:
        doubted = any(part.guessed_from_ascii for part in self._parts)
        self._parts = [with_late_encoding(part) if part.guessed_from_ascii else part for part in self._parts]
        return doubted

    def name_malformed_line(self) -> None:
        """Spark cannot say on which line a row is; the reader of small tables can."""
        if any(part.dialect and part.dialect.spans for part in self._parts):
            raise InputError(f"{self.label}: its columns do not line up in every row; give their `layout`")
        for part in self._parts if sum(part.file.size for part in self._parts) <= DRIVER_FILE_BYTES else []:
            data, complete = part.file.head(DRIVER_FILE_BYTES)
            if complete and part.dialect:
                parse_delimited(data, part.label, part.dialect)

    def _read(
        self, parts: list[Part], names: dict[str, str], line_breaks: bool, warnings: list[str]
    ) -> Cells:
        frames, warnings = [], list(warnings)
        on_driver = [part for part in parts if part.is_read_on_driver]
        if on_driver:
            frames.append(self._staging.converted(self._spark, on_driver, names))
        for group in _grouped([part for part in parts if not part.is_read_on_driver], _reading_key):
            paths = [self._staging.reachable(part.file) for part in group]
            if dialect := group[0].dialect:
                frame = _picked(
                    read_text(self._spark, paths, dialect, line_breaks=line_breaks), dialect.columns, names
                )
            elif group[0].footer:
                frame = self._columnar(group[0], paths, names, warnings)
            else:
                frame = self._json(paths, names)
            frames.append(_with_folders(frame, group, paths, names))
        frame = union(frames)
        absent = {own: F.lit(None).cast("string") for own in names if own not in frame.columns}
        malformed = F.coalesce("malformed", F.lit(False)) if "malformed" in frame.columns else F.lit(False)
        return Cells(
            self.columns, frame.withColumns(absent | {"malformed": malformed}), list(dict.fromkeys(warnings))
        )

    def _columnar(
        self, part: Part, paths: list[str], names: dict[str, str], warnings: list[str]
    ) -> DataFrame:
        assert part.footer
        stored = self._spark.read.load([spark_pattern(path) for path in paths], part.file.form)
        frame = _picked(stored, stored.columns, names)
        for field in frame.schema:
            name, value = str(agreement.own_name(names[field.name], part.columns)), F.col(field.name)
            zone, is_instant = part.footer.zones.get(name), isinstance(field.dataType, T.TimestampType)
            if isinstance(field.dataType, T.DateType) and part.footer.is_proleptic:
                value = timestamps.as_gregorian(value)
            elif is_instant and part.file.form == "orc":
                value = timestamps.in_zone(timestamps.in_utc(value), timestamps.java_zone(self._spark))
            elif is_instant or isinstance(field.dataType, T.LongType):
                stored_as = part.footer.schema.field(name).type
                if not pa.types.is_timestamp(stored_as):
                    continue
                value = timestamps.in_utc(value) if is_instant else timestamps.from_nanoseconds(value)
                if is_instant or stored_as.tz:
                    value, assumed = timestamps.local_time(frame, value, self._register.time_zone or zone)
                    warnings += zone_warning(self.label, names[field.name], assumed, self._register)
            frame = frame.withColumn(field.name, value)
        return as_text(frame, frame.columns)

    @cached_property
    def _json_schema(self) -> T.StructType:
        paths = [spark_pattern(self._staging.reachable(part.file)) for part in self._parts]
        schema = self._spark.read.json(paths, columnNameOfCorruptRecord=_CORRUPT_JSON).schema
        if _CORRUPT_JSON in schema.names:
            raise InputError(f"{self.label}: not every line is one JSON object, as JSON Lines requires")
        return schema

    def _json(self, paths: list[str], names: dict[str, str]) -> DataFrame:
        """Numbers are read as text, so that long ones keep their digits."""
        kinds = {field.name: field.dataType for field in self._json_schema}
        schema = T.StructType([T.StructField(name, _as_strings(kind)) for name, kind in kinds.items()])
        frame = _picked(
            self._spark.read.json([spark_pattern(path) for path in paths], schema), list(kinds), names
        )
        numbers = []
        for own in frame.columns:
            kind = kinds[str(agreement.own_name(names[own], kinds))]
            if isinstance(kind, T.NumericType):
                frame = frame.withColumn(own, F.nullif(plain_number(F.col(own)), F.lit("NaN")))
                numbers.append(own)
            elif isinstance(kind, T.ArrayType) and isinstance(kind.elementType, T.NumericType):
                frame = frame.withColumn(own, F.transform(own, plain_number))
        return as_text(frame, frame.columns).select(
            "*", *(F.col(own).alias(f"{own}_number") for own in numbers)
        )


def _as_strings(kind: T.DataType) -> T.DataType:
    if isinstance(kind, T.StructType):
        return T.StructType([T.StructField(field.name, _as_strings(field.dataType)) for field in kind])
    return T.ArrayType(_as_strings(kind.elementType)) if isinstance(kind, T.ArrayType) else T.StringType()


def _reading_key(part: Part) -> Hashable:
    footer = part.footer and (part.footer.schema.to_string(False, False, False), part.footer.is_proleptic)
    return repr(part.dialect), footer, part.footer and str(part.footer.zones)


def _grouped(parts: list[Part], key: Callable[[Part], Hashable]) -> list[list[Part]]:
    groups: dict[Hashable, list[Part]] = {}
    for part in parts:
        groups.setdefault(key(part), []).append(part)
    return list(groups.values())


def _picked(frame: DataFrame, stored: list[str], names: dict[str, str]) -> DataFrame:
    """Those of `names` that are among a frame's first columns, which the files call `stored`."""
    found = {own: agreement.own_name(name, stored) for own, name in names.items()}
    rest = frame.columns[len(stored) :]
    positional = frame.toDF(*(f"stored_{n}" for n in range(len(stored))), *rest)
    return positional.select(
        *(F.col(f"stored_{stored.index(s)}").alias(own) for own, s in found.items() if s), *rest
    )


def _with_folders(frame: DataFrame, parts: list[Part], paths: list[str], names: dict[str, str]) -> DataFrame:
    """Fills in the values that folders such as region=North give."""
    values = {
        f"folder{own}": [
            part.file.folders.get(agreement.own_name(name, part.file.folders) or "") for part in parts
        ]
        for own, name in names.items()
        if any(agreement.own_name(name, part.file.folders) for part in parts)
    }
    if not values:
        return frame
    # Hadoop respells the start of a URI, so files are told apart by as few last segments as will do.
    segments = [re.split("/+", path) for path in paths]
    depth = next(n for n in range(1, 1000) if len({tuple(each[-n:]) for each in segments}) == len(paths))
    table = pd.DataFrame({"file": ["/".join(each[-depth:]) for each in segments], **values}, dtype=object)
    lookup = from_driver(frame.sparkSession, table, ", ".join(f"{name} string" for name in table))
    file = F.url_decode(
        F.replace(F.substring_index(F.input_file_name(), "/", -depth), F.lit("+"), F.lit("%2B"))
    )
    joined = frame.withColumn("file", file).join(
        F.broadcast(lookup.withColumn("found", F.lit(1))), "file", "left"
    )

    def filled(own: str) -> Column:
        value = F.when(F.col("found").isNull(), F.raise_error("a file is not among those listed"))
        return F.coalesce(*[F.col(own)] * (own in frame.columns), value.otherwise(F.col(f"folder{own}")))

    changed = {own: filled(own) for own in names if f"folder{own}" in values}
    return joined.withColumns(changed).drop("file", "found", *values)
