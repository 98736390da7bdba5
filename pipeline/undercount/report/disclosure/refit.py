"""Repeats a fit on other counts."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from undercount.errors import InputError
from undercount.estimation.fitting import fit_with
from undercount.estimation.result.estimate import FitInputs
from undercount.estimation.result.figures import Absent, FitFigures
from undercount.estimation.table.reading import TableSource, open_table
from undercount.estimation.table.stored import StoredTable
from undercount.report.disclosure.grid import Grid, grid_of, national_grid
from undercount.report.disclosure.rules import NEGLIGIBLE


@dataclass(frozen=True)
class Fitted:
    """The figures of a fit, and as much as is known of what went into it."""

    figures: FitFigures
    grid: Grid
    spread: np.ndarray | None
    """The replicates less the counts."""
    options: dict[str, Any]

    def refit(self, grid: Grid, replaced: np.ndarray | None = None) -> tuple[FitFigures, np.ndarray]:
        """The figures for other counts in the same cells, and how the estimate moves with each cell.

        `replaced` marks the overlaps whose people were spread over the strata anew.
        """
        lists, covariates = self.figures.lists, self.figures.covariates
        flat, count = grid.cells.reshape(len(grid.cells), -1), "count"
        while count in (*lists, *covariates):
            count += "_"
        used, replicates = flat.max(axis=0) > 0, None
        if self.spread is not None:
            used[grid.places[self.spread.any(axis=0)]] = True
            replicates = np.array([_replicate(grid, row, replaced)[used] for row in self.spread])
        strata, patterns = np.divmod(np.flatnonzero(used), grid.cells.shape[2])
        table = {name: patterns >> bit & 1 for bit, name in enumerate(lists)}
        table |= dict(zip(covariates, grid.values(strata), strict=True))
        table |= dict(zip((count, "uncorrected"), flat[:, used], strict=False))
        own = StoredTable(pd.DataFrame(table), "The table", lists=lists, covariates=covariates)
        of_a_run = self.options.get("correction") is not None
        estimate = fit_with(own, statsmodels=of_a_run, count=count, replicates=replicates, **self.options)
        slopes = np.zeros(grid.cells.shape[1:])
        slopes[strata, patterns] = estimate.gradient
        return estimate.figures, slopes

    def repeated(self) -> FitFigures | None:
        """The same fit again, or None if its table, its replicates or an option is missing."""
        if len(self.grid.names) < len(self.figures.covariates):
            return None
        if self.figures.variance.replicates and self.spread is None:
            return None
        with suppress(InputError):
            again = self.refit(self.grid)[0]
            own, other = ([(s.estimate, s.se) for s in (f, *f.strata)] for f in (self.figures, again))
            if len(own) == len(other) and np.allclose(own, other, rtol=1e-3, atol=0.5):
                return again
        return None

    def pooled(self) -> "Fitted":
        before = self.grid.cells[1].sum(axis=0) if len(self.grid.cells) > 1 else None
        return replace(self, grid=national_grid(self.figures, before))


def _replicate(grid: Grid, spread: np.ndarray, replaced: np.ndarray | None) -> np.ndarray:
    counts = grid.cells[0]
    error = np.bincount(grid.places, spread, counts.size).reshape(counts.shape)
    if replaced is None:
        return (counts + error).ravel()
    # Spread the sampling error over the strata as the people were, without making a count negative.
    moved = replaced[grid.overlap]
    shares = counts[:, moved] / np.maximum(counts[:, moved].sum(axis=0), NEGLIGIBLE)
    error[:, moved] = shares * error[:, moved].sum(axis=0)
    return np.maximum(counts + error, 0).ravel()


def fitted_from(figures: FitFigures, inputs: FitInputs) -> Fitted:
    columns, replicates, settings = inputs
    columns = replace(columns, values={name: columns.values[name] for name in figures.covariates})
    versions = [counts for counts in (columns.counts, columns.uncorrected) if counts is not None]
    spread = None if replicates is None else replicates - columns.counts
    return Fitted(figures, grid_of(figures, columns, versions), spread, settings | _options(figures))


def fitted(figures: FitFigures, table: TableSource | None) -> Fitted:
    """Finds the fitted counts in `table`. Failing that, only its totals before correction are used."""
    national, options = national_grid(figures), _options(figures)
    if table is None:
        return Fitted(figures, national, None, options)
    named, before = (figures.lists, figures.covariates), []
    stored, columns = open_table(table, *named, None if figures.uncorrected is Absent.KEY else "uncorrected")
    if figures.uncorrected is not Absent.KEY:
        before = [columns.counts]
    free = [str(name) for name in stored.table if name not in (*figures.lists, *figures.covariates)]
    for count in (None, *free):
        with suppress(InputError):
            counts = open_table(stored, *named, count)[1].counts if count or before else columns.counts
            grid = grid_of(figures, columns, [counts, *before])
            if np.allclose(grid.cells[0].sum(axis=0), national.cells[0, 0]):
                replicates = stored.replicates if figures.variance.replicates else None
                spread = None if replicates is None else replicates - counts
                return Fitted(
                    figures, grid, spread, stored.fit_options | options | {"transfers": stored.transfers}
                )
    totals = np.bincount(columns.patterns, columns.counts, national.cells.shape[2]) if before else None
    return Fitted(figures, national_grid(figures, totals), None, options)


def _options(figures: FitFigures) -> dict[str, Any]:
    drawn, assumed, known = figures.bootstrap, figures.dependence_range, figures.known
    margins = [names for names in dict.fromkeys(tuple(each.levels) for each in figures.margins) if names[1:]]
    dependence: str | tuple[float, float] = "none"
    if assumed:
        dependence = (assumed.lower, assumed.upper) if assumed.source == "stated" else "auto"
    return {
        "model": figures.selection.criterion if figures.selection else figures.model,
        "interval": figures.interval_method,
        **({"seed": drawn.seed, "bootstrap": drawn.size} if drawn else {}),
        **{key: getattr(figures, key) for key in ("level", "separate", "heterogeneity", "bias_correction")},
        "survey": figures.survey,
        **({"margins": margins} if margins else {}),
        "dependence": dependence,
        "self_check": False,
        # A fit with no range and no random effects may be of format 1 or 2, so it is repeated without them.
        **({} if assumed or figures.random_effects else {"random_effects": False}),
        **({"known": [e.levels | {e.kind: e.value, "se": e.se} for e in known.figures]} if known else {}),
    }
