"""The levels of a comparison that a user gave, from Splink's library or in full."""

from typing import Any

import sqlglot
import yaml
from splink import comparison_library
from sqlglot import exp

from undercount.errors import InputError
from undercount.matching.model import ComparisonLevel, Slots, add_tf_adjustment
from undercount.profiles.layout import Item, Layout, named


def given_levels(item: Item, given: dict[str, Any], slots: Slots, layout: Layout) -> list[ComparisonLevel]:
    where = f"fields.{item.name}"
    written = _library_levels(item, given, where) if "splink" in given else given.get("comparison_levels")
    if not isinstance(written, list) or not all(
        isinstance(w, dict) and "sql_condition" in w for w in written
    ):
        raise InputError(f"{where}: `comparison_levels` is a list of levels, each with an `sql_condition`")
    written = [level for level in written if str(level.get("is_null_level")).lower() != "true"]
    if len(written) < 2 or written[-1]["sql_condition"].strip().upper() != "ELSE":
        raise InputError(f"{where}: a comparison needs a level of agreement, and `sql_condition: ELSE` last")
    levels = []
    for rank, level in enumerate(written):
        sql = level["sql_condition"]
        built: ComparisonLevel = {
            "sql_condition": "ELSE" if level is written[-1] else _over_slots(sql, item, slots, layout),
            "label_for_charts": level.get("label_for_charts", sql),
            "m_probability": 0.1 / (len(written) - 1) if rank else 0.9,
        }
        if "m_probability" in level:
            built["m_probability"] = _probability(level["m_probability"], f"{where}.m_probability")
            built["fix_m_probability"] = True
        if "u_probability" in level:
            built["u_probability"] = _probability(level["u_probability"], f"{where}.u_probability")
            built["fix_u_probability"] = True
        if rank == 0 and level.get("tf_adjustment_column"):
            add_tf_adjustment(built, item.column)
        levels.append(built)
    return levels


def _probability(given: Any, where: str) -> float:
    try:
        if 0 < float(given) <= 1:
            return float(given)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{where}: give a probability above 0")


def _library_levels(item: Item, given: dict[str, Any], where: str) -> list[ComparisonLevel]:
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
