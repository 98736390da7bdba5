"""Small things that every Spark stage needs."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, cast

import pandas as pd
from pyspark.errors import (
    AnalysisException,
    IllegalArgumentException,
    ParseException,
    UnsupportedOperationException,
)
from pyspark.sql import Column, DataFrame, SparkSession, Window
from pyspark.sql import functions as F

from undercount.engines.backends import backend_of
from undercount.engines.shallow import in_pairs
from undercount_udfs.portable import cast_or_null

_LOTS = 4096
# The driver takes about 120 bytes for each row that it broadcasts.
_MOST_BROADCAST = 1_000_000
UNUSABLE_SQL = (AnalysisException, ParseException, IllegalArgumentException, UnsupportedOperationException)


def ranked(
    frame: DataFrame,
    group: str,
    order: Sequence[Column],
    *,
    of_first: Mapping[str, Column],
    of_next: Mapping[str, Column],
) -> DataFrame:
    """Adds `is_first`, and the named values of the group's first row, which are never null, and its next."""
    if backend_of(frame.sparkSession).ranks_small_groups:
        window = Window.partitionBy(group).orderBy(*order)
        so_far = window.rowsBetween(Window.unboundedPreceding, Window.currentRow)
        return frame.withColumns(
            {"is_first": F.row_number().over(window) == 1}
            | {name: F.first(value).over(so_far) for name, value in of_first.items()}
            | {name: F.lead(value).over(window) for name, value in of_next.items()}
        )
    # Many groups share a window, in which a change of `group` marks the next.
    window = Window.partitionBy("lot").orderBy(group, *order)
    so_far = window.rowsBetween(Window.unboundedPreceding, Window.currentRow)
    goes_on = F.lead(group).over(window) == F.col(group)
    frame = frame.withColumn("lot", F.pmod(F.xxhash64(group), F.lit(_LOTS))).withColumns(
        {"is_first": ~F.lag(group).over(window).eqNullSafe(F.col(group))}
        | {name: F.when(goes_on, F.lead(value).over(window)) for name, value in of_next.items()}
    )
    marked = {name: F.when(F.col("is_first"), value) for name, value in of_first.items()}
    return frame.withColumns({name: F.last(v, True).over(so_far) for name, v in marked.items()}).drop("lot")


def analysed(frame: DataFrame) -> DataFrame:
    """Raises now what is wrong with the query. Connect would wait until it runs."""
    frame.schema  # noqa: B018
    return frame


def first_line(error: Exception) -> str:
    """The message of an error in analysing a query. It is safe to show, as no row was read."""
    return str(error).strip().splitlines()[0].split(" SQLSTATE")[0]


def from_driver(spark: SparkSession, table: pd.DataFrame, schema: str) -> DataFrame:
    """A small pandas table in Spark, sent through Arrow so that executors need no Python."""
    if table.empty:
        columns = spark.range(0).select(F.from_json(F.lit("{}"), schema).alias("row"))
        return columns.select("row.*")
    with _failing_quietly():
        return spark.createDataFrame(table.reset_index(drop=True), schema)


def to_driver(frame: DataFrame) -> pd.DataFrame:
    """The one way in which rows reach the driver. The caller sees to it that they are few.

    A test lists every caller under what limits its rows, and so does the sizing guide.
    """
    with _failing_quietly():
        table = cast(pd.DataFrame, frame.toPandas())
    # Connect leaves the query's metrics here, which pandas would copy at every step and try to store.
    table.attrs = {}
    return table


@contextlib.contextmanager
def _failing_quietly() -> Iterator[None]:
    """Before it raises an error, PySpark prints it as a warning, with any value that it quotes."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*Arrow optimization")
        yield


def union(frames: Iterable[DataFrame]) -> DataFrame:
    return in_pairs(lambda rows, more: rows.unionByName(more, allowMissingColumns=True), frames)


def among(frame: DataFrame, column: str, values: Iterable[Any]) -> DataFrame:
    """The rows whose `column` is one of a bounded set of values."""
    table = pd.DataFrame({column: sorted(set(values))})
    wanted = from_driver(frame.sparkSession, table, f"{column} {dict(frame.dtypes)[column]}")
    return joined(frame, wanted, column)


def joined(many: DataFrame, few: DataFrame, on: str | list[str], hint: str = "broadcast") -> DataFrame:
    """An inner join that holds `few` in memory. Sail takes no hint: it holds whichever side comes first."""
    return few.hint(hint).join(many, on, "inner")


def without_crowded(frame: DataFrame, column: str, most: float) -> DataFrame:
    """Leaves out the values that more than `most` of a bounded set of rows share."""
    # Both sides of the join come out of one shuffle.
    frame = frame.repartition(column)
    crowded = frame.groupBy(column).count().where(F.col("count") > most).select(column)
    return frame.join(crowded.hint("shuffle_hash"), column, "left_anti")


def slices(like: DataFrame, key: str, rows: float) -> list[Column]:
    """Conditions that cut so many such rows by their `key` into parts that the engine can group at once."""
    cells = rows * len(like.columns)
    if (count := math.ceil(cells / backend_of(like.sparkSession).most_grouped_cells)) < 2:
        return [F.lit(True)]
    return [F.pmod(F.xxhash64(key, F.lit("slice")), F.lit(count)) == n for n in range(count)]


def join_hint(rows: int) -> str:
    """The hint for the side of a join that has this many narrow rows."""
    return "broadcast" if rows <= _MOST_BROADCAST else "shuffle_hash"


def uniform(*values: Column) -> Column:
    """A number in [0, 1) that depends on the values alone, never on row order or partitions."""
    return F.shiftrightunsigned(F.xxhash64(*values), 11) / float(2**53)


def exact_sum(column: str, times: str | None = None) -> Column:
    """Keeps the column's name. Decimals add up to the same total in any order; doubles do not.

    They are slow to make, so equal values are best counted first, in the column `times`.
    """
    # Through text, as engines differ in the last digit of a direct cast.
    value, kind = F.col(column), "decimal(28,16)"
    exact = F.coalesce(cast_or_null(value.cast("string"), kind), value.cast(kind))
    exact = exact * F.col(times).cast("decimal(9,0)") if times else exact
    return F.sum(exact).cast("string").cast("double").alias(column)


def checksum(row: Column) -> Column:
    """A checksum of the rows, each an array or a struct, that ignores their order."""
    return F.sum(F.xxhash64(F.to_json(row)).cast("decimal(38,0)"))


def with_columns(frame: DataFrame, columns: Mapping[str, Column]) -> DataFrame:
    """`withColumns` that also takes an empty mapping, which Connect refuses."""
    return frame.withColumns(dict(columns)) if columns else frame


def mixed(hashes: Sequence[Column]) -> Column:
    """One hash of several, null if any is: the number that `registers.profile.sample.mixed` gives."""
    return reduce(lambda so_far, more: F.shiftleft(so_far, 1).bitwiseXOR(more), hashes)


def hashed(value: Column) -> Column:
    """A hash that is null for null, unlike Spark's own."""
    return F.when(value.isNotNull(), F.xxhash64(value))


def kept_apart(value: Column) -> Column:
    """The same number, but filters on it are not pushed below it.

    Spark would otherwise copy a costly expression into the filter and work it out several times a row.
    """
    return value + F.spark_partition_id() * 0


def looked_up(
    rows: DataFrame, blocks: Column, wanted: DataFrame, hint: str, keep: Callable[[DataFrame], DataFrame]
) -> DataFrame:
    """The rows joined to `wanted`, once for each of their array of `blocks` that is its `block`."""
    each = F.explode_outer(blocks).alias("block")
    if not backend_of(rows.sparkSession).explodes_by_copying:
        return joined(rows.select("*", each), wanted, "block", hint)
    rows = keep(rows.withColumn("number", F.monotonically_increasing_id()))
    return joined(rows, joined(rows.select("number", each), wanted, "block"), "number").drop("number")
