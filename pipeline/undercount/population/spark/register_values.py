"""Reads the variables of one register, and gives each of its records one value of each."""

from collections.abc import Sequence

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import to_driver
from undercount.engines.ordered import InOrder
from undercount.registers.layout import ColumnSpec, Layout
from undercount.registers.spark.clean.multivalued import first_value
from undercount.registers.spark.clean.standardise import with_attributes, with_derived


def as_written(rows: DataFrame, items: Sequence[ColumnSpec]) -> list[Column]:
    """The standardised values, with their leading zeros back."""
    return [
        F.coalesce(_padded(item), F.col(item.column)).alias(item.column)
        if item.width in rows.columns
        else F.col(item.column)
        for item in items
    ]


def _padded(item: ColumnSpec) -> Column:
    return F.call_function("lpad", F.col(item.column), F.col(item.width), F.lit("0"))


def from_fields(records: DataFrame, layout: Layout, position: int) -> DataFrame:
    """`id`, the fields and the variables made from them. Prepared records are merged and cleaned already."""
    fields = [
        first_value(item).alias(item.column) for item in layout.fields if item.column in records.columns
    ]
    return with_attributes(with_derived(records.select("id", *fields), layout), layout, position)


def with_records(rows: DataFrame, sources: DataFrame | None) -> DataFrame:
    """Adds `member`, the id of the record that a row went into.

    `sources` maps such an `id` to each `source_id`, where rows of several ids were merged.
    """
    if sources is None:
        return rows.withColumn("member", F.col("id"))
    members = sources.groupBy(F.col("source_id").alias("own")).agg(F.min("id").alias("member"))
    return rows.join(members.withColumnRenamed("own", "id").hint("shuffle_hash"), "id", "inner")


def by_record(rows: DataFrame, items: Sequence[ColumnSpec]) -> DataFrame:
    """Of a `member`'s rows, the first known value by any `rank` and then by id, as for a covariate."""
    order = ["rank", "id"] if "rank" in rows.columns else ["id"]
    ordered = InOrder(rows.select("member", *order, *as_written(rows, items)))
    values = ordered.by("member").agg(*(ordered.first_known(i.column).alias(i.column) for i in items))
    return values.withColumnRenamed("member", "id")


def count_spellings(values: DataFrame, layout: Layout, most: int) -> pd.DataFrame:
    """`column`, `level`, `records`, and for each name field the records in which it has that value."""
    names = [item.column for item in layout.fields if item.kind == "name" and item.column in values.columns]
    each = [
        F.struct(F.lit(item.column).alias("column"), F.col(item.column).alias("level"))
        for item in layout.attributes
        if item.column in values.columns
    ]
    levels = values.select(*names, F.inline(F.array(*each))).where(F.col("level").isNotNull())
    alike = [F.count_if(F.upper("level") == F.col(name)).alias(name) for name in names]
    return to_driver(levels.groupBy("column", "level").agg(F.count("*").alias("records"), *alike).limit(most))
