"""Makes scored pairs one-to-one, in Spark.

The result is that of `greedy_links`: the highest score first, equal scores in the order of a hash of the
two keys. A pair that is the best of both its ends is linked whatever else happens, which settles nearly
all records at once. The few pairs left open are settled on the driver.
"""

from collections.abc import Callable
from typing import Any

from pyspark.sql import Column, DataFrame, Window, WindowSpec
from pyspark.sql import functions as F

from undercount.linkage.one_to_one import greedy_links
from undercount.linkage.trusted import TRUSTED_SCORE
from undercount.registers.frames import from_driver, union

Keep = Callable[[DataFrame], DataFrame]
"""Stores a frame for the rest of the stage, so that it is worked out once."""

DRIVER_PAIRS = 500_000


def decide(pairs: DataFrame, threshold: float, keep: Keep, driver_pairs: int = DRIVER_PAIRS) -> DataFrame:
    """One row for each record with a pair: `record`, `row` (null if unlinked), `score` and `margin`.

    `pairs` (`record`, `row`, `score`) may repeat. An unlinked record's score is that of its best pair.
    A link's margin is its lead over the best other pair of its record or its row.
    """
    distinct = pairs.repartition("record").groupBy("record", "row").agg(F.max("score").alias("score"))
    ranked = _with_rival(_with_rival(distinct, "record"), "row")
    ranked = ranked.withColumn("margin", F.col("score") - F.greatest("record_rival", "row_rival"))
    first = keep(
        _settle(ranked, threshold)
        .where("linked OR open OR record_rank = 1")
        .drop("record_rival", "row_rival")
    )
    later = _settle_the_rest(first.where("open"), threshold, keep, driver_pairs)
    best = first.where("record_rank = 1").select(
        "record",
        F.when(F.col("linked"), F.col("row")).alias("row"),
        "score",
        F.when(F.col("linked"), F.col("margin")).alias("margin"),
    )
    return best.join(later.select("record"), "record", "left_anti").unionByName(later)


def _settle_the_rest(open_pairs: DataFrame, threshold: float, keep: Keep, driver_pairs: int) -> DataFrame:
    columns = ["record", "row", "score", "margin"]
    links = []
    while (
        len(few := open_pairs.select(*columns, _tie().alias("tie")).limit(driver_pairs + 1).toPandas())
        > driver_pairs
    ):
        ranked = _with_rival(_with_rival(open_pairs.select(columns), "record"), "row")
        settled = keep(_settle(ranked, threshold).where("linked OR open"))
        links.append(settled.where("linked").select(columns))
        open_pairs = settled.where("open")
    schema = "record long, row long, score double, margin double"
    last = from_driver(open_pairs.sparkSession, greedy_links(few)[columns], schema)
    return union([last, *links]) if links else F.broadcast(last)


def _tie() -> Column:
    return F.xxhash64("record", "row")


def _in_order(end: str) -> WindowSpec:
    return Window.partitionBy(end).orderBy(F.desc("score"), _tie(), "record", "row")


def _with_rival(pairs: DataFrame, end: str) -> DataFrame:
    order = _in_order(end)
    so_far = order.rowsBetween(Window.unboundedPreceding, Window.currentRow)
    rank = F.row_number().over(order)
    rival = F.when(rank == 1, F.lead("score").over(order)).otherwise(F.max("score").over(so_far))
    return pairs.withColumns({f"{end}_rank": rank, f"{end}_rival": rival})


def _settle(ranked: DataFrame, threshold: float) -> DataFrame:
    """Adds `linked`, and `open` for pairs above the threshold whose record and row are both still free."""
    good = F.col("score") >= threshold
    pairs = ranked.withColumn("linked", good & (F.col("record_rank") == 1) & (F.col("row_rank") == 1))
    for end in ("row", "record"):
        everyone = Window.partitionBy(end).rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)
        pairs = pairs.withColumn(f"{end}_taken", F.max("linked").over(everyone))
    return pairs.withColumn("open", good & ~F.col("row_taken") & ~F.col("record_taken"))


def score_histogram(decisions: DataFrame) -> dict[str, Any]:
    """Records by their score, in bins one bit wide that start at `from`, and the links that have no score."""
    bins = F.least(F.floor("score"), F.lit(TRUSTED_SCORE)).alias("from")
    table = (
        decisions.groupBy(bins)
        .agg(F.count("row").alias("linked"), F.count_if(F.col("row").isNull()).alias("unlinked"))
        .toPandas()
    )
    certain = table["from"] >= TRUSTED_SCORE
    return table[~certain].sort_values("from").to_dict("list") | {
        "trusted": int(table.loc[certain, "linked"].sum())
    }
