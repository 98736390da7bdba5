"""The blocks that a record is in: a number for each key and every way of picking its fields' values."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import hashed, mixed
from undercount.linkage.lists import values_sql
from undercount.linkage.sides import RULE_BITS, Side, rule_of
from undercount.profiles.layout import Item

_MOST_WRITTEN_OUT = 16


class Key(NamedTuple):
    start: Column
    """Its last bits are the number of the rule, and stay in the block."""
    columns: Sequence[str]
    either_part: bool = False


def with_blocks(side: Side, keys: Sequence[Key], fields: Sequence[Item], *, earlier: bool) -> DataFrame:
    """The side's rows, once for each `block`. Any word of an earlier name can be either of its parts."""
    listed = {item.column: item for item in fields if item.separator}
    ways: list[Column] = []
    open_ways: dict[str, dict[bool, list[int]]] = {}
    for key in keys:
        plain = [column for column in key.columns if column not in listed]
        # With many registers, the ways would be too many to write out.
        while math.prod(len(side.slots[column]) for column in plain) > _MOST_WRITTEN_OUT:
            plain.pop()
        for picked in itertools.product(*(side.slots[column] for column in plain)):
            for column in (column for column in key.columns if column not in plain):
                open_ways.setdefault(column, {}).setdefault(earlier or key.either_part, []).append(len(ways))
            ways.append(_block(mixed([key.start, *(F.col(f"hash_{slot}") for slot in picked)]), key.start))
    kept = side.frame.columns
    frame = side.frame.withColumns(
        {f"hash_{s}": hashed(F.col(s)) for own in side.slots.values() for s in own}
    )
    # The outer forms keep Spark from working an array out a second time, to see whether it is empty.
    if not open_ways:
        return frame.select(*kept, F.explode_outer(F.array(ways)).alias("block")).dropna(subset="block")

    def values(column: str, both_parts: bool) -> Column:
        if (item := listed.get(column)) is None:
            return F.array(*side.slots[column])
        parts = item.and_partner(fields) if both_parts else [item]
        # In one order, so that Spark sees that both parts have the same words.
        return F.expr(values_sql(item, sorted(slot for each in parts for slot in side.slots[each.column])))

    frame = frame.withColumns(
        {f"{c}_{both:d}_values": values(c, both) for c in open_ways for both in open_ways[c]}
    )
    frame = frame.select("*", F.posexplode_outer(F.array(ways)).alias("way", "block")).dropna(subset="block")
    # One list after another, as Spark compiles no code for functions over arrays.
    for column, wanted in open_ways.items():
        own = [F.when(F.col("way").isin(n), F.col(f"{column}_{both:d}_values")) for both, n in wanted.items()]
        frame = frame.withColumn(f"{column}_value", F.explode_outer(F.coalesce(*own, F.array(F.lit("")))))
        frame = frame.dropna(subset=f"{column}_value")
    chosen = {column: F.col(f"{column}_value") for column in open_ways}
    if len(parts := [column for column in open_ways if column in listed and listed[column].part]) == 2:
        one, other = (chosen[column] for column in parts)
        chosen |= dict(zip(parts, (F.least(one, other), F.greatest(one, other)), strict=True))
        if earlier:
            # Two words meet in one order. A word is both parts only of a name that has no other.
            frame = frame.where((one < other) | (other == "") | (F.size(f"{parts[0]}_1_values") == 1))
    return frame.select(*kept, _block(F.xxhash64("block", *chosen.values()), F.col("block")).alias("block"))


def _block(mix: Column, ruled: Column) -> Column:
    return F.shiftleft(mix, RULE_BITS) + rule_of(ruled)
