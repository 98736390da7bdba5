"""Makes scored pairs one-to-one, in Spark.

The result is that of `greedy_links`: the highest score first, equal scores in the order of a hash of the
two keys. A pair that is the best of both its ends is linked whatever else happens, which settles nearly
all records at once. The few pairs left open are settled on the driver.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import from_driver, joined, ranked, union
from undercount.engines.queries import Query, run_together, table_query
from undercount.linkage.model.one_to_one import greedy_links

Checkpoint = Callable[[DataFrame], DataFrame]
"""Stores a frame for the rest of the stage, so that it is worked out once."""

DECISIONS = "record long, row long, score double, margin double"
DRIVER_PAIRS = 500_000
_COLUMNS = ["record", "row", "score", "margin"]


class Decided(NamedTuple):
    decisions: DataFrame
    counts: pd.DataFrame | None
    """As `count_by_score` gives them, where they came with no job of their own."""


def count_by_score(decisions: DataFrame, bins: Column) -> Query[pd.DataFrame]:
    """The `linked` and `unlinked` records, by the bin that their score is `from`."""
    counts = F.count("row").alias("linked"), F.count_if(F.col("row").isNull()).alias("unlinked")
    return table_query(decisions.groupBy(bins.alias("from")).agg(*counts))


def decide(
    pairs: DataFrame, threshold: float, keep: Checkpoint, driver_pairs: int = DRIVER_PAIRS
) -> DataFrame:
    """One row for each record with a pair: `record`, `row` (null if unlinked), `score` and `margin`.

    `pairs` (`record`, `row`, `score`) may repeat. An unlinked record's score is that of its best pair.
    A link's margin is its lead over the best other pair of its record or its row.
    """
    return decide_and_count(pairs, threshold, keep, driver_pairs).decisions


def decide_and_count(
    pairs: DataFrame, threshold: float, keep: Checkpoint, driver_pairs: int = DRIVER_PAIRS
) -> Decided:
    distinct = pairs.repartition("record").groupBy("record", "row").agg(F.max("score").alias("score"))
    first = keep(_one_round(distinct, threshold))
    best = first.where("first_choice").select(
        "record",
        F.when(F.col("linked"), F.col("row")).alias("row"),
        "score",
        F.when(F.col("linked"), F.col("margin")).alias("margin"),
    )
    counting, open_pairs = count_by_score(best, F.floor("score")), _still_open(first, threshold)
    run_together(counting, few := _first_few(open_pairs, driver_pairs))
    in_spark = []
    while len(few.result()) > driver_pairs:
        settled = keep(_one_round(open_pairs, threshold))
        in_spark.append(settled.where("linked").select(_COLUMNS))
        open_pairs = _still_open(settled, threshold)
        few = _first_few(open_pairs, driver_pairs)
    links = greedy_links(few.result())
    later = union([from_driver(pairs.sparkSession, links[_COLUMNS], DECISIONS), *in_spark])
    # Only these few can have a later link, so the others need no join.
    has_lost = F.col("row").isNull() & (F.col("score") >= threshold)
    losers = best.where(has_lost).join(later.hint("shuffle_hash"), "record", "left_anti")
    counts = None if in_spark else _recounted(counting.result(), links)
    return Decided(union([best.where(~has_lost), losers, later]), counts)


def _first_few(open_pairs: DataFrame, most: int) -> Query[pd.DataFrame]:
    return table_query(_with_tie(open_pairs).limit(most + 1))


def _recounted(counts: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    """The records of these later links were counted as unlinked, under the score of their `lost` pair."""
    changes = [
        pd.DataFrame({"from": np.floor(links[score]), "linked": linked, "unlinked": linked - 1})
        for score, linked in (("score", 1), ("lost", 0))
    ]
    counts = pd.concat([counts, *changes]).astype("int64").groupby("from", as_index=False).sum()
    return counts[counts["linked"] + counts["unlinked"] > 0]


def _one_round(pairs: DataFrame, threshold: float) -> DataFrame:
    """Links the pairs that are the best of both their ends, and drops those that can no longer matter."""
    good = F.col("score") >= threshold
    pairs = _with_rival(_with_tie(pairs), "record").withColumnRenamed("is_first", "first_choice")
    pairs = _with_rival(pairs, "row", row_taken=good & F.col("first_choice"))
    margin = (
        F.col("margin")
        if "margin" in pairs.columns
        else F.col("score") - F.greatest("record_rival", "row_rival")
    )
    return pairs.select(
        "record",
        "row",
        "score",
        margin.alias("margin"),
        "first_choice",
        "row_taken",
        (F.col("row_taken") & F.col("is_first")).alias("linked"),
    ).where(F.col("first_choice") | (good & ~F.col("row_taken")))


def _still_open(settled: DataFrame, threshold: float) -> DataFrame:
    """The pairs above the threshold whose record and row are both still free."""
    good = settled.where((F.col("score") >= threshold) & ~F.col("linked"))
    losers = good.where("first_choice").select("record", F.col("score").alias("lost"))
    return joined(good.where(~F.col("row_taken")), losers, "record", "shuffle_hash").select(*_COLUMNS, "lost")


def _with_tie(pairs: DataFrame) -> DataFrame:
    return pairs.withColumn("tie", F.xxhash64("record", "row"))


def _with_rival(pairs: DataFrame, end: str, **of_first: Column) -> DataFrame:
    """Adds `is_first` and `<end>_rival`, the best score among the end's other pairs."""
    order, score = [F.desc("score"), *map(F.col, ("tie", "record", "row"))], F.col("score")
    pairs = ranked(pairs, end, order, of_first={"best": score, **of_first}, of_next={"next": score})
    rival = F.when(F.col("is_first"), F.col("next")).otherwise(F.col("best"))
    return pairs.withColumn(f"{end}_rival", rival).drop("best", "next")
