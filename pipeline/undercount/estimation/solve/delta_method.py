"""The delta method: how a fit's observed and unobserved people follow small changes in its table."""

from collections.abc import Iterator

import numpy as np

from undercount.estimation.epsilons import NEGLIGIBLE
from undercount.estimation.model.design_matrix import Matrix, ones_at
from undercount.estimation.solve.information import scale_rows
from undercount.estimation.solve.solution import Solution

_CHUNK_ENTRIES = 5_000_000


def deviations_in_chunks(replicates: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """A few replicates at a time, less the mean of all."""
    mean, step = replicates.mean(axis=0), max(_CHUNK_ENTRIES // replicates.shape[1], 1)
    for first in range(0, len(replicates), step):
        yield slice(first, first + step), replicates[first : first + step] - mean


class Linearisation:
    def __init__(self, solution: Solution) -> None:
        self.solution, layout, point = solution, solution.layout, solution.point
        self.unobserved_slopes = solution.unobserved_slopes
        # Groups by strata: the chance that a group's member belongs to the stratum.
        self.membership: Matrix | None = None
        if point.likelihood.incidence is not None:
            cells = np.flatnonzero(solution.support[: layout.cells])
            where = np.arange(len(cells)), cells // layout.patterns
            stratum = ones_at(*where, (len(cells), len(layout.strata)), small=False)
            people = point.likelihood.counts[len(cells) :]
            sums = point.likelihood.incidence @ scale_rows(stratum, point.means)
            self.membership = scale_rows(sums, 1 / point.totals[len(cells) :])
            self._own_slopes = stratum.T @ scale_rows(point.likelihood.design, point.imputed)
            self._people = scale_rows(self.membership, people).T.tocsr()

    def observed(self, tables: np.ndarray) -> np.ndarray:
        """Strata by tables, with the groups spread as in the fit."""
        layout = self.solution.layout
        known = tables[:, : layout.cells].reshape(-1, len(layout.strata), layout.patterns).sum(axis=2).T
        if self.membership is None:
            return known
        groups = tables[:, layout.cells :][:, self.solution.support[layout.cells :]]
        return known + self.membership.T @ groups.T

    def imputed(self, sums: Matrix, counts: np.ndarray) -> np.ndarray:
        """For each sum of strata, its share of the groups that do not lie wholly inside it."""
        if self.membership is None:
            return np.zeros(sums.shape[0])
        inside, cells = sums @ self.membership.T, self.solution.layout.cells
        inside.data[inside.data > 1 - NEGLIGIBLE] = 0
        return inside @ counts[cells:][self.solution.support[cells:]]

    def changes(self, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The changes in observed and in unobserved people, strata by tables."""
        point = self.solution.point
        shift = self.solution.information.solve(point.columns_times(deviations[:, self.solution.support].T))
        observed = self.observed(deviations)
        if self.membership is not None:
            observed += self._moved(shift)
        return observed, self.unobserved_slopes @ shift

    def by_entry(self, by_stratum: np.ndarray) -> np.ndarray:
        """The transpose of `observed`: each entry gets its stratum's value, or the mean of its strata's."""
        layout = self.solution.layout
        values = np.append(by_stratum.repeat(layout.patterns), np.ones(len(layout.groups)))
        if self.membership is not None:
            values[layout.cells :][self.solution.support[layout.cells :]] = self.membership @ by_stratum
        return values

    def gradient(self, of_observed: np.ndarray, of_unobserved: float) -> np.ndarray:
        """The derivative by each entry's count of a weighted sum of the strata's people."""
        solution, point = self.solution, self.solution.point
        slope = of_unobserved * self.unobserved_slopes.sum(axis=0)
        if self.membership is not None:
            slope += self._own_slopes.T @ of_observed - (self._people.T @ of_observed) @ point.group_rows
        through_the_fit = point.rows_times(solution.information.solve(slope))
        return self.by_entry(of_observed) + solution.widen(through_the_fit)

    def covariances(self, sums: Matrix, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of a figure with this slope with the size, and the unobserved, of each sum of strata."""
        shift = self.solution.information.solve(slope)
        of_size = of_unobserved = self.unobserved_slopes @ shift
        if self.membership is not None:
            of_size = of_size + self._moved(shift)
        return sums @ of_size, sums @ of_unobserved

    def variances(self, sums: Matrix) -> tuple[np.ndarray, np.ndarray]:
        """d' I^-1 d of each sum's size, with the doubt about who belongs to it, and of its unobserved."""
        information, slopes = self.solution.information, sums @ self.unobserved_slopes
        of_unobserved = information.quadratic(slopes)
        if self.membership is None:
            return of_unobserved, of_unobserved
        likelihood, inside = self.solution.point.likelihood, sums @ self.membership.T
        of_membership = (inside - inside.power(2)) @ likelihood.counts[likelihood.cells :]
        of_size = information.quadratic(slopes + sums @ self._own_slopes, -(sums @ self._people))
        return of_size + np.maximum(of_membership, 0), of_unobserved

    def _moved(self, shift: np.ndarray) -> np.ndarray:
        """How a change of the coefficients moves the groups' people between strata."""
        return self._own_slopes @ shift - self._people @ (self.solution.point.group_rows @ shift)
