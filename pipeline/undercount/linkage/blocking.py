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
from undercount.linkage.lists import earlier_columns, values_sql
from undercount.linkage.sides import RULE_BITS, Side, rule_of
from undercount.matching.model import Slots
from undercount.matching.plan import Plan, Rule
from undercount.profiles.layout import Item, Layout
from undercount.profiles.sample import chance_agreement

_MOST_WRITTEN_OUT = 16
# Sampling can understate a block, so blocks well short of the limit are counted in full too.
_SUSPECT_SHARE = 0.25
_REFINED_PAIRS_FACTOR = 3

Hashes = list[Column] | Column
"""Of a field's values: one for each slot, or an array for a field that holds a list."""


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
        slots = [slot for slots in side.slots.values() for slot in slots]
        frame = side.frame.withColumns({f"hash_{slot}": hashed(F.col(slot)) for slot in slots})
        keys = [
            _keys(F.lit(n).cast("long"), self._hashes(rule, side, earlier)) for n, rule in self.rules.items()
        ]
        keyed = _exploded(frame, keys)
        if not self.oversized:
            return keyed
        ordinary = keyed.where(~F.col("block").isin(self.oversized))
        return ordinary.unionByName(self.refined(keyed, side, earlier=earlier)) if self.refiners else ordinary

    def refined(self, keyed: DataFrame, side: Side, *, earlier: bool) -> DataFrame:
        crowded = keyed.where(F.col("block").isin(self.oversized)).withColumnRenamed("block", "parent")
        parent = F.col("parent")
        keys = [
            _keys(
                F.when(rule_of(parent) == rule, parent + (n << RULE_BITS)),
                self._hashes([column], side, earlier),
            )
            for rule, columns in self.refiners.items()
            for n, column in enumerate(columns)
        ]
        return _exploded(crowded, keys).where(~F.col("block").isin(self.set_aside)).drop("parent")

    def first_sighting(self, slots: Slots) -> Column:
        """False for a pair that an earlier rule has found too, so that it is scored once."""
        crowded = {block % 2**RULE_BITS for block in self.oversized}
        repeats = [
            (F.col("match_key") > number)
            & F.expr(" AND ".join(self._agrees(column, slots) for column in rule))
            for number, rule in self.rules.items()
            if number not in crowded
        ]
        return ~F.coalesce(reduce(operator.or_, repeats, F.lit(False)), F.lit(False))

    def _agrees(self, column: str, slots: Slots) -> str:
        if (item := self._listed(column)) is None:
            return f"{column}_r IN ({', '.join(f'{slot}_l' for slot in slots[column])})"
        theirs = [f"{slot}_l" for slot in earlier_columns(item, self.fields, slots)]
        return f"arrays_overlap({values_sql(item, [f'{column}_r'])}, {values_sql(item, theirs)})"

    def _hashes(self, columns: Sequence[str], side: Side, earlier: bool) -> list[Hashes]:
        def of(column: str) -> Hashes:
            if (item := self._listed(column)) is None:
                return [F.col(f"hash_{slot}") for slot in side.slots[column]]
            own = earlier_columns(item, self.fields, side.slots) if earlier else side.slots[column]
            return F.transform(F.expr(values_sql(item, own)), lambda value: F.xxhash64(value))

        return [of(column) for column in columns]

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


def _keys(start: Column, fields: list[Hashes]) -> list[Column] | Column:
    """A block for every way of picking one spelling of each field: as a list, or as one array.

    Its last bits are those of `start`, which tell the rule.
    """
    slots = [hashes for hashes in fields if isinstance(hashes, list)]

    def block(mix: Column) -> Column:
        return F.shiftleft(mix, RULE_BITS) + rule_of(start)

    if len(slots) == len(fields) and math.prod(map(len, slots)) <= _MOST_WRITTEN_OUT:
        return [block(mixed([start, *picked])) for picked in itertools.product(*slots)]
    # Slower, as Spark compiles no code for it, but its size does not grow with the number of registers.
    hashes = F.array(start)
    for values in fields:
        hashes = _extended(hashes, F.array_compact(F.array(values)) if isinstance(values, list) else values)
    return F.transform(hashes, block)


def _extended(hashes: Column, values: Column) -> Column:
    return F.flatten(F.transform(hashes, lambda mix: F.transform(values, lambda v: mixed([mix, v]))))


def _exploded(frame: DataFrame, keys: list[list[Column] | Column]) -> DataFrame:
    written_out = [entry for entries in keys if isinstance(entries, list) for entry in entries]
    arrays = [F.array(written_out)] * bool(written_out) + [
        array for array in keys if isinstance(array, Column)
    ]
    blocks = F.concat(*arrays) if len(arrays) > 1 else arrays[0]
    # The outer form keeps Spark from working the array out a second time, to see whether it is empty.
    return frame.select("*", F.explode_outer(blocks).alias("block")).where("block IS NOT NULL")
