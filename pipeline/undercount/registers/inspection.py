"""A first pass over a register: is every row readable, and how are its values spelled?"""

import operator
from dataclasses import dataclass, field
from functools import reduce

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.config.sections import Register
from undercount.engines.frames import to_driver, with_user_sql
from undercount.errors import InputError
from undercount.files.names import match_name
from undercount.profiles.columns import filter_columns
from undercount.profiles.layout import Item, Layout
from undercount.registers.sources import Source
from undercount_udfs import dates, numbers, text

_UNDECODABLE = "\ufffd"
_CLEAR_MAJORITY = 0.8


class MalformedRowsError(InputError):
    """Rows that do not have the header's cells."""


@dataclass(frozen=True)
class Inspection:
    """`rows` has our columns as trimmed text, for the records that pass the register's filter."""

    rows: DataFrame
    read: int
    kept: int
    characters: list[str]
    date_styles: dict[str, dates.DateStyle]
    decimal_marks: dict[str, str]
    whole_name: bool
    """Whether the given and the family name come from one column."""
    warnings: list[str] = field(default_factory=list)


def inspect_register(source: Source, layout: Layout, position: int, mapping: dict[str, str]) -> Inspection:
    register = layout.config.registers[position]
    rows, tally = _read_through(source, layout, position, mapping)
    kept = tally[tally["kept"]]
    _check_rows(tally, source.label, register, mapping, layout.config.limits.field_length)
    kinds = {item.column: item.kind for item in layout.typed(position) if item.column in mapping}
    evidence = {c: kept.groupby(f"style_{c}")["rows"].sum() for c in kinds if f"style_{c}" in kept}
    where = {column: f"{source.label}, column {mapping[column]!r}" for column in kinds}
    rows = rows.where("kept").drop("kept", "malformed")
    damaged = int(kept.loc[kept["undecodable"], "rows"].sum())
    warnings = [f"{source.label}: {damaged:,} rows hold damaged characters; check `encoding`."] * (
        damaged > 0
    )
    warnings += [
        f"{source.label}: {mapping[item.column]!r} holds arrays, which are run together as one value. "
        f"For any element to agree, give the field {item.name!r} `several: true`."
        for item in layout.fields
        if item.column in mapping and not item.separator and source.is_array(mapping[item.column])
    ]
    parts = [mapping[item.column] for item in layout.fields if item.part and item.column in mapping]
    return Inspection(
        rows=rows,
        read=int(tally["rows"].sum()),
        kept=int(kept["rows"].sum()),
        characters=_characters(rows, mapping) if (kept["foreign"] | kept["undecodable"]).any() else [],
        date_styles={c: _date_style(evidence[c], register, where[c]) for c in kinds if kinds[c] == "date"},
        decimal_marks={c: _decimal(evidence[c], register, where[c]) for c in kinds if kinds[c] == "number"},
        whole_name=len(parts) == 2 and parts[0] == parts[1],
        warnings=warnings,
    )


def _read_through(
    source: Source, layout: Layout, position: int, mapping: dict[str, str]
) -> tuple[DataFrame, pd.DataFrame]:
    """Reads the quick way first, and again where the rows show that the files need more care."""
    line_breaks, encoding = False, None
    while True:
        rows = _mapped_rows(source, layout, position, mapping)
        tally = _tally(rows, layout.typed(position), mapping)
        wrong_guess = tally["undecodable"].any() and not tally["foreign"].any()
        if source.parts and not line_breaks and tally["malformed"].any():
            line_breaks = True
        elif wrong_guess and not encoding and any(part.guessed_from_ascii for part in source.parts):
            encoding = "cp1252"
        else:
            return rows, tally
        source = source.read_again(line_breaks=line_breaks, encoding=encoding)


def _mapped_rows(source: Source, layout: Layout, position: int, mapping: dict[str, str]) -> DataFrame:
    register = layout.config.registers[position]
    frame = source.frame
    if register.filter:
        names = {
            name: text.trimmed(source.column(str(match_name(name, source.columns))))
            for name in filter_columns(layout, position)
        }
        frame = with_user_sql(frame, "kept", register.filter, names, f"registers.{register.name}.filter")
    kept = F.coalesce(F.col("kept").cast("boolean"), F.lit(False)) if register.filter else F.lit(True)
    listed = {item.column for item in layout.fields if item.separator}
    values = [
        text.trimmed(source.values(name) if column.split("+")[0] in listed else source.column(name)).alias(
            column
        )
        for column, name in mapping.items()
    ]
    if not register.id:
        cells = [F.coalesce(text.trimmed(source.column(name)), F.lit("")) for name in source.columns]
        values.append(F.substring(F.sha2(F.to_json(F.array(cells)), 256), 1, 20).alias("id"))
    rows = frame.select(*values, kept.alias("kept"), "malformed")
    dated = [item for item in layout.fields if item.kind == "date" and item.column in mapping]
    return rows.withColumns({bare(item): dates.bare_date(F.col(item.column)) for item in dated})


def bare(item: Item) -> str:
    """The column that a field is parsed from. Dates have their own, so that it is worked out once."""
    return f"{item.column}_bare" if item.kind == "date" else item.column


def _tally(rows: DataFrame, typed: list[Item], mapping: dict[str, str]) -> pd.DataFrame:
    joined = F.concat_ws("", *mapping)
    not_ascii = reduce(operator.or_, (F.octet_length(c) != F.length(c) for c in mapping))
    flags = {
        "kept": F.col("kept"),
        "malformed": F.col("malformed"),
        "no_id": F.col("id").isNull(),
        "undecodable": F.when(not_ascii, joined.contains(_UNDECODABLE)).otherwise(False),
        "foreign": F.when(not_ascii, joined.rlike(rf"[^\x00-\x7F{_UNDECODABLE}]")).otherwise(False),
    }
    readers = {"date": dates.date_evidence, "number": _number_evidence}
    for item in typed:
        if item.column in mapping:
            flags[f"style_{item.column}"] = readers[item.kind](F.col(bare(item)))
    lengths = [F.max(F.coalesce(F.length(c), F.lit(0))).alias(f"length_{c}") for c in mapping]
    groups = rows.groupBy(*(flag.alias(name) for name, flag in flags.items()))
    return to_driver(groups.agg(F.count("*").alias("rows"), *lengths))


def _number_evidence(value: Column) -> Column:
    return (
        F.when(numbers.shows_decimal_mark(value, ","), ",")
        .when(numbers.shows_decimal_mark(value, "."), ".")
        .when(numbers.could_be_thousands(value), "either")
    )


def _check_rows(
    tally: pd.DataFrame, label: str, register: Register, mapping: dict[str, str], limit: int
) -> None:
    if tally.empty:
        raise InputError(f"register {register.name!r} is empty: {label} has no rows")
    if malformed := tally.loc[tally["malformed"], "rows"].sum():
        raise MalformedRowsError(
            f"{label}: {malformed:,} rows have more or fewer cells than the header, or an unclosed quote"
        )
    kept = tally[tally["kept"]]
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


def _characters(rows: DataFrame, mapping: dict[str, str]) -> list[str]:
    found = F.regexp_extract_all(F.concat_ws("", *mapping), F.lit(text.NOT_ASCII), 0)
    return sorted(row[0] for row in rows.select(F.explode(found)).distinct().collect())


def _date_style(evidence: pd.Series, register: Register, where: str) -> dates.DateStyle:
    def count(word: str) -> int:
        return sum(rows for words, rows in evidence.items() if word in str(words).split())

    spellings = {str(words).split()[0] for words in evidence.index}
    if count("packed-year-last") <= count("packed-year-first") and "packed-year-last" in spellings:
        # Among YYYYMMDD dates, the odd one that could be DDMMYYYY has its day and month swapped.
        spellings = spellings - {"packed-year-last"} | {"packed-other"}
        evidence = evidence[[not str(words).startswith("packed-year-last") for words in evidence.index]]
    if count("short") and not register.latest_year:
        raise InputError(
            f"{where}: {count('short'):,} dates have a two-digit year. Set `latest_year` for register "
            f"{register.name!r} to the last year that they can mean"
        )
    day_first, month_first = count("dmy"), count("mdy")
    clear = max(day_first, month_first) > _CLEAR_MAJORITY * (day_first + month_first)
    if not register.date_order and not clear and (count("either") or day_first):
        raise InputError(
            f"{where}: the dates do not show whether the day or the month comes first. "
            f"Set `date_order` to dmy or mdy for register {register.name!r}"
        )
    order = register.date_order or ("mdy" if month_first > day_first else "dmy")
    return dates.DateStyle(
        frozenset(spellings), order == "dmy", register.latest_year or dates.DateStyle.latest_year
    )


def _decimal(evidence: pd.Series, register: Register, where: str) -> str:
    marks = [mark for mark in ",." if mark in evidence]
    if register.decimal or len(marks) == 1:
        return register.decimal or marks[0]
    if marks or "either" in evidence:
        raise InputError(
            f"{where}: the numbers do not show whether a comma marks decimals or thousands. "
            f'Set `decimal` to "," or "." for register {register.name!r}'
        )
    return "."
