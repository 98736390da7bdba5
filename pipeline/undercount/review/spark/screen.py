"""The screen: each record of a large sample gets the score of its best candidate among the free rows.

It searches under loose keys, to find what blocking lost, and scores with the step's own model. The sample's
keys are broadcast, and the records stay in Spark.
"""

import math
from collections.abc import Sequence

import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from undercount.engines.frames import (
    from_driver,
    hashed,
    join_hint,
    joined,
    looked_up,
    to_driver,
    uniform,
    without_crowded,
)
from undercount.engines.shallow import with_sums
from undercount.linkage.blocking.plan import Plan
from undercount.linkage.model.fellegi_sunter import Model, scored_levels
from undercount.linkage.spark.combined_file import earlier_side, new_records
from undercount.linkage.spark.multivalued import each_reading
from undercount.linkage.spark.one_to_one import Checkpoint
from undercount.linkage.spark.scoring import score
from undercount.linkage.spark.sides import Side, join_blocks
from undercount.linkage.spark.term_frequencies import Frequencies
from undercount.registers.spark.counts import draw_sample
from undercount.review.candidates import tuning
from undercount.review.candidates.search_keys import screen_keys, token_agreement
from undercount.review.spark.rough_weight import Parent, by_parts, rough_weight
from undercount.review.spark.sample import lot_of
from undercount.review.spark.wide_search import key_blocks, tokens
from undercount.schemas.bands import HIGHEST_SCORE, LOWEST_SCORE, SUSPECT_BANDS, is_link_score
from undercount.schemas.counts import Screen
from undercount.schemas.tables import SCREEN_RATES

# A key that so few sampled records share is never skipped.
_ALWAYS_SHARED = 4
_KEY_SAMPLE = 10_000
# Above any screen of the default size. Without a broadcast, each free row is shuffled once for every key.
_MOST_BROADCAST_BLOCKS = 8_000_000
# In bits: the most that a difference in one field costs.
_MOST_LOST = 5.0


def first_phase(
    rows: DataFrame, rates: pd.DataFrame, stratum_keys: list[str], registers: int, seed: int
) -> DataFrame:
    """Draws each record by itself at its cell's `rate`, so the number in a class is left to chance."""
    cells = SCREEN_RATES.check(rates).assign(stratum_key=[stratum_keys[n] for n in rates["stratum"]])
    columns = ["step", "observed", "stratum_key", "stratum", "decoy", "rate"]
    lookup = from_driver(
        rows.sparkSession,
        cells[columns],
        "step int, observed int, stratum_key string, stratum int, decoy boolean, rate double",
    )
    return (
        joined(new_records(rows, registers), lookup, columns[:3])
        .where(uniform(lot_of(rows), F.lit(seed), F.lit("screen")) < F.col("rate"))
        # A decoy must have no partner among the free rows, and a false link may well have one.
        .where(~(F.col("decoy") & F.col("band").isin(*SUSPECT_BANDS)))
        .select("step", "key", "decoy", "observed", "band", "stratum")
    )


def free_rows(rows: DataFrame, earlier: Sequence[DataFrame], columns: list[str], count: int) -> Side:
    """The `count` rows that the step after the `earlier` registers left unlinked, or under a suspect link.

    Such a link, made elsewhere, may keep the row from its own record, which the screen must find.
    Their `key` holds the pattern: the screen needs the best score in a pattern, not the row that had it.
    """
    bit = 2 ** len(earlier)
    is_suspect = F.col(f"band_{len(earlier)}").isin(*SUSPECT_BANDS)
    pattern = F.when(is_suspect, F.col("pattern") % bit).otherwise(F.col("pattern") % (2 * bit))
    free = rows.withColumn("pattern", pattern).where(F.col("pattern").between(1, bit - 1))
    members = [
        joined(
            records,
            free.select(F.col(f"key_{n}").alias("key"), "row", "pattern").dropna(),
            "key",
            # The query holds these for all the registers at once.
            join_hint(count * len(earlier)),
        )
        for n, records in enumerate(earlier)
    ]
    side = earlier_side(members, ["pattern", *columns], count)
    patterns = side.slots.pop("pattern")
    return side.using(side.frame.withColumn("key", F.coalesce(*patterns)).drop(*patterns))


def best_scores(
    drawn: DataFrame, count: int, register: DataFrame, free: Side, plan: Plan, model: Model, keep: Checkpoint
) -> DataFrame:
    """`record`, `pattern`, `score`: the best match weight that a record has among the rows of a pattern."""
    columns = [item.column for item in plan.fields]
    records = joined(register.select("key", *columns), drawn.select("key"), "key")
    frequencies = Frequencies(plan, model, records)
    records = keep(frequencies.added_to(records))
    agreement = token_agreement(draw_sample(records, count, tokens(plan.fields), _KEY_SAMPLE))
    keys = screen_keys(agreement, free.records, model.among_strangers)
    under = key_blocks(keys)

    def with_hashes(frame: DataFrame, values: dict[str, Column], *, exchanged: bool) -> DataFrame:
        frame, values = each_reading(frame, plan.fields, values, exchanged=exchanged)
        return frame.withColumns({f"hash_{n}": hashed(v) for n, v in tokens(plan.fields, values).items()})

    own = with_hashes(records, {}, exchanged=True)
    wanted = own.select(F.explode_outer(under).alias("block"), F.col("key").alias("record")).dropna()
    wanted = wanted.distinct() if any(item.separator for item in plan.fields) else wanted
    # Going by the sampled records bounds the pairs that a free row can be in, without counting the rows.
    most = max(tuning.SCREEN_LARGEST_BLOCK * count / max(free.records, 1), _ALWAYS_SHARED)
    wanted = without_crowded(wanted, "block", most)
    own = own.select(F.col("key").alias("record"), *(F.col(f"hash_{t}").alias(f"own_{t}") for t in agreement))
    keyed = with_hashes(*_spellings(free), exchanged=False)
    hint = "broadcast" if count * len(keys) <= _MOST_BROADCAST_BLOCKS else "shuffle_hash"
    met = joined(looked_up(keyed, under, wanted, hint, keep), own, "record")
    met = (
        with_sums(met, {"rough": _weight_under(model, agreement)})
        .select(F.col("record").alias("block"), *free.frame.columns, "rough")
        .where(F.col("rough") >= math.log2(free.records + 1) - tuning.SCREEN_MARGIN)
        # A row is met under each key that it shares, and its copies must not take the places of other rows.
        .groupBy("block", *free.frame.columns)
        .agg(F.max("rough").alias("rough"))
    )
    best_first = Window.partitionBy("block", "key").orderBy(F.desc("rough"), F.xxhash64(*free.frame.columns))
    met = met.withColumn("place", F.row_number().over(best_first)).where(
        F.col("place") <= tuning.SCREEN_SCORED
    )
    near = free.using(met).with_lists_joined(plan.fields)
    pairs = join_blocks(near.frame, records.withColumn("block", F.col("key")), near.slots, small_new=True)
    best = score(frequencies.comparable(pairs, near.slots), model, LOWEST_SCORE).groupBy(
        "record", F.col("row").alias("pattern")
    )
    return best.agg(F.floor(F.max("score")).cast("int").alias("score"))


def screen_scores(drawn: DataFrame, best: DataFrame, patterns: list[int]) -> DataFrame:
    """`step`, `key`, `decoy`, `observed`, `band`, `stratum` and the best `score` among rows it could join.

    A decoy stands in for a record of each of the observed `patterns` in turn.
    """
    as_if = F.when(F.col("decoy"), F.array(*map(F.lit, patterns))).otherwise(F.array("observed"))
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


def _weight_under(model: Model, agreement: dict[str, float]) -> list[Column]:
    """The rough weight's terms, with what the model has learnt of how partners differ."""

    def cost(m: float) -> float:
        return math.log2(max(1 - m, 2**-_MOST_LOST))

    pairs = {
        column: by_parts(column, agreement, cost(scored_levels(comparison)[-1]["m_probability"]))
        for comparison in model.comparisons
        if (column := comparison["output_column_name"]) in agreement
    }
    shared = {
        c: Parent(own.parent, F.lit(-math.log2(own.agreement))) for c, own in model.among_strangers.items()
    }
    changed = {c: Parent(own.parent, F.lit(cost(own.m[0][-1]))) for c, own in model.among_matches.items()}
    return rough_weight(pairs, pairs, shared, changed)


def _spellings(free: Side) -> tuple[DataFrame, dict[str, Column]]:
    """Each row once for every register that spells something differently, and that spelling's values."""
    ranks = range(max(map(len, free.slots.values())))
    if len(ranks) == 1:
        return free.frame, {}

    def has(rank: int) -> Column:
        return F.coalesce(*(slots[rank] for slots in free.slots.values() if rank < len(slots))).isNotNull()

    present = F.array([F.when(has(rank), rank) for rank in ranks])
    values = {
        column: F.coalesce(*(F.when(F.col("rank") == n, F.col(slot)) for n, slot in enumerate(slots)), *slots)
        for column, slots in free.slots.items()
    }
    return free.frame.withColumn("rank", F.explode_outer(present)).where("rank IS NOT NULL"), values
