"""A register wherever it is kept. Here are those that Spark has as one table; `file_source` has the rest."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Protocol

import pandas as pd
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from undercount.config.sections import Register
from undercount.engines.frames import from_driver
from undercount.registers.cells import Cells, as_text, driver_cells
from undercount.registers.databases import read_jdbc
from undercount.registers.staging import Staging
from undercount.registers.timestamps import in_utc, local_time


class Source(Protocol):
    label: str
    columns: list[str]

    @property
    def stated_rows(self) -> int | None:
        """Where its files say how many they have."""

    def readings(self, used: Sequence[str], numeric: Collection[str]) -> Iterator[Cells]:
        """The `used` columns: the quick way first, then ways for text whose rows belie its head.

        Those in `numeric` will be read as numbers.
        """

    def guess_encoding_again(self) -> bool:
        """For text that began as ASCII. Returns whether there was any."""

    def name_malformed_line(self) -> None:
        """Raises InputError if it can."""


class TableSource:
    """A catalog table, a database's table or a DataFrame."""

    stated_rows = None

    def __init__(self, label: str, register: Register, columns: Sequence[object], frame: DataFrame) -> None:
        """`frame` has `_0`, `_1`, ... for the `columns`."""
        self.label, self._register, self._frame = label, register, frame
        self.columns = [str(name).strip() for name in columns]

    def readings(self, used: Sequence[str], numeric: Collection[str]) -> Iterator[Cells]:
        frame, warnings = self._frame, []
        names = {f"_{self.columns.index(name)}": name for name in used}
        # The caller sees these values in the session's zone.
        session_zone = frame.sparkSession.sql("SELECT current_timezone()").collect()[0][0]
        for own in (own for own in names if isinstance(self._kinds[own], T.TimestampType)):
            clock, assumed = local_time(
                frame, in_utc(F.col(own)), self._register.time_zone, otherwise=session_zone
            )
            frame = frame.withColumn(own, clock)
            warnings += zone_warning(self.label, names[own], assumed, self._register)
        yield Cells(self.columns, as_text(frame, names).withColumn("malformed", F.lit(False)), warnings)

    def guess_encoding_again(self) -> bool:
        return False

    def name_malformed_line(self) -> None:
        """It has no lines."""

    def checksum(self) -> list[str]:
        """Depends on the rows, and not on their order."""
        cells = [_as_hashed(F.col(f"_{n}"), self._kinds[f"_{n}"]) for n in range(len(self.columns))]
        totals = self._frame.agg(
            F.count("*"), F.sum(F.xxhash64(F.to_json(F.array(cells))).cast("decimal(38,0)"))
        )
        return [str(total) for total in totals.collect()[0]]

    @cached_property
    def _kinds(self) -> dict[str, T.DataType]:
        return {field.name: field.dataType for field in self._frame.schema}


def zone_warning(label: str, column: str, assumed: str | None, register: Register) -> list[str]:
    return [
        f"{label}: the times in {column!r} were {assumed}. If dates come out a day wrong, set `time_zone` "
        f"for register {register.name!r}."
    ] * bool(assumed and not register.time_zone)


def open_frame(spark: SparkSession, register: Register, frame: DataFrame | pd.DataFrame) -> TableSource:
    label = f"the DataFrame of register {register.name!r}"
    if not isinstance(frame, pd.DataFrame):
        return _positional(label, register, frame)
    # Iterating a Series would widen four-byte floats, and show their noise.
    values = (list(c.to_numpy() if c.dtype == "float32" else c) for _, c in frame.items())
    cells = driver_cells({f"_{n}": column for n, column in enumerate(values)})
    texts = from_driver(spark, cells, ", ".join(f"{name} string" for name in cells.columns))
    return TableSource(label, register, list(frame.columns), texts)


def open_table(spark: SparkSession, register: Register, staging: Staging) -> TableSource:
    if register.jdbc:
        # Every later pass would load the database again, and might find other rows.
        live = _positional(
            f"JDBC table {register.jdbc.table}", register, read_jdbc(spark, register.jdbc, register.id)
        )
        return TableSource(live.label, register, live.columns, staging.copied(live._frame))
    return _positional(f"table {register.table}", register, spark.table(str(register.table)))


def _positional(label: str, register: Register, frame: DataFrame) -> TableSource:
    return TableSource(
        label, register, frame.columns, frame.toDF(*(f"_{n}" for n in range(len(frame.columns))))
    )


def _as_hashed(value: Column, kind: T.DataType) -> Column:
    """Stored fingerprints hold this spelling, so it must not follow that of the cells."""
    text = value.cast("string")
    if isinstance(kind, T.DecimalType):
        return F.regexp_replace(text, r"\.0+$|^(0)E-\d+$", "$1")
    if isinstance(kind, T.FractionalType):
        whole = F.when(value % 1 == 0, value.cast("decimal(38,0)").cast("string"))
        return F.coalesce(whole, F.when(~F.isnan(value), text))
    return text
