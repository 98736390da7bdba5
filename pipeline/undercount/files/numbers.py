"""Reads a column of numbers with either decimal mark, and refuses to guess where it matters."""

import logging
import math
import re
from typing import NoReturn

import numpy as np
import pandas as pd

from undercount.errors import InputError

_log = logging.getLogger(__name__)
_SPACE_IN_DIGITS = re.compile(r"(?<=\d)[\s'`\u00b4\u02bc\u2018\u2019](?=\d{3}(?!\d))")
# Spreadsheets separate cells with semicolons where the decimal mark is a comma.
_USUAL_DECIMAL = {",": ".", ";": ","}
_OTHER = {".": ",", ",": "."}


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}(\{grouping}\d{{3}})+)"
    return re.compile(rf"[-+]?({whole}(\{decimal}\d*)?|\{decimal}\d+)([eE][-+]?\d+)?")


_NOTATIONS = {decimal: _pattern(decimal, grouping) for decimal, grouping in _OTHER.items()}


def to_numbers(series: pd.Series, source: object) -> pd.Series:
    """The column as floats, NaN where empty. One decimal mark holds for the whole column."""
    if pd.api.types.is_numeric_dtype(series):
        return series.astype(float)
    column = _Column(series, source)
    return column.read(column.decimal or _usual_mark(column))


def to_counts(series: pd.Series, source: object) -> tuple[pd.Series, list[str]]:
    """`to_numbers` for counts, where 1.690 may well be whole. A warning says how such a mark was read."""
    if pd.api.types.is_numeric_dtype(series):
        return series.astype(float), []
    column = _Column(series, source)
    if column.decimal:
        return column.read(column.decimal), []
    (mark,) = column.marks if len(column.marks) == 1 else column.refuse()
    whole = column.read(_OTHER[mark])
    fractional = column.read(mark)
    marked = whole > fractional
    if whole[~marked].max() > whole[marked].min():
        # A larger number has no such mark, so it does not separate thousands.
        return fractional, []
    positive = whole > 0
    # Beside 550, 1.690 is likelier to be 1690 than 1.69; beside 2, it is not.
    closer = np.log(whole[positive]).std() < np.log(fractional[positive]).std() - 1e-9
    usual = _USUAL_DECIMAL.get(column.delimiter or "")
    # A program that writes 550 without decimals does not end another number's decimals with a zero.
    zero_ended = (whole[marked] % 10 == 0).any()
    if closer and (usual == _OTHER[mark] or (usual is None and zero_ended)):
        numbers, reading = whole, "a thousands separator, not as a decimal mark"
    elif (usual == mark and not closer) or (column.delimiter is None and mark == "."):
        numbers, reading = fractional, "a decimal mark, not as a thousands separator"
    else:
        column.refuse()
    name = {".": "point", ",": "comma"}[mark]
    return numbers, [f"The {name} before three digits in the column {series.name} was read as {reading}."]


class _Column:
    """A column's distinct cells, and their `decimal` mark, which is None if both would fit."""

    def __init__(self, series: pd.Series, source: object) -> None:
        self._series = series
        self.where = f"{source}, column {series.name!r}" if series.name is not None else str(source)
        self.delimiter: str | None = series.attrs.get("delimiter")
        self._codes, distinct = pd.factorize(series)
        self._cells = [
            _SPACE_IN_DIGITS.sub("", str(cell).strip().replace("\u2212", "-")) for cell in distinct
        ]
        possible = set(_NOTATIONS)
        for code, cell in enumerate(self._cells):
            fitting = {mark for mark, pattern in _NOTATIONS.items() if not cell or pattern.fullmatch(cell)}
            possible &= fitting
            if not possible:
                fault = "has another decimal mark than the rows above it" if fitting else "is not a number"
                raise InputError(f"{self.where}: data row {self._row(code)} {fault}.")
        self.marks = set("".join(self._cells)) & set(_NOTATIONS)
        self.decimal = possible.pop() if len(possible) == 1 else None if self.marks else "."

    def read(self, decimal: str) -> pd.Series:
        plain = (cell.replace(_OTHER[decimal], "").replace(decimal, ".") for cell in self._cells)
        values = np.array([*(float(cell) if cell else math.nan for cell in plain), math.nan])
        return pd.Series(values[self._codes], index=self._series.index, name=self._series.name)

    def refuse(self) -> NoReturn:
        code = next(code for code, cell in enumerate(self._cells) if self.marks & set(cell))
        raise InputError(
            f"{self.where}: the mark in data row {self._row(code)} could separate decimals or thousands. "
            "Save the numbers without thousands separators, and any decimals with other than three digits."
        )

    def _row(self, code: int) -> int:
        return int((self._codes == code).argmax()) + 1


def _usual_mark(column: _Column) -> str:
    """Settles a column whose only marks stand before three digits, as in 1,234 or 1.234."""
    usual = _USUAL_DECIMAL.get(column.delimiter or "", ".")
    if column.marks != {usual}:
        column.refuse()
    if usual == ",":
        _log.warning(
            "%s: a comma before three digits was read as a decimal mark, not as thousands.", column.where
        )
    return usual
