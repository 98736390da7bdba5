"""Small things that every Spark stage needs."""

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any, cast

import pandas as pd
from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from undercount.errors import InputError


def with_user_sql(
    frame: DataFrame, column: str, sql: str, names: Mapping[str, Column], where: str
) -> DataFrame:
    """Adds `column`, computed by a user's expression that sees `names` and none of our own columns."""
    distinct = {name.casefold(): value for name, value in names.items()}
    visible = frame.select(
        F.struct("*").alias("__ours"), *(value.alias(name) for name, value in distinct.items())
    )
    try:
        return visible.select("__ours.*", F.expr(sql).alias(column))
    except (AnalysisException, ParseException) as error:
        raise InputError(f"{where}: Spark cannot use {sql!r}: {first_line(error)}") from None


def first_line(error: Exception) -> str:
    return str(error).strip().splitlines()[0].split(" SQLSTATE")[0]


def from_driver(spark: SparkSession, table: pd.DataFrame, schema: str) -> DataFrame:
    """A small pandas table in Spark, sent through Arrow so that executors need no Python."""
    if table.empty:
        columns = spark.range(0).select(F.from_json(F.lit("{}"), schema).alias("row"))
        return columns.select("row.*")
    return spark.createDataFrame(table.reset_index(drop=True), schema)


def to_driver(frame: DataFrame) -> pd.DataFrame:
    """The one way in which rows reach the driver. The caller sees to it that they are few."""
    return cast(pd.DataFrame, frame.toPandas())


def union(frames: Iterable[DataFrame]) -> DataFrame:
    return reduce(lambda rows, more: rows.unionByName(more, allowMissingColumns=True), frames)


def among(frame: DataFrame, column: str, values: Iterable[Any]) -> DataFrame:
    """The rows whose `column` is one of a bounded set of values."""
    table = pd.DataFrame({column: sorted(set(values))})
    wanted = from_driver(frame.sparkSession, table, f"{column} {dict(frame.dtypes)[column]}")
    return frame.join(F.broadcast(wanted), column, "left_semi")


def uniform(*values: Column) -> Column:
    """A number in [0, 1) that depends on the values alone, never on row order or partitions."""
    return F.shiftrightunsigned(F.xxhash64(*values), 11) / float(2**53)


def exact_sum(column: str) -> Column:
    """Under the same name. Decimals add up to the same total in any order; doubles do not."""
    return F.sum(F.col(column).cast("decimal(28,16)")).cast("double").alias(column)


def hashed(value: Column) -> Column:
    """Null for null, which Spark's own hash is not."""
    return F.when(value.isNotNull(), F.xxhash64(value))


def kept_apart(value: Column) -> Column:
    """The same number, but filters on it are not pushed below it.

    Spark would otherwise copy a costly expression into the filter and work it out several times a row.
    """
    return value + F.spark_partition_id() * 0
