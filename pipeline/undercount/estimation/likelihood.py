"""The Poisson likelihood of cells and of groups with unknown covariates, and its maximum.

l = sum of count * log(mean) over cells and groups, less the sum of the cells' means. Its maximum is the fixed
point of EM (Dempster, Laird and Rubin 1977). Fisher scoring takes a few iterations where EM takes hundreds.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from undercount.estimation.design import Matrix
from undercount.estimation.information import Information, scale_rows

MOST_ITERATIONS = 100
# A fit that gains less than this from a step which still moves a cell by a large factor has no maximum.
LEAST_DECREMENT = 1e-6
LARGEST_STEP = 8.0


@dataclass(frozen=True)
class Likelihood:
    design: Matrix
    # These two run over the cells and then the groups.
    counts: np.ndarray
    shares: np.ndarray
    incidence: Matrix | None

    @property
    def cells(self) -> int:
        return self.design.shape[0]

    def at(self, coefficients: np.ndarray) -> "Point":
        return Point(self, coefficients, np.exp(np.clip(self.design @ coefficients, -300, 300)))

    def start(self) -> np.ndarray:
        counts = self.counts[: self.cells]
        if self.incidence is not None:
            guess = counts + 1
            counts = counts + guess * (
                self.incidence.T @ (self.counts[self.cells :] / (self.incidence @ guess))
            )
        means = counts + min(0.1, counts.mean())
        working = means * np.log(means) + counts - means
        return Information(self.design, means, ridge=1e-12).solve(self.design.T @ working)

    def maximise(self, start: np.ndarray | None = None) -> tuple["Point", np.ndarray | None]:
        """The maximum and None; if there is none, the last point and the direction of recession."""
        point, decrement = self.at(self.start() if start is None else start), np.inf
        for _ in range(MOST_ITERATIONS):
            score = self.design.T @ (point.completed - point.means)
            # Far from the maximum, only the expected information is sure to point uphill.
            step = point.information(observed=decrement < 1).solve(score)
            if score @ step < 0:
                step = point.information(observed=False).solve(score)
            decrement, reach = score @ step, abs(self.design @ step).max()
            if decrement < LEAST_DECREMENT and reach > 0.3:
                break
            if reach < 1e-6:
                return self.at(point.coefficients + step), None
            point = self._halve_step(point, step * min(1, LARGEST_STEP / reach))
        return point, step

    def _halve_step(self, point: "Point", step: np.ndarray) -> "Point":
        slack = 1e-13 * abs(point.log_likelihood) + 1e-12
        for _ in range(30):
            trial = self.at(point.coefficients + step)
            if trial.log_likelihood >= point.log_likelihood - slack:
                return trial
            step = step / 2
        return point


@dataclass(frozen=True)
class Point:
    likelihood: Likelihood
    coefficients: np.ndarray
    means: np.ndarray

    @cached_property
    def totals(self) -> np.ndarray:
        """The cells' means, then their sum over each group's cells."""
        incidence = self.likelihood.incidence
        return self.means if incidence is None else np.concatenate([self.means, incidence @ self.means])

    @cached_property
    def log_likelihood(self) -> float:
        return self.likelihood.counts @ np.log(self.totals) - self.means.sum()

    @property
    def expected(self) -> np.ndarray:
        return self.likelihood.shares * self.totals

    @cached_property
    def imputed(self) -> np.ndarray:
        """The E step: each group's people, spread over its cells in proportion to their means."""
        of, cells = self.likelihood, len(self.means)
        if of.incidence is None:
            return np.zeros(cells)
        return self.means * (of.incidence.T @ (of.counts[cells:] / self.totals[cells:]))

    @property
    def completed(self) -> np.ndarray:
        return self.likelihood.counts[: len(self.means)] + self.imputed

    @cached_property
    def group_rows(self) -> Matrix | None:
        """Each group's design row: the mean of its cells' rows."""
        of = self.likelihood
        if of.incidence is None:
            return None
        return scale_rows(of.incidence @ scale_rows(of.design, self.means), 1 / self.totals[of.cells :])

    def rows_times(self, coefficients: np.ndarray) -> np.ndarray:
        """The design, with the groups' rows below it, times a vector or matrix."""
        of_cells = self.likelihood.design @ coefficients
        return (
            of_cells
            if self.group_rows is None
            else np.concatenate([of_cells, self.group_rows @ coefficients])
        )

    def columns_times(self, counts: np.ndarray) -> np.ndarray:
        """The transpose of `rows_times`."""
        cells = len(self.means)
        of_cells = self.likelihood.design.T @ counts[:cells]
        return of_cells if self.group_rows is None else of_cells + self.group_rows.T @ counts[cells:]

    def weighted(self, weights: np.ndarray, ridge: float = 1e-14) -> Information:
        cells = len(self.means)
        of_groups = None if self.group_rows is None else weights[cells:]
        return Information(self.likelihood.design, weights[:cells], self.group_rows, of_groups, ridge)

    def information(self, *, observed: bool) -> Information:
        """The observed information (Louis 1982) holds whenever values are missing at random."""
        if not observed or self.group_rows is None:
            return self.weighted(self.expected)
        return self.weighted(
            np.concatenate([self.means - self.imputed, self.likelihood.counts[len(self.means) :]])
        )
