"""From a register's own spellings to values that can be compared."""

import datetime
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from undercount.config.expressions import columns_in
from undercount.config.section import Recode
from undercount.config.sections import NAME_PARTS
from undercount.engines.backends import backend_of
from undercount.engines.frames import from_driver, with_columns
from undercount.engines.shallow import whole_sum
from undercount.files.names import match_name
from undercount.registers.layout import RESIDENT, SURVEY_WEIGHT, TRUTH, ColumnSpec, Layout, named
from undercount.registers.spark.clean.multivalued import Step, as_shown, each_value, gathered, in_turn
from undercount.registers.spark.clean.shapes import age_in_years, as_compared
from undercount.registers.spark.clean.spellings import Spelling
from undercount.registers.spark.read.inspection import Inspection, bare, was_number
from undercount.registers.spark.user_sql import Operand, user_sql, with_expressions
from undercount.schemas.verdicts import REGISTER_BITS
from undercount_udfs import dates, names, numbers, text


def with_keys(rows: DataFrame, position: int, salt: int) -> DataFrame:
    """Adds `key`, a number that depends on a record's id and register alone."""
    hashed = F.xxhash64("id", F.lit(position), F.lit(salt))
    # Never negative, so that -1 is free to mean no record.
    return rows.withColumn(
        "key", F.shiftleft(F.shiftrightunsigned(hashed, REGISTER_BITS + 1), REGISTER_BITS) + position
    )


def with_gaps(rows: DataFrame, layout: Layout) -> DataFrame:
    """Adds `gaps`, the number of its register's fields that a record leaves empty."""
    empty = (F.col(item.column).isNull().cast("int") for item in layout.fields if item.column in rows.columns)
    return rows.withColumn("gaps", whole_sum(empty))


def with_date(rows: DataFrame, column: str, date: datetime.date) -> DataFrame:
    return rows.withColumn(column, F.lit(date))


def standardise(
    inspection: Inspection, layout: Layout, position: int, found: Mapping[str, list[str]] | None = None
) -> DataFrame:
    """The columns of `layout` that this register has or can derive, and `id`.

    `found` has further placeholders by column, as they are once standardised.
    """
    rows = gathered(inspection.rows, layout, inspection.lists)
    if not layout.registers[position].id:
        twin = F.row_number().over(Window.partitionBy("id").orderBy("id"))
        rows = rows.withColumn("id", F.concat_ws("-", "id", twin))
    items = [item for item in layout.read_items(position) if item.column in rows.columns]
    placeholders = {
        item.column: [
            *layout.missing_values(position),
            *(named(item.name, layout.fields) or item).compared.missing_values,
        ]
        for item in items
        if item.column not in (TRUTH, RESIDENT, SURVEY_WEIGHT)
    }
    rows = with_columns(rows, {c: text.without(F.col(c), own) for c, own in placeholders.items() if own})
    values = {
        item.as_written: as_shown(F.col(item.column))
        if item.column in inspection.lists
        else F.col(item.column)
        for item in [*layout.shown, *layout.date_items(position)]
        if item in items
    }
    for item in items:
        steps = _steps(item, inspection, layout, position)
        if item.column in inspection.lists:
            steps = [
                partial(text.without, placeholders=placeholders[item.column]),
                *steps,
                _without_separator,
            ]
            values[item.column] = each_value(F.col(item.column), item, steps)
        else:
            values[item.column] = in_turn(F.col(item.column), steps)
        if item in layout.attributes and not item.attribute.bands:
            values[item.width] = _padded_width(F.col(item.column))
        if item.is_age and layout.shape_of(item, position):
            # Reviewers must see both ages as of the same day.
            values[item.as_written] = F.coalesce(values[item.column], F.col(item.column))
    rows = rows.select("id", *(value.alias(name) for name, value in values.items()))
    backend = backend_of(rows.sparkSession)
    rows = with_columns(
        rows,
        {
            i.column: backend.respelled(F.col(i.column))
            for i in items
            if i.kind == "number" and not i.is_verbatim
        },
    )
    rows = _without_respelled_placeholders(rows, items, placeholders, found or {})
    return with_attributes(with_derived(rows, layout), layout, position)


def _padded_width(value: Column) -> Column:
    return F.when(value.startswith("0") & value.rlike(r"^0\d+$"), F.length(value))


def _without_separator(value: Column) -> Column:
    return F.replace(value, F.lit("|"), F.lit("/"))


def _without_respelled_placeholders(
    rows: DataFrame, items: list[ColumnSpec], listed: dict[str, list[str]], found: Mapping[str, list[str]]
) -> DataFrame:
    """The placeholder 1900-01-01 also stands for 01/01/1900, and 000000000 for 000-00-0000."""
    changes = {}
    for item in (item for item in items if item.kind in ("date", "code", "name")):
        spell = F.trim if item.kind == "date" else text.letters_and_digits
        values = [spell(F.lit(value)) for value in listed.get(item.column, [])]
        if values := values + [F.lit(value) for value in found.get(item.column, [])]:
            for column in {item.column, item.as_written}.intersection(rows.columns):
                changes[column] = F.when(F.col(item.column).isin(values), None).otherwise(F.col(column))
    return with_columns(rows, changes)


def _steps(item: ColumnSpec, inspection: Inspection, layout: Layout, position: int) -> list[Step]:
    """What is done to a written value, in this order."""
    if item.is_verbatim:
        return []
    if item in layout.attributes:
        return [text.level]
    steps: list[Step] = []
    if inspection.characters and item.kind not in ("date", "number"):
        steps.append(partial(text.to_ascii, characters=inspection.characters))
    steps.append(partial(_standard, item=item, inspection=inspection, layout=layout, position=position))
    if item.compared.spelling or item.compared.length:
        steps.append(partial(as_compared, field=item.compared))
    return steps


def _standard(
    value: Column, item: ColumnSpec, inspection: Inspection, layout: Layout, position: int
) -> Column:
    if item.part:
        return (
            names.split_name(value)[NAME_PARTS.index(item.part)]
            if inspection.whole_name
            else names.part_of_name(value)
        )
    if item.is_age:
        shape = layout.shape_of(item, position)
        if shape and shape.at:
            return age_in_years(dates.age_at(_date(replace(item, kind="date"), inspection), shape.at), shape)
        return age_in_years(_number(value, item, inspection), shape)
    match item.kind:
        case "name" | "code":
            return text.letters_and_digits(value)
        case "date":
            return _date(item, inspection)
        case "number":
            return _number(value, item, inspection)
        case "category":
            return F.upper(_recoded(text.level(value), item.name, layout, position))
    return text.words(_recoded(value, item.name, layout, position))


def _date(item: ColumnSpec, inspection: Inspection) -> Column:
    date = dates.iso_date(F.col(bare(item)), inspection.date_styles[item.column])
    return F.when(F.col(item.column).isNotNull(), date)


def _number(value: Column, item: ColumnSpec, inspection: Inspection) -> Column:
    number = numbers.number(value, mark := inspection.decimal_marks[item.column])
    if mark == "," and was_number(item) in inspection.rows.columns:
        return F.when(F.col(was_number(item)), numbers.number(value, ".")).otherwise(number)
    return number


def _recoded(value: Column, name: str, layout: Layout, position: int) -> Column:
    own = layout.registers[position].recode
    shared = {item.name: item.attribute.recode for item in layout.attributes}
    recodes: list[Recode] = [table[found] for table in (own, shared) if (found := match_name(name, table))]
    for recode in recodes:
        value = text.recoded(value, recode)
    return value


def with_derived(rows: DataFrame, layout: Layout) -> DataFrame:
    values, expressions, held = {}, {}, rows.columns
    for item in layout.derived:
        recipe, sources = item.recipe, layout.fields_behind([item.column])
        if not recipe or not set(sources) <= set(held):
            continue
        if recipe.sql:
            visible = {
                name: Operand(F.col(source), F.col(source) if layout.holds_numbers(source) else None, True)
                for name, source in zip(columns_in(recipe.sql), sources, strict=True)
            }
            where = f"derived.{item.name}"
            # Checked without the query that makes the fields, which is slow to analyse.
            schema = ", ".join(f"{source} string" for source in dict.fromkeys(["id", *sources]))
            empty = from_driver(rows.sparkSession, pd.DataFrame(), schema)
            expressions[item.column] = user_sql(empty, item.column, recipe.sql, visible, where, Spelling(""))
            value = F.col(item.column).cast("string")
        elif recipe.soundex:
            value = F.soundex(sources[0])
        elif recipe.prefix:
            value = F.substring(sources[0], 1, recipe.length)
        elif recipe.age and (at := recipe.at or layout.night):
            value = dates.age_at(F.col(sources[0]), at)
            if layout.night:
                # Someone who is not yet born has no age.
                value = F.when(~value.startswith("-"), value)
        else:
            value = dates.year_of(F.col(sources[0]))
        values[item.column] = text.null_if_empty(value)
    if not values:
        return rows
    return with_expressions(rows, expressions).select(*held, *(v.alias(c) for c, v in values.items()))


def with_attributes(rows: DataFrame, layout: Layout, position: int) -> DataFrame:
    values = {}
    for item in layout.attributes:
        origin = layout.made_from(item) or item
        if origin.column in rows.columns:
            value = _recoded(F.col(origin.column), item.name, layout, position)
            if item.width in rows.columns:
                # A recoded level is spelled as the configuration has it.
                values[item.width] = F.when(value == F.col(item.column), F.col(item.width))
            values[item.column] = numbers.band(value, bands) if (bands := item.attribute.bands) else value
    return with_columns(rows, values)
