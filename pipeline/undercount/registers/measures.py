"""Counts over a prepared register."""

from collections.abc import Mapping

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import hashed, to_driver, uniform
from undercount.errors import InputError
from undercount.profiles.layout import Layout
from undercount.profiles.sample import MISSING, SAMPLE_RECORDS, Sample


def sampled(records: DataFrame, count: int, wanted: float, key: str = "key") -> DataFrame:
    """About `wanted` of the `count` records: always the same ones."""
    return records if wanted >= count else records.where(uniform(F.col(key)) < wanted / count)


def sample_hash(value: Column) -> Column:
    """A value as a `Sample` holds it."""
    return F.coalesce(hashed(value), F.lit(MISSING))


def draw_sample(
    records: DataFrame, count: int, values: Mapping[str, Column], size: int = SAMPLE_RECORDS
) -> Sample:
    hashes = [sample_hash(value).alias(name) for name, value in values.items()]
    return Sample(count, to_driver(sampled(records, count, size).select(*hashes)))


def linkage_sample(records: DataFrame, count: int, layout: Layout) -> Sample:
    """A sample of the fields and derived fields that the register has values for."""
    columns = [item.column for item in [*layout.fields, *layout.derived] if item.column in records.columns]
    hashes = draw_sample(records, count, {column: F.col(column) for column in columns}).hashes
    return Sample(count, hashes.loc[:, (hashes != MISSING).any()])


def count_values(records: DataFrame, layout: Layout) -> tuple[int, dict[str, int], dict[str, dict[str, int]]]:
    """The number of records, how many have each column, and how many each level of the attributes."""
    attributes = [item for item in layout.attributes if item.column in records.columns]
    counts = [F.count(column).alias(f"n_{column}") for column in records.columns]
    limit = layout.config.limits.table_cells
    table = to_driver(records.groupBy(*(item.column for item in attributes)).agg(*counts).limit(limit + 1))
    if len(table) > limit:
        widest = max(attributes, key=lambda item: table[item.column].nunique())
        raise InputError(
            f"covariate {widest.name!r} has too many levels for limits.table_cells ({limit:,}); "
            "recode or band it"
        )
    filled = {column: int(table[f"n_{column}"].sum()) for column in records.columns}
    levels = {
        item.column: {str(level): int(n) for level, n in table.groupby(item.column)["n_key"].sum().items()}
        for item in attributes
    }
    return filled["key"], filled, levels


def count_repeats(records: DataFrame, column: str) -> int:
    """The number of records whose value an earlier record has too."""
    return records.groupBy(column).count().agg(F.sum(F.col("count") - 1)).collect()[0][0]
