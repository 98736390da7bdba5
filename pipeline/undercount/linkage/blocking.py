"""Blocking: all rules in one join, on a number for each rule and its values."""

import itertools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import hashed, mixed, to_driver, union
from undercount.linkage.lists import earlier_columns, overlap_sql, values_sql
from undercount.linkage.sides import RULE_BITS, Side, rule_of
from undercount.matching.model import Slots
from undercount.matching.plan import Plan, Rule
from undercount.profiles.layout import Item, Layout
from undercount.profiles.sample import chance_agreement

_MOST_WRITTEN_OUT = 16
# Sampling can understate a block, so blocks well short of the limit are counted in full too.
_SUSPECT_SHARE = 0.25
_REFINED_PAIRS_FACTOR = 3

Key = tuple[Column, Sequence[str]]
"""A number whose last bits are its rule's, and the fields whose values go into it."""


@dataclass(frozen=True)
class Blocking:
    """An `oversized` block is split by each of its rule's `refiners`. Huge parts are `set_aside`."""

    rules: dict[int, tuple[str, ...]]
    fields: Sequence[Item] = ()
    oversized: list[int] = field(default_factory=list)
    refiners: dict[int, list[str]] = field(default_factory=dict)
    set_aside: list[int] = field(default_factory=list)

    def blocks(self, side: Side, *, earlier: bool) -> DataFrame:
        """One row for each record and `block` that it is in."""
        keys = [(F.lit(n).cast("long"), rule) for n, rule in self.rules.items()]
        keyed = self._exploded(side.frame, keys, side.slots, earlier)
        if not self.oversized:
            return keyed
        ordinary = keyed.where(~F.col("block").isin(self.oversized))
        return ordinary.unionByName(self.refined(keyed, side, earlier=earlier)) if self.refiners else ordinary

    def refined(self, keyed: DataFrame, side: Side, *, earlier: bool) -> DataFrame:
        crowded = keyed.where(F.col("block").isin(self.oversized)).withColumnRenamed("block", "parent")
        parent = F.col("parent")
        keys = [
            (F.when(rule_of(parent) == rule, parent + (n << RULE_BITS)), [column])
            for rule, columns in self.refiners.items()
            for n, column in enumerate(columns)
        ]
        refined = self._exploded(crowded, keys, side.slots, earlier)
        return refined.where(~F.col("block").isin(self.set_aside)).drop("parent")

    def first_sighting(self, slots: Slots) -> Column:
        """False for a pair that an earlier rule has found too, so that it is scored once."""
        crowded = {block % 2**RULE_BITS for block in self.oversized}
        repeats = [
            (F.col("match_key") > number)
            & F.expr(" AND ".join(self._agrees(column, slots) for column in self._plain_first(rule)))
            for number, rule in self.rules.items()
            if number not in crowded
        ]
        return ~F.coalesce(reduce(operator.or_, repeats, F.lit(False)), F.lit(False))

    def _agrees(self, column: str, slots: Slots) -> str:
        if (item := self._listed(column)) is None:
            return f"{column}_r IN ({', '.join(f'{slot}_l' for slot in slots[column])})"
        theirs = [f"{slot}_l" for slot in earlier_columns(item, self.fields, slots)]
        return overlap_sql(item, f"{column}_r", theirs)

    def _plain_first(self, columns: Sequence[str]) -> list[str]:
        return sorted(columns, key=lambda column: self._listed(column) is not None)

    def _exploded(self, frame: DataFrame, keys: Sequence[Key], slots: Slots, earlier: bool) -> DataFrame:
        """A `block` for each key and every way of picking one value of each of its fields.

        Lists are exploded one after another, as Spark compiles no code for functions over arrays.
        """
        blocks: list[Column] = []
        wanting: dict[str, list[int]] = {}
        for start, columns in keys:
            plain = [column for column in columns if not self._listed(column)]
            # With many registers, the ways would be too many to write out.
            while math.prod(len(slots[column]) for column in plain) > _MOST_WRITTEN_OUT:
                plain.pop()
            for picked in itertools.product(*(slots[column] for column in plain)):
                for column in (column for column in columns if column not in plain):
                    wanting.setdefault(column, []).append(len(blocks))
                blocks.append(_block(mixed([start, *(F.col(f"hash_{slot}") for slot in picked)]), start))
        kept = frame.columns
        hashes = {f"hash_{slot}": hashed(F.col(slot)) for own in slots.values() for slot in own}
        frame = frame.withColumns(hashes | {f"all_{c}": self._values(c, slots, earlier) for c in wanting})
        # The outer forms keep Spark from working an array out a second time, to see whether it is empty.
        if not wanting:
            return frame.select(*kept, F.explode_outer(F.array(blocks)).alias("block")).dropna(subset="block")
        frame = frame.select("*", F.posexplode_outer(F.array(blocks)).alias("way", "block")).dropna(subset="block")
        for column, ways in wanting.items():
            values = F.when(F.col("way").isin(ways), F.col(f"all_{column}")).otherwise(F.array(F.lit("")))
            frame = frame.withColumn("value", F.explode_outer(values)).dropna(subset="value")
            frame = frame.withColumn("block", _block(F.xxhash64("block", "value"), F.col("block"))).drop("value")
        return frame.select(*kept, "block")

    def _values(self, column: str, slots: Slots, earlier: bool) -> Column:
        if (item := self._listed(column)) is None:
            return F.array(*slots[column])
        # In one order, so that Spark sees that both parts of a name have the same words.
        return F.expr(values_sql(item, sorted(earlier_columns(item, self.fields, slots)) if earlier else slots[column]))

    def _listed(self, column: str) -> Item | None:
        return next((item for item in self.fields if item.column == column and item.separator), None)


def plan_blocking(plan: Plan, earlier: Side, new: Side, layout: Layout) -> tuple[Blocking, list[str]]:
    """The step's blocking, and a warning for each rule with blocks too large to compare in full."""
    blocking = Blocking({number: rule.columns for number, rule in enumerate(plan.rules)}, plan.fields)
    limit = layout.config.limits.block_pairs
    suspects = {n: r.columns for n, r in enumerate(plan.rules) if r.largest_block > _SUSPECT_SHARE * limit}
    if not suspects:
        return blocking, []
    sides = [(earlier, True), (new, False)]
    blocks = [Blocking(suspects, plan.fields).blocks(side, earlier=is_earlier) for side, is_earlier in sides]
    crowded = _larger_than(limit, *blocks)
    if crowded.empty:
        return blocking, []
    refiners = {
        rule: columns
        for rule, pairs in crowded.groupby("rule")["pairs"].max().items()
        if (columns := _refiners(plan, plan.rules[rule], _REFINED_PAIRS_FACTOR * limit / pairs))
    }
    blocking = replace(blocking, oversized=crowded["block"].tolist(), refiners=refiners)
    if refiners:
        refined = (
            blocking.refined(own, side, earlier=first)
            for own, (side, first) in zip(blocks, sides, strict=True)
        )
        blocking = replace(blocking, set_aside=_larger_than(limit, *refined)["block"].tolist())
    return blocking, [
        f"Linking {plan.register}: the rule {plan.rules[rule].name} has {len(large)} oversized block(s), "
        f"holding {large['new'].sum():,} of its records (limits.block_pairs). They were "
        f"{_remedy(blocking, rule, layout)}. List any placeholder value in `missing_values`."
        for rule, large in crowded.groupby("rule")
    ]


def _refiners(plan: Plan, rule: Rule, agreement: float) -> list[str]:
    others = [item.column for item in plan.fields if item.column not in rule.columns]
    return [column for column in others if chance_agreement(plan.samples, column) <= agreement]


def _remedy(blocking: Blocking, rule: int, layout: Layout) -> str:
    if rule not in blocking.refiners:
        return "set aside"
    names = " or ".join(map(layout.name_of, blocking.refiners[rule]))
    left_out = sum(block % 2**RULE_BITS == rule for block in blocking.set_aside)
    remedy = f"refined: only pairs that also agree on {names} were compared"
    return remedy + f", and {left_out} still too large were set aside" * bool(left_out)


def _larger_than(limit: int, earlier: DataFrame, new: DataFrame) -> pd.DataFrame:
    both = union(frame.select("block", F.lit(n).alias("new")) for n, frame in enumerate((earlier, new)))
    sizes = both.groupBy("block").agg(F.count("*").alias("both"), F.sum("new").alias("new"))
    pairs = (F.col("both") - F.col("new")) * F.col("new")
    return to_driver(
        sizes.withColumns({"pairs": pairs, "rule": rule_of(F.col("block"))}).where(F.col("pairs") > limit)
    )


def _block(mix: Column, ruled: Column) -> Column:
    return F.shiftleft(mix, RULE_BITS) + rule_of(ruled)
