"""Updates the people on no list by outside figures.

A stratum's people are its estimate, plus its sampling error, plus v (t + s d): t is the change in all the
people on no list, v the stratum's share of them, and d how its groups depart from the whole. Given t and s
all is normal, so those two are put on a grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from undercount.estimation import tuning
from undercount.estimation.epsilons import NEGLIGIBLE, ROUNDING, TINY
from undercount.estimation.intervals.dependence import Range
from undercount.estimation.intervals.domains import Population
from undercount.estimation.intervals.variance import normal_quantile
from undercount.estimation.select.random_effects import level_of
from undercount.estimation.solve.delta_method import deviations_in_chunks
from undercount.estimation.solve.information import dense
from undercount.estimation.solve.special import chi_square_tail
from undercount.estimation.table.known_figures import Known
from undercount.estimation.table.layout import Layout

_ROUNDS = 20
_SCALES = 2.0 ** np.arange(-6, 4)
_QUANTILES = np.linspace(-5, 5, 4001)
_GOLDEN = (5**0.5 - 1) / 2
_LEAST_WEIGHT = 1e-4


@dataclass(frozen=True)
class Prior:
    """The table's result. Arrays are by domain, except `people` and `unobserved`, which are by stratum."""

    population: Population
    replicates: np.ndarray | None
    layout: Layout
    sums: sparse.csr_array
    people: np.ndarray
    unobserved: np.ndarray
    variance: np.ndarray
    own_variance: np.ndarray
    """The part of each stratum's variance that it shares with no other."""
    inflation: float
    """The factor on the variances that allows for the choice of model."""
    assumed: Range
    is_stated: bool


class Updated(NamedTuple):
    unobserved: np.ndarray
    """By stratum."""
    reach: np.ndarray
    """By domain, the limits of the change."""
    p: float
    """The p-value of the gap between the outside figures and the table."""


class _Given(NamedTuple):
    """For one s, each domain's change is normal, with the mean `mean + t * slope`."""

    mean: np.ndarray
    slope: np.ndarray
    sd: np.ndarray


def update(prior: Prior, figures: Sequence[Known], level: float) -> Updated:
    """Manual: dependence.md#outside-figures"""
    rows, gaps, errors = _observations(figures, prior.people)
    # Even where the model puts almost nobody on no list, some people may be missed.
    evenly = prior.people * prior.unobserved.sum() / prior.people.sum()
    width = np.log(prior.assumed.upper / prior.assumed.lower) + tuning.LEAST_RANGE
    share = (prior.unobserved + tuning.EVEN_SHARE * evenly + ROUNDING) * width
    share /= share.sum()
    sampling, groups = _sampling(prior, rows), _groups(prior, rows, share, figures)
    strata = slice(1, 1 + len(share))
    noise = rows @ sampling[strata] + np.diag(errors**2)
    apart, along = rows @ groups[0][strata], rows @ share
    changes, scales, log_prior, surprise = _grid(prior, normal_quantile(level))

    squares, log_sizes = np.empty(log_prior.shape), np.empty(len(scales))
    for n, scale in enumerate(scales):
        covariance = noise + scale**2 * apart
        of_gaps, of_share = np.linalg.solve(covariance, np.column_stack([gaps, along])).T
        squares[n] = gaps @ of_gaps - 2 * changes * (along @ of_gaps) + changes**2 * (along @ of_share)
        log_sizes[n] = np.linalg.slogdet(covariance)[1]
    logs = log_prior - (squares + log_sizes[:, None]) / 2
    posterior = np.exp(logs - logs.max())
    posterior /= posterior.sum()

    def given(scale: float) -> _Given:
        cross = sampling + scale**2 * groups[0]
        gain = np.linalg.solve(noise + scale**2 * apart, cross.T).T
        left = prior.inflation * prior.variance + scale**2 * groups[1] - (gain * cross).sum(axis=1)
        return _Given(gain @ gaps, prior.sums @ share - gain @ along, np.sqrt(np.maximum(left, 0)))

    median = int(np.searchsorted(posterior.sum(axis=0).cumsum(), 0.5))
    steps = (np.arange(tuning.POSTERIOR_DRAWS) + 0.5) / tuning.POSTERIOR_DRAWS
    scale_of, change_of = np.divmod(np.searchsorted(posterior.cumsum(), steps), len(changes))
    normal = ndtri(np.arange(1, tuning.POSTERIOR_DRAWS + 1) * _GOLDEN % 1)
    at_median = posterior[:, median] / posterior[:, median].sum()
    parts = {n: given(scales[n]) for n in np.union1d(scale_of, np.flatnonzero(at_median > _LEAST_WEIGHT))}
    centre = sum(at_median[n] * (part.mean + changes[median] * part.slope) for n, part in parts.items())
    reach = np.empty((len(prior.variance), 2))
    for chunk in np.array_split(np.arange(len(reach)), len(reach) // 1000 + 1):
        draws = [
            mean[chunk, None]
            + np.outer(slope[chunk], changes[change_of[scale_of == n]])
            + np.outer(sd[chunk], normal[scale_of == n])
            for n, (mean, slope, sd) in parts.items()
        ]
        reach[chunk] = np.quantile(np.hstack(draws), [(1 - level) / 2, (1 + level) / 2], axis=1).T
    statistic = at_median @ squares[:, median] + surprise[median]
    unobserved = prior.unobserved * prior.assumed.centre + np.asarray(centre)[strata]
    return Updated(
        _without_negatives(unobserved, rows), reach, chi_square_tail(float(statistic), len(figures))
    )


def _without_negatives(unobserved: np.ndarray, rows: sparse.csr_array) -> np.ndarray:
    """Raises negative numbers to zero, and adjusts the other strata to keep the total and each figure."""
    rows = sparse.vstack([rows, np.ones((1, len(unobserved)))], "csr")
    wanted = rows @ unobserved
    for _ in range(_ROUNDS):
        if unobserved.min() > -NEGLIGIBLE:
            break
        kept = np.maximum(unobserved, 0)
        weighted = rows * kept
        step = np.linalg.lstsq(dense(weighted @ rows.T), wanted - rows @ kept, NEGLIGIBLE)[0]
        unobserved = kept + weighted.T @ step
    return np.maximum(unobserved, 0)


def _observations(
    figures: Sequence[Known], people: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """B, y - B N and the errors. A ratio r says that the men less r times the women are zero."""
    rows = [each.counted if each.per is None else each.counted - each.value * each.per for each in figures]
    matrix = sparse.vstack([sparse.csr_array(row[None].astype(float)) for row in rows], "csr")
    wanted = [each.value if each.per is None else 0 for each in figures]
    errors = [each.se * (1 if each.per is None else max(people @ each.per, 1)) for each in figures]
    return matrix, wanted - matrix @ people, np.array(errors)


def _sampling(prior: Prior, rows: sparse.csr_array) -> np.ndarray:
    """Domains by figures: the covariance of their errors from capture and from the replicates."""
    population, strata = prior.population, slice(1, 1 + len(prior.people))
    slopes, fitted = population.linearisation.unobserved_slopes, rows @ population.sums[strata]
    shift = population.solution.information.solve(dense(fitted @ slopes).T)
    covariance = population.sums @ (slopes @ shift) + dense(prior.sums @ (rows * prior.own_variance).T)
    if prior.replicates is not None and (apart := population.apart.replicates) is not None:
        for chunk, deviations in deviations_in_chunks(prior.replicates):
            errors = np.add(*population.changes(deviations, (apart - apart.mean(axis=0))[chunk]))
            covariance += errors @ (rows @ errors[strata]).T / (len(prior.replicates) - 1)
    return prior.inflation * covariance


def _groups(
    prior: Prior, rows: sparse.csr_array, share: np.ndarray, figures: Sequence[Known]
) -> tuple[np.ndarray, np.ndarray]:
    """Of v d: each domain's covariance with the figures, and its variance. Over all strata it sums to zero.

    d has a standard normal part for each level of each covariate, and of each set that a figure names.
    """
    sets = {1 << n for n in range(len(prior.layout.covariates))} | {each.covariates for each in figures}
    levels = [level_of(prior.layout, each) for each in sorted(sets)]
    loadings = sparse.hstack(
        [sparse.csr_array((share, (np.arange(len(share)), each))) for each in levels], "csr"
    )
    whole = loadings.sum(axis=0)
    (own, size), (theirs, their_size) = ((each @ loadings, each @ share) for each in (prior.sums, rows))
    covariance = dense(own @ theirs.T) - np.outer(own @ whole - size * (whole @ whole), their_size)
    variance = own.power(2).sum(axis=1) - 2 * size * (own @ whole) + size**2 * (whole @ whole)
    return covariance - np.outer(size, theirs @ whole), np.maximum(variance, 0)


def _grid(prior: Prior, z: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The values of t and of s, their log prior, and each t's least squared normal score."""
    assumed = prior.assumed
    lower, centre, upper = (
        prior.unobserved @ each + NEGLIGIBLE for each in (assumed.lower, assumed.centre, assumed.upper)
    )
    ranges = [(1.0, lower, upper)]
    if not prior.is_stated:
        ranges.append((tuning.RANGE_MISLEADS, centre / tuning.FULL_RANGE[1], centre * tuning.FULL_RANGE[1]))
    # Log-normal on each side of the estimate. The last term keeps the curve rising at zero width.
    curves = [
        centre * np.expm1(np.log(np.where(_QUANTILES < 0, centre / low, high / centre)) * _QUANTILES / z)
        + NEGLIGIBLE * _QUANTILES
        for _, low, high in ranges
    ]
    changes = np.unique(curves)
    edges = np.concatenate([[-np.inf], (changes[1:] + changes[:-1]) / 2, [np.inf]])
    scales = max(high - low for _, low, high in ranges) * _SCALES
    scales, chances = np.append(0, scales), np.zeros((len(scales) + 1, len(changes)))
    for (weight, low, high), curve in zip(ranges, curves, strict=True):
        usual = tuning.GROUPS_BY_CHANGE * abs(changes) + tuning.GROUPS_BY_RANGE * (high - low)
        # What lies below the least scale counts as none.
        limits = np.append(scales[1:] / 2**0.5, np.inf)[:, None]
        below = ndtr(np.log((limits + TINY) / (usual + TINY)) / tuning.GROUPS_SPREAD)
        of_changes = np.diff(ndtr(np.interp(edges, curve, _QUANTILES)))
        chances += weight * np.diff(below, axis=0, prepend=0) * of_changes
    surprise = np.min([np.interp(changes, curve, _QUANTILES) ** 2 for curve in curves], axis=0)
    with np.errstate(divide="ignore"):
        return changes, scales, np.log(chances), surprise
