"""Blocking: all rules in one join, on a number for each rule and its values."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import joined, to_driver, union
from undercount.linkage.blocking.plan import Plan, Rule
from undercount.linkage.blocking.wide_rules import tested_columns
from undercount.linkage.model.fellegi_sunter import Slots
from undercount.linkage.spark.blocks import Key, with_blocks
from undercount.linkage.spark.multivalued import values_sql
from undercount.linkage.spark.sides import RULE_BITS, Side, rule_of
from undercount.registers.layout import ColumnSpec, Layout
from undercount.registers.profile.sample import chance_agreement

# Sampling can understate a block, so blocks well short of the limit are counted in full too.
_SUSPECT_SHARE = 0.25
_REFINED_PAIRS_FACTOR = 3


@dataclass(frozen=True)
class Blocking:
    """An `oversized` block is split by each of its rule's `refiners`. Huge parts are `set_aside`."""

    rules: dict[int, tuple[str, ...]]
    fields: Sequence[ColumnSpec] = ()
    oversized: list[int] = field(default_factory=list)
    refiners: dict[int, list[str]] = field(default_factory=dict)
    set_aside: list[int] = field(default_factory=list)
    sharing: frozenset[int] = frozenset()
    """The rules that have no oversized block, and so can share another's."""
    tested: dict[int, tuple[str, ...]] = field(default_factory=dict)
    """The columns of a rule that its blocks leave out. `under_whole_rules` tests them on the pairs."""

    def blocks(self, side: Side, *, earlier: bool, only: Collection[int] | None = None) -> DataFrame:
        """One row for each record and `block` that it is in. `only` is one or more of the `families`."""
        keys = [
            Key(F.lit(twin).cast("long"), [c for c in self.rules[n] if c not in self.tested.get(n, ())], n)
            for n, twin in self._twins.items()
            if (n == twin or not earlier) and (only is None or n in only)
        ]
        keyed = with_blocks(side, keys, self.fields, earlier=earlier)
        if not self.oversized:
            return keyed
        ordinary = keyed.where(~F.col("block").isin(self.oversized))
        return ordinary.unionByName(self.refined(keyed, side, earlier=earlier)) if self.refiners else ordinary

    def refined(self, keyed: DataFrame, side: Side, *, earlier: bool) -> DataFrame:
        crowded = keyed.where(F.col("block").isin(self.oversized))
        crowded = crowded.select(*side.frame.columns, F.col("block").alias("parent"))
        parent = F.col("parent")
        keys = [
            Key(F.when(rule_of(parent) == rule, parent + (n << RULE_BITS)), [column], rule)
            for rule, columns in self.refiners.items()
            for n, column in enumerate(columns)
        ]
        refined = with_blocks(side.using(crowded), keys, self.fields, earlier=earlier)
        return refined.where(~F.col("block").isin(self.set_aside)).drop("parent")

    def under_whole_rules(self, pairs: DataFrame, slots: Slots) -> DataFrame:
        """Of the pairs that share a block, those that also agree on what its rule has left to be `tested`."""
        if not self.tested:
            return pairs
        listed = {item.column: item for item in self.fields if item.separator}

        def agrees(column: str) -> str:
            left = [f"{slot}_l" for slot in slots[column]]
            if item := listed.get(column):
                return f"arrays_overlap({values_sql(item, left)}, {values_sql(item, [f'{column}_r'])})"
            return f"{column}_r IN ({', '.join(left)})"

        # One test for each column, however many rules have it.
        failed = []
        for column in dict.fromkeys(itertools.chain(*self.tested.values())):
            rules = ", ".join(str(number) for number, own in self.tested.items() if column in own)
            differs = f"CASE WHEN match_key IN ({rules}) THEN NOT coalesce({agrees(column)}, false) END"
            failed.append(f"WHEN {differs} THEN false")
        return pairs.where(f"CASE {' '.join(failed)} ELSE true END")

    def first_sighting(self, slots: Slots, among: Collection[int], done: Collection[int]) -> Column:
        """For the pairs of the rules `among`: false if an earlier one, or one that is `done`, has it too.

        Rules on lists are passed over, as testing them costs more than the repeats.
        """
        listed = {item.column for item in self.fields if item.separator}
        # Sail works out both sides of AND and OR for every row, but only the branch of a CASE that applies.
        repeats = [
            f"WHEN {self._agrees(number, slots, 'true' if number in done else f'match_key > {number}')} "
            "THEN false"
            for number in sorted({*among, *done} - {max(among)} - self._crowded)
            if listed.isdisjoint(self.rules[number])
        ]
        return F.expr(f"CASE {' '.join(repeats)} ELSE true END") if repeats else F.lit(True)

    def distinct_pairs(self, earlier: Side, new: Side, only: Collection[int]) -> DataFrame:
        """Each `record` and `row` that share a block, and the `match_key` of a rule with `tested` columns."""
        rows = self.blocks(earlier, earlier=True, only=only).select("block", F.col("key").alias("row"))
        rule = F.when(F.col("match_key").isin(list(self.tested)), F.col("match_key")).otherwise(-1)
        records = self.blocks(new, earlier=False, only=only).select(
            "block", F.col("key").alias("record"), *([rule.alias("match_key")] if self.tested else [])
        )
        return joined(rows, records, "block", "shuffle_hash").drop("block").repartition("row").distinct()

    @property
    def families(self) -> list[list[int]]:
        """The rules that share their blocks."""
        twins = self._twins
        return [[n for n in twins if twins[n] == first] for first in dict.fromkeys(twins.values())]

    @property
    def _crowded(self) -> set[int]:
        return {block % 2**RULE_BITS for block in self.oversized}

    @property
    def _twins(self) -> dict[int, int]:
        """For each rule, the first that differs at most in the part of the name. They share their blocks."""
        named = {item.column for item in self.fields if item.part}
        first: dict[object, int] = {}
        twins = {}
        for number, rule in self.rules.items():
            shape = frozenset(rule) - named, len(named.intersection(rule))
            twins[number] = first.setdefault(shape, number) if shape[1] and number in self.sharing else number
        return twins

    def _agrees(self, number: int, slots: Slots, applies: str) -> str:
        left = {column: ", ".join(f"{slot}_l" for slot in slots[column]) for column in self.rules[number]}
        return " AND ".join([applies, *(f"{column}_r IN ({own})" for column, own in left.items())])


def plan_blocking(plan: Plan, earlier: Side, new: Side, layout: Layout) -> tuple[Blocking, list[str]]:
    """The step's blocking, and a warning for each rule with blocks too large to compare in full."""
    blocking = Blocking({number: rule.columns for number, rule in enumerate(plan.rules)}, plan.fields)
    limit = plan.block_pairs
    suspects = {n: r.columns for n, r in enumerate(plan.rules) if r.largest_block > _SUSPECT_SHARE * limit}
    sharing = frozenset(blocking.rules.keys() - suspects)
    tested = {
        n: own
        for n in sorted(sharing)
        if (own := tested_columns(plan, plan.rules[n], _SUSPECT_SHARE * limit))
    }
    blocking = replace(blocking, sharing=sharing, tested=tested)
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
    return f"{remedy}, and {left_out} still too large were set aside" if left_out else remedy


def _larger_than(limit: int, earlier: DataFrame, new: DataFrame) -> pd.DataFrame:
    both = union(frame.select("block", F.lit(n).alias("new")) for n, frame in enumerate((earlier, new)))
    sizes = both.groupBy("block").agg(F.count("*").alias("both"), F.sum("new").alias("new"))
    pairs = (F.col("both") - F.col("new")) * F.col("new")
    return to_driver(
        sizes.withColumns({"pairs": pairs, "rule": rule_of(F.col("block"))}).where(F.col("pairs") > limit)
    )
