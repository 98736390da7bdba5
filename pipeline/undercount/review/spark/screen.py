"""The screen: each record of a large sample gets the score of its best candidate among the free rows."""

from collections.abc import Mapping, Sequence

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import (
    to_driver,
    uniform,
)
from undercount.engines.lookups import with_lookup
from undercount.linkage.spark.combined_file import new_records
from undercount.review.spark.sample import lot_of
from undercount.schemas.bands import HIGHEST_SCORE, LOWEST_SCORE, SUSPECT_BANDS, is_link_score
from undercount.schemas.counts import Screen
from undercount.schemas.tables import SCREEN_RATES

_DRAWN = ["step", "key", "decoy", "observed", "band", "stratum"]


def first_phase(
    rows: DataFrame, rates: pd.DataFrame, stratum_keys: list[str], registers: int, seed: int
) -> DataFrame:
    """Draws each record by itself at its cell's `rate`, so the number in a class is left to chance."""
    cells = SCREEN_RATES.check(rates).assign(stratum_key=[stratum_keys[n] for n in rates["stratum"]])
    columns = ["step", "observed", "stratum_key", "stratum", "decoy", "rate"]
    schema = "step int, observed int, stratum_key string, stratum int, decoy boolean, rate double"
    return (
        with_lookup(new_records(rows, registers), cells[columns], schema, columns[:3], "inner")
        .where(uniform(lot_of(rows), F.lit(seed), F.lit("screen")) < F.col("rate"))
        # A decoy must have no partner among the free rows, and a false link may well have one.
        .where(~(F.col("decoy") & F.col("band").isin(*SUSPECT_BANDS)))
        .select(_DRAWN)
    )


def screen_scores(drawn: DataFrame, best: DataFrame, patterns: Mapping[int, list[int]]) -> DataFrame:
    """`step`, `key`, `decoy`, `observed`, `band`, `stratum` and the best `score` among rows it could join.

    A decoy stands in for a record of each of its step's observed `patterns` in turn.
    """
    drawn = drawn.select(_DRAWN)
    of_decoys = (
        F.when(F.col("decoy") & (F.col("step") == step), F.array(*map(F.lit, own)))
        for step, own in patterns.items()
    )
    as_if = F.coalesce(*of_decoys, F.array("observed"))
    could_join = (F.col("key") == F.col("record")) & (F.col("observed").bitwiseAND(F.col("pattern")) == 0)
    pairs = drawn.withColumn("observed", F.explode(as_if)).join(best.hint("shuffle_hash"), could_join, "left")
    score = F.least(F.coalesce(F.max("score"), F.lit(LOWEST_SCORE)), F.lit(HIGHEST_SCORE))
    return pairs.groupBy(*drawn.columns).agg(score.alias("score"))


def linkable_rows(records: pd.DataFrame, best: DataFrame, threshold: float) -> pd.Series:
    """For each `key`, the pattern of the best row to link to that has no `barred` register, or else 0."""
    pairs = to_driver(best.where(is_link_score(F.col("score"), threshold))).astype("int64")
    pairs = pairs.merge(records, left_on="record", right_on="key", suffixes=("", "_own"))
    pairs = pairs[pairs["pattern"] & pairs["barred"] == 0].sort_values(["score", "pattern"])
    return records["key"].map(pairs.groupby("key")["pattern"].last()).fillna(0).astype("int64")


def count_scores(
    scores: DataFrame, thresholds: Sequence[float], incomplete: Sequence[float]
) -> Screen | None:
    columns = ["step", "observed", "band", "stratum", "score"]
    # A decoy comes once for each pattern, and by stratum these would hardly add up.
    unused = {"band": F.lit(""), "stratum": F.lit(0)}
    scores = scores.withColumns(
        {c: F.when(F.col("decoy"), same).otherwise(F.col(c)) for c, same in unused.items()}
    )
    table = to_driver(scores.groupBy("decoy", *columns).agg(F.count("*").alias("records")))
    records, decoys = (
        table[table["decoy"] == decoy].groupby(keys, as_index=False)["records"].sum()
        for decoy, keys in ((False, columns), (True, ["step", "observed", "score"]))
    )
    return Screen(records, decoys, tuple(thresholds), tuple(incomplete)) if len(records) else None
