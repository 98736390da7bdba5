"""The blocks that a record is in: a number for each key and every way of picking its fields' values."""

import itertools
import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.linkage.lists import values_sql
from undercount.linkage.sides import RULE_BITS, Side, rule_of
from undercount.profiles.layout import Item

_MOST_WRITTEN_OUT = 16


class Key(NamedTuple):
    start: Column
    """Keys that differ in it share no block. Its last bits stay in the block."""
    columns: Sequence[str]
    rule: int


def with_blocks(side: Side, keys: Sequence[Key], fields: Sequence[Item], *, earlier: bool) -> DataFrame:
    """The side's rows, once for each `block`. A new record's has its rule as `match_key`.

    Any word of an earlier name can be either of its parts.
    """
    listed = {item.column: item for item in fields if item.separator}
    ways: list[Column] = []
    rules: list[Column] = []
    left_open: dict[str, list[int]] = {}
    for key in keys:
        plain = [column for column in key.columns if column not in listed]
        # With many registers, the ways would be too many to write out.
        while math.prod(len(side.slots[column]) for column in plain) > _MOST_WRITTEN_OUT:
            plain.pop()
        start = F.shiftleft(F.xxhash64(key.start), RULE_BITS) + rule_of(key.start)
        for picked in itertools.product(*(side.slots[column] for column in plain)):
            for column in (column for column in key.columns if column not in plain):
                left_open.setdefault(column, []).append(len(ways))
            ways.append(reduce(lambda block, slot: block.bitwiseXOR(F.col(f"hash_{slot}")), picked, start))
            rules.append(F.lit(key.rule))

    def values(column: str) -> Column:
        if (item := listed.get(column)) is None:
            return F.array(*side.slots[column])
        parts = item.and_partner(fields) if earlier else [item]
        # In one order, so that Spark sees that both parts have the same words.
        return F.expr(values_sql(item, sorted(slot for each in parts for slot in side.slots[each.column])))

    frame = side.frame.withColumns(
        {f"hash_{slot}": _term(column, F.col(slot)) for column, own in side.slots.items() for slot in own}
        | {f"{column}_values": values(column) for column in left_open}
    )
    if earlier and not left_open and len(ways) > len(keys):
        # Most further slots are empty, and Sail would copy the whole row for each.
        filled = F.array_remove(F.array([F.coalesce(way, F.lit(0)) for way in ways]), 0)
        return frame.select(*side.frame.columns, F.explode_outer(filled).alias("block")).dropna(
            subset="block"
        )
    # The outer forms keep Spark from working an array out a second time, to see whether it is empty.
    frame = frame.select("*", F.posexplode_outer(F.array(ways)).alias("way", "block")).dropna(subset="block")
    block, parts = F.col("block"), []
    # One list after another, as Spark compiles no code for functions over arrays.
    for column, wanted in left_open.items():
        own = F.when(F.col("way").isin(wanted), F.col(f"{column}_values")).otherwise(F.array(F.lit("")))
        frame = frame.withColumn(f"{column}_value", F.explode_outer(own)).dropna(subset=f"{column}_value")
        if column in listed and listed[column].part:
            parts.append(column)
        else:
            block = block.bitwiseXOR(_term(column, F.col(f"{column}_value")))
    if parts:
        one, other, *_ = *(F.col(f"{column}_value") for column in parts), F.lit("")
        block = block.bitwiseXOR(_term(F.least(one, other), F.greatest(one, other)))
        if earlier and len(parts) == 2:
            # Two words meet in one order. A word is both parts only of a name that has no other.
            frame = frame.where((one < other) | (other == "") | (F.size(f"{parts[0]}_values") == 1))
    rule = [] if earlier else [F.get(F.array(rules), "way").alias("match_key")]
    return frame.select(*side.frame.columns, *rule, block.alias("block"))


def _term(salt: str | Column, value: Column) -> Column:
    """What a value changes in a block: nothing for the empty text, and null for null."""
    return F.when(value != "", F.shiftleft(F.xxhash64(F.lit(salt), value), RULE_BITS)).when(value == "", 0)
