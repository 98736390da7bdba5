"""The wide search for a sampled record's possible partners in the earlier registers.

It must find what blocking lost, so it looks under many loose keys: every small set of values, or parts of
values, that few people share. The sampled records' keys are broadcast, so a register is scanned once, and
only the records that they meet are shuffled. Each follows its rarest keys until it has met enough others.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from undercount.engines.backends import backend_of
from undercount.engines.frames import from_driver, hashed, joined, mixed, union
from undercount.engines.queries import Query
from undercount.engines.shallow import with_sums
from undercount.linkage.model.associations import Associations, conditional_shares, find_associations
from undercount.linkage.spark.multivalued import aligned, each_reading
from undercount.registers.layout import ColumnSpec
from undercount.registers.profile.sample import Sample
from undercount.registers.spark.clean.multivalued import first_value, pieces_of
from undercount.registers.spark.counts import draw_sample
from undercount.review.candidates import tuning
from undercount.review.candidates.overlapping_columns import Readings, finest_columns
from undercount.review.candidates.search_keys import choose_blocks
from undercount.review.spark.rough_weight import Parent, by_edits, rough_weight

_SAMPLE_RECORDS = 100_000
# More than any search has.
_KEYS_OF_A_SEARCH = 2**20


def tokens(items: list[ColumnSpec], values: dict[str, Column] | None = None) -> dict[str, Column]:
    """Each value, and the parts of it that an error elsewhere in it leaves whole. A list gives its first."""
    found = {}
    for item in items:
        value = found[item.column] = (values or {}).get(item.column, first_value(item))
        found |= pieces_of(item, value)
        if item.kind in ("text", "code"):
            found[f"{item.column}_start"] = F.substring(value, 1, 4)
            found[f"{item.column}_end"] = F.substring(value, -4, 4)
    return found


def key_blocks(keys: list[tuple[str, ...]], search: int = 0) -> Column:
    """An array with a record's block under each key, from its columns `hash_<token>`.

    The blocks of different searches differ, so that they can share a broadcast.
    """
    numbered = enumerate(keys, search * _KEYS_OF_A_SEARCH)
    return F.array([mixed([F.col(f"hash_{t}") for t in key]).bitwiseXOR(n) for n, key in numbered])


def token_sample(register: DataFrame, records: int, items: list[ColumnSpec]) -> Query[Sample]:
    """Where fields hold lists, it counts their readings as records, for those are what a key meets."""
    if not any(item.separator for item in items):
        return draw_sample(register, records, tokens(items), _SAMPLE_RECORDS)
    frame, values = each_reading(register, items, {}, exchanged=False)
    drawn = draw_sample(frame, records, tokens(items, values), size := _SAMPLE_RECORDS // 2)
    return drawn.then(
        lambda sample: Sample(round(len(sample.hashes) * max(records / size, 1)), sample.hashes)
    )


class Searched(NamedTuple):
    """An earlier register, and what the driver knows of its `items`."""

    frame: DataFrame
    items: list[ColumnSpec]
    sample: Sample
    groups: list[Readings]
    associations: Associations

    @classmethod
    def of(
        cls, frame: DataFrame, sample: Sample, items: list[ColumnSpec], groups: list[Readings]
    ) -> "Searched":
        """`sample` is from `token_sample`."""
        columns = [item.column for item in items]
        own = [[[c for c in reading if c in columns] for reading in group] for group in groups]
        own = [held for group in own if (held := list(filter(None, group)))]
        return cls(frame, items, sample, own, find_associations(sample, finest_columns(own)))


def nearest_records(
    earlier: Mapping[int, Searched], tasks: pd.DataFrame, sought: pd.DataFrame, most: int
) -> DataFrame | None:
    """`task` and `key` for the `most` records that are most like a task, of each register before its step.

    `tasks` has `task`, `step`, the values of the items, and `hash_<token>` for their tokens. `sought` has the
    same, less the values, for each of their readings. None if there is nothing to look up.
    """
    met = {
        position: _in_blocks(searched, sought[sought["step"] > position], position)
        for position, searched in earlier.items()
        if (tasks["step"] > position).any()
    }
    # The comparisons take long to plan, so registers that are weighed alike share them, and a broadcast.
    alike: dict[str, list[int]] = {}
    for position in (n for n in met if len(met[n][1])):
        alike.setdefault(_weighing(earlier[position]), []).append(position)
    found = []
    for positions in alike.values():
        spark = earlier[positions[0]].frame.sparkSession
        blocks = from_driver(spark, pd.concat(met[n][1] for n in positions), "block long, task long")
        # Before a union, Spark would build each record anew for every block.
        pairs = union(_met(earlier[n], met[n][0], blocks).withColumn("register", F.lit(n)) for n in positions)
        wanted = pd.concat(
            _wanted(earlier[n], tasks[tasks["step"] > n]).assign(register=n) for n in positions
        )
        found.append(_likeliest(pairs, wanted, earlier[positions[0]], most))
    return union(found) if found else None


def _weighing(searched: Searched) -> str:
    """All that the expression for a pair's likeness depends on."""
    parents = sorted((column, own.parent) for column, own in searched.associations.items())
    return repr(([item.column for item in searched.items], searched.groups, parents))


def _in_blocks(searched: Searched, sought: pd.DataFrame, position: int) -> tuple[DataFrame, pd.DataFrame]:
    """The records once for each `block`, and each block with its `task`."""
    register, items, sample, _, associations = searched
    register, values = each_reading(register, items, {}, exchanged=False)
    own = tokens(items, values)
    keys, blocks = choose_blocks(sample, _hashes(sought, own), sought["step"], associations)
    blocks = blocks.assign(
        block=blocks["block"] ^ position * _KEYS_OF_A_SEARCH, task=sought["task"].to_numpy()[blocks["task"]]
    )
    register = register.withColumns({f"hash_{n}": hashed(v) for n, v in own.items()})
    under = F.explode(key_blocks(keys, position)).alias("block") if keys else F.lit(0).alias("block")
    return register.select("*", under), blocks.drop_duplicates()


def _met(searched: Searched, records: DataFrame, blocks: DataFrame) -> DataFrame:
    """`task`, with the `key` and the values of a record, for each block that the two share."""
    columns = ["key", *(item.column for item in searched.items)]
    if not backend_of(records.sparkSession).explodes_by_copying:
        return joined(records, blocks, "block").select("task", *columns)
    met = joined(records.select("key", "block"), blocks, "block").select("task", "key").distinct()
    return joined(searched.frame.select(columns), met, "key").select("task", *columns)


def _hashes(table: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    return table[[f"hash_{token}" for token in names]].set_axis(list(names), axis=1)


def _wanted(searched: Searched, tasks: pd.DataFrame) -> pd.DataFrame:
    """Each `task` with its `wanted_` values, and their `rarity_` and `given_` bits in this register."""
    _, items, sample, _, associations = searched
    columns = {"task": tasks["task"]} | {f"wanted_{item.column}": tasks[item.column] for item in items}
    for item in items:
        sharing = tasks[f"hash_{item.column}"].map(sample.block_sizes([item.column])).fillna(0)
        columns[f"rarity_{item.column}"] = np.log2((len(sample.hashes) + 1) / (sharing + 1))
    hashes = _hashes(tasks, list(sample.hashes))
    for column, association in associations.items():
        columns[f"given_{column}"] = -np.log2(conditional_shares(sample, column, association, hashes))
    return pd.DataFrame(columns)


def _likeliest(met: DataFrame, wanted: pd.DataFrame, searched: Searched, most: int) -> DataFrame:
    kinds = {"task": "long", "register": "int", "wanted": "string", "rarity": "double", "given": "double"}
    schema = ", ".join(f"{name} {kinds[name.split('_')[0]]}" for name in wanted.columns)
    search = ["task", "register"]
    # A pair is met under each key that it shares, and compared once. The ranking needs this shuffle anyway.
    pairs, own = met.repartition(*search).distinct(), from_driver(met.sparkSession, wanted, schema)
    pairs = joined(pairs, own, search, "shuffle_hash")
    pairs = _with_likeness(with_best_values(pairs, searched.items), searched)
    rank = F.row_number().over(Window.partitionBy(*search).orderBy(F.desc("likeness"), "key"))
    return pairs.select("task", "key", rank.alias("rank")).where(F.col("rank") <= most).drop("rank")


def with_best_values(pairs: DataFrame, items: list[ColumnSpec]) -> DataFrame:
    """For pairs of an earlier record's columns and a task's `wanted_` ones."""
    columns = [item.column for item in items]
    return aligned(pairs, items, {c: [c] for c in columns}, {c: f"wanted_{c}" for c in columns})


def _with_likeness(met: DataFrame, searched: Searched) -> DataFrame:
    """Columns that hold the same words count once, by their best reading."""
    pairs, parents = {item.column: by_edits(item) for item in searched.items}, searched.associations.items()
    shared = {c: Parent(own.parent, F.least(f"rarity_{c}", f"given_{c}")) for c, own in parents}
    changed = {c: Parent(own.parent, F.lit(tuning.FURTHER_DIFFERENCE)) for c, own in parents}
    readings: dict[str, list[Column]] = {}
    groups = []
    for number, group in enumerate(searched.groups):
        own = {
            f"reading_{number}_{n}": rough_weight(each, pairs, shared, changed)
            for n, each in enumerate(group)
        }
        readings |= own
        groups.append(F.greatest(*own) if len(own) > 1 else F.col(*own))
    return with_sums(with_sums(met, readings), {"likeness": groups})
