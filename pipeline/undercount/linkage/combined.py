"""The combined file: each register's records, gathered into rows by the links.

A row goes by the key of the record that began it.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import to_driver, union
from undercount.linkage.sides import Side


def placed(records: DataFrame, decisions: DataFrame | None) -> DataFrame:
    """A register's records with the `row` that each is in, and the `score` and `margin` of its decision."""
    if decisions is None:
        return records.withColumn("row", F.col("key"))
    joined = records.join(decisions.withColumnRenamed("record", "key").hint("shuffle_hash"), "key", "left")
    return joined.withColumn("row", F.coalesce("row", "key"))


def side_by_side(registers: Sequence[DataFrame]) -> DataFrame:
    """One row per `row`. Each other column of register n becomes `<column>_n`."""
    renamed = [
        frame.select("row", *(F.col(c).alias(f"{c}_{n}") for c in frame.columns if c != "row"))
        for n, frame in enumerate(registers)
    ]
    return reduce(lambda rows, more: rows.join(more.hint("shuffle_hash"), "row", "full"), renamed)


def rows_by_pattern(registers: Sequence[DataFrame]) -> np.ndarray:
    """The number of rows with each pattern, at its bit set. `registers` are placed in their rows."""
    bits = union(frame.select("row", F.lit(1 << n).alias("bit")) for n, frame in enumerate(registers))
    table = to_driver(bits.groupBy("row").agg(F.sum("bit").alias("pattern")).groupBy("pattern").count())
    return np.bincount(table["pattern"], table["count"], 1 << len(registers))


def earlier_side(registers: Sequence[DataFrame], columns: Sequence[str], rows: int) -> Side:
    """The combined file with a slot for each register's value, empty where it repeats an earlier one."""
    frame = side_by_side([r.select("row", *(c for c in columns if c in r.columns)) for r in registers])
    slots: dict[str, list[str]] = {}
    values = []
    for column in columns:
        sources = [f"{column}_{n}" for n in range(len(registers)) if f"{column}_{n}" in frame.columns]
        for rank, source in enumerate(sources):
            value = F.col(source)
            if rank:
                value = F.when(value.isin(*map(F.col, sources[:rank])), None).otherwise(value)
            slots.setdefault(column, []).append(f"{column}v{rank}" if rank else column)
            values.append(value.alias(slots[column][-1]))
    return Side(frame.select(F.col("row").alias("key"), *values), slots, rows)
