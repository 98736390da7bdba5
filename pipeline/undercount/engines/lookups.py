"""Joins a table of the driver's onto rows."""

import json

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.engines.backends import backend_of
from undercount.engines.frames import from_driver, joined

# Every row is compared with each line of a table that is written into the query.
_MOST_WRITTEN_OUT = 64
_GAP = "\0"


def with_lookup(rows: DataFrame, table: pd.DataFrame, schema: str, on: list[str], how: str) -> DataFrame:
    """An `inner` or a `left` join with a table of cells, in which the texts or whole numbers `on` are unique.

    A broadcast costs a job, so a short table goes into the query instead. It then shows in Spark's logs,
    and must hold no personal value.
    """
    spark = rows.sparkSession
    if len(table) > _MOST_WRITTEN_OUT or not backend_of(spark).broadcasts:
        lookup = from_driver(spark, table, schema)
        return joined(rows, lookup, on) if how == "inner" else rows.join(F.broadcast(lookup), on, how)
    kinds = [entry.split()[-1] for entry in schema.split(",")]
    lines = ["".join(f"{value}{_GAP}" for value in line) for line in table[on].itertuples(index=False)]
    own = F.concat(*(part for column in on for part in (F.col(column).cast("string"), F.lit(_GAP))))
    listed = F.from_json(F.lit(json.dumps(lines)), "array<string>")
    # PySpark 3.5's own `array_position` cannot look for a column.
    rows = rows.withColumn("line", F.call_function("array_position", listed, own))
    values = {
        name: F.get(
            F.from_json(F.lit(_as_json(table[name])), f"array<{kind}>"), F.col("line").cast("int") - 1
        )
        for name, kind in zip(table.columns, kinds, strict=True)
        if name not in on
    }
    return (rows.where("line > 0") if how == "inner" else rows).withColumns(values).drop("line")


def _as_json(values: pd.Series) -> str:
    # pandas would round the doubles.
    return json.dumps(
        [None if is_gap else v for v, is_gap in zip(values.tolist(), values.isna(), strict=True)]
    )
