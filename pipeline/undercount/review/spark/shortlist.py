"""Gathers what the ranking of candidates needs: shortlists, their rows, links and chance pairs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.config.sections import MOST_CANDIDATES, PIECES
from undercount.engines.frames import among, from_driver, joined, to_driver, union
from undercount.engines.queries import run_together, table_query
from undercount.linkage.model.associations import Association, conditional_shares, groups_of
from undercount.linkage.spark.multivalued import each_reading
from undercount.registers.layout import ColumnSpec, Layout
from undercount.registers.profile.facts import RegisterFacts
from undercount.registers.profile.sample import Sample
from undercount.registers.spark.clean.multivalued import first_value
from undercount.registers.spark.counts import sample_hash, sampled
from undercount.review.candidates import tuning
from undercount.review.candidates.addresses import Households
from undercount.review.candidates.overlapping_columns import readings
from undercount.review.candidates.ranking import Evidence
from undercount.review.candidates.weights import Resemblance
from undercount.review.spark.households import pointed_to
from undercount.review.spark.resemblance import compare
from undercount.review.spark.wide_search import Searched, nearest_records, token_sample, tokens
from undercount.schemas.verdicts import NO_RECORD, register_of

_LEAST_LINKS = 2
_MOST_SHORTLISTED = 600_000
_SAMPLED_ROWS = 4_000
_CHANCE_PAIRS = 40_000


def are_variants(one: np.ndarray, other: np.ndarray, linked: np.ndarray) -> np.ndarray:
    """For pairs of hashed values, whether other links join the same two, in either order.

    `linked` marks the pairs that are links. Manual: candidates.md#weights
    """
    values, codes = np.unique(np.concatenate([one, other]), return_inverse=True)
    ends = np.sort(codes.reshape(2, -1), axis=0)
    pair = np.unique(ends[0] * len(values) + ends[1], return_inverse=True)[1]
    return np.bincount(pair, linked)[pair] - linked >= _LEAST_LINKS


def gather_evidence(
    registers: Sequence[DataFrame],
    facts: Sequence[RegisterFacts],
    rows: DataFrame,
    sample: pd.DataFrame,
    layout: Layout,
    also: pd.DataFrame,
    households: Households,
) -> Evidence:
    """`rows` is the combined file. The pairs (`task`, `key`) in `also` join the shortlists."""
    items, steps = layout.shown, range(len(registers) - 1)
    shown = [[item for item in items if known.has(item.column)] for known in facts]
    records = max(known.records for known in facts)
    hashes = {f"hash_{name}": sample_hash(value) for name, value in tokens(items).items()}
    ends = {f"ends_{name}": sample_hash(value) for name, value in _ends(items).items()}
    some = _keys(sampled(rows, records, _SAMPLED_ROWS, "row"), len(registers))
    of_some = some.select(F.explode(F.array(*some.columns[1:])).alias("key")).where(f"key != {NO_RECORD}")
    keys = from_driver(rows.sparkSession, sample[["key"]], "key long").union(of_some).distinct()
    values = joined(_values(registers[1:], shown[1:], items), keys, "key").withColumns(hashes | ends)
    samples = {n: token_sample(registers[n], facts[n].records, shown[n]) for n in steps if shown[n]}
    run_together(of_rows := table_query(some), of_later := table_query(values), *samples.values())

    some_rows = of_rows.result().sort_values(some.columns, ignore_index=True)
    links, chance = _links_and_chance_pairs(some_rows)
    later = of_later.result().rename(columns={"key": "task"})
    later = later[later["task"].isin(pd.concat([sample["key"], links["task"], chance["task"]]))]
    later = later.sort_values("task", ignore_index=True)
    later["step"] = register_of(later["task"])

    tasks = later[later["task"].isin(sample["key"])]
    sought = _sought(_values(registers[1:], shown[1:], items), tasks, items)
    depth = max(min(tuning.SHORTLIST, _MOST_SHORTLISTED // max(tasks["step"].sum(), 1)), 2 * MOST_CANDIDATES)
    own_tokens = later[list(hashes)].set_axis(list(tokens(items)), axis=1)
    groups = readings(later[list(ends)].set_axis(list(_ends(items)), axis=1), [item.column for item in items])
    earlier = {n: Searched.of(registers[n], own.result(), shown[n], groups) for n, own in samples.items()}
    nearest = nearest_records(earlier, tasks, sought, int(depth))
    found = [] if nearest is None else [to_driver(nearest)]
    if (pointed := pointed_to(registers, rows, households, sample["key"])) is not None:
        found.append(pointed)
    pairs = pd.concat([table[["task", "key"]] for table in [also, *found]]).astype("int64")
    mates = _rows_of(rows, len(registers), pairs["key"])
    pairs = _with_row_mates(pairs, mates)

    compared = compare(_values(registers, shown, items), later, pd.concat([pairs, links, chance]), items)
    compared = _with_variants(compared, later, links, items)
    compared = _with_shares(compared, later, [register.sample for register in earlier.values()], items)
    associations, shares = _pooled(list(earlier.values()), own_tokens)
    compared = compared.join(shares.set_axis(later["task"]), on="task")
    return Evidence(
        groups=groups,
        pairs=compared.merge(pairs),
        links=compared.merge(links),
        chance=compared.merge(chance),
        rows=mates,
        some_rows=some_rows,
        records=[known.records for known in facts],
        associations=associations,
        pointed=pointed,
        places=_places(items, households.addresses, associations),
    )


def _places(
    items: list[ColumnSpec], addresses: frozenset[str], associations: dict[str, Association]
) -> frozenset[str]:
    """The address and what goes with it, such as the town. A hall's age or a village's surname does not."""
    near = addresses.union(*(group for group in groups_of(associations) if addresses.intersection(group)))
    return near - {item.column for item in items if item.is_lasting or item.is_age}


def _ends(items: list[ColumnSpec]) -> dict[str, Column]:
    """Of one length for all kinds, so that a whole name meets its parts though it is only a text."""
    wordy = {item.column: first_value(item) for item in items if item.kind in ("name", "text", "code")}
    return {
        f"{c}_{end}": F.substring(v, *span) for c, v in wordy.items() for end, span in PIECES["name"].items()
    }


def _pooled(registers: list[Searched], hashes: pd.DataFrame) -> tuple[dict[str, Association], pd.DataFrame]:
    """Each column's parent in the first register that gives it one, and the records' `given_` shares."""
    found: dict[str, Association] = {}
    shares = pd.DataFrame(index=hashes.index)
    for register in registers:
        for column, association in register.associations.items():
            opposite = found.get(association.parent)
            if column not in found and not (opposite and opposite.parent == column):
                found[column] = association
                shares[f"given_{column}"] = conditional_shares(register.sample, column, association, hashes)
    return found, shares


def _sought(records: DataFrame, tasks: pd.DataFrame, items: list[ColumnSpec]) -> pd.DataFrame:
    """The hashed tokens of each reading of the tasks' lists."""
    if not any(item.separator for item in items):
        return tasks
    frame, values = each_reading(among(records, "key", tasks["task"]), items, {}, exchanged=True)
    hashes = [sample_hash(value).alias(f"hash_{name}") for name, value in tokens(items, values).items()]
    table = to_driver(frame.select(F.col("key").alias("task"), *hashes))
    return table.assign(step=register_of(table["task"])).sort_values(list(table), ignore_index=True)


def _values(
    registers: Sequence[DataFrame], shown: list[list[ColumnSpec]], items: list[ColumnSpec]
) -> DataFrame:
    return union(
        register.select(
            "key",
            *((F.col(i.column) if i in own else F.lit(None)).cast("string").alias(i.column) for i in items),
        )
        for register, own in zip(registers, shown, strict=True)
    )


def _keys(rows: DataFrame, registers: int, *more: str) -> DataFrame:
    # A column with nulls would reach pandas as floats, which cannot hold a key.
    keys = [F.coalesce(f"key_{n}", F.lit(NO_RECORD)).alias(f"key_{n}") for n in range(registers)]
    return rows.select(*keys, *more)


def _links_and_chance_pairs(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Pairs (`task`, `key`) of a later and an earlier record: from one row, and from two."""
    keys, random = rows.to_numpy(np.int64), np.random.default_rng(0)
    later, earlier = np.tril_indices(keys.shape[1], -1)
    links = pd.DataFrame({"task": keys[:, later].ravel(), "key": keys[:, earlier].ravel()})
    one, other = random.integers(len(keys), size=(2, 2 * _CHANCE_PAIRS))
    sides = random.integers(len(later), size=len(one))
    chance = pd.DataFrame({"task": keys[one, later[sides]], "key": keys[other, earlier[sides]]})[one != other]
    links, chance = (pairs[(pairs != NO_RECORD).all(axis=1)].drop_duplicates() for pairs in (links, chance))
    return links, chance.head(_CHANCE_PAIRS)


def _rows_of(rows: DataFrame, registers: int, keys: pd.Series) -> pd.DataFrame:
    """Each `key` with the `key_n` and `band_n` of its row."""
    members = F.explode(F.array(*(f"key_{n}" for n in range(registers - 1))))
    rows = _keys(rows, registers, *(f"band_{n}" for n in range(1, registers))).withColumn("key", members)
    found = to_driver(among(rows, "key", keys)).drop(columns="key").drop_duplicates()
    every = pd.concat(found.assign(key=found[f"key_{n}"]) for n in range(registers))
    return every[every["key"] != NO_RECORD].sort_values("key", ignore_index=True)


def _with_row_mates(pairs: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """A partner with poor values is often found through the record that it was linked to."""
    beside = pairs.merge(rows, on="key").drop(columns="key")
    mates = beside.melt("task", list(rows.filter(regex=r"^key_\d")), value_name="key")[["task", "key"]]
    elsewhere = (mates["key"] != NO_RECORD) & (register_of(mates["key"]) != register_of(mates["task"]))
    return mates[elsewhere].drop_duplicates()


def _with_variants(
    compared: pd.DataFrame, later: pd.DataFrame, links: pd.DataFrame, items: list[ColumnSpec]
) -> pd.DataFrame:
    linked = pd.MultiIndex.from_frame(compared[["task", "key"]]).isin(pd.MultiIndex.from_frame(links))
    names = [item.column for item in items if item.kind == "name"]
    own = later.set_index("task").loc[compared["task"], [f"hash_{column}" for column in names]]
    for column in names:
        unlike = np.flatnonzero(compared[column] >= Resemblance.SAME_END)
        theirs, ours = (side[f"hash_{column}"].to_numpy()[unlike] for side in (compared, own))
        compared.loc[unlike[are_variants(theirs, ours, linked[unlike])], column] = Resemblance.VARIANT.value
    return compared


def _with_shares(
    compared: pd.DataFrame, later: pd.DataFrame, samples: list[Sample], items: list[ColumnSpec]
) -> pd.DataFrame:
    """Adds `share_<column>`: the share of the earlier records that have the commoner of the two values."""
    own = later.set_index("task")
    for item in items:
        sizes = [sample.block_sizes([item.column]) for sample in samples if item.column in sample.hashes]
        counts = pd.concat(sizes or [pd.Series(dtype="int64")]).groupby(level=0).sum()
        hashes = [compared.pop(f"hash_{item.column}"), compared["task"].map(own[f"hash_{item.column}"])]
        seen = np.maximum(*(counts.reindex(side, fill_value=0).to_numpy() for side in hashes))
        compared[f"share_{item.column}"] = np.maximum(seen, 1) / max(counts.sum(), 1)
    return compared
