"""Looks a sample of each register up in that register itself, for the duplicates that are left in it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from undercount.engines.backends import backend_of
from undercount.engines.frames import hashed, joined, union, without_crowded
from undercount.engines.queries import Query
from undercount.engines.shallow import with_sums
from undercount.linkage.model.associations import find_associations
from undercount.overcoverage import tuning
from undercount.registers.layout import ColumnSpec
from undercount.registers.profile.sample import LEAST_TELLING_BLOCK, Sample
from undercount.registers.spark.counts import sampled
from undercount.review.candidates.search_keys import selective_subsets, token_agreement
from undercount.review.candidates.tuning import FURTHER_DIFFERENCE
from undercount.review.spark.rough_weight import Parent, by_edits, rough_weight
from undercount.review.spark.wide_search import key_blocks
from undercount.schemas.coverage_summaries import SAMPLED_RECORDS

# The values whose own rarity is looked up.
_MOST_COMMON = 20
_OF_ROWS = {
    "pattern": ("key", "pattern"),
    "stratum": ("key", "stratum_key"),
    "other_pattern": ("other", "pattern"),
    "other_stratum": ("other", "stratum_key"),
}


class _Register(NamedTuple):
    every: DataFrame
    own: DataFrame
    """The sampled records."""
    weighing: tuple[tuple[ColumnSpec, ...], tuple[tuple[str, str], ...]]
    """The fields, and each one's parent."""


def find_look_alikes(
    registers: Sequence[DataFrame], samples: Sequence[Sample], rows: DataFrame, fields: list[ColumnSpec]
) -> Query[pd.DataFrame]:
    """The pairs of a sampled `key` and an `other` record of its register that may be one person.

    Each field's column says whether the two agree but for a slip. The rough weight only keeps strangers off
    the driver, and decides nothing. The two rows' `pattern` and `stratum`, as its key, come with them.
    """
    # Registers that are weighed alike share a broadcast, and the code for their comparisons.
    weighed: dict[object, list[_Register]] = {}
    for number, (records, sample) in enumerate(zip(registers, samples, strict=True)):
        if register := _in_blocks(records, sample, fields, number):
            shares = backend_of(records.sparkSession).broadcasts
            weighed.setdefault(register.weighing if shares else number, []).append(register)
    if not (found := list(map(_pairs, weighed.values()))):
        return Query([], lambda: pd.DataFrame(columns=["key", "other", *_OF_ROWS], dtype=np.int64))
    closest = Window.partitionBy("key").orderBy(F.desc("evidence"), "other")
    alike = union(found).repartition("key").distinct().withColumn("place", F.row_number().over(closest))
    alike = alike.where(F.col("place") <= tuning.MOST_PAIRS).drop("place", "evidence")
    ends = alike.withColumn("end", F.explode(F.array("key", "other")))
    members = rows.select(
        "pattern",
        "stratum_key",
        F.explode(F.array(*(f"key_{n}" for n in range(len(registers))))).alias("end"),
    )
    of_rows = (
        F.max(F.when(F.col("end") == F.col(end), F.col(column))).alias(name)
        for name, (end, column) in _OF_ROWS.items()
    )
    pairs = joined(members, ends, "end").groupBy(*alike.columns).agg(*of_rows)
    return Query([pairs], lambda table: table.sort_values(["key", "other"], ignore_index=True))


def with_stratum_numbers(pairs: pd.DataFrame, stratum_keys: list[str]) -> pd.DataFrame:
    keys = pd.Index(stratum_keys)
    return pairs.assign(**{c: keys.get_indexer(pd.Index(pairs[c])) for c in ("stratum", "other_stratum")})


def _in_blocks(records: DataFrame, sample: Sample, fields: list[ColumnSpec], number: int) -> _Register | None:
    fields = [item for item in fields if item.column in sample.hashes]
    chance = token_agreement(Sample(sample.records, sample.hashes[[item.column for item in fields]]))
    if not (keys := selective_subsets(chance, sample.records, tuning.KEY_PARTNERS)[: tuning.MOST_KEYS]):
        return None
    records = records.withColumns({f"hash_{column}": hashed(F.col(column)) for column in chance})
    block = F.explode_outer(key_blocks(keys, number)).alias("block")
    every, own = (
        each.select("key", *chance, block).dropna(subset="block")
        for each in (records, sampled(records, sample.records, SAMPLED_RECORDS))
    )
    own = without_crowded(own, "block", tuning.MOST_SHARING).select(
        "block",
        "key",
        F.lit(math.log2(sample.records)).alias("needed"),
        *(F.col(c).alias(f"wanted_{c}") for c in chance),
        *(_rarity(c, sample, chance[c]).alias(f"rarity_{c}") for c in chance),
    )
    parents = tuple((column, each.parent) for column, each in find_associations(sample, list(chance)).items())
    return _Register(every.withColumnRenamed("key", "other"), own, (tuple(fields), parents))


def _pairs(registers: list[_Register]) -> DataFrame:
    fields, parents = registers[0].weighing
    own = union(each.own for each in registers)
    # Before a union, Spark would build each record anew for every block.
    pairs = union(joined(each.every, own, "block").where("key != other") for each in registers)
    compared = {item.column: by_edits(item) for item in fields}
    changed = {column: Parent(parent, F.lit(FURTHER_DIFFERENCE)) for column, parent in parents}
    pairs = with_sums(pairs, {"evidence": rough_weight(compared, compared, {}, changed)})
    agreements = (_agrees(item).alias(item.column) for item in fields)
    return pairs.where("evidence >= needed").select("key", "other", *agreements, "evidence")


def _rarity(column: str, sample: Sample, chance: float) -> Column:
    """In bits: the field's usual rarity, or less for a common value, as a placeholder is."""
    sizes = sample.block_sizes([column]).sort_index()
    shares = sizes[sizes >= LEAST_TELLING_BLOCK].nlargest(_MOST_COMMON) / sizes.sum()
    own, common = hashed(F.col(column)), shares[shares > 2 * chance]
    bits = (F.when(own == value, -math.log2(share)) for value, share in common.items())
    return F.coalesce(*bits, F.lit(-math.log2(chance)))


def _agrees(item: ColumnSpec) -> Column:
    value, own = F.col(item.column), F.col(f"wanted_{item.column}")
    if item.kind in ("category", "number"):
        return (value == own).cast("int")
    slips = F.when((F.length(own) > 5) & F.lit(item.kind != "date"), 2).otherwise(1)
    return F.levenshtein(value, own, 2).between(0, slips).cast("int")
