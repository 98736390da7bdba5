"""Finds which of the earlier run's people each row holds records of."""

from collections.abc import Callable
from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import joined, ranked, slices, union
from undercount.linkage.spark.one_to_one import Checkpoint
from undercount.persons.spark.likeness import Likeness, as_other
from undercount.persons.spark.records import record_number
from undercount.persons.spark.shared_keys import BY_ID, BY_IDENTIFIER, BY_VALUES

Scoring = Callable[[DataFrame, DataFrame], DataFrame]
"""From earlier and present records, each with a `key`, to the likely pairs: `row`, `record` and `score`."""

# The order of the evidence. The model's pairs lie between SCORED and the next, by their score.
DOUBTED_ID, SCORED, SAME_ID, SAME_IDENTIFIER, SAME_VALUES = 0.0, 1.0, 2.0, 3.0, 4.0
_ENDS = ["record", "other_record"]
_CLAIM = ["owner", "position", "spelling", "other_owner", "other_position", "other_spelling", "strength"]


@dataclass(frozen=True)
class Recognition:
    """Manual: years.md#who-keeps-an-id"""

    now: DataFrame
    earlier: DataFrame
    likeness: Likeness
    keep: Checkpoint

    def claims(self, sharing: DataFrame, scoring: Scoring | None) -> DataFrame:
        """The pairs that remain once better evidence has placed their records elsewhere.

        `sharing` is from `sharing_a_key`, and may have the pairs of other records too.
        """
        found = self._by_keys(sharing)
        if scoring:
            found = found.unionByName(self._by_model(found.where(F.col("strength") >= SAME_ID), scoring))
        # Someone who was merged away shares records with the person who stayed, and is no rival of theirs.
        found = found.withColumn("own", F.xxhash64("spelling", (F.col("other_owner") < 0).cast("int")))
        strength = F.col("strength")
        for end in ("own", "other_spelling"):
            found = ranked(found, end, [strength.desc()], of_first={f"best_{end}": strength}, of_next={})
        # A pair that is beaten at one end only is a split or a merge, if a key vouches for it.
        bests, is_scored = ("best_own", "best_other_spelling"), (strength >= SCORED) & (strength < SAME_ID)
        needed = F.when(is_scored, F.greatest(*bests)).otherwise(F.least(*bests))
        return found.where(strength >= needed).select(_CLAIM)

    def _by_keys(self, sharing: DataFrame) -> DataFrame:
        ends = record_number().alias("record"), record_number("other_").alias("other_record")
        pairs = joined(sharing.select(*ends, "by"), self.now.select("record"), "record", "shuffle_hash")
        kinds = {"by_id": BY_ID, "by_values": BY_VALUES, "by_identifier": BY_IDENTIFIER}
        marks = ((F.count_if(F.col("by") == by) > 0).alias(name) for name, by in kinds.items())
        pairs = self.keep(pairs.groupBy(_ENDS).agg(*marks))
        parts = slices(self.now, "record", 2 * pairs.count())
        return union(self.keep(self._weighed(pairs.where(own))) for own in parts)

    def _weighed(self, pairs: DataFrame) -> DataFrame:
        pairs = self.likeness.with_alike(self._with_values(pairs, self.now, self.earlier), F.col("by_id"))
        is_plain = self.likeness.differences() == 0
        strength = (
            F.when(F.col("by_values"), SAME_VALUES)
            .when(~F.col("is_alike"), None)
            .when(is_plain & (F.col("content") == F.col("other_content")), SAME_VALUES)
            .when(F.col("by_identifier"), SAME_IDENTIFIER)
            .when(is_plain, SAME_ID)
            .otherwise(DOUBTED_ID)
        )
        return pairs.withColumn("strength", strength).select(_CLAIM).dropna(subset="strength")

    def _by_model(self, firm: DataFrame, scoring: Scoring) -> DataFrame:
        """Among the rows and the people that have no firm pair."""

        def left(records: DataFrame, end: str) -> DataFrame:
            found = firm.select(F.col(end).alias("owner"))
            return self.keep(records.join(found, "owner", "left_anti").withColumn("key", F.col("record")))

        now, earlier = left(self.now, "owner"), left(self.earlier, "other_owner")
        scored = scoring(earlier, now).select("record", F.col("row").alias("other_record"), "score")
        pairs = self._with_values(scored, now, earlier).where(~self.likeness.are_two_people())
        # Rounded, so that engines break ties alike.
        score = F.floor(F.col("score") * 100).cast("double")
        return pairs.withColumn("strength", SCORED + score / (score + 100)).select(_CLAIM)

    def _with_values(self, pairs: DataFrame, now: DataFrame, earlier: DataFrame) -> DataFrame:
        columns = ["record", "owner", "position", "spelling", "content", *self.likeness.shared.earlier]
        pairs = joined(now.select(*columns), pairs, "record", "shuffle_hash")
        return joined(as_other(earlier, columns), pairs, "other_record", "shuffle_hash")
