"""A step's model as a file that Splink loads by its path: in DuckDB's SQL, with the user's field names.

Splink compares two records, so a field has one slot here. `Model.frozen_as` reads the file again.
"""

import re
from collections.abc import Callable, Mapping

import sqlglot
from sqlglot import exp
from sqlglot.time import format_time

from undercount.config.sections import PIECES
from undercount.files.stored import json_bytes, stamped
from undercount.linkage.blocking.plan import Plan
from undercount.linkage.model.comparisons import build_comparison, level_rank
from undercount.linkage.model.fellegi_sunter import OWN_KEY, UNREAD_KEY, Comparison, ComparisonLevel, Model
from undercount.registers.layout import ColumnSpec, Layout

_SPLINKS_OWN = ("unique_id", "source_dataset", "match_key", "match_weight", "match_probability")
# The functions of Splink's jar that DuckDB has under other names.
_FUNCTIONS = {"jaro_winkler": "jaro_winkler_similarity", "jaro_sim": "jaro_similarity"}
_DATE_PARTS = {"yyyy": "%Y", "yy": "%y", "MM": "%m", "dd": "%d", "HH": "%H", "mm": "%M", "ss": "%S"}
_NO_RANK = 99


def model_bytes(model: Model, plan: Plan, layout: Layout) -> bytes:
    items = [*layout.fields, *layout.derived]
    names = splink_names(items)
    compared = {each["output_column_name"]: each for each in model.comparisons}
    fields = [item for item in layout.fields if item.column in compared]
    conditions = _Conditions(fields, names)
    own = {
        "register": plan.register,
        "columns": {item.name: names[item.column] for item in items},
        "among_strangers": {
            names[column]: each._replace(parent=names[each.parent])._asdict()
            for column, each in model.among_strangers.items()
        },
        "among_matches": {
            names[column]: each._replace(parent=names[each.parent])._asdict()
            for column, each in model.among_matches.items()
        },
        "relatives": [
            {"prior": each.prior, "inherited": {names[c]: own for c, own in each.inherited.items()}}
            for each in model.relatives
        ],
    }
    return json_bytes(
        {
            "link_type": "link_only",
            "probability_two_random_records_match": model.prior,
            # Splink's waterfall chart needs both.
            "retain_matching_columns": True,
            "retain_intermediate_calculation_columns": True,
            "blocking_rules_to_generate_predictions": [
                _rule_sql(rule.columns, names, layout) for rule in plan.rules
            ],
            "comparisons": [_comparison(item, compared[item.column], conditions, layout) for item in fields],
            UNREAD_KEY: {"name": "duckdb", OWN_KEY: stamped(own)},
        }
    )


def splink_names(items: list[ColumnSpec]) -> dict[str, str]:
    """By column. Splink puts names into SQL unquoted, but for their spaces, so other signs become `_`."""
    names, taken = {}, set(_SPLINKS_OWN)
    # A name that Splink can take is kept, even if another would turn into it.
    for item in sorted(items, key=lambda item: _plain(item.name) != item.name):
        name = _plain(item.name)
        while (folded := name.replace(" ", "_").casefold()) in taken:
            name += "_"
        taken.add(folded)
        names[item.column] = name
    return names


def _plain(name: str) -> str:
    return re.sub(r"[^\w ]|^ | $|^(?=\d)", "_", name)


def _quoted(name: str) -> str:
    return f'"{name}"'


def _rule_sql(columns: tuple[str, ...], names: Mapping[str, str], layout: Layout) -> str:
    values = {column: f"{{0}}.{_quoted(name)}" for column, name in names.items()}
    for item in layout.fields:
        whole = values[item.column]
        first = f"split_part({whole}, '{item.separator}', 1)" if item.separator else whole
        for piece, (start, length) in PIECES.get(item.kind, {}).items():
            values[f"{item.column}_{piece}"] = f"substr({first}, {start}, {length})"
    return " AND ".join(f"{values[c].format('l')} = {values[c].format('r')}" for c in columns)


def _comparison(
    item: ColumnSpec, trained: Comparison, conditions: "_Conditions", layout: Layout
) -> Comparison:
    slots = {each.column: [each.column] for each in conditions.fields}
    single = build_comparison(item, slots, layout)["comparison_levels"]
    levels: list[ComparisonLevel] = []
    for level, plain in zip(trained["comparison_levels"], single, strict=True):
        levels.append(level | {"sql_condition": conditions.of(item, plain)})
        if "tf_adjustment_column" in level:
            levels[-1]["tf_adjustment_column"] = conditions.names[level["tf_adjustment_column"]]
    return trained | {"output_column_name": conditions.names[item.column], "comparison_levels": levels}


class _Conditions:
    """A pair of lists is at the first level that any two of their values reach, as in `spark.multivalued`."""

    def __init__(self, fields: list[ColumnSpec], names: Mapping[str, str]) -> None:
        self.fields, self.names = fields, names

    def of(self, item: ColumnSpec, level: ComparisonLevel) -> str:
        sql = level["sql_condition"]
        if sql == "ELSE":
            return sql
        if not item.separator:
            return _in_duckdb(sql, self._column)
        if level.get("is_null_level"):
            return self._is_missing(item)
        own = {f"{item.column}_l": "a", f"{item.column}_r": "b", f"{item.column}_clash_l": self._clash(item)}
        condition = _in_duckdb(sql, lambda name: own.get(name) or self._column(name))
        return f"coalesce(list_bool_or({self._for_each_pair(item, condition)}), false)"

    def _column(self, name: str) -> str:
        return _quoted(self.names[name[:-2]] + name[-2:])

    def _values(self, item: ColumnSpec, side: str, *, both_parts: bool) -> str:
        parts = item.and_partner(self.fields) if both_parts else [item]
        columns = ", ".join(self._column(f"{each.column}_{side}") for each in parts)
        split = f"string_split(concat_ws('{item.separator}', {columns}), '{item.separator}')"
        return f"list_filter({split}, lambda v: v <> '')"

    def _for_each_pair(self, item: ColumnSpec, sql: str) -> str:
        left, right = self._values(item, "l", both_parts=True), self._values(item, "r", both_parts=False)
        return f"flatten(list_transform({left}, lambda a: list_transform({right}, lambda b: {sql})))"

    def _clash(self, item: ColumnSpec) -> str:
        theirs, whole = (self._values(item, side, both_parts=True) for side in "lr")
        ours = self._values(item, "r", both_parts=False)
        return f"(NOT list_has_all({theirs}, {ours}) AND NOT list_has_all({whole}, {theirs}))"

    def _is_missing(self, item: ColumnSpec) -> str:
        parts = item.and_partner(self.fields)
        lacks = [f"{self._column(f'{each.column}_l')} IS NULL" for each in parts]
        sql = f"{self._column(f'{item.column}_r')} IS NULL OR ({' AND '.join(lacks)})"
        if len(parts) < 2:
            return sql
        own, other = (self._best_rank(each) for each in parts)
        return f"{sql} OR ({lacks[0]} AND {own} >= {other}) OR ({lacks[1]} AND {own} > {other})"

    def _best_rank(self, item: ColumnSpec) -> str:
        rank = _in_duckdb(level_rank(item.kind, "a", "b"), str)
        return f"coalesce(list_min({self._for_each_pair(item, rank)}), {_NO_RANK})"


def _in_duckdb(sql: str, column: Callable[[str], str]) -> str:
    """From Spark's SQL. `column` gives the SQL that takes each column's place."""
    tree = exp.paren(sqlglot.parse_one(sql, read="spark"))
    for node in list(tree.find_all(exp.Column)):
        node.replace(exp.var(column(node.name)))
    for call in list(tree.find_all(exp.Anonymous)):
        call.set("this", _FUNCTIONS.get(call.name.lower(), call.name))
        if call.name.lower() == "try_to_timestamp" and len(call.expressions) == 2:
            call.set("this", "try_strptime")
            value, spelling = call.expressions
            call.set("expressions", [value, exp.Literal.string(format_time(spelling.name, _DATE_PARTS))])
    for change in tree.find_all(exp.RegexpReplace):
        if isinstance(text := change.args.get("replacement"), exp.Literal):
            text.set("this", re.sub(r"\$(\d)", r"\\\1", text.this))
    for distance in reversed(list(tree.find_all(exp.Levenshtein))):
        # sqlglot takes the third argument for a cost, as it is in other dialects.
        if bound := distance.args.get("max_dist") or distance.args.get("ins_cost"):
            # Beyond the bound Spark gives -1.
            whole = exp.Levenshtein(this=distance.this, expression=distance.expression)
            within = exp.LTE(this=whole.copy(), expression=bound)
            if isinstance(test := distance.parent, exp.GTE) and test.right == exp.Literal.number(0):
                test.replace(within)
            else:
                distance.replace(exp.case().when(within, whole).else_("-1"))
    return tree.this.sql("duckdb")
