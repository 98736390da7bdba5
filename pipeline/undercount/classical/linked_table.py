"""A capture table as it was linked, arranged so that each stratum can be corrected on its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from undercount.errors import InputError, NoEstimateError
from undercount.estimation.analysis import stated_model
from undercount.estimation.model.terms import Model
from undercount.estimation.options import Options
from undercount.estimation.solve.solution import solve
from undercount.estimation.table.columns import Columns
from undercount.estimation.table.layout import Layout, arrange, without_covariates
from undercount.estimation.table.reading import TableSource, arrange_counts, open_table
from undercount.ratios import ratio


@dataclass(frozen=True, eq=False)
class LinkedTable:
    """`counts` has one entry for each of the layout's cells and groups."""

    layout: Layout
    counts: np.ndarray
    source: str = "The table"
    # Covariates that are unknown for everyone: a model may name them, and they are left out.
    unknown: tuple[str, ...] = ()
    # The model that the run was configured with, if the table is a run's.
    run_model: str | None = None
    inferred: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def read(
        cls, table: TableSource, lists: Sequence[str] | None = None, covariates: Sequence[str] | None = None
    ) -> "LinkedTable":
        """Takes the column `uncorrected` where there is one, so that nothing is corrected twice."""
        stored, columns = open_table(table, lists, covariates)
        if survey := stored.fit_options.get("survey"):
            raise InputError(
                f"{stored.source} holds the weights of the survey {survey!r}; only `fit` allows for them."
            )
        if stored.overcoverage:
            note = "These counts still hold the people who, by the run's audit, have died or left."
            columns = replace(columns, warnings=[*columns.warnings, note])
        inferred = columns.inferred
        if columns.uncorrected is not None:
            columns = replace(columns, counts=columns.uncorrected)
            inferred = [*inferred, "The counts are those of the column uncorrected: the links as they are."]
        arranged = arrange_counts(columns, stored.source)
        return cls(
            arranged.layout,
            arranged.gather(columns.counts),
            stored.source,
            arranged.unknown,
            stored.fit_options.get("model"),
            tuple(inferred),
            tuple(arranged.warnings),
        )

    @property
    def totals(self) -> np.ndarray:
        """By pattern, over all strata."""
        return np.append(0.0, self.layout.by_pattern(self.counts))

    def pooled(self, lists: int) -> "LinkedTable":
        """The first few lists, without covariates."""
        totals = self.totals.reshape(-1, 1 << lists).sum(axis=0)
        return LinkedTable(without_covariates(self.layout.lists[:lists]), totals[1:], self.source)

    def with_room_on(self, bit: int) -> "LinkedTable":
        """The same table, with an empty entry for each group that a link to the list `bit` could create."""
        layout, used = self.layout, self.counts > 0
        if layout.incidence is None:
            return self
        patterns = np.concatenate([layout.pattern[used], layout.pattern[used] | bit])
        values = {name: np.tile(column[used], 2) for name, column in self._values().items()}
        counts = np.pad(self.counts[used], (0, used.sum()))
        columns = Columns(layout.lists, patterns, values, counts, None, [], [])
        wider, places = arrange(columns, patterns > 0, self.source)
        return replace(self, layout=wider, counts=np.bincount(places, counts, wider.size))

    def model(self, text: str, *, separate: bool = False) -> Model:
        """The model that `text` states. A criterion such as `bic` gives independence."""
        return stated_model(text, self.layout, Options(separate=separate), self.unknown)

    def size(self, model: Model, counts: np.ndarray) -> float:
        return float(counts.sum() + solve(self.layout, model, counts).unobserved.sum())

    def frame(self, **counts: np.ndarray) -> pd.DataFrame:
        """One row for each entry, as `fit` reads it."""
        layout = self.layout
        columns = [pd.Series(layout.pattern >> bit & 1, name=name) for bit, name in enumerate(layout.lists)]
        columns += [pd.Series(v, name=name) for name, v in [*self._values().items(), *counts.items()]]
        return pd.concat(columns, axis=1)

    def _values(self) -> dict[str, np.ndarray]:
        named = zip(self.layout.covariates, self.layout.levels, self.codes.T, strict=True)
        return {name: np.array([*levels, None], dtype=object)[codes] for name, levels, codes in named}

    @property
    def codes(self) -> np.ndarray:
        """Each entry's level numbers, -1 where unknown."""
        layout = self.layout
        return np.vstack([layout.strata.repeat(layout.patterns, axis=0), layout.groups[:, 1:]])


class Completed:
    """The table by stratum and pattern, with the people of unknown strata spread by EM under a model.

    "Unknown" cannot be a stratum itself: it has hardly any links, so its counts would turn negative.
    """

    def __init__(self, table: LinkedTable, model: Model) -> None:
        layout = table.layout
        self.table = table
        self._known = self._completed = table.counts[: layout.cells]
        if layout.incidence is not None:
            try:
                solution = solve(layout, model, table.counts)
            except NoEstimateError:
                solution = solve(layout, table.model("independence"), table.counts)
            self._means = solution.widen(solution.point.means)[: layout.cells]
            self._per_mean = ratio(table.counts[layout.cells :], layout.incidence @ self._means)
            self._completed = self._known + self._means * (layout.incidence.T @ self._per_mean)
        self.cells = np.pad(self._completed.reshape(-1, layout.patterns), ((0, 0), (1, 0)))

    def entries(self, cells: np.ndarray) -> np.ndarray:
        """Corrected cells in the layout's form, with the same share of each in unknown strata as before."""
        flat, incidence = cells[..., 1:].reshape(*cells.shape[:-2], -1), self.table.layout.incidence
        if incidence is None:
            return flat
        factors = flat * ratio(np.ones_like(self._completed), self._completed)
        known = np.where(self._completed > 0, self._known * factors, flat)
        return np.concatenate([known, (incidence @ (self._means * factors).T).T * self._per_mean], axis=-1)

    def expected_entries(self, means: np.ndarray) -> np.ndarray:
        """A model's means as entries that the same model fits exactly."""
        layout, flat = self.table.layout, means[:, 1:].ravel()
        if layout.incidence is None:
            return flat
        return layout.shares(self.table.counts) * np.concatenate([flat, layout.incidence @ flat])
