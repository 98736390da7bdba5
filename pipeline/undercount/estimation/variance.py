"""Standard errors of the total and the strata, from capture and from the review, and log-normal intervals."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from undercount.estimation.design import Matrix
from undercount.estimation.information import dense, scale_rows
from undercount.estimation.solution import Solution


@dataclass(frozen=True)
class Sizes:
    """Arrays with the whole population first, then each stratum."""

    observed: np.ndarray
    unobserved: np.ndarray
    capture_variance: np.ndarray
    review_variance: np.ndarray
    # The part of both variances that belongs to `unobserved` alone.
    unobserved_variance: np.ndarray
    # The review's variance in `observed`, which is itself an estimate once counts are corrected.
    observed_variance: np.ndarray

    def lower_bound(self, level: float) -> np.ndarray:
        """The fewest people that the registers can hold: no interval need reach below it."""
        return np.maximum(self.observed - normal_quantile(level) * np.sqrt(self.observed_variance), 0)

    @property
    def estimate(self) -> np.ndarray:
        return self.observed + self.unobserved

    @property
    def se(self) -> np.ndarray:
        return np.sqrt(self.capture_variance + self.review_variance)


def with_total(by_stratum: np.ndarray) -> np.ndarray:
    return np.concatenate([by_stratum.sum(axis=0, keepdims=True), by_stratum])


def normal_quantile(level: float) -> float:
    return NormalDist().inv_cdf((1 + level) / 2)


class Linearisation:
    """The delta method: how observed and unobserved people, by stratum, follow small changes in a table."""

    def __init__(self, solution: Solution) -> None:
        self.solution, layout, point = solution, solution.layout, solution.point
        self.unobserved_slopes = solution.unobserved_slopes
        # Groups by strata: the chance that a group's member belongs to the stratum.
        self.membership: Matrix | None = None
        self.imputation_variance = np.zeros(len(layout.strata))
        if point.likelihood.incidence is not None:
            from scipy import sparse

            cells = np.flatnonzero(solution.support[: layout.cells])
            where = np.arange(len(cells)), cells // layout.patterns
            stratum = sparse.csr_array((np.ones(len(cells)), where), shape=(len(cells), len(layout.strata)))
            people = point.likelihood.counts[len(cells) :]
            sums = point.likelihood.incidence @ scale_rows(stratum, point.means)
            self.membership = scale_rows(sums, 1 / point.totals[len(cells) :])
            self.imputation_variance = (self.membership - self.membership.power(2)).T @ people
            self._own_slopes = stratum.T @ scale_rows(point.likelihood.design, point.imputed)
            self._people = scale_rows(self.membership, people).T.tocsr()

    def observed(self, tables: np.ndarray) -> np.ndarray:
        """Strata by tables, with the groups spread as in the fit."""
        layout = self.solution.layout
        known = tables[:, : layout.cells].reshape(-1, len(layout.strata), layout.patterns).sum(axis=2).T
        if self.membership is None:
            return known
        return (
            known + self.membership.T @ tables[:, layout.cells :][:, self.solution.support[layout.cells :]].T
        )

    def changes(self, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The changes in observed and in unobserved people, strata by tables."""
        point = self.solution.point
        shift = self.solution.information.solve(point.columns_times(deviations[:, self.solution.support].T))
        observed = self.observed(deviations)
        if self.membership is not None:
            observed += self._own_slopes @ shift - self._people @ (point.group_rows @ shift)
        return observed, self.unobserved_slopes @ shift

    def slopes(self, strata: slice) -> np.ndarray:
        """The derivatives of some strata's sizes by the coefficients."""
        slopes = dense(self.unobserved_slopes[strata])
        if self.membership is None:
            return slopes
        return (
            slopes
            + dense(self._own_slopes[strata])
            - dense(self._people[strata] @ self.solution.point.group_rows)
        )


def gradient(solution: Solution) -> np.ndarray:
    """g = 1 + X I^-1 d, the derivative of N by each entry's count; see `measure_sizes` for I and d."""
    slope = solution.unobserved_rows.T @ solution.unobserved
    return 1 + solution.widen(solution.point.rows_times(solution.information.solve(slope)))


def measure_sizes(solution: Solution, counts: np.ndarray, replicates: np.ndarray | None) -> Sizes:
    """Var N = n0 + d' I^-1 d (Bishop, Fienberg and Holland 1975), plus the replicates' variance of g'counts.

    I is the information and d the derivative of n0 by the coefficients. The variances are those of the error
    against the true size, not against its expectation. Manual: estimation.md#variance
    """
    linearisation, layout = Linearisation(solution), solution.layout
    unobserved = with_total(solution.unobserved)
    total_slope = (solution.unobserved_rows.T @ solution.unobserved)[None]
    of_total = solution.information.quadratic(total_slope)
    of_strata = of_own = [of_total]
    if layout.covariates:
        chunks = [slice(first, first + 200) for first in range(0, len(layout.strata), 200)]
        of_strata = of_own = [solution.information.quadratic(linearisation.slopes(chunk)) for chunk in chunks]
        if layout.incidence is not None:
            of_own = [solution.information.quadratic(linearisation.unobserved_slopes)]
    capture = unobserved + np.concatenate(
        [of_total, np.concatenate(of_strata) + linearisation.imputation_variance]
    )
    own, review = unobserved + np.concatenate([of_total, *of_own]), np.zeros(len(unobserved))
    of_observed = np.zeros(len(unobserved))
    if replicates is not None:
        seen, unseen = map(with_total, linearisation.changes(replicates - replicates.mean(axis=0)))
        review = (seen + unseen).var(axis=1, ddof=1)
        own += unseen.var(axis=1, ddof=1)
        of_observed = seen.var(axis=1, ddof=1)
    observed = with_total(linearisation.observed(counts[None])[:, 0])
    return Sizes(observed, unobserved, capture, review, np.minimum(own, capture + review), of_observed)


def lognormal_intervals(sizes: Sizes, level: float) -> np.ndarray:
    """n + n0 / C to n + n0 C, with C = exp(z sqrt(log(1 + Var n0 / n0^2))) (Chao 1987).

    It is widened for any error in the observed people. Manual: estimation.md#intervals
    """
    z, unobserved = normal_quantile(level), np.maximum(sizes.unobserved, 1e-100)
    factor = np.exp(z * np.sqrt(np.log1p(sizes.unobserved_variance / unobserved**2)))
    below = sizes.unobserved * (1 - 1 / factor)
    # Where the error dwarfs the number itself, the log-normal's upper limit falls back towards zero.
    above = np.maximum(sizes.unobserved * (factor - 1), z * np.sqrt(sizes.unobserved_variance))
    rest = np.maximum(sizes.se**2 - sizes.unobserved_variance, 0)
    return widened(sizes, np.column_stack([below, above]), rest, level)


def widened(sizes: Sizes, half_widths: np.ndarray, variance: np.ndarray, level: float) -> np.ndarray:
    """Intervals from their reach below and above the estimate, and a further, symmetric error."""
    half_widths = np.sqrt(half_widths**2 + normal_quantile(level) ** 2 * variance[:, None])
    return np.column_stack(
        [
            np.maximum(sizes.estimate - half_widths[:, 0], sizes.lower_bound(level)),
            sizes.estimate + half_widths[:, 1],
        ]
    )
