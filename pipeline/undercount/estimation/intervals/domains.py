"""The parts of the population that get a figure (the whole, each stratum, each margin), and their people."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from undercount.errors import InputError
from undercount.estimation.epsilons import TINY
from undercount.estimation.model.design_matrix import Matrix, ones_at
from undercount.estimation.solve.delta_method import Linearisation
from undercount.estimation.solve.solution import Solution
from undercount.estimation.table.layout import Layout, distinct
from undercount.files.names import nearest_hint, optional_column


def margin_sets(
    asked: Sequence[Sequence[str]], covariates: Sequence[str], unknown: Sequence[str] = ()
) -> list[tuple[int, ...]]:
    """The covariates' positions: each alone, then the sets asked for, without any that are `unknown`."""
    sets: list[tuple[int, ...]] = [(position,) for position in range(len(covariates))]
    for names in asked:
        found = set()
        for wanted in names:
            if (name := optional_column([*covariates, *unknown], wanted, "A margin")) is None:
                hint = nearest_hint(wanted, covariates)
                raise InputError(f"A margin names {wanted!r}, which is not a covariate; {hint}")
            found.add(name)
        sets.append(tuple(position for position, name in enumerate(covariates) if name in found))
    return list(dict.fromkeys(filter(None, sets)))


@dataclass(frozen=True)
class Domains:
    # Domains by strata.
    sums: Matrix
    # For each set of covariates, the level numbers of its margins.
    margins: dict[tuple[int, ...], np.ndarray]


def domains_of(layout: Layout, sets: Sequence[tuple[int, ...]], *, small: bool) -> Domains:
    strata, margins = np.arange(len(layout.strata)), {}
    rows, first = [np.zeros_like(strata), 1 + strata], 1 + len(strata)
    for covariates in sets:
        margins[covariates], margin = distinct(layout.strata[:, covariates])
        rows.append(first + margin)
        first += len(margins[covariates])
    where = np.concatenate(rows), np.tile(strata, len(rows))
    return Domains(ones_at(*where, (first, len(strata)), small=small), margins)


@dataclass(frozen=True)
class Apart:
    """The table's rows that are left out of the fit and added to its result."""

    counts: np.ndarray
    replicates: np.ndarray | None
    borrows: np.ndarray
    # Domains by these rows.
    sums: Matrix


class Population:
    """Each domain's people. Strata without an estimate borrow the others' ratio rho = n0 / n.

    Manual: estimation.md#stray-and-thin-strata
    """

    def __init__(
        self, solution: Solution, counts: np.ndarray, sums: Matrix, apart: Apart, *, survey: bool = False
    ) -> None:
        """`sums` is domains by the fit's strata."""
        self.solution, self.sums, self.apart, layout = solution, sums, apart, solution.layout
        self.linearisation = Linearisation(solution)
        # The cells of respondents on no register hold scaled weights, not counts of observed people.
        self._alone = layout.pattern == (layout.patterns + 1) // 2 if survey else None
        # They count as unobserved, unless a fit with random effects already includes them there.
        self._kept = float(not solution.has_survey_alone)
        self.donors = layout.estimable & ~solution.undetermined
        seen = self.linearisation.observed(counts[None])
        self.seen, self.unseen = (
            side[:, 0] for side in self._registers_only(seen, solution.unobserved[:, None], counts[None])
        )
        self._lent = max(self.seen @ self.donors, TINY)
        self.ratio = self.unseen @ self.donors / self._lent
        self.borrowing = self._borrowing(self.seen[:, None], apart.counts[None])[:, 0]
        self.observed = sums @ self.seen + apart.sums @ apart.counts
        on_registers = counts if self._alone is None else counts * ~self._alone
        self.imputed = self.linearisation.imputed(sums, on_registers)
        self.unobserved = sums @ self.unseen + self.ratio * self.borrowing

    def _registers_only(
        self, seen: np.ndarray, unseen: np.ndarray, tables: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        alone = 0 if self._alone is None else self.linearisation.observed(tables * self._alone)
        return seen - alone, unseen + self._kept * alone

    def _borrowing(self, seen: np.ndarray, apart: np.ndarray) -> np.ndarray:
        of_rows = self.apart.sums @ (apart * self.apart.borrows).T
        return self.sums @ (seen * self.solution.undetermined[:, None]) + of_rows

    @property
    def total(self) -> float:
        return float(self.observed[0] + self.unobserved[0])

    @property
    def leverage(self) -> float:
        """How much the total grows for each further unobserved person in the fit, through borrowing."""
        return 1 + self.borrowing[0] / self._lent

    @property
    def beyond_the_fit(self) -> np.ndarray:
        return self.apart.sums @ self.apart.counts + self.ratio * self.borrowing

    def changes(self, deviations: np.ndarray, apart: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The changes in observed and in unobserved people, domains by tables."""
        seen, unseen = self._registers_only(*self.linearisation.changes(deviations), deviations)
        ratio = self.donors @ (unseen - self.ratio * seen) / self._lent
        borrowed = self.ratio * self._borrowing(seen, apart) + np.outer(self.borrowing, ratio)
        return self.sums @ seen + self.apart.sums @ apart.T, self.sums @ unseen + borrowed

    @cached_property
    def ratio_slope(self) -> np.ndarray:
        """The derivative of rho by the coefficients."""
        solution, layout = self.solution, self.solution.layout
        weights = np.full(layout.size, -self.ratio)
        if self._alone is not None:
            weights[self._alone] = self._kept
        of_cells = weights[: layout.cells] * self.donors.repeat(layout.patterns)
        of_cells = of_cells[solution.support[: layout.cells]]
        of_seen = solution.point.likelihood.design.T @ (of_cells * solution.point.means)
        return (self.linearisation.unobserved_slopes.sum(axis=0) + of_seen) / self._lent

    def gradient(self) -> tuple[np.ndarray, np.ndarray]:
        """The derivative of the total by the count of each of the fit's entries, and of each row apart."""
        of_seen = 1 + self.ratio * (self.solution.undetermined - (self.leverage - 1) * self.donors)
        of_entries = self.linearisation.gradient(of_seen, self.leverage)
        if self._alone is not None:
            of_unseen = 1 + (self.leverage - 1) * self.donors
            of_entries += self._alone * self.linearisation.by_entry(self._kept * of_unseen - of_seen)
        return of_entries, 1 + self.ratio * self.apart.borrows

    def coverage(self, counts: np.ndarray) -> np.ndarray:
        """Each list's share of the estimated strata that it covers. If there are none, that of all lists."""
        layout, shares = self.solution.layout, []
        for position in range(len(layout.lists)):
            strata = self.donors & (layout.covering >> position & 1 == 1)
            on_list = counts * (layout.pattern >> position & 1)
            held = self.linearisation.observed(on_list[None])[:, 0] @ strata
            shares.append(held / ((self.seen + self.unseen) @ strata) if held > 0 else 1 / (1 + self.ratio))
        return np.array(shares)
