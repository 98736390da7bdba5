"""Compares fields that hold lists. Of two lists, the two most alike values stand for the pair.

A name's words are looked for in both parts of the other name, so it does not matter which is where.
"""

from collections.abc import Mapping, Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.matching.comparisons import level_rank
from undercount.profiles.layout import Item

# For looking records up: the most words of a name, and values of a field.
_MOST_WORDS, _MOST_VALUES = 4, 6


def values_sql(item: Item, columns: Sequence[str]) -> str:
    """The array of the distinct values in these columns; empty if there are none."""
    split = f"array_distinct({_split_sql(item, columns)})"
    if len(columns) > 1:
        return split
    return f"CASE WHEN {_is_single(item, columns[0])} THEN array({columns[0]}) ELSE {split} END"


def overlap_sql(item: Item, one: str, columns: Sequence[str]) -> str:
    """Whether the list in `one` has a value that those in `columns` have. It splits them only if it must."""
    split = f"arrays_overlap({_split_sql(item, [one])}, {_split_sql(item, columns)})"
    return f"CASE WHEN {_is_single(item, one)} THEN {_holds(item, columns, one)} ELSE {split} END"


def _split_sql(item: Item, columns: Sequence[str]) -> str:
    joined = f"concat_ws('{item.separator}', {', '.join(columns)})"
    return f"array_remove(split({joined}, '{' ' if item.part else '[|]'}'), '')"


def _is_single(item: Item, column: str) -> str:
    return f"NOT contains({column}, '{item.separator}')"


def _holds(item: Item, columns: Sequence[str], value: str) -> str:
    gap, listed = item.separator, ", ".join(columns)
    inside = f"contains(concat_ws('{gap}', '', {listed}, ''), concat('{gap}', {value}, '{gap}'))"
    return f"({value} IN ({listed}) OR {inside}) IS TRUE"


def earlier_columns(item: Item, items: Sequence[Item], slots: Mapping[str, Sequence[str]]) -> list[str]:
    return [slot for each in item.and_partner(items) for slot in slots[each.column]]


def aligned(
    pairs: DataFrame, items: Sequence[Item], earlier: Mapping[str, Sequence[str]], new: Mapping[str, str]
) -> DataFrame:
    """Puts the most alike values in a field's first `earlier` column and in its `new` one.

    It adds `<column>_ways`, the number of pairs of values, and for names `<column>_clash_l`: whether each
    has a word that the other lacks. Manual: linkage.md#names-and-lists
    """
    if not (listed := [item for item in items if item.separator]):
        return pairs
    best, values = {}, {}
    for item in listed:
        column, right, slots = item.column, new[item.column], earlier_columns(item, items, earlier)
        theirs, ours = values_sql(item, slots), values_sql(item, [right])
        ranked = f"named_struct('rank', {level_rank(item.kind, 'a', 'b')}, 'place', n, 'l', a, 'r', b)"
        # Most true pairs need no search, for which Spark compiles no code.
        best[f"{column}_best"] = F.expr(
            f"CASE WHEN {right} IS NULL THEN NULL "
            f"WHEN {_is_single(item, right)} AND {_holds(item, slots, right)} "
            f"THEN named_struct('rank', 0, 'place', 0, 'l', {right}, 'r', {right}) "
            f"ELSE array_min(flatten(transform({_split_sql(item, [right])}, b -> "
            f"transform({_split_sql(item, slots)}, (a, n) -> {ranked})))) END"
        )
        values[earlier[column][0]] = F.when(~_is_absent(item, items, earlier), F.col(f"{column}_best.l"))
        values[right] = F.col(f"{column}_best.r")
        if item.part:
            whole = values_sql(item, [new[each.column] for each in item.and_partner(items)])
            apart = f"size(array_except({ours}, {theirs})) * size(array_except({theirs}, {whole})) > 0"
            values[f"{column}_clash_l"] = F.expr(
                f"{column}_best.rank = 0 AND contains({right}, ' ') AND {apart}"
            )
        else:
            values[f"{column}_ways"] = F.expr(f"greatest(size({ours}) * size({theirs}), 1)")
    return pairs.withColumns(best).withColumns(values).drop(*best)


def _is_absent(item: Item, items: Sequence[Item], earlier: Mapping[str, Sequence[str]]) -> Column:
    """If the earlier name has one part only, the new part that is less like it has nothing to meet."""
    if len(parts := item.and_partner(items)) < 2:
        return F.lit(False)
    lacks_own, lacks_other = (F.coalesce(*earlier[each.column]).isNull() for each in parts)
    own, other = (F.coalesce(F.col(f"{each.column}_best.rank"), F.lit(99)) for each in parts)
    return (lacks_own & (own >= other)) | (lacks_other & (own > other))


def each_reading(
    frame: DataFrame, items: Sequence[Item], values: Mapping[str, Column], *, exchanged: bool
) -> tuple[DataFrame, dict[str, Column]]:
    """A row for each way to take single values from a record's lists, and each field's value in it.

    Fields with several values go in step. With `exchanged`, any word of a name can be either part: that
    is for the few records that are looked up, and not for the many among which they are.
    """
    taken = {item.column: values.get(item.column, F.col(item.column)) for item in items}
    if not (listed := [item for item in items if item.separator]):
        return frame, taken
    frame = frame.withColumns({f"{item.column}_list": taken[item.column] for item in listed})
    arrays = {item.column: F.expr(values_sql(item, [f"{item.column}_list"])) for item in listed}
    if several := [item.column for item in listed if not item.part]:
        most = F.least(
            F.greatest(F.lit(1), *(F.size(arrays[column]) for column in several)), F.lit(_MOST_VALUES)
        )
        frame = frame.withColumn("reading", F.explode(F.sequence(F.lit(0), most - 1)))
        taken |= {
            c: F.get(arrays[c], F.col("reading") % F.greatest(F.size(arrays[c]), F.lit(1))) for c in several
        }
    parts = [item for item in listed if item.part]
    for item in parts:
        columns = [f"{each.column}_list" for each in (item.and_partner(parts) if exchanged else [item])]
        words = F.slice(F.expr(values_sql(item, columns)), 1, _MOST_WORDS)
        frame = frame.withColumn(f"{item.column}_word", F.explode_outer(words))
        taken[item.column] = F.col(f"{item.column}_word")
    if exchanged and len(parts) == 2:
        one, other = (taken[item.column] for item in parts)
        frame = frame.where(~one.eqNullSafe(other) | (F.size(words) < 2))
    return frame, taken
