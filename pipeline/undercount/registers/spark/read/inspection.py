"""A first pass over a register: is every row readable, and how are its values spelled?"""

import unicodedata
from dataclasses import dataclass, field

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.config.registers import Register
from undercount.doubts import Doubt
from undercount.engines.frames import with_columns
from undercount.engines.margins import margins
from undercount.engines.shallow import all_of, any_of
from undercount.errors import InputError
from undercount.files.names import find_column
from undercount.files.total_words import TOTAL
from undercount.registers.discovery.column_matching import filter_columns
from undercount.registers.layout import RESIDENT, TRUTH, ColumnSpec, Layout
from undercount.registers.spark.clean.shapes import reshaped
from undercount.registers.spark.clean.spellings import Spelling, date_style, decimal_mark, number_evidence
from undercount.registers.spark.read.cells import Cells
from undercount.registers.spark.read.sources import Source
from undercount.registers.spark.user_sql import Operand, blaming, with_user_sql
from undercount_udfs import dates, text
from undercount_udfs.portable import cast_or_null

_UNDECODABLE = "\ufffd"
# How R, SAS, pandas, databases and spreadsheets write that a value is missing.
_MISSING_MARKS = (".", "NA", "N/A", "#N/A", "NULL", "null", "NaN", "nan", "<NA>", "None")
_RARE = 0.002
_WHOLE_FLOAT = r"^([0-9]+)\.0$"
KEPT, FILTERED, UNDECIDED, TOTALS = "kept", "filtered", "undecided", "totals"


@dataclass(frozen=True)
class Inspection:
    """`rows` has our columns as trimmed text, for the rows that are kept."""

    rows: DataFrame
    read: int
    kept: int
    totals: int
    """The rows that are no people but sums. The others that are not kept fail the register's filter."""
    characters: list[str]
    date_styles: dict[str, dates.DateStyle]
    decimal_marks: dict[str, str]
    whole_name: bool
    """Whether the given and the family name come from one column."""
    lists: list[str]
    """The columns of the fields that can be written with several values."""
    warnings: list[str] = field(default_factory=list)


def inspect_register(
    source: Source, layout: Layout, position: int, mapping: dict[str, str], longest: int
) -> Inspection:
    register, spelling = layout.registers[position], Spelling.of(layout.registers[position])
    with blaming([f"registers.{register.name}.filter"] if register.filter else []):
        cells, rows, tally, evidence = _read_through(source, layout, position, mapping, longest)
    _check_rows(tally, source, register, mapping, longest)
    kept = tally[tally["fate"] == KEPT]
    kinds = {item.column: item.kind for item in layout.typed(position) if item.column in mapping}
    where = {column: f"{source.label}, column {mapping[column]!r}" for column in kinds}
    # Where every row is kept, later passes need not judge them again.
    rows = (rows if len(kept) == len(tally) else rows.where(F.col("fate") == KEPT)).drop("fate", "malformed")
    characters = (
        _found(rows, mapping, text.NOT_ASCII) if (kept["foreign"] | kept["undecodable"]).any() else []
    )
    if any(unicodedata.combining(each) or "\u1161" <= each <= "\u11c2" for each in characters):
        clusters = _found(rows, mapping, text.CLUSTER)
        characters = sorted(
            {*characters, *unicodedata.normalize("NFC", "".join(clusters))} - set(map(chr, range(128)))
        )
        rows = with_columns(
            rows, {c: text.composed(F.col(c), clusters) for c in mapping if c not in ("id", TRUTH)}
        )
    # pandas writes a column of codes that has a gap as 1234.0.
    floats = [c for c in _codes(layout, position, mapping) if set(kept[f"floats_{c}"].dropna()) == {True}]
    rows = with_columns(rows, {column: F.regexp_replace(column, _WHOLE_FLOAT, "$1") for column in floats})
    shaped = {item.column: shape for item in layout.fields if (shape := layout.shape_of(item, position))}
    rows = rows.drop(*(column for column in mapping if "+" in column and column.split("+")[0] in shaped))
    parts = [
        (mapping[item.column], (shape := shaped.get(item.column)) and shape.part)
        for item in layout.fields
        if item.part and item.column in mapping
    ]
    return Inspection(
        rows=rows,
        read=int(tally["rows"].sum()),
        kept=int(kept["rows"].sum()),
        totals=_count(tally, TOTALS),
        characters=characters,
        date_styles={c: date_style(evidence[c], spelling, where[c]) for c in kinds if kinds[c] == "date"},
        decimal_marks={
            c: decimal_mark(evidence[c], spelling, where[c]) for c in kinds if kinds[c] == "number"
        },
        whole_name=len(parts) == 2 and parts[0] == parts[1],
        lists=[item.column for item in layout.fields if _can_hold_several(item, cells, mapping)],
        warnings=[*cells.warnings, *_doubts(source.label, cells, tally, layout, position, mapping)],
    )


def bare(item: ColumnSpec) -> str:
    """The column that a field is parsed from. Dates have their own, so that it is worked out once."""
    return f"{item.column}_bare" if item.kind == "date" else item.column


def was_number(item: ColumnSpec) -> str:
    """The column that says whether a field was stored as a number. Sources of plain text lack it."""
    return f"{item.column}_typed"


def _can_hold_several(item: ColumnSpec, cells: Cells, mapping: dict[str, str]) -> bool:
    own = [name for column, name in mapping.items() if column.split("+")[0] == item.column]
    if not (own and item.separator):
        return False
    return item.several or len(own) > 1 or cells.is_array(own[0]) or bool(item.compared.separator)


def _read_through(
    source: Source, layout: Layout, position: int, mapping: dict[str, str], longest: int
) -> tuple[Cells, DataFrame, pd.DataFrame, dict[str, pd.Series]]:
    """Reads the quick way first, and allows for quoted line breaks only if rows come out malformed."""
    filtered = [find_column(source.columns, name, source.label) for name in filter_columns(layout, position)]
    used = {*mapping.values(), *filtered} if "id" in mapping else set(source.columns)
    as_text = {name for column, name in mapping.items() if column not in _numeric(layout, position)}
    for cells in source.readings([name for name in source.columns if name in used], used - as_text):
        rows = _mapped_rows(cells, layout, position, mapping)
        tally, evidence = _tally(rows, layout, position, mapping, longest)
        if not tally["malformed"].any():
            break
    source.refuse_wrong_guesses(undecodable=tally["undecodable"].any(), escapes=tally["escapes"].any())
    return cells, rows, tally, evidence


def _numeric(layout: Layout, position: int) -> set[str]:
    """The columns of which the number is wanted, and not its label."""
    banded = [item for item in layout.attributes if item.attribute.bands]
    return {RESIDENT, *(item.column for item in [*banded, *layout.typed(position)] if item.kind != "date")}


def _mapped_rows(cells: Cells, layout: Layout, position: int, mapping: dict[str, str]) -> DataFrame:
    register, frame = layout.registers[position], cells.frame
    own = [text.trimmed(cells.column(name)) for name in cells.columns if name in mapping.values()]
    fate = F.when(_is_totals(own), TOTALS)
    if register.filter:
        found = {name: find_column(cells.columns, name, "") for name in filter_columns(layout, position)}
        names = {n: Operand(text.trimmed(cells.column(c)), cells.number(c)) for n, c in found.items()}
        where = f"registers.{register.name}.filter"
        frame = with_user_sql(frame, "passes", register.filter, names, where, Spelling.of(register))
        passes = cast_or_null(F.col("passes"), "boolean")
        # For a missing value the condition is unknown by the rules of SQL, which needs no warning.
        is_given = all_of(each.value.isNotNull() for each in names.values())
        fate = fate.when(passes, KEPT).when(passes.isNull() & is_given, UNDECIDED)
    listed, numeric = {item.column for item in layout.fields if item.separator}, _numeric(layout, position)
    values = {}
    for column, name in mapping.items():
        value = text.trimmed(cells.values(name) if column.split("+")[0] in listed else cells.column(name))
        number = cells.number(name) if column in numeric else None
        values[column] = value if number is None else F.coalesce(number, value)
    values |= reshaped(values, layout, position)
    for item in layout.typed(position):
        if item.kind == "number" and item.column in mapping:
            number = cells.number(mapping[item.column])
            values |= {} if number is None else {was_number(item): number.isNotNull()}
    if not register.id:
        texts = [F.coalesce(text.trimmed(cells.column(name)), F.lit("")) for name in cells.columns]
        values["id"] = F.substring(F.sha2(F.to_json(F.array(texts)), 256), 1, 20)
    values["fate"] = fate.otherwise(FILTERED if register.filter else KEPT)
    rows = frame.select(*(value.alias(column) for column, value in values.items()), "malformed")
    dated = [item for item in layout.typed(position) if item.kind == "date" and item.column in mapping]
    return with_columns(rows, {bare(item): dates.bare_date(F.col(item.column)) for item in dated})


def _is_totals(cells: list[Column]) -> Column:
    """A word such as Total, with nothing beside it but numbers and at least one gap."""
    has_gap = any_of(cell.isNull() for cell in cells)
    row = F.concat_ws(" ", *cells)
    return has_gap & row.rlike(rf"(?iu)^(?:{TOTAL.pattern}):?(?: [-0-9.,' ]*)?$")


def _codes(layout: Layout, position: int, mapping: dict[str, str]) -> list[str]:
    return [i.column for i in layout.read_items(position) if i.kind == "code" and i.column in mapping]


def _taken_as_written(layout: Layout, mapping: dict[str, str]) -> list[ColumnSpec]:
    """Dates and numbers that cannot be read have a warning of their own."""
    items = {item.column: item for item in [*layout.trusted, *layout.attributes, *layout.fields]}
    return [i for i in items.values() if i.column in mapping and i.kind not in ("date", "number")]


def _tally(
    rows: DataFrame, layout: Layout, position: int, mapping: dict[str, str], limit: int
) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    """The rows by their flags, and for each column of dates or numbers the kept rows by their spelling."""
    joined = F.concat_ws("", *mapping)
    not_ascii = F.octet_length(joined) != F.length(joined)
    flags = {
        "fate": F.col("fate"),
        "malformed": F.col("malformed"),
        "escapes": joined.contains('\\"'),
        "no_id": F.col("id").isNull(),
        "undecodable": F.when(not_ascii, joined.contains(_UNDECODABLE)).otherwise(False),
        "foreign": F.when(not_ascii, joined.rlike(rf"[^\x00-\x7F{_UNDECODABLE}]")).otherwise(False),
    }
    styles = {}
    for item in (item for item in layout.typed(position) if item.column in mapping):
        value = F.col(bare(item))
        if was_number(item) in rows.columns:
            value = F.when(~F.col(was_number(item)), value)
        styles[item.column] = (dates.date_evidence if item.kind == "date" else number_evidence)(value)
    # Characters are slow to count, so that is done only for values with too many bytes.
    lengths = [
        F.max(F.when(F.octet_length(c) > limit, F.length(c)).otherwise(0)).alias(f"length_{c}")
        for c in mapping
    ]
    # Every point in a column of whole floats is followed by one zero.
    floats = [
        F.min(F.when(F.col(c).contains("."), F.col(c).rlike(_WHOLE_FLOAT))).alias(f"floats_{c}")
        for c in _codes(layout, position, mapping)
    ]
    marks = [
        F.count_if(F.col(item.column).isin(*_MISSING_MARKS)).alias(f"marks_{item.column}")
        for item in _taken_as_written(layout, mapping)
    ]
    keys = flags | {f"style_{column}": style for column, style in styles.items()}
    groups = rows.groupBy(*(key.alias(name) for name, key in keys.items()))
    counted = groups.agg(F.count("*").alias("rows"), *lengths, *marks, *floats)
    merging = {"rows": F.sum, "length": F.max, "marks": F.sum, "floats": F.min}
    totals = [merging[name.split("_")[0]](name).alias(name) for name in counted.columns[len(keys) :]]
    tables = [list(flags), *(["fate", f"style_{c}"] for c in styles)]
    tally, *by_style = margins(counted, tables, totals).result()
    kept = (table[table["fate"] == KEPT] for table in by_style)
    return tally, {c: own.groupby(f"style_{c}")["rows"].sum() for c, own in zip(styles, kept, strict=True)}


def _count(tally: pd.DataFrame, fate: str) -> int:
    return int(tally.loc[tally["fate"] == fate, "rows"].sum())


def _check_rows(
    tally: pd.DataFrame, source: Source, register: Register, mapping: dict[str, str], limit: int
) -> None:
    label = source.label
    if tally.empty:
        raise InputError(f"register {register.name!r} is empty: {label} has no rows")
    if source.stated_rows not in (None, read := tally["rows"].sum()):
        raise InputError(f"{label}: {read:,} rows were read, but its files state {source.stated_rows:,}")
    if malformed := tally.loc[tally["malformed"] & (tally["fate"] != TOTALS), "rows"].sum():
        source.name_malformed_line()
        raise InputError(
            f"{label}: {malformed:,} rows have more or fewer cells than the header, or an unclosed quote. "
            "If quotes inside cells have a backslash before them, set `backslash_escapes: true`"
        )
    kept = tally[tally["fate"] == KEPT]
    if kept.empty:
        raise InputError(f"register {register.name!r} is empty: its filter removes every row of {label}")
    if nameless := kept.loc[kept["no_id"], "rows"].sum():
        raise InputError(f"{label}: the id column {mapping['id']!r} is empty in {nameless:,} rows")
    for column, name in mapping.items():
        if (longest := kept[f"length_{column}"].max()) > limit:
            raise InputError(
                f"{label}: column {name!r} holds a value of {longest:,} characters; "
                f"limits.field_length allows {limit:,}"
            )


def _doubts(
    label: str, cells: Cells, tally: pd.DataFrame, layout: Layout, position: int, mapping: dict[str, str]
) -> list[str]:
    kept = tally[tally["fate"] == KEPT]
    counted = {
        "rows hold damaged characters; check `encoding`": kept.loc[kept["undecodable"], "rows"].sum(),
        "rows are totals, and were removed": _count(tally, TOTALS),
    }
    warnings = [f"{label}: {count:,} {fault}." for fault, count in counted.items() if count]
    if undecided := _count(tally, UNDECIDED):
        warning = (
            f"{label}: {undecided:,} rows were removed as the filter is neither true nor false for them: it "
            "may compare a value that is no number or date with one. Correct the values, or the `filter`."
        )
        warnings.append(Doubt("input", warning, undecided))
    warnings += [
        f"{label}: {mapping[item.column]!r} holds arrays, which are run together as one value. "
        f"For any element to agree, give the field {item.name!r} `several: true`."
        for item in layout.fields
        if item.column in mapping and not item.separator and cells.is_array(mapping[item.column])
    ]
    listed = layout.missing_values(position)
    listed += [value for item in layout.fields for value in item.compared.missing_values]
    # Na and Null are also rare names, so a few of them need no warning.
    marked = {
        item: marks
        for item in _taken_as_written(layout, mapping)
        if (marks := kept[f"marks_{item.column}"].sum())
        > (_RARE * kept["rows"].sum() if item.kind in ("name", "text") else 0)
    }
    if marked and {value.upper() for value in listed}.isdisjoint(mark.upper() for mark in _MISSING_MARKS):
        columns = ", ".join(sorted({repr(mapping[item.column]) for item in marked}))
        warning = (
            f"{label}: {columns} hold marks such as NA, NULL or a point, which were read as values. If they "
            "mean unknown, list them in `missing_values`."
        )
        # In a field they only cost links. In a covariate they make a stratum of one register's gaps.
        misplaced = sum(marked.get(item, 0) for item in layout.covariates)
        warnings.append(Doubt("levels", warning, misplaced) if misplaced else warning)
    return warnings


def _found(rows: DataFrame, mapping: dict[str, str], pattern: str) -> list[str]:
    """The distinct letters that match. Single letters reveal nothing of a person."""
    found = F.regexp_extract_all(F.concat_ws(" ", *mapping), F.lit(pattern), 0)
    return sorted(row[0] for row in rows.select(F.explode(found)).distinct().collect())
