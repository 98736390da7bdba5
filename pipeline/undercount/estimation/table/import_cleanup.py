"""Undoes what exporting does to a table: totals among its rows and columns, and levels spelt in many ways."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from undercount.estimation.table.total_rows import PLAIN, Levels, Totals
from undercount.files.cells import in_one_spelling
from undercount.files.total_words import may_mean_total

# Beyond this, a column with a level for every other row holds identifiers, which need no tidying.
_FEW_LEVELS = 1000


@dataclass(frozen=True)
class Rows:
    """Some of a table's rows, with what has been said of them so far."""

    source: str
    series: dict[str, pd.Series]
    """All columns but the counts."""
    flags: dict[str, np.ndarray]
    """For those not named as covariates: 0, 1, and -1 for anything else."""
    counts: np.ndarray
    positions: np.ndarray
    per_person: bool
    inferred: list[str]
    warnings: list[str]
    respelt: dict[str, list[str]] = field(default_factory=dict)
    """Each column's levels that had several spellings."""

    def first(self, chosen: np.ndarray) -> int:
        """The number that the first chosen row has in the table."""
        return int(self.positions[chosen.argmax()]) + 1


def tidied(rows: Rows, lists: Sequence[str] | None, covariates: Sequence[str]) -> Rows:
    """Looks at every column, since a total counts people twice in one that is pooled, too."""
    named, half = (*(lists or ()), *covariates), len(rows.counts) // 2
    sums = [name for name in rows.flags if name not in named and _holds_totals(rows, name)]
    series = {name: column for name, column in rows.series.items() if name not in sums}
    respelt, columns = {}, []
    for name, column in series.items():
        if name in named or column.nunique() <= max(_FEW_LEVELS, half):
            if not pd.api.types.is_numeric_dtype(column):
                series[name], respelt[name] = in_one_spelling(column)
            columns.append(Levels.of(name, series[name]))
    if lists is None:
        lists = [c.name for c in columns if c.name not in named and _may_be_list(c, rows.flags[c.name])]
    if not lists:
        return rows
    keys = [c for c in columns if c.name in (*lists, *named) or (c.kinds == PLAIN).sum() <= half]
    flags = {name: rows.flags[name] for name in lists}
    totals = Totals(columns, keys, flags, None if rows.per_person else rows.counts, rows.source)
    kept = ~totals.rows
    return replace(
        rows,
        series={name: column[kept] for name, column in series.items()},
        flags={name: column[kept] for name, column in rows.flags.items() if name not in sums},
        counts=rows.counts[kept],
        positions=rows.positions[kept],
        inferred=rows.inferred + [f"The column {name} looks like a total, and was ignored." for name in sums],
        warnings=rows.warnings + totals.warnings,
        respelt=respelt,
    )


def holds_numbers(column: pd.Series) -> bool:
    cells = pd.Series(column.dropna().unique()).astype(str)
    return bool(len(cells) and cells.str.fullmatch(r"[-+]?\d[\d.,'\u2019\s]*(e[-+]?\d+)?").all())


def _holds_totals(rows: Rows, name: str) -> bool:
    """A column of sums must pass neither for a covariate nor for a list, though a list may be called ALL."""
    column, flags = rows.series[name], rows.flags[name]
    if not may_mean_total(name) or not holds_numbers(column):
        return False
    return not (flags == 0).any() or bool((flags[column.notna()] < 0).any())


def _may_be_list(column: Levels, flags: np.ndarray) -> bool:
    """A spreadsheet's row of totals may add up the lists' columns as well."""
    strays = (flags < 0) & (column.row_kinds == PLAIN)
    return bool((flags == 0).any() and (flags == 1).any() and strays.sum() <= 1)
