"""Tells a header from a first record, which no configuration or message may repeat."""

import re
from collections.abc import Sequence

import pandas as pd

from undercount.guess.columns import Column

_ROWS = 2000


def is_header(columns: Sequence[tuple[str, pd.Series]]) -> bool | None:
    """From each column's first cell and those below it. None where they do not show."""
    as_record = as_name = 0
    for first, cells in columns:
        below = [cell for cell in cells[:_ROWS] if cell and isinstance(cell, str)]
        shapes = set(map(_shape, below))
        is_known = Column(0, first, pd.Series([], dtype=object))
        has_digits = bool(re.search(r"\d", first))
        # A header may have a year for a name, but hardly a longer number or a date.
        is_value = re.search(r"\d{5}|\d\W?[A-Za-z]{3}\W?\d|\d[-/.]\d+[-/.]\d", first)
        if is_value or (first in below and not is_known.role) or (has_digits and _shape(first) in shapes):
            as_record += 1
        elif is_known.role or is_known.named_as_id or re.fullmatch(r"[^\W\d_]+(_\w+)+", first):
            as_name += 1 + (not has_digits and _shape(first) not in shapes)
        elif below and _shape(first) not in shapes and (len(columns) > 2 or " " not in first):
            as_name += len(below) >= 10 or all("9" in shape for shape in shapes)
    rows = zip(*(cells[:_ROWS] for _, cells in columns), strict=True)
    # Files that were joined repeat their header.
    if len(columns) > 1 and tuple(first for first, _ in columns) in rows and as_name:
        return True
    # One odd cell also occurs in a record.
    if as_name > as_record and (as_name > 1 or len(columns) <= 2):
        return True
    return False if as_record else None


def _shape(cell: str) -> str:
    """Mulder-2 is Aa-9."""
    kinds = ("9" if c.isdigit() else "A" if c.isupper() else "a" if c.isalpha() else c for c in cell)
    return re.sub(r"(.)\1+", r"\1", "".join(kinds))
