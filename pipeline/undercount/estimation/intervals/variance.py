"""Standard errors of the total and its parts, from capture and from the review, and log-normal intervals."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from undercount.estimation.epsilons import TINY_ROOT
from undercount.estimation.intervals.domains import Apart, Population, domains_of
from undercount.estimation.model.design_matrix import has_small_sums
from undercount.estimation.solve.delta_method import Linearisation, deviations_in_chunks
from undercount.estimation.solve.mixed_model import MixedWithSurvey
from undercount.estimation.solve.solution import Solution


@dataclass(frozen=True)
class Sizes:
    """Arrays with the whole population first, then each stratum, then any margins."""

    observed: np.ndarray
    unobserved: np.ndarray
    capture_variance: np.ndarray
    review_variance: np.ndarray
    # The part of both variances that belongs to `unobserved` alone.
    unobserved_variance: np.ndarray
    # The review's variance in `observed`, which is itself an estimate once counts are corrected.
    observed_variance: np.ndarray
    # The part of `observed` that has unknown covariates, and may belong elsewhere.
    imputed: np.ndarray

    def lower_bound(self, level: float) -> np.ndarray:
        """The fewest people that the registers can hold: no interval need reach below it."""
        doubt = normal_quantile(level) * np.sqrt(self.observed_variance)
        return np.maximum(self.observed - self.imputed - doubt, 0)

    @property
    def estimate(self) -> np.ndarray:
        return self.observed + self.unobserved

    @property
    def se(self) -> np.ndarray:
        return np.sqrt(self.capture_variance + self.review_variance)

    @property
    def other_variance(self) -> np.ndarray:
        return np.maximum(self.se**2 - self.unobserved_variance, 0)


def normal_quantile(level: float) -> float:
    return NormalDist().inv_cdf((1 + level) / 2)


def gradient(solution: Solution) -> np.ndarray:
    """g = 1 + X I^-1 d, the derivative of N by each entry's count; see `measure` for I and d."""
    return Linearisation(solution).gradient(np.ones(len(solution.layout.strata)), 1.0)


def measure_sizes(solution: Solution, counts: np.ndarray, replicates: np.ndarray | None) -> Sizes:
    """The sizes of one fit alone: its total, then its strata."""
    sums = domains_of(solution.layout, [], small=has_small_sums(solution.layout)).sums
    of_replicates = None if replicates is None else replicates[:, :0]
    nobody = Apart(np.zeros(0), of_replicates, np.zeros(0, bool), sums[:, :0])
    return measure(Population(solution, counts, sums, nobody), replicates)


def measure(population: Population, replicates: np.ndarray | None) -> Sizes:
    """Var N = n0 + d' I^-1 d (Bishop, Fienberg and Holland 1975), plus the replicates' variance of g'counts.

    I is the information and d the derivative of n0 by the coefficients. The variances are those of the error
    against the true size, not against its expectation. Manual: estimation.md#variance
    """
    solution, sums, borrowing = population.solution, population.sums, population.borrowing
    variances = np.array(population.linearisation.variances(sums)) + sums @ solution.unobserved
    if borrowing[0]:
        slope, ratio = population.ratio_slope, population.ratio
        variances += 2 * borrowing * np.array(population.linearisation.covariances(sums, slope))
        of_ratio = slope @ solution.information.solve(slope)
        variances += borrowing**2 * of_ratio + borrowing * ratio * (1 + ratio)
    capture, own = np.maximum(variances, 0)
    review, of_unobserved, of_observed = by_review = np.zeros((3, len(capture)))
    if replicates is not None and (apart := population.apart.replicates) is not None:
        apart = apart - apart.mean(axis=0)
        for chunk, deviations in deviations_in_chunks(replicates):
            seen, unseen = population.changes(deviations, apart[chunk])
            by_review += [(x**2).sum(axis=1) / (len(replicates) - 1) for x in (seen + unseen, unseen, seen)]
    if isinstance(solution, MixedWithSurvey):
        # Replicates leave out the bias of shrinking, and the error in strata without a sampled cluster.
        lacking = np.maximum(((sums @ solution.survey_errors()) ** 2).mean(axis=1) - of_unobserved, 0)
        capture, own = capture + lacking, own + lacking
    own = np.minimum(own + of_unobserved, capture + review)
    return Sizes(
        population.observed, population.unobserved, capture, review, own, of_observed, population.imputed
    )


def lognormal_intervals(sizes: Sizes, level: float) -> np.ndarray:
    """n + n0 / C to n + n0 C, with C = exp(z sqrt(log(1 + Var n0 / n0^2))) (Chao 1987).

    It is widened for any error in the observed people. Manual: estimation.md#intervals
    """
    return widened(sizes, _lognormal_reach(sizes, level), sizes.other_variance, level)


def _lognormal_reach(sizes: Sizes, level: float) -> np.ndarray:
    z, unobserved = normal_quantile(level), np.maximum(sizes.unobserved, TINY_ROOT)
    factor = np.exp(z * np.sqrt(np.log1p(sizes.unobserved_variance / unobserved**2)))
    below = sizes.unobserved * (1 - 1 / factor)
    # A small part may well have nobody unobserved, which a log-normal rules out: reach the Poisson quantile.
    fewest = np.floor(np.maximum(np.sqrt(unobserved) - z / 2, 0) ** 2)
    below[1:] = np.maximum(below, sizes.unobserved - fewest)[1:]
    # Where the error dwarfs the number itself, the log-normal's upper limit falls back towards zero.
    above = np.maximum(sizes.unobserved * (factor - 1), z * np.sqrt(sizes.unobserved_variance))
    return np.column_stack([below, above])


def unobserved_interval(sizes: Sizes, interval: np.ndarray, level: float) -> np.ndarray:
    """The total's interval less the observed people and, if they are estimated, less their error."""
    if not sizes.observed_variance[0]:
        return np.maximum(interval - sizes.observed[0], 0)
    squares = (interval - sizes.estimate[0]) ** 2 - normal_quantile(level) ** 2 * sizes.other_variance[0]
    reach = np.sqrt(np.maximum(squares, _lognormal_reach(sizes, level)[0] ** 2))
    return np.maximum(sizes.unobserved[0] + reach * [-1, 1], 0)


def widened(sizes: Sizes, half_widths: np.ndarray, variance: np.ndarray, level: float) -> np.ndarray:
    """Intervals from their reach below and above the estimate, and a further, symmetric error."""
    half_widths = np.sqrt(half_widths**2 + normal_quantile(level) ** 2 * variance[:, None])
    lower = np.maximum(sizes.estimate - half_widths[:, 0], sizes.lower_bound(level))
    return np.column_stack([lower, sizes.estimate + half_widths[:, 1]])
