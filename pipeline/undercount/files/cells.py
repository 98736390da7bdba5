"""Typed values, from a workbook, a columnar file or a DataFrame, as the text that a CSV file would hold."""

import datetime
import unicodedata
from decimal import Decimal

import numpy as np
import pandas as pd


def cell_text(value: object) -> str:
    """Trimmed text: 12.0 is `12`, a date at midnight is `2020-04-01`, and a missing value is empty."""
    if pd.isna(value) is True:
        return ""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating) and float(value).is_integer():
        # Through its shortest spelling, so that 1.23e22 gains zeros and not binary noise.
        return str(int(Decimal(str(value))))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return str(value).strip()


def level_text(value: object) -> str | None:
    """A covariate's value in one spelling, so that those of two tables can be compared. None is unknown."""
    return unicodedata.normalize("NFC", cell_text(value)) or None
