"""Reads a column of numbers with either decimal mark, and refuses to guess where it matters."""

import logging
import math
import re

import pandas as pd

from undercount.errors import InputError

_log = logging.getLogger(__name__)
_SPACE_IN_DIGITS = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}(\{grouping}\d{{3}})+)"
    return re.compile(rf"[-+]?({whole}(\{decimal}\d*)?|\{decimal}\d+)([eE][-+]?\d+)?")


_NOTATIONS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def to_numbers(series: pd.Series, source: object) -> pd.Series:
    """The column as floats, NaN where empty. One decimal mark holds for the whole column."""
    if pd.api.types.is_numeric_dtype(series):
        return series.astype(float)
    where = f"{source}, column {series.name!r}" if series.name is not None else str(source)
    cells = [
        "" if pd.isna(cell) else _SPACE_IN_DIGITS.sub("", str(cell).strip().replace("\u2212", "-"))
        for cell in series
    ]
    marks = set(_NOTATIONS)
    for row, cell in enumerate(cells, start=1):
        fitting = {mark for mark, pattern in _NOTATIONS.items() if not cell or pattern.fullmatch(cell)}
        if not fitting:
            raise InputError(f"{where}: data row {row} is not a number.")
        marks &= fitting
        if not marks:
            raise InputError(f"{where}: data row {row} has another decimal mark than the rows above it.")
    mark = marks.pop() if len(marks) == 1 else _usual_mark(cells, series.attrs.get("delimiter"), where)
    grouping = "," if mark == "." else "."
    values = [float(cell.replace(grouping, "").replace(mark, ".")) if cell else math.nan for cell in cells]
    return pd.Series(values, index=series.index, name=series.name, dtype=float)


def _usual_mark(cells: list[str], delimiter: str | None, where: str) -> str:
    """Settles a column whose only marks stand before three digits, as in 1,234 or 1.234.

    Spreadsheets separate cells with semicolons where the decimal mark is a comma.
    """
    text = "".join(cells)
    if "," not in text and ("." not in text or delimiter != ";"):
        return "."
    if "." not in text and delimiter == ";":
        _log.warning("%s: a comma before three digits was read as a decimal mark, not as thousands.", where)
        return ","
    row = next(row for row, cell in enumerate(cells, start=1) if "," in cell or "." in cell)
    raise InputError(
        f"{where}: the mark in data row {row} could separate decimals or thousands. "
        "Save the numbers without thousands separators, and any decimals with other than three digits."
    )
