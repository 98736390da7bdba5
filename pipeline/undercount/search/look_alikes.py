"""Looks a sample of each register up in that register itself, for the duplicates that are left in it."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import hashed, joined, to_driver, union, without_crowded
from undercount.exchange.duplicates import SAMPLED_RECORDS
from undercount.matching.search_keys import selective_subsets, token_agreement
from undercount.profiles.layout import Item
from undercount.profiles.sample import LEAST_TELLING_BLOCK, Sample
from undercount.registers.measures import sampled
from undercount.search.nearest import key_blocks

_MOST_KEYS, _KEY_PARTNERS = 8, 5
# A key that more of the sampled records share is a placeholder's.
_MOST_SHARING = 8
_DISAGREEMENT = -3.0
# The values whose own rarity is looked up.
_MOST_COMMON = 20


def find_look_alikes(
    registers: Sequence[DataFrame], samples: Sequence[Sample], rows: DataFrame, fields: list[Item]
) -> pd.DataFrame:
    """The pairs of a sampled `key` and another record of its register that agree too well for strangers.

    Each field's column has its bits, missing where a value is. A pair is `distinct` if its rows share
    another register.
    """
    pairs = [_pairs(records, sample, fields) for records, sample in zip(registers, samples, strict=True)]
    if not (found := [each for each in pairs if each is not None]):
        return pd.DataFrame({"key": np.zeros(0, np.int64), "distinct": np.zeros(0, bool)})
    alike = union(found).distinct()
    ends = alike.withColumn("end", F.explode(F.array("key", "other")))
    members = rows.select(
        "pattern", F.explode(F.array(*(f"key_{n}" for n in range(len(registers))))).alias("end")
    )
    distinct = (F.bit_count(F.bit_and("pattern")) > 1).alias("distinct")
    table = to_driver(joined(members, ends, "end").groupBy(*alike.columns).agg(distinct))
    return table.sort_values(["key", "other"]).drop(columns="other")


def _pairs(records: DataFrame, sample: Sample, fields: list[Item]) -> DataFrame | None:
    fields = [item for item in fields if item.column in sample.hashes]
    chance = token_agreement(Sample(sample.records, sample.hashes[[item.column for item in fields]]))
    if not (keys := selective_subsets(chance, sample.records, _KEY_PARTNERS)[:_MOST_KEYS]):
        return None
    records = records.withColumns({f"hash_{column}": hashed(F.col(column)) for column in chance})
    every, own = (
        each.select("key", *chance, F.explode_outer(key_blocks(keys)).alias("block")).dropna(subset="block")
        for each in (records, sampled(records, sample.records, SAMPLED_RECORDS))
    )
    own = without_crowded(own, "block", _MOST_SHARING).select(
        "block",
        "key",
        *(F.col(c).alias(f"own_{c}") for c in chance),
        *(_rarity(c, sample, chance[c]).alias(f"rarity_{c}") for c in chance),
    )
    pairs = joined(every.withColumnRenamed("key", "other"), own, "block").where("key != other")
    pairs = pairs.select("key", "other", *(_bits(item).alias(item.column) for item in fields))
    evidence = sum((F.coalesce(column, F.lit(0.0)) for column in chance), F.lit(0.0))
    return pairs.where(evidence >= math.log2(sample.records))


def _rarity(column: str, sample: Sample, chance: float) -> Column:
    """In bits: the field's usual rarity, or less for a common value, as a placeholder is."""
    sizes = sample.block_sizes([column]).sort_index()
    shares = sizes[sizes >= LEAST_TELLING_BLOCK].nlargest(_MOST_COMMON) / sizes.sum()
    own, common = hashed(F.col(column)), shares[shares > 2 * chance]
    bits = (F.when(own == value, -math.log2(share)) for value, share in common.items())
    return F.coalesce(*bits, F.lit(-math.log2(chance)))


def _bits(item: Item) -> Column:
    value, own, rarity = (F.col(f"{prefix}{item.column}") for prefix in ("", "own_", "rarity_"))
    bits = F.when(value.isNull() | own.isNull(), None).when(value == own, rarity)
    if item.kind not in ("category", "number"):
        slips = F.when((F.length(own) > 5) & F.lit(item.kind != "date"), 2).otherwise(1)
        bits = bits.when(F.levenshtein(value, own, 2).between(1, slips), rarity / 2)
    return bits.otherwise(_DISAGREEMENT)
