"""Evaluates a Spark SQL condition on the levels of covariates, without Spark.

Levels are text. Used as a number, a level stands for that number, or for all those of its band.
"""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import sqlglot
from sqlglot import exp
from sqlglot.optimizer.annotate_types import annotate_types

from undercount.doubts import LEAST_NAMED
from undercount.errors import InputError
from undercount.estimation.table.layout import distinct
from undercount.files.names import fold, nearest_hint, optional_column

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)"
_FAR = 1e12
_POINTS = 16
_ORDERINGS = (exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Between)
_EQUALITIES = (exp.EQ, exp.NEQ, exp.NullSafeEQ, exp.In)
_ARITHMETIC = (exp.Add, exp.Sub, exp.Mul, exp.Div, exp.IntDiv, exp.Mod, exp.Neg, exp.Pow, exp.Abs)
_ROUNDING = (exp.Floor, exp.Ceil, exp.Round)
_REFUSED = (exp.Query, exp.Table, exp.Anonymous, exp.AggFunc, exp.Window, exp.Rand, exp.Star, exp.Placeholder)
_SEALED: dict[str, str | bool | int | float | list[str]] = {
    "enable_external_access": False,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "memory_limit": "1GB",
    "threads": 1,
    "lock_configuration": True,
}


def number_range(level: str) -> tuple[float, float] | None:
    """The least and the greatest number of a level: 7, 5 to 9, 5-9, under 5, 65 and over, 65+."""
    text = fold(level)
    if re.fullmatch(_NUMBER, text):
        return float(text), float(text)
    if found := re.fullmatch(rf"{_NUMBER} ?(?:to|-|\u2013) ?{_NUMBER}", text):
        return (float(found[1]), float(found[2])) if float(found[1]) <= float(found[2]) else None
    if found := re.fullmatch(rf"(?:under|<) ?{_NUMBER}", text):
        # What is banded from a positive edge, such as an age, is taken to start at zero.
        return 0 if float(found[1]) >= 1 else -_FAR, math.ceil(float(found[1])) - 1
    if found := re.fullmatch(rf"{_NUMBER} ?(?:\+|(?:and|or) (?:over|older|more))", text):
        return float(found[1]), _FAR
    return None


class Condition:
    """`owner` says whose condition it is, in messages."""

    def __init__(self, sql: str, covariates: Sequence[str], owner: str) -> None:
        self.about = f"{owner} ({sql})"
        try:
            tree, *more = sqlglot.parse(sql, read="spark")
        except (sqlglot.errors.SqlglotError, RecursionError):
            tree, more = None, []
        if more or not isinstance(tree, exp.Condition):
            raise InputError(f"{self.about} is not a Spark SQL condition, such as age >= 65.")
        if refused := tree.find(*_REFUSED):
            raise InputError(
                f"{self.about} cannot use {refused.sql('spark')}: compare covariates and values."
            )
        self.tree, self.names = exp.paren(tree), {}
        for column in self.tree.find_all(exp.Column):
            wanted = ".".join(part.name for part in column.parts)
            if (name := optional_column(covariates, wanted, self.about)) is None:
                hint = nearest_hint(wanted, covariates)
                raise InputError(f"{self.about} names {wanted!r}, which is not a covariate; {hint}")
            self.names[column.sql()] = name

    def evaluate(self, levels: Mapping[str, list[str]], strata: np.ndarray, people: np.ndarray) -> np.ndarray:
        """1, 0 or NaN (SQL's null) for each row of level numbers. A covariate without levels is null.

        The `people` of each row decide whether a message may name it.
        """
        names = [name for name in levels if name in self.names.values()]
        combinations, combination = distinct(strata[:, [list(levels).index(name) for name in names]])
        tree, numeric = self._typed({name: levels[name] for name in names})
        edges = [float(found.name) for found in tree.find_all(exp.Literal) if found.is_number]
        frame = pd.DataFrame({"combination": range(len(combinations))})
        for i, name in enumerate(names):
            texts = np.array(levels[name], dtype=object)
            frame[f"text{i}"] = texts[combinations[frame["combination"], i]]
            if name in numeric:
                points = {text: _points(text, edges) for text in levels[name]}
                frame[f"number{i}"] = frame[f"text{i}"].map(points)
                frame = frame.explode(f"number{i}", ignore_index=True).astype({f"number{i}": float})
        verdicts = self._run(tree, frame).groupby(frame["combination"])
        if (cut := (verdicts.min() < verdicts.max()).to_numpy()).any():
            held = np.bincount(combination, people) * cut
            named = zip(names, combinations[held.argmax()], strict=True)
            band = ", ".join(f"{name}={levels[name][code]}" for name, code in named if name in numeric)
            band = f"the band {band}" if held.max() >= LEAST_NAMED else "a band"
            raise InputError(
                f"{self.about} cuts through {band}. Put an edge of the bands where the condition has one."
            )
        return verdicts.max().to_numpy()[combination]

    def _typed(self, levels: Mapping[str, list[str]]) -> tuple[exp.Expression, set[str]]:
        """The condition on plain columns of text and of numbers, and the covariates taken as numbers."""
        tree, numeric = annotate_types(self.tree.copy(), dialect="spark"), set()
        readable = {name for name, texts in levels.items() if any(map(number_range, texts))}
        for ordering in list(tree.find_all(*_ORDERINGS)):
            # As in a table with typed columns, age < '10' does not go by the alphabet.
            sides = [side.unnest() for side in ordering.iter_expressions()]
            quoted = [side for side in sides if side.is_string and re.fullmatch(_NUMBER, side.name)]
            if all(side in quoted or self.names.get(side.sql()) in readable for side in sides):
                ordering.meta["numeric"] = True
                for side in quoted:
                    side.replace(exp.Literal.number(side.name))
        for column in list(tree.find_all(exp.Column)):
            name = self.names[column.sql()]
            if name not in levels:
                column.replace(exp.null())
                continue
            if as_number := _is_used_as_number(column):
                if name not in readable:
                    raise InputError(
                        f"{self.about} takes {name} for a number, but its levels are neither numbers nor "
                        f"bands. Name them in quotes, as in {name} IN ('a', 'b')."
                    )
                numeric.add(name)
            elif isinstance(column.parent, _EQUALITIES):
                _spell_as_levels(column.parent, levels[name])
            column.replace(exp.column(f"{'number' if as_number else 'text'}{list(levels).index(name)}"))
        return tree, numeric

    def _run(self, tree: exp.Expression, frame: pd.DataFrame) -> pd.Series:
        import duckdb

        try:
            sql = tree.sql("duckdb", comments=False, unsupported_level=sqlglot.ErrorLevel.RAISE)
            with duckdb.connect(config=_SEALED) as connection:
                found = connection.from_df(frame).select(f"{sql} AS verdict")
                if str(found.types[0]) not in ("BOOLEAN", "VARCHAR", '"NULL"'):
                    raise InputError(f"{self.about} is neither true nor false: it needs a comparison.")
                return found.select("verdict::BOOLEAN::DOUBLE AS verdict").df()["verdict"]
        except (duckdb.Error, sqlglot.errors.SqlglotError):
            raise InputError(
                f"{self.about} cannot be evaluated on the covariates' levels. Use comparisons, IN, BETWEEN, "
                "LIKE, AND, OR and NOT."
            ) from None


def _is_used_as_number(node: exp.Expr) -> bool:
    parent = node.parent
    if isinstance(parent, exp.Paren):
        return _is_used_as_number(parent)
    if isinstance(parent, exp.Cast):
        return parent.to.is_type(*exp.DataType.NUMERIC_TYPES)
    if isinstance(parent, (*_ORDERINGS, *_EQUALITIES, exp.Coalesce, exp.Greatest, exp.Least)):
        others = [side.unnest() for side in parent.iter_expressions()]
        return "numeric" in parent.meta or any(
            isinstance(side, _ARITHMETIC) or side.is_type(*exp.DataType.NUMERIC_TYPES) for side in others
        )
    return isinstance(parent, _ARITHMETIC + _ROUNDING)


def _spell_as_levels(comparison: exp.Expr, levels: list[str]) -> None:
    """A value means the level that differs from it in letter case or leading zeros alone."""
    spellings = {str(int(level)): level for level in levels if level.isdecimal()}
    spellings |= {fold(level): level for level in levels}
    for side in comparison.iter_expressions():
        if side.is_string and side.name not in levels:
            side.set("this", spellings.get(fold(side.name), side.name))


def _points(level: str, edges: list[float]) -> list[float]:
    """A band's ends, and whole numbers between them: a spread, and those next to the condition's own."""
    if (ends := number_range(level)) is None:
        return [math.nan]
    low, high = ends
    if low == high:
        return [low]
    near = [sign * round(edge) + step for edge in edges for sign in (1, -1) for step in (-1, 0, 1)]
    spread = np.linspace(low, high, _POINTS).round().tolist()
    return sorted({low, high, *(point for point in near + spread if low < point < high)})
