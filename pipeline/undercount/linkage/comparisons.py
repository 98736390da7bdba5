"""The levels at which two values of a field agree, as Splink comparisons.

A row of the combined file can know several spellings of a field, one per register. Each has a column of
its own (a slot), and a pair reaches the best level that any slot gives it.
"""

from dataclasses import dataclass
from typing import Any

import sqlglot
from splink import comparison_library
from sqlglot import exp

from undercount.errors import InputError
from undercount.registers.layout import Item, Layout, named

Slots = dict[str, list[str]]
"""Each field's column, to the columns that hold its spellings on the earlier side."""


@dataclass(frozen=True)
class Level:
    """`condition` is SQL over {l} and {r}. `m` is the share of true pairs that training starts from."""

    label: str
    condition: str
    m: float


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


_SAME = Level("same", "{l} = {r}", 0.9)
_SWAPPED = "{l} = concat(substr({r}, 1, 5), substr({r}, 9, 2), substr({r}, 5, 3))"
_DATE_SLIP = f"instr({{r}}, '?') = 0 AND ({_edits(1, 1)} OR {_SWAPPED})"
_GAP = "abs(double({l}) - double({r}))"
_LEVELS = {
    "name": [
        _SAME,
        Level("one edit apart", _edits(1, 2), 0.04),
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
        Level("one edit apart", _edits(1, 2), 0.04),
        Level("two edits apart", _edits(2, 6), 0.01),
    ],
    "category": [_SAME],
    "date": [
        Level("same", "{l} = {r} AND instr({r}, '?') = 0", 0.9),
        Level("one edit apart, or day and month swapped", _DATE_SLIP, 0.04),
        Level("two parts agree", _date_parts("= 2", "<= 1"), 0.02),
        Level("the one known part agrees", _date_parts("= 1", "= 0"), 0.005),
    ],
    "number": [
        _SAME,
        Level("within 2%", f"{_GAP} <= 0.02 * abs(double({{r}}))", 0.04),
        Level("within 10%", f"{_GAP} <= 0.1 * abs(double({{r}}))", 0.02),
    ],
}


def build_comparison(item: Item, slots: Slots, layout: Layout) -> dict[str, Any]:
    """The field's Splink comparison. Each level's `m_probability` is where its training starts."""
    given = layout.config.fields[item.name].comparison
    levels = _given_levels(item, given, slots, layout) if given else _own_levels(item, slots[item.column])
    return {
        "output_column_name": item.column,
        "comparison_description": item.name,
        "comparison_levels": levels,
    }


def _own_levels(item: Item, slots: list[str]) -> list[dict[str, Any]]:
    levels = [_null_level(item, slots)]
    for level in _LEVELS[item.kind]:
        conditions = [level.condition.format(l=f"{slot}_l", r=f"{item.column}_r") for slot in slots]
        sql = " OR ".join(
            f"({slot}_l IS NOT NULL AND {c})" for slot, c in zip(slots, conditions, strict=True)
        )
        levels.append({"sql_condition": sql, "label_for_charts": level.label, "m_probability": level.m})
    if item.kind != "category":
        levels[1] |= _frequency_adjustment(item)
    rest = 1 - sum(level.m for level in _LEVELS[item.kind])
    return [*levels, {"sql_condition": "ELSE", "label_for_charts": "different", "m_probability": rest}]


def _null_level(item: Item, slots: list[str]) -> dict[str, Any]:
    unknown = " AND ".join(f"{slot}_l IS NULL" for slot in slots)
    sql = f"{item.column}_r IS NULL OR ({unknown})"
    return {"sql_condition": sql, "label_for_charts": "missing", "is_null_level": True}


def _frequency_adjustment(item: Item) -> dict[str, Any]:
    # Splink would not recognise a condition over several slots as an exact match.
    return {"tf_adjustment_column": item.column, "disable_tf_exact_match_detection": True}


def _given_levels(item: Item, given: dict[str, Any], slots: Slots, layout: Layout) -> list[dict[str, Any]]:
    where = f"fields.{item.name}"
    written = _library_levels(item, given, where) if "splink" in given else given.get("comparison_levels")
    if not isinstance(written, list) or not all(
        isinstance(w, dict) and "sql_condition" in w for w in written
    ):
        raise InputError(f"{where}: `comparison_levels` is a list of levels, each with an `sql_condition`")
    written = [level for level in written if str(level.get("is_null_level")).lower() != "true"]
    if len(written) < 2 or written[-1]["sql_condition"].strip().upper() != "ELSE":
        raise InputError(f"{where}: a comparison needs a level of agreement, and `sql_condition: ELSE` last")
    levels = [_null_level(item, slots[item.column])]
    for rank, level in enumerate(written):
        sql = level["sql_condition"]
        built = {
            "sql_condition": "ELSE" if level is written[-1] else _over_slots(sql, item, slots, layout),
            "label_for_charts": level.get("label_for_charts", sql),
            "m_probability": 0.1 / (len(written) - 1) if rank else 0.9,
        }
        for key in ("m_probability", "u_probability"):
            if key in level:
                built |= {key: _probability(level[key], f"{where}.{key}"), f"fix_{key}": True}
        if rank == 0 and level.get("tf_adjustment_column"):
            built |= _frequency_adjustment(item)
        levels.append(built)
    return levels


def _probability(given: Any, where: str) -> float:
    try:
        if 0 < float(given) <= 1:
            return float(given)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{where}: give a probability above 0")


def _library_levels(item: Item, given: dict[str, Any], where: str) -> list[dict[str, Any]]:
    import yaml

    # The configuration leaves scalars as text, and Splink wants its numbers as numbers.
    def typed(value: Any) -> Any:
        if isinstance(value, list):
            return [typed(each) for each in value]
        return yaml.safe_load(value) if isinstance(value, str) and "%" not in value else value

    arguments = {key: typed(value) for key, value in given.items() if key != "splink"}
    frequencies = arguments.pop("term_frequency_adjustments", False)
    try:
        creator = getattr(comparison_library, given["splink"])("own_field", **arguments)
        if frequencies:
            creator = creator.configure(term_frequency_adjustments=True)
        return creator.create_comparison_dict("spark")["comparison_levels"]
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{where}: Splink cannot build {given['splink']!r}: {error}") from None


def _over_slots(sql: str, item: Item, slots: Slots, layout: Layout) -> str:
    """A user's condition, once for each slot of its field."""

    def rename(node: exp.Expr, slot: str) -> exp.Expr:
        if not isinstance(node, exp.Column):
            return node
        name, side = node.name[:-2], node.name[-2:].lower()
        field = item if name == "own_field" else named(name, layout.fields)
        if field is None or side not in ("_l", "_r"):
            raise InputError(f"fields.{item.name}: {node.name!r} is not a field's name followed by _l or _r")
        if field.column not in slots:
            return exp.cast(exp.null(), "string")
        if side == "_r" or field == item:
            return exp.column(f"{field.column}_r" if side == "_r" else f"{slot}_l")
        return exp.func("coalesce", *(exp.column(f"{other}_l") for other in slots[field.column]))

    try:
        tree = sqlglot.parse_one(sql, read="spark")
    except sqlglot.errors.SqlglotError:
        raise InputError(f"fields.{item.name}: {sql!r} is not a Spark SQL condition") from None
    return " OR ".join(
        f"({slot}_l IS NOT NULL AND ({tree.transform(rename, slot).sql('spark')}))"
        for slot in slots[item.column]
    )
