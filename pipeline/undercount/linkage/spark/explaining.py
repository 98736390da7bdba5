"""Finds the records nearest to one, and scores a few pairs term by term with the step's own queries."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import to_driver
from undercount.engines.shallow import any_of, with_sums
from undercount.linkage.blocking.plan import Plan
from undercount.linkage.model.fellegi_sunter import Model, Slots
from undercount.linkage.spark.blocking import Blocking
from undercount.linkage.spark.scoring import score_parts
from undercount.linkage.spark.sides import Side, join_blocks
from undercount.linkage.spark.term_frequencies import Frequencies
from undercount.registers.profile.sample import chance_agreement

# Of each register, this many are scored in full.
NEAREST = 2000


class PairScorer:
    def __init__(self, plan: Plan, model: Model, blocking: Blocking, like: DataFrame) -> None:
        self._plan, self._model, self._blocking = plan, model, blocking
        self._frequencies = Frequencies(plan, model, like)
        self._bits = {column: -math.log2(chance_agreement([plan.new], column)) for column in plan.columns}

    def nearest(self, records: DataFrame, values: Mapping[str, Sequence[str]]) -> list[int]:
        """The keys of those that share the most telling of these values, which are given by column."""
        shared = [
            F.when(agrees, bits).otherwise(0.0)
            for column, bits in self._bits.items()
            if column in records.columns and (agrees := self._agrees(column, values)) is not None
        ]
        if not shared:
            return []
        near = with_sums(records, {"bits": shared}).select("key", "bits").where("bits > 0")
        return to_driver(near.orderBy(F.desc("bits"), "key").limit(NEAREST))["key"].tolist()

    def _agrees(self, column: str, values: Mapping[str, Sequence[str]]) -> Column | None:
        item = next((item for item in self._plan.fields if item.column == column), None)
        if item is None or not (gap := item.separator):
            return F.col(column).isin(*values[column]) if values.get(column) else None
        lists = (own for part in item.and_partner(self._plan.fields) for own in values.get(part.column, ()))
        padded = F.concat(F.lit(gap), column, F.lit(gap))
        tests = [padded.contains(f"{gap}{value}{gap}") for own in lists for value in own.split(gap)]
        return any_of(tests) if tests else None

    def scored(self, earlier: Side, new: Side) -> pd.DataFrame:
        """Every pair of the two, as `score_parts` gives it, and the numbers of the `rules` that find it."""
        slots = {column: earlier.slots[column] for column in self._plan.columns}
        left, right = earlier.frame, self._frequencies.added_to(new.frame)
        pairs = join_blocks(left.withColumn("block", F.lit(0)), right.withColumn("block", F.lit(0)), slots)
        table = to_driver(score_parts(self._frequencies.comparable(pairs, slots), self._model))
        found = self._rules(earlier, new, slots) if self._blocking.rules else {}
        ends = zip(table["record"], table["row"], strict=True)
        return table.assign(rules=[sorted(found.get(pair, ())) for pair in ends])

    def _rules(self, earlier: Side, new: Side, slots: Slots) -> dict[tuple[int, int], set[int]]:
        rows = self._blocking.blocks(earlier, earlier=True)
        records = self._blocking.blocks(new, earlier=False)
        pairs = self._blocking.under_whole_rules(join_blocks(rows, records, slots), slots)
        found: dict[tuple[int, int], set[int]] = {}
        shared = to_driver(pairs.select("unique_id_r", "unique_id_l", "match_key"))
        for record, row, rule in shared.itertuples(index=False):
            found.setdefault((record, row), set()).add(rule)
        return found
