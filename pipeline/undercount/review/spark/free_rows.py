"""Searches the rows that a step left free, for each of many records' best candidate.

It searches under loose keys, to find what blocking lost, and scores with the step's own model. The records'
keys are broadcast, and the rows stay where they are.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from undercount.engines.backends import backend_of
from undercount.engines.frames import (
    hashed,
    join_hint,
    joined,
    looked_up,
    union,
    without_crowded,
)
from undercount.engines.queries import run_together
from undercount.engines.shallow import with_sums
from undercount.linkage.blocking.plan import Plan
from undercount.linkage.model.fellegi_sunter import Model, scored_levels
from undercount.linkage.spark.combined_file import earlier_side
from undercount.linkage.spark.multivalued import each_reading
from undercount.linkage.spark.one_to_one import Checkpoint
from undercount.linkage.spark.scoring import score
from undercount.linkage.spark.sides import Side, join_blocks
from undercount.linkage.spark.term_frequencies import Frequencies
from undercount.registers.profile.sample import Sample
from undercount.registers.spark.counts import draw_sample
from undercount.review.candidates import tuning
from undercount.review.candidates.search_keys import screen_keys, token_agreement
from undercount.review.spark.rough_weight import Parent, by_parts, rough_weight
from undercount.review.spark.wide_search import key_blocks, tokens
from undercount.schemas.bands import LOWEST_SCORE, SUSPECT_BANDS
from undercount.schemas.verdicts import register_of

# A key that so few sampled records share is never skipped.
_ALWAYS_SHARED = 4
_KEY_SAMPLE = 10_000
# Above any screen of the default size. Without a broadcast, each free row is shuffled once for every key.
_MOST_BROADCAST_BLOCKS = 8_000_000
# In bits: the most that a difference in one field costs.
_MOST_LOST = 5.0


class Search(NamedTuple):
    """That of one step."""

    records: DataFrame
    """Stored, with `key` and the fields."""
    size: int
    free: Side
    plan: Plan
    model: Model


def free_rows(rows: DataFrame, earlier: Sequence[DataFrame], columns: list[str], count: int) -> Side:
    """The `count` rows that the step after the `earlier` registers left unlinked, or under a suspect link.

    Such a link, made elsewhere, may keep the row from its own record, which the screen must find.
    Their `key` holds the pattern: the screen needs the best score in a pattern, not the row that had it.
    """
    bit = 2 ** len(earlier)
    is_suspect = F.col(f"band_{len(earlier)}").isin(*SUSPECT_BANDS)
    pattern = F.when(is_suspect, F.col("pattern") % bit).otherwise(F.col("pattern") % (2 * bit))
    free = rows.withColumn("pattern", pattern).where(F.col("pattern").between(1, bit - 1))
    keys = F.explode(F.array(*(f"key_{n}" for n in range(len(earlier))))).alias("key")
    wanted = free.select(keys, "row", "pattern").dropna()
    hint = join_hint(count * len(earlier))
    # One broadcast serves every register. Without one, each is joined to its own keys alone.
    is_shared = hint == "broadcast" and backend_of(rows.sparkSession).broadcasts
    members = [
        joined(records, wanted if is_shared else wanted.where(register_of(F.col("key")) == n), "key", hint)
        for n, records in enumerate(earlier)
    ]
    side = earlier_side(members, ["pattern", *columns], count)
    patterns = side.slots.pop("pattern")
    return side.using(side.frame.withColumn("key", F.coalesce(*patterns)).drop(*patterns))


def best_scores(searches: Sequence[Search], keep: Checkpoint) -> DataFrame:
    """`record`, `pattern`, `score`: the best match weight that a record has among the rows of a pattern."""
    samples = [draw_sample(s.records, s.size, tokens(s.plan.fields), _KEY_SAMPLE) for s in searches]
    run_together(*samples)
    keyed = [_Keyed(search, samples[n].result(), n) for n, search in enumerate(searches)]
    # The steps share their broadcasts, each of which is a job.
    blocks, hashes = union(each.blocks() for each in keyed), union(each.hashes() for each in keyed)
    size = sum(each.search.size * len(each.keys) for each in keyed)
    hint = "broadcast" if size <= _MOST_BROADCAST_BLOCKS else "shuffle_hash"
    frequencies = Frequencies.sharing_a_table([(s.plan, s.model) for s in searches], blocks)
    return union(
        _scored(each.search, each.nearest(blocks, hashes, hint, keep), own)
        for each, own in zip(keyed, frequencies, strict=True)
    )


class _Keyed:
    """A search with the keys that a sample of its records suggests."""

    def __init__(self, search: Search, sample: Sample, number: int) -> None:
        self.search, self._agreement = search, token_agreement(sample)
        self.keys = screen_keys(self._agreement, search.free.records, search.model.among_strangers)
        self._under = key_blocks(self.keys, number)
        self._own = self._with_hashes(search.records, {}, exchanged=True)

    def blocks(self) -> DataFrame:
        """Each `block` that a `record` is looked up under."""
        wanted = self._own.select(F.explode_outer(self._under).alias("block"), F.col("key").alias("record"))
        wanted = wanted.dropna()
        wanted = wanted.distinct() if any(item.separator for item in self.search.plan.fields) else wanted
        # Going by the sampled records bounds the pairs that a free row can be in, without counting the rows.
        most = tuning.SCREEN_LARGEST_BLOCK * self.search.size / max(self.search.free.records, 1)
        return without_crowded(wanted, "block", max(most, _ALWAYS_SHARED))

    def hashes(self) -> DataFrame:
        """The `own_<token>` of each reading of a `record`."""
        own = (F.col(f"hash_{token}").alias(f"own_{token}") for token in self._agreement)
        return self._own.select(F.col("key").alias("record"), *own)

    def nearest(self, blocks: DataFrame, hashes: DataFrame, hint: str, keep: Checkpoint) -> Side:
        """The few rows of each pattern that a record is to be scored with. Its key is their `block`."""
        free, columns = self.search.free, self.search.free.frame.columns
        rows = free.frame.withColumn("spelling", F.xxhash64(*columns))
        # Where each step copies the values, they are left out and fetched again.
        copies = backend_of(rows.sparkSession).explodes_by_copying
        rows, carried = (keep(rows), ["key", "spelling"]) if copies else (rows, rows.columns)
        keyed = self._with_hashes(*_spellings(free.using(rows)), exchanged=False)
        keyed = keyed.select(*carried, *(f"hash_{token}" for token in self._agreement))
        met = joined(looked_up(keyed, self._under, blocks, hint, keep), hashes, "record")
        met = (
            with_sums(met, {"rough": _weight_under(self.search.model, self._agreement)})
            .select(F.col("record").alias("block"), *carried, "rough")
            .where(F.col("rough") >= math.log2(free.records + 1) - tuning.SCREEN_MARGIN)
            # The grouping, the ranking and the scoring all go by the record.
            .repartition("block")
            # A row is met under each key that it shares, and its copies must not take other rows' places.
            .groupBy("block", *carried)
            .agg(F.max("rough").alias("rough"))
        )
        place = F.row_number().over(Window.partitionBy("block", "key").orderBy(F.desc("rough"), "spelling"))
        met = met.withColumn("place", place).where(F.col("place") <= tuning.SCREEN_SCORED)
        return free.using(joined(rows, met, carried, "shuffle_hash") if copies else met)

    def _with_hashes(self, frame: DataFrame, values: dict[str, Column], *, exchanged: bool) -> DataFrame:
        fields = self.search.plan.fields
        frame, values = each_reading(frame, fields, values, exchanged=exchanged)
        return frame.withColumns({f"hash_{name}": hashed(v) for name, v in tokens(fields, values).items()})


def _scored(search: Search, near: Side, frequencies: Frequencies) -> DataFrame:
    near = near.with_lists_joined(search.plan.fields)
    records = frequencies.added_to(search.records.select("key", *(i.column for i in search.plan.fields)))
    pairs = join_blocks(near.frame, records.withColumn("block", F.col("key")), near.slots)
    scores = score(frequencies.comparable(pairs, near.slots), search.model, LOWEST_SCORE)
    best = scores.groupBy("record", F.col("row").alias("pattern"))
    return best.agg(F.floor(F.max("score")).cast("int").alias("score"))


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
