"""Fields that hold a list: several values of one person, or the words of a name."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.config.sections import PIECES
from undercount.engines.frames import with_columns
from undercount.registers.layout import ColumnSpec, Layout
from undercount.registers.spark.read.cells import VALUE_GAP
from undercount_udfs import text

MOST_VALUES = 20
# Separates the values that reviewers are shown.
SHOWN_GAP = "; "

Step = Callable[[Column], Column]


def gathered(rows: DataFrame, layout: Layout, lists: list[str]) -> DataFrame:
    """Each such field with the values of all its columns, and VALUE_GAP between any two."""
    values = {}
    for item in layout.fields:
        if item.column in lists:
            own = [name for name in rows.columns if name.split("+")[0] == item.column]
            value = text.null_if_empty(F.concat_ws(VALUE_GAP, *own))
            if separator := item.compared.separator:
                value = F.regexp_replace(value, re.escape(separator), VALUE_GAP)
            values[item.column] = value
    return with_columns(rows, values)


def in_turn(value: Column, steps: Iterable[Step]) -> Column:
    for step in steps:
        value = step(value)
    return value


def each_value(written: Column, item: ColumnSpec, steps: Sequence[Step]) -> Column:
    """The list of what the `steps` make of each written value."""

    def on_each(step: Step) -> Step:
        return lambda values: F.transform(values, lambda value: step(value))

    # In one lambda the steps' depths would add up, to more than Spark Connect and Sail take.
    values = in_turn(F.split(written, VALUE_GAP), map(on_each, [text.trimmed, *steps]))
    # Spark compiles no code for functions over arrays, and most records have one value.
    return F.when(written.contains(VALUE_GAP), as_list(values, str(item.separator))).otherwise(
        in_turn(written, steps)
    )


def as_shown(written: Column) -> Column:
    return F.regexp_replace(written, rf"\s*{VALUE_GAP}\s*", SHOWN_GAP)


def as_list(lists: Column, separator: str) -> Column:
    """One list from an array of them: the first few distinct values, in their order."""
    values = F.array_distinct(F.split(F.array_join(lists, separator), re.escape(separator)))
    return text.null_if_empty(F.array_join(F.slice(values, 1, MOST_VALUES), separator))


def first_value(item: ColumnSpec) -> Column:
    """The value that stands for a record where only one can be used."""
    return F.substring_index(item.column, item.separator, 1) if item.separator else F.col(item.column)


def pieces_of(item: ColumnSpec, value: Column | None = None) -> dict[str, Column]:
    """The pieces of a name or a date, which an error elsewhere in it leaves whole."""
    whole = first_value(item) if value is None else value
    pieces = PIECES.get(item.kind, {}).items()
    return {f"{item.column}_{piece}": F.substring(whole, *span) for piece, span in pieces}


def with_pieces(records: DataFrame, fields: Iterable[ColumnSpec], wanted: Collection[str]) -> DataFrame:
    known = (item for item in fields if item.column in records.columns)
    return with_columns(records, {c: v for item in known for c, v in pieces_of(item).items() if c in wanted})
