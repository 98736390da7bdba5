"""Typed values, from a workbook, a columnar file or a DataFrame, as the text that a CSV file would hold."""

import datetime
import unicodedata
from collections import Counter
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd

from undercount.files.names import fold


class Shown(NamedTuple):
    """A number that is shown as other text: by a value label, or by a spreadsheet's format."""

    text: str
    number: float


def cell_text(value: object) -> str:
    """Trimmed text: 12.0 is `12`, a date at midnight is `2020-04-01`, and a missing value is empty."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, Shown):
        return value.text.strip()
    if pd.isna(value) is True:
        return ""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating) and float(value).is_integer():
        # Through its shortest spelling, so that 1.23e22 gains zeros and not binary noise.
        return str(int(Decimal(str(value))))
    if isinstance(value, Decimal) and value.is_finite():
        text = f"{value:f}"
        return text.rstrip("0").removesuffix(".") if "." in text else text
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return str(value).strip()


def stored_number(value: object) -> str | None:
    """The text of a value that was stored as a number, so that no decimal mark need be guessed."""
    if isinstance(value, Shown):
        return cell_text(value.number)
    is_number = isinstance(value, int | float | Decimal | np.number) and not isinstance(value, bool)
    return (cell_text(value) or None) if is_number else None


def level_text(value: object) -> str | None:
    """A covariate's value in one spelling, so that those of two tables can be compared. None is unknown."""
    return unicodedata.normalize("NFC", cell_text(value)) or None


def in_one_spelling(column: pd.Series) -> tuple[pd.Series, list[str]]:
    """The column's levels as text, those that differ only in case or spaces under their commonest spelling.

    With it come the levels that had several spellings.
    """
    codes, distinct = pd.factorize(column)
    texts = [level_text(value) or "" for value in distinct]
    rows: Counter[str] = Counter()
    for text, count in zip(texts, np.bincount(codes[codes >= 0]).tolist(), strict=True):
        rows[text] += count
    # Ties go by the text, so that the order of the rows does not matter.
    commonest = {fold(text): text for text in sorted(rows, key=lambda text: (rows[text], text))}
    chosen = {text: commonest[fold(text)] for text in rows}
    levels = np.array([*(chosen[text] or None for text in texts), None], dtype=object)
    merged = sorted({level for text, level in chosen.items() if level != text})
    return pd.Series(levels[codes], index=column.index, name=column.name), merged
