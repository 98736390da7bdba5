"""Counts over a prepared register."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import permutations, product
from typing import NamedTuple

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import checksum, hashed, to_driver, uniform
from undercount.engines.queries import Query
from undercount.errors import InputError
from undercount.registers.layout import ColumnSpec, Layout
from undercount.registers.profile.sample import MISSING, SAMPLE_RECORDS, Sample
from undercount.registers.spark.clean.multivalued import first_value, pieces_of

_MOST_WORDY = 8
_MOST_LEVELS = 10_000


def sampled(records: DataFrame, count: int, wanted: float, key: str = "key") -> DataFrame:
    """About `wanted` of the `count` records: always the same ones."""
    return records if wanted >= count else records.where(uniform(F.col(key)) < wanted / count)


def sample_hash(value: Column) -> Column:
    """A value as a `Sample` holds it."""
    return F.coalesce(hashed(value), F.lit(MISSING))


def draw_sample(
    records: DataFrame, count: int, values: Mapping[str, Column], size: int = SAMPLE_RECORDS
) -> Query[Sample]:
    hashes = [sample_hash(value).alias(name) for name, value in values.items()]
    return Query([sampled(records, count, size).select(*hashes)], partial(Sample, count))


def linkage_sample(records: DataFrame, count: int, layout: Layout) -> Query[Sample]:
    """A sample of the fields, their pieces and the derived fields that the register has values for."""
    items = [item for item in [*layout.fields, *layout.derived] if item.column in records.columns]
    values = {item.column: first_value(item) for item in items}
    values |= {column: piece for item in items for column, piece in pieces_of(item).items()}
    drawn = draw_sample(records, count, values)
    return drawn.then(lambda sample: Sample(count, sample.hashes.loc[:, (sample.hashes != MISSING).any()]))


class Counted(NamedTuple):
    """See `RegisterFacts`."""

    records: int
    filled: dict[str, int]
    levels: dict[str, dict[str, int]]
    repeats: list[tuple[str, str]]
    names: dict[str, ColumnSpec]
    """For an attribute or an audit's group, the name field whose values it mostly holds."""
    widths: dict[str, dict[str, int]]
    in_two_widths: list[ColumnSpec]
    """The attributes with a level that only some of its records write with leading zeros."""


def count_values(records: DataFrame, layout: Layout, most_cells: int) -> Query[Counted]:
    attributes = [item for item in layout.attributes if item.column in records.columns]
    unread = {"id", *(item.as_written for item in layout.shown if item.kind not in ("date", "number"))}
    counted = [column for column in records.columns if column not in unread]
    counts = [F.count(column).alias(f"n_{column}") for column in counted]
    wordy = [i.column for i in layout.fields if i.kind in ("name", "text") and i.column in records.columns]
    pairs = list(permutations(wordy[:_MOST_WORDY], 2))
    for whole, part in pairs:
        counts.append(F.count_if(F.contains(whole, part) & (F.length(part) > 2)).alias(f"{part}_in_{whole}"))
    classes = [item.column for item in layout.classifying if item.column in records.columns]
    alike = list(product(classes, [i for i in layout.fields if i.kind == "name" and i.column in wordy]))
    for column, name in alike:
        counts.append(F.count_if(F.upper(column) == F.col(name.column)).alias(f"{column}_is_{name.column}"))
    padded = [item for item in attributes if item.width in records.columns]
    counts += [F.min(item.width).alias(item.width) for item in padded]
    cells = records.groupBy(*(item.column for item in attributes)).agg(*counts)

    def read(table: pd.DataFrame) -> Counted:
        if len(table) > most_cells:
            widest = max(attributes, key=lambda item: table[item.column].nunique())
            raise InputError(
                f"covariate {widest.name!r} has too many levels for limits.table_cells ({most_cells:,}); "
                "recode or band it"
            )
        filled = {column: int(table[f"n_{column}"].sum()) for column in counted}
        levels = {
            item.column: {
                str(level): int(n) for level, n in table.groupby(item.column)["n_key"].sum().items()
            }
            for item in attributes
        }
        repeats = [(w, p) for w, p in pairs if table[f"{p}_in_{w}"].sum() > min(filled[w], filled[p]) / 2]
        names = {c: name for c, name in alike if table[f"{c}_is_{name.column}"].sum() > filled[c] / 2}
        widths = {item.column: own for item in padded if (own := _widths(table, item))}
        mixed = [item for item in padded if _has_two_widths(table, item)]
        return Counted(filled["key"], filled, levels, repeats, names, widths, mixed)

    return Query([cells.limit(most_cells + 1)], read)


def _has_two_widths(table: pd.DataFrame, item: ColumnSpec) -> bool:
    levels = table.groupby(item.column)[["n_key", f"n_{item.width}"]].sum()
    padded = levels[f"n_{item.width}"]
    return bool(((padded > 0) & (padded < levels["n_key"])).any())


def _widths(table: pd.DataFrame, item: ColumnSpec) -> dict[str, int]:
    """The length of each level that most of its records write with leading zeros."""
    levels = table.groupby(item.column).agg({"n_key": "sum", f"n_{item.width}": "sum", item.width: "min"})
    usual = levels.loc[levels[f"n_{item.width}"] > levels["n_key"] / 2, item.width]
    return {str(level): int(width) for level, width in usual.items() if str(level).isdigit()}


def count_levels(records: DataFrame, column: str) -> dict[str, int]:
    """The records of each value, or of many values if there are more."""
    table = to_driver(records.dropna(subset=column).groupBy(column).count().limit(_MOST_LEVELS))
    return dict(zip(map(str, table[column]), table["count"].tolist(), strict=True))


def same_rows(one: DataFrame, other: DataFrame, columns: Sequence[str]) -> bool:
    """In those of the `columns` that either has."""
    own = [[column for column in columns if column in each.columns] for each in (one, other)]
    total = checksum(F.struct(*own[0]))
    return own[0] == own[1] and one.agg(total).collect() == other.agg(total).collect()


def count_repeats(records: DataFrame, column: str) -> Query[int]:
    """The number of records whose value an earlier record has too."""
    repeats = records.groupBy(column).count().agg(F.sum(F.col("count") - 1).alias("repeats"))
    return Query([repeats], lambda table: int(table["repeats"].sum()))
