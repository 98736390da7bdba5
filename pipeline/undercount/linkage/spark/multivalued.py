"""Compares fields that hold lists. Of two lists, the two most alike values stand for the pair.

A name's words are looked for in both parts of the other name, so it does not matter which is where.
"""

from collections.abc import Mapping, Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.linkage.model.comparisons import level_rank
from undercount.registers.layout import ColumnSpec

# For looking records up: the most words of a name, and values of a field.
_MOST_WORDS, _MOST_VALUES = 4, 6
_ORDER_DIGITS = 8


def values_sql(item: ColumnSpec, columns: Sequence[str]) -> str:
    """The array of the distinct values in these columns; empty if there are none."""
    split = f"array_distinct({_split_sql(item, columns)})"
    if len(columns) > 1:
        return split
    return f"CASE WHEN {_is_single(item, columns[0])} THEN array({columns[0]}) ELSE {split} END"


def ends_sql(item: ColumnSpec, column: str) -> list[str]:
    """A list's first and last value. Few lists have others, and these need no array."""
    return [f"substring_index({column}, '{item.separator}', {end})" for end in (1, -1)]


def _split_sql(item: ColumnSpec, columns: Sequence[str]) -> str:
    return f"array_remove(split({_joined_sql(item, columns)}, '{' ' if item.part else '[|]'}'), '')"


def _joined_sql(item: ColumnSpec, columns: Sequence[str]) -> str:
    return f"concat_ws('{item.separator}', {', '.join(columns)})"


def _is_single(item: ColumnSpec, column: str) -> str:
    return f"NOT contains({column}, '{item.separator}')"


def _holds(item: ColumnSpec, columns: Sequence[str], value: str) -> str:
    gap, listed = item.separator, ", ".join(columns)
    return f"contains(concat_ws('{gap}', '', {listed}, ''), concat('{gap}', {value}, '{gap}'))"


def earlier_columns(
    item: ColumnSpec, items: Sequence[ColumnSpec], slots: Mapping[str, Sequence[str]]
) -> list[str]:
    return [slot for each in item.and_partner(items) for slot in slots[each.column]]


def aligned(
    pairs: DataFrame,
    items: Sequence[ColumnSpec],
    earlier: Mapping[str, Sequence[str]],
    new: Mapping[str, str],
) -> DataFrame:
    """Puts the most alike values in a field's first `earlier` column and in its `new` one.

    It adds `<column>_ways`, the number of pairs of values, and for names `<column>_clash_l`: whether each
    has a word that the other lacks. `<column>_best` is left over from the search.
    Manual: linkage.md#names-and-lists
    """
    if not (listed := [item for item in items if item.separator]):
        return pairs
    best, values = {}, {}
    for item in listed:
        column, right, slots = item.column, new[item.column], earlier_columns(item, items, earlier)
        theirs, ours = values_sql(item, slots), values_sql(item, [right])
        best[name := f"{column}_best"] = F.expr(_best_sql(item, slots, right))
        left, chosen = ends_sql(item, f"substr({name}, {_ORDER_DIGITS + 1})")
        values[earlier[column][0]] = F.when(~_is_absent(item, items, earlier), F.expr(left))
        values[right] = F.expr(chosen)
        if item.part:
            whole = values_sql(item, [new[each.column] for each in item.and_partner(items)])
            apart = f"size(array_except({ours}, {theirs})) * size(array_except({theirs}, {whole})) > 0"
            may_clash = (_rank(item) == 0) & F.contains(right, F.lit(" "))
            values[f"{column}_clash_l"] = F.when(may_clash, F.expr(apart)).otherwise(False)
        else:
            values[f"{column}_ways"] = F.expr(f"greatest(size({ours}) * size({theirs}), 1)")
    return pairs.withColumns(best).withColumns(values)


def _best_sql(item: ColumnSpec, slots: Sequence[str], right: str) -> str:
    """A text of the level's rank, the earlier value's place, and the two values. Structs are slow on Sail."""
    gap, start = item.separator, 10 ** (_ORDER_DIGITS - 1)
    order = f"string({start} * ({level_rank(item.kind, 'a', 'b')} + 1) + n)"
    every = f"transform({_split_sql(item, slots)}, (a, n) -> concat({order}, a, '{gap}', b))"
    left, first = _joined_sql(item, slots), ends_sql(item, right)[0]
    leads = f"{first} = {ends_sql(item, left)[0]}"
    lone = ""
    if not item.part:
        # Two lone values leave no choice, and only a name's rank is read afterwards.
        both = f"{left} != '' AND {right} != '' AND {_is_single(item, f'concat({left}, {right})')}"
        lone = f"WHEN {both} THEN concat('{start}', {left}, '{gap}', {right}) "
    # Most true pairs need no search, for which Spark compiles no code.
    return (
        f"CASE WHEN {right} IS NULL THEN NULL {lone}"
        f"WHEN CASE WHEN {_is_single(item, right)} THEN {_holds(item, slots, right)} ELSE {leads} END "
        f"THEN concat('{start}', {first}, '{gap}', {first}) "
        f"ELSE array_min(flatten(transform({_split_sql(item, [right])}, b -> {every}))) END"
    )


def _rank(item: ColumnSpec) -> Column:
    return F.ascii(f"{item.column}_best") - ord("1")


def _is_absent(item: ColumnSpec, items: Sequence[ColumnSpec], earlier: Mapping[str, Sequence[str]]) -> Column:
    """If the earlier name has one part only, the new part that is less like it has nothing to meet."""
    if len(parts := item.and_partner(items)) < 2:
        return F.lit(False)
    lacks_own, lacks_other = (F.coalesce(*earlier[each.column]).isNull() for each in parts)
    own, other = (F.coalesce(_rank(each), F.lit(99)) for each in parts)
    return (lacks_own & (own >= other)) | (lacks_other & (own > other))


def _size_sql(values: str) -> str:
    gaps = f"octet_length({values}) - octet_length(replace({values}, '|', ''))"
    return f"CASE WHEN contains({values}, '|') THEN 1 + {gaps} ELSE 1 END"


def _reading_sql(column: str) -> str:
    picked = f"substring_index(substring_index({column}_list, '|', 1 + reading % {column}_size), '|', -1)"
    return f"CASE WHEN {column}_size = 1 THEN {column}_list ELSE {picked} END"


def each_reading(
    frame: DataFrame, items: Sequence[ColumnSpec], values: Mapping[str, Column], *, exchanged: bool
) -> tuple[DataFrame, dict[str, Column]]:
    """A row for each way to take single values from a record's lists, and each field's value in it.

    Fields with several values go in step. With `exchanged`, any word of a name can be either part: that
    is for the few records that are looked up, and not for the many among which they are.
    """
    taken = {item.column: values.get(item.column, F.col(item.column)) for item in items}
    if not (listed := [item for item in items if item.separator]):
        return frame, taken
    frame = frame.withColumns({f"{item.column}_list": taken[item.column] for item in listed})
    if several := [item.column for item in listed if not item.part]:
        # A list's values are distinct, and texts are much cheaper than arrays.
        sizes = {f"{c}_size": F.expr(_size_sql(f"{c}_list")) for c in several}
        most = F.least(F.greatest(F.lit(1), *sizes), F.lit(_MOST_VALUES))
        frame = frame.withColumns(sizes).withColumn("reading", F.explode(F.sequence(F.lit(0), most - 1)))
        frame = frame.withColumns({f"{c}_value": F.expr(_reading_sql(c)) for c in several})
        taken |= {c: F.col(f"{c}_value") for c in several}
    parts = [item for item in listed if item.part]
    either = exchanged and len(parts) == 2
    for item in parts:
        columns = [f"{each.column}_list" for each in (parts if either else [item])]
        words = F.slice(F.expr(values_sql(item, columns)), 1, _MOST_WORDS)
        if either:
            # A lone word leaves the other part empty, which is not the same as differing.
            is_lone = (F.size(words) == 1) & F.concat(*columns).isNull()
            words = F.when(is_lone, F.array(F.get(words, 0), F.lit(None).cast("string"))).otherwise(words)
        frame = frame.withColumn(f"{item.column}_word", F.explode_outer(words))
        taken[item.column] = F.col(f"{item.column}_word")
    if either:
        one, other = (taken[item.column] for item in parts)
        frame = frame.where(~one.eqNullSafe(other) | (F.size(words) < 2))
    return frame, taken
