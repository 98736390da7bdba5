"""Looks up a few records and decisions among those that a run stored."""

from collections.abc import Collection

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import among, to_driver
from undercount.schemas.verdicts import NO_RECORD


def with_value(rows: DataFrame, column: str, value: str, wanted: str) -> list:
    """The column `wanted` of the rows that have this value."""
    return sorted(to_driver(rows.where(F.col(column) == F.lit(value)).select(wanted))[wanted].tolist())


def records_among(records: DataFrame, keys: Collection[int]) -> pd.DataFrame:
    return to_driver(among(records, "key", keys))


def decisions_among(decisions: DataFrame, column: str, keys: Collection[int]) -> pd.DataFrame:
    """An unlinked record's `row` is NO_RECORD: with gaps, pandas would round the keys."""
    return to_driver(among(decisions, column, keys).withColumn("row", F.coalesce("row", F.lit(NO_RECORD))))
