"""From corrected cells, which go by pattern and stratum number, to the table by register and covariate."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from undercount.correction.variants import Variants
from undercount.registers.layout import IN_SCOPE
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.night import NIGHT, captures

_DIGITS = 9


def in_scope_cells(
    cells: pd.DataFrame, counts: LinkageCounts, covariates: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The `cells` (`pattern`, `stratum`, ...) that the table covers, and its key columns for them."""
    if IN_SCOPE in counts.strata:
        cells = cells[counts.strata[IN_SCOPE].to_numpy()[cells["stratum"]] == "1"]
    if NIGHT in counts.strata:
        captured = cells.assign(pattern=captures(counts.strata, cells))
        is_captured = captured["pattern"] > 0
        return cells[is_captured].reset_index(drop=True), counts.keys_of(captured[is_captured], covariates)
    return cells.reset_index(drop=True), counts.keys_of(cells, covariates)


def tabulate(
    cells: pd.DataFrame, variants: Variants, counts: LinkageCounts, covariates: list[str]
) -> tuple[pd.DataFrame, Variants]:
    """The table with its `count` and `uncorrected` count, and the variants of its rows."""
    cells, keys = in_scope_cells(cells.assign(row=cells.index), counts, covariates)
    table = _full_grid(keys, counts.registers, covariates)

    def summed(values: pd.DataFrame, keys: pd.DataFrame) -> pd.DataFrame:
        place = keys.merge(table.assign(count=table.index), how="left")["count"]
        return values.groupby(place.to_numpy()).sum().reindex(table.index, fill_value=0)

    totals = summed(cells[["count", "uncorrected"]], keys).astype(float).round(_DIGITS)
    # Without a survey's weights, the uncorrected count is a whole number of rows.
    if counts.respondents is None:
        totals["uncorrected"] = summed(*in_scope_cells(counts.rows, counts, covariates))["rows"]
    parts = (variants.replicates, variants.audit, variants.unsure)
    return (
        table.assign(count=totals["count"], uncorrected=totals["uncorrected"]),
        Variants(*(summed(part.loc[cells["row"]], keys) for part in parts)),
    )


def _full_grid(keys: pd.DataFrame, names: Sequence[str], covariates: list[str]) -> pd.DataFrame:
    """Every pattern of every stratum. A cell with an unknown covariate is there only if someone is in it."""
    numbers = np.arange(1, 2 ** len(names))
    grid = pd.DataFrame({name: numbers >> n & 1 for n, name in enumerate(names)})
    if covariates:
        grid = grid.merge(keys[covariates].dropna().drop_duplicates(), how="cross")
    grid = pd.concat([grid, keys]).drop_duplicates()
    ascending = [True] * len(covariates) + [False] * len(names)
    return grid.sort_values([*covariates, *names], ascending=ascending).reset_index(drop=True)


def unlinked_table(alone: pd.DataFrame, counts: LinkageCounts, covariates: list[str]) -> pd.DataFrame:
    """The rows that are `alone` on one register, by whether all their fields are filled."""
    alone, keys = in_scope_cells(alone, counts, covariates)
    register = (
        keys[list(counts.registers)].idxmax(axis=1).rename("register")
        if len(keys)
        else pd.Series(name="register", dtype=object)
    )
    rows = pd.DataFrame(
        {"complete": alone["rows"] * alone["complete"], "incomplete": alone["rows"] * (1 - alone["complete"])}
    )
    totals = rows.groupby([register, *(keys[name] for name in covariates)], dropna=False).sum()
    return totals.reset_index(allow_duplicates=True)


def cell_slopes(
    table: pd.DataFrame, gradient: np.ndarray, counts: LinkageCounts, covariates: list[str]
) -> pd.DataFrame:
    """`pattern`, `stratum`, `slope`: the estimate's `gradient`, taken from the table's rows to the cells."""
    patterns = pd.DataFrame({"pattern": range(1, 2 ** len(counts.registers))})
    grid = patterns.merge(pd.DataFrame({"stratum": counts.strata.index}), how="cross")
    cells, keys = in_scope_cells(grid, counts, covariates)
    slopes = keys.merge(table.assign(count=gradient), how="left")["count"]
    return cells.assign(slope=slopes).dropna()
