"""Looks rows up under dozens of keys each, of which few find anything."""

from collections.abc import Callable

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.backends import backend_of
from undercount.engines.frames import joined


def looked_up(
    rows: DataFrame, blocks: Column, wanted: DataFrame, hint: str, keep: Callable[[DataFrame], DataFrame]
) -> DataFrame:
    """The rows joined to `wanted`, once for each of their array of `blocks` that is its `block`."""
    each = F.explode_outer(blocks).alias("block")
    if not backend_of(rows.sparkSession).explodes_by_copying:
        return joined(rows.select("*", each), wanted, "block", hint)
    rows = keep(rows.withColumn("number", F.monotonically_increasing_id()))
    return joined(rows, joined(rows.select("number", each), wanted, "block"), "number").drop("number")
