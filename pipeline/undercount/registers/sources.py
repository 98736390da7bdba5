"""Opening a register, wherever it is kept, as a frame of text columns."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import cast

import pandas as pd
from pandas.api.types import is_list_like
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from undercount.config.sections import Jdbc, Register
from undercount.engines.frames import from_driver, union
from undercount.engines.storage import Storage, StoredFile
from undercount.errors import InputError
from undercount.files.cells import cell_text
from undercount.files.names import match_name
from undercount.files.paths import spark_pattern
from undercount.files.tables import parse_table
from undercount.profiles.locations import file_format, register_files
from undercount.registers.delimited import DelimitedPart, inspect_part, read_delimited

DRIVER_FILE_BYTES = 50 << 20
_CORRUPT_JSON = "_corrupt_record"
VALUE_GAP = "\x1f"


@dataclass(frozen=True)
class Source:
    """`frame` has a text column `_0`, `_1`, ... for each of `columns`, and `malformed`.

    An array's elements are also in `_0_values`, with VALUE_GAP between them.
    """

    label: str
    columns: list[str]
    frame: DataFrame
    parts: tuple[DelimitedPart, ...] = ()

    def column(self, name: str) -> Column:
        return F.col(f"_{self.columns.index(name)}")

    def values(self, name: str) -> Column:
        own = f"_{self.columns.index(name)}_values"
        return F.col(own) if own in self.frame.columns else self.column(name)

    def is_array(self, name: str) -> bool:
        return f"_{self.columns.index(name)}_values" in self.frame.columns

    def checksum(self) -> list[str]:
        """Depends on the rows, and not on their order."""
        cells = F.to_json(F.array(*(f"_{n}" for n in range(len(self.columns)))))
        totals = self.frame.agg(F.count("*"), F.sum(F.xxhash64(cells).cast("decimal(38,0)")))
        return [str(total) for total in totals.collect()[0]]

    def read_again(self, *, line_breaks: bool, encoding: str | None) -> "Source":
        """Delimited files once more, when their rows belied what their heads suggested."""
        parts = [
            replace(part, dialect=replace(part.dialect, encoding=encoding))
            if encoding and part.guessed_from_ascii
            else part
            for part in self.parts
        ]
        return _delimited(self.frame.sparkSession, self.label, parts, line_breaks)


def open_frame(spark: SparkSession, register: Register, frame: DataFrame | pd.DataFrame) -> Source:
    label = f"the DataFrame of register {register.name!r}"
    if isinstance(frame, pd.DataFrame):
        return _from_pandas(spark, label, frame)
    return _as_text(label, frame)


def open_source(
    spark: SparkSession, register: Register, storage_for: Callable[[str], Storage], expected: list[str]
) -> Source:
    """`expected` column names help to find the header below a title."""
    if register.table:
        return _as_text(f"table {register.table}", spark.table(register.table))
    if register.jdbc:
        return _as_text(f"JDBC table {register.jdbc.table}", _read_jdbc(spark, register.jdbc))
    path = str(register.path)
    storage = storage_for(path)
    files = register_files(storage, register)
    match file_format(storage, register, files):
        case "csv":
            parts = [inspect_part(storage, file, register, expected) for file in files]
            return _delimited(spark, path, parts, line_breaks=False)
        case "xlsx":
            return _from_pandas(spark, path, pd.concat([_workbook(storage, f, expected) for f in files]))
        case format_name:
            # Given a folder, Spark also finds the columns that its subfolders are named by.
            whole = storage.exists(path)
            paths = [spark_pattern(name) for name in ([path] if whole else [file.path for file in files])]
            if format_name != "jsonl":
                return _as_text(path, spark.read.option("mergeSchema", True).load(paths, format_name))
            frame = spark.read.json(paths, primitivesAsString=True, columnNameOfCorruptRecord=_CORRUPT_JSON)
            if _CORRUPT_JSON in frame.columns:
                raise InputError(f"{path}: not every line is one JSON object, as JSON Lines requires")
            return _as_text(path, frame)


def _read_jdbc(spark: SparkSession, jdbc: Jdbc) -> DataFrame:
    options = {"url": jdbc.url, "dbtable": jdbc.table, "fetchsize": "10000"}
    if jdbc.user:
        options["user"] = jdbc.user
    if jdbc.password_env:
        if jdbc.password_env not in os.environ:
            raise InputError(f"jdbc.password_env: the environment variable {jdbc.password_env} is not set")
        options["password"] = os.environ[jdbc.password_env]
    return spark.read.format("jdbc").options(**options | jdbc.options).load()


def _workbook(storage: Storage, file: StoredFile, expected: list[str]) -> pd.DataFrame:
    if file.size > DRIVER_FILE_BYTES:
        raise InputError(f"{file.path}: a workbook may have {DRIVER_FILE_BYTES >> 20} MB; save it as CSV")
    return parse_table(storage.read(file.path), file.path, expected=expected)


def _from_pandas(spark: SparkSession, label: str, table: pd.DataFrame) -> Source:
    def values(cell: object) -> str | None:
        return VALUE_GAP.join(map(cell_text, cast(Iterable, cell) if is_list_like(cell) else [cell])) or None

    cells = pd.DataFrame(index=range(len(table)))
    for n, (_, column) in enumerate(table.items()):
        cells[f"_{n}"] = pd.Series([cell_text(cell) or None for cell in column], dtype=object)
        if column.dtype == object and column.map(is_list_like).any():
            cells[f"_{n}_values"] = pd.Series(list(map(values, column)), dtype=object)
    frame = from_driver(spark, cells, ", ".join(f"{name} string" for name in cells.columns))
    return Source(label, [str(name).strip() for name in table], frame.withColumn("malformed", F.lit(False)))


def _as_text(label: str, frame: DataFrame) -> Source:
    positional = frame.toDF(*(f"_{position}" for position in range(len(frame.columns))))
    texts = [_text(F.col(field.name), field.dataType).alias(field.name) for field in positional.schema]
    for field in positional.schema:
        if isinstance(field.dataType, T.ArrayType):
            texts.append(_joined(F.col(field.name), field.dataType.elementType).alias(f"{field.name}_values"))
    columns = [name.strip() for name in frame.columns]
    return Source(label, columns, positional.select(*texts, F.lit(False).alias("malformed")))


def _joined(array: Column, kind: T.DataType) -> Column:
    return F.array_join(F.transform(array, lambda value: _text(value, kind)), VALUE_GAP)


def _text(value: Column, kind: T.DataType) -> Column:
    if isinstance(kind, T.FractionalType):
        # A column of ids with a gap in it is often stored as floats; 12 must not become 12.0 or 1.2E1.
        whole = F.when(value % 1 == 0, value.cast("decimal(38,0)").cast("string"))
        return F.coalesce(whole, F.when(~F.isnan(value), value.cast("string")))
    return value.cast("string")


def _delimited(spark: SparkSession, label: str, parts: list[DelimitedPart], line_breaks: bool) -> Source:
    columns = [name for name in parts[0].dialect.columns if name]
    alike: dict[str, list[DelimitedPart]] = {}
    for part in parts:
        alike.setdefault(repr(part.dialect), []).append(part)
    frames = []
    for group in alike.values():
        dialect = group[0].dialect
        found = [match_name(name, dialect.columns) for name in columns]
        if None in found:
            raise InputError(f"{group[0].file.path} has other columns than {parts[0].file.path}")
        frame = read_delimited(spark, [part.file.path for part in group], dialect, line_breaks=line_breaks)
        cells = [F.col(f"_{dialect.columns.index(str(name))}").alias(f"_{n}") for n, name in enumerate(found)]
        frames.append(frame.select(*cells, "malformed"))
    return Source(label, columns, union(frames), tuple(parts))
