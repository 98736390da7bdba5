"""The levels at which two values of a field agree, as Splink comparisons.

A row of the combined file can know several spellings of a field, one per register. Each has a column of
its own (a slot), and a pair reaches the best level that any slot gives it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from undercount.config.sections import Kind
from undercount.linkage.model.fellegi_sunter import (
    NEAR_YEARS,
    Comparison,
    ComparisonLevel,
    Slots,
    add_tf_adjustment,
)
from undercount.linkage.model.given_levels import given_levels
from undercount.registers.layout import ColumnSpec, Layout


@dataclass(frozen=True)
class Level:
    """`condition` is SQL over {l} and {r}. `m` is the m probability that EM starts from."""

    label: str
    condition: str
    m: float
    needs: str | None = None
    """A cheap test that every pair at this level passes."""


def _edits(most: int, least_length: int) -> str:
    # Spark stops counting at the bound, which makes this many times cheaper than a full distance.
    return f"length({{r}}) >= {least_length} AND levenshtein({{l}}, {{r}}, {most}) >= 0"


def _nested(least_length: int) -> str:
    inside = "startswith({l}, {r}) OR startswith({r}, {l}) OR endswith({l}, {r}) OR endswith({r}, {l})"
    return f"({inside}) AND least(length({{l}}), length({{r}})) >= {least_length}"


def _date_parts(agreeing: str, differing: str) -> str:
    parts = [("substr({l}, 1, 4)", "substr({r}, 1, 4)")]
    parts += [(f"substr({{l}}, {start}, 2)", f"substr({{r}}, {start}, 2)") for start in (6, 9)]
    same = " + ".join(f"int({a} = {b} AND instr({a}, '?') = 0)" for a, b in parts)
    other = " + ".join(f"int({a} <> {b} AND instr({a}, '?') + instr({b}, '?') = 0)" for a, b in parts)
    return f"{same} {agreeing} AND {other} {differing}"


_SAME = Level("same", "{l} = {r}", 0.9, "{l} = {r}")
# One edit leaves one end whole.
AN_END = "startswith({l}, left({r}, int(length({r}) / 2))) OR endswith({l}, right({r}, int(length({r}) / 2)))"
_YEAR_OR_DAY = "startswith({l}, left({r}, 4)) OR endswith({l}, substr({r}, 6))"
_VAGUE = "contains({l}, '?') OR contains({r}, '?')"
_SWAPPED = "{l} = concat(substr({r}, 1, 5), substr({r}, 9, 2), substr({r}, 5, 3))"
_DATE_SLIP = f"instr({{r}}, '?') = 0 AND ({_edits(1, 1)} OR {_SWAPPED})"
_NEAR_YEARS = "abs(try_cast(left({l}, 4) AS int) - try_cast(left({r}, 4) AS int)) <= 1"
_GAP = "abs(double({l}) - double({r}))"
_LEVELS = {
    "name": [
        _SAME,
        Level("one edit apart", _edits(1, 2), 0.04, AN_END),
        Level("two edits apart", _edits(2, 5), 0.015),
        Level("one begins or ends the other", _nested(2), 0.01),
        Level("same initial", "ascii({l}) = ascii({r})", 0.01),
    ],
    "text": [
        _SAME,
        Level("up to two edits apart", _edits(2, 5), 0.04),
        Level("one begins or ends the other", _nested(3), 0.02),
    ],
    "code": [
        _SAME,
        Level("one edit apart", _edits(1, 2), 0.04, AN_END),
        Level("two edits apart", _edits(2, 6), 0.01),
    ],
    "category": [_SAME],
    "date": [
        Level("same", "{l} = {r} AND instr({r}, '?') = 0", 0.9, _SAME.needs),
        Level("one edit apart, or day and month swapped", _DATE_SLIP, 0.04, _YEAR_OR_DAY),
        Level("two parts agree", _date_parts("= 2", "<= 1"), 0.02, _YEAR_OR_DAY),
        Level("the one known part agrees", _date_parts("= 1", "= 0"), 0.005, _VAGUE),
        Level(NEAR_YEARS, _NEAR_YEARS, 0.005, _NEAR_YEARS),
    ],
    "number": [
        _SAME,
        Level("within 2%", f"{_GAP} <= 0.02 * abs(double({{r}}))", 0.04),
        Level("within 10%", f"{_GAP} <= 0.1 * abs(double({{r}}))", 0.02),
    ],
}

# An age is often stated on another day than the rest, and by someone else.
_AGE_LEVELS = [
    Level(_SAME.label, _SAME.condition, 0.7, _SAME.needs),
    Level("one year apart", f"{_GAP} <= 1", 0.22),
    Level("two or three years apart", f"{_GAP} <= 3", 0.04),
]


def build_comparison(item: ColumnSpec, slots: Slots, layout: Layout) -> Comparison:
    """The field's Splink comparison. Each level's `m_probability` is where its training starts."""
    given = item.compared.comparison
    # Of a list, only the best value is left by the time that a pair is compared.
    listed = {field.column for field in layout.fields if field.separator}
    slots = {column: own[:1] if column in listed else own for column, own in slots.items()}
    missing = _null_level(item, slots[item.column])
    if given:
        levels, also_missing = given_levels(item, given, slots, layout)
        missing["sql_condition"] += "".join(f" OR ({condition})" for condition in also_missing)
    else:
        levels = _own_levels(item, slots[item.column])
    return {
        "output_column_name": item.column,
        "comparison_description": item.name,
        "comparison_levels": [missing, *levels],
    }


def cheap_tests(kind: Kind) -> list[str]:
    """Those of the first levels, as far as each has one."""
    return [str(level.needs) for level in takewhile(lambda level: level.needs, _LEVELS[kind])]


def level_rank(kind: Kind, left: str, right: str, values: Sequence[object] = range(9)) -> str:
    """SQL for the number of the first level that two values reach, from 0 for the same, or for its value."""
    cases = (
        f"WHEN {each.condition.format(l=left, r=right)} THEN {values[n]}"
        for n, each in enumerate(_LEVELS[kind])
    )
    return f"CASE {' '.join(cases)} ELSE {values[len(_LEVELS[kind])]} END"


def _own_levels(item: ColumnSpec, slots: list[str]) -> list[ComparisonLevel]:
    levels: list[ComparisonLevel] = []
    own = _AGE_LEVELS if item.is_age else _LEVELS[item.kind]
    if item.part:
        same = Level(_SAME.label, f"{_SAME.condition} AND NOT {item.column}_clash_l", _SAME.m - 0.01)
        own = [same, Level("a word in common, and others that differ", _SAME.condition, 0.01), *own[1:]]
    for level in own:
        conditions = [level.condition.format(l=f"{slot}_l", r=f"{item.column}_r") for slot in slots]
        sql = " OR ".join(
            f"({slot}_l IS NOT NULL AND {c})" for slot, c in zip(slots, conditions, strict=True)
        )
        levels.append({"sql_condition": sql, "label_for_charts": level.label, "m_probability": level.m})
    add_tf_adjustment(levels[0], item.column)
    rest = 1 - sum(level.m for level in own)
    return [*levels, {"sql_condition": "ELSE", "label_for_charts": "different", "m_probability": rest}]


def _null_level(item: ColumnSpec, slots: list[str]) -> ComparisonLevel:
    unknown = " AND ".join(f"{slot}_l IS NULL" for slot in slots)
    sql = f"{item.column}_r IS NULL OR ({unknown})"
    return {"sql_condition": sql, "label_for_charts": "missing", "is_null_level": True}
