"""The levels of a comparison that a user gave, from Splink's library or in full. No option is passed over."""

from typing import Any

import sqlglot
import yaml
from splink import comparison_library
from sqlglot import exp

from undercount.errors import InputError
from undercount.files.names import nearest_hint
from undercount.linkage.model.fellegi_sunter import ComparisonLevel, Slots, add_tf_adjustment
from undercount.registers.layout import ColumnSpec, Layout, named

_OWN = "own_field"
_COMPARISON_KEYS = ("comparison_levels", "output_column_name", "comparison_description")
_TF_KEYS = ("tf_adjustment_weight", "tf_minimum_u_value", "disable_tf_exact_match_detection")
_LEVEL_KEYS = (
    *("sql_condition", "label_for_charts", "is_null_level", "tf_adjustment_column", *_TF_KEYS),
    *("m_probability", "u_probability", "fix_m_probability", "fix_u_probability"),
)


def given_levels(
    item: ColumnSpec, given: dict[str, Any], slots: Slots, layout: Layout
) -> tuple[list[ComparisonLevel], list[str]]:
    """The levels that score, and the user's conditions under which the field counts as missing."""
    where = f"fields.{item.name}"
    if "splink" not in given:
        _refuse_unknown(given, _COMPARISON_KEYS, where)
    written = _library_levels(given, where) if "splink" in given else given.get("comparison_levels")
    if not isinstance(written, list) or not all(
        isinstance(w, dict) and "sql_condition" in w for w in written
    ):
        raise InputError(f"{where}: `comparison_levels` is a list of levels, each with an `sql_condition`")
    for level in written:
        _refuse_unknown(level, _LEVEL_KEYS, where)
    conditions = _Conditions(item, slots, layout, spaced=given.get("splink") == "PostcodeComparison")
    missing = [
        conditions.in_every_slot(level["sql_condition"]) for level in written if _is(level, "is_null_level")
    ]
    written = [level for level in written if not _is(level, "is_null_level")]
    if len(written) < 2 or written[-1]["sql_condition"].strip().upper() != "ELSE":
        raise InputError(f"{where}: a comparison needs a level of agreement, and `sql_condition: ELSE` last")
    levels = []
    for rank, level in enumerate(written):
        sql = level["sql_condition"]
        built: ComparisonLevel = {
            "sql_condition": "ELSE" if level is written[-1] else conditions.in_any_slot(sql),
            "label_for_charts": level.get("label_for_charts", sql),
            "m_probability": 0.1 / (len(written) - 1) if rank else 0.9,
        }
        _take_probabilities(built, level, where)
        _take_frequencies(built, level, conditions, is_first=not rank)
        levels.append(built)
    return levels, missing


def _is(level: dict[str, Any], key: str, default: bool = False) -> bool:
    return str(level.get(key, default)).lower() == "true"


def _refuse_unknown(given: dict[str, Any], known: tuple[str, ...], where: str) -> None:
    for key in given:
        if key not in known:
            raise InputError(f"{where}: a comparison has no option {key!r}; {nearest_hint(str(key), known)}")


def _take_probabilities(built: ComparisonLevel, level: dict[str, Any], where: str) -> None:
    """A given probability is kept, unless it is said not to be fixed."""
    for kind in ("m", "u"):
        if _is(level, f"fix_{kind}_probability") and f"{kind}_probability" not in level:
            raise InputError(f"{where}: `fix_{kind}_probability` needs `{kind}_probability`")
    if "m_probability" in level:
        built["m_probability"] = _share(level, "m_probability", where, least=1e-300)
        built["fix_m_probability"] = _is(level, "fix_m_probability", default=True)
    if "u_probability" in level and _is(level, "fix_u_probability", default=True):
        built["u_probability"] = _share(level, "u_probability", where, least=1e-300)
        built["fix_u_probability"] = True


def _take_frequencies(
    built: ComparisonLevel, level: dict[str, Any], conditions: "_Conditions", *, is_first: bool
) -> None:
    where = f"fields.{conditions.item.name}"
    if not level.get("tf_adjustment_column"):
        if options := [key for key in _TF_KEYS if key in level]:
            raise InputError(f"{where}: `{options[0]}` needs a `tf_adjustment_column` in its level")
        return
    field = conditions.field(str(level["tf_adjustment_column"]))
    if field is None:
        raise InputError(f"{where}: `tf_adjustment_column` {level['tf_adjustment_column']!r} is not a field")
    if not is_first and not conditions.is_exact_match(level["sql_condition"], field):
        raise InputError(
            f"{where}: below the first level, `tf_adjustment_column` is honoured only where the condition is "
            f"exact agreement on {field.name!r}. Remove it from the level {built['label_for_charts']!r}"
        )
    if field.column in conditions.slots:
        add_tf_adjustment(built, field.column)
        if "tf_adjustment_weight" in level:
            built["tf_adjustment_weight"] = _share(level, "tf_adjustment_weight", where)
        if "tf_minimum_u_value" in level:
            built["tf_minimum_u_value"] = _share(level, "tf_minimum_u_value", where)


def _share(level: dict[str, Any], key: str, where: str, least: float = 0) -> float:
    try:
        if least <= float(level[key]) <= 1:
            return float(level[key])
    except (TypeError, ValueError):
        pass
    raise InputError(f"{where}.{key}: give " + ("a probability above 0" if least else "a number from 0 to 1"))


def _library_levels(given: dict[str, Any], where: str) -> list[dict[str, Any]]:
    # The configuration leaves scalars as text, and Splink wants its numbers as numbers.
    def typed(value: Any) -> Any:
        if isinstance(value, list):
            return [typed(each) for each in value]
        return yaml.safe_load(value) if isinstance(value, str) and "%" not in value else value

    arguments = {key: typed(value) for key, value in given.items() if key != "splink"}
    frequencies = arguments.pop("term_frequency_adjustments", False)
    try:
        creator = getattr(comparison_library, given["splink"])(_OWN, **arguments)
        if frequencies:
            creator = creator.configure(term_frequency_adjustments=True)
        return creator.create_comparison_dict("spark")["comparison_levels"]
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{where}: Splink cannot build {given['splink']!r}: {error}") from None


class _Conditions:
    """A user's conditions, once for each slot of their field."""

    def __init__(self, item: ColumnSpec, slots: Slots, layout: Layout, *, spaced: bool) -> None:
        self.item, self.slots, self._fields, self._spaced = item, slots, layout.fields, spaced

    def field(self, name: str) -> ColumnSpec | None:
        return self.item if name == _OWN else named(name, self._fields)

    def in_any_slot(self, sql: str) -> str:
        return " OR ".join(f"({slot}_l IS NOT NULL AND ({own}))" for slot, own in self._by_slot(sql))

    def in_every_slot(self, sql: str) -> str:
        return " AND ".join(f"({slot}_l IS NULL OR ({own}))" for slot, own in self._by_slot(sql))

    def is_exact_match(self, sql: str, field: ColumnSpec) -> bool:
        tree = self._parsed(sql).unnest()
        sides = (tree.left, tree.right) if isinstance(tree, exp.EQ) else ()
        return bool(sides) and all(
            isinstance(s, exp.Column) and self.field(s.name[:-2]) == field for s in sides
        )

    def _by_slot(self, sql: str) -> list[tuple[str, str]]:
        tree = self._parsed(sql)
        return [
            (slot, tree.transform(self._renamed, slot).sql("spark")) for slot in self.slots[self.item.column]
        ]

    def _parsed(self, sql: str) -> exp.Expr:
        try:
            return sqlglot.parse_one(sql, read="spark")
        except sqlglot.errors.SqlglotError:
            raise InputError(f"fields.{self.item.name}: {sql!r} is not a Spark SQL condition") from None

    def _renamed(self, node: exp.Expr, slot: str) -> exp.Expr:
        if not isinstance(node, exp.Column):
            return node
        field, side = self.field(node.name[:-2]), node.name[-2:].lower()
        if field is None or side not in ("_l", "_r"):
            raise InputError(
                f"fields.{self.item.name}: {node.name!r} is not a field's name followed by _l or _r"
            )
        if field.column not in self.slots:
            return exp.cast(exp.null(), "string")
        if side == "_l" and field != self.item:
            return exp.func("coalesce", *(exp.column(f"{other}_l") for other in self.slots[field.column]))
        column = f"{field.column}_r" if side == "_r" else f"{slot}_l"
        if self._spaced and field == self.item:
            # Splink finds a postcode's sector and district by the space, which standardising takes out.
            return self._parsed(f"regexp_replace({column}, ' ?([0-9][A-Z][A-Z])$', ' $1')")
        return exp.column(column)
