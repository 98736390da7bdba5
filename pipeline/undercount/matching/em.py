"""EM for the Fellegi-Sunter model (Jaro 1989), extended so that each record's pairs compete.

Plain EM knows matches and non-matches only, so it takes relatives for matches. Here a record has at most
one match, and its other pairs show what relatives look like.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_MOST_ITERATIONS = 50
_TOLERANCE = 2e-4
# The starting m counts as this many pairs, which steadies levels that are hardly seen.
_START_WEIGHT = 10.0
_LARGEST_LOG = 300


@dataclass(frozen=True)
class Field:
    """The first three have one entry per pair; the others one per comparison level, worst first."""

    gamma: np.ndarray
    informative: np.ndarray
    term_frequency: np.ndarray | None
    u: np.ndarray
    start_m: np.ndarray
    fixed_m: np.ndarray

    def bayes_factor(self, m: np.ndarray) -> np.ndarray:
        """B = m / u at each pair's level. At the best level a term frequency takes the place of u."""
        # The appended one is what a missing value's gamma of -1 picks.
        factor = np.append(m / self.u, 1)[self.gamma]
        if self.term_frequency is None:
            return factor
        return np.where(self.gamma == len(m) - 1, m[-1] / self.term_frequency, factor)

    def estimate_m(self, match: np.ndarray) -> np.ndarray:
        counts = np.bincount(self.gamma + 1, match * self.informative, len(self.u) + 1)[1:]
        counts = counts + _START_WEIGHT * self.start_m
        return np.where(self.fixed_m, self.start_m, counts / counts.sum())


class Parameters(NamedTuple):
    m: list[np.ndarray]
    match_rate: float  # pi: the share of records that have a match
    relatives: float  # rho: a record's relatives on the other side
    copies: float  # kappa: its further rows there
    inherited: np.ndarray  # a: by field, how often a relative has the person's own value


class Posterior(NamedTuple):
    match: np.ndarray  # p: by pair
    relative: np.ndarray  # q S
    copy: np.ndarray  # q kappa L
    inherited: np.ndarray  # q S a B / (a B + 1 - a): by field and pair


def fit_em(
    fields: list[Field], record: np.ndarray, row: np.ndarray, *, records: float, rows: int
) -> Parameters:
    """`record` and `row` number each pair's ends. `records` were sampled, with or without pairs."""
    start = [field.start_m for field in fields]
    new = Parameters(start, 0.5 * min(1, rows / records), 0.5, 0.5, np.full(len(fields), 0.5))
    for _ in range(_MOST_ITERATIONS):
        old, new = new, m_step(fields, e_step(fields, new, record, row, rows), records)
        changes = (np.abs(a - b).max() for a, b in zip(old.m, new.m, strict=True))
        if max(abs(new.match_rate - old.match_rate), *changes) < _TOLERANCE:
            break
    return new


def e_step(
    fields: list[Field], given: Parameters, record: np.ndarray, row: np.ndarray, rows: int
) -> Posterior:
    """p = odds / (1 + the sum of its record's odds), where odds = pi / (1 - pi) * L / (1 + S).

    L = prod(B) / rows and S = rho * prod(a B + 1 - a) / rows. Manual: linkage.md#the-e-step
    """
    factors = np.array([field.bayes_factor(m) for field, m in zip(fields, given.m, strict=True)])
    inherited = given.inherited[:, None]
    as_relative = inherited * factors + 1 - inherited
    same, related = _product(factors) / rows, given.relatives * _product(as_relative) / rows
    odds = given.match_rate / (1 - given.match_rate) * same / (1 + related)
    match = odds / (1 + np.bincount(record, odds)[record])
    # Nor can a row be the match of several records.
    match /= np.maximum(np.bincount(row, match), 1)[row]
    rival = np.maximum(np.bincount(record, match)[record] - match, 0) / (1 + related + given.copies * same)
    relative = rival * related
    return Posterior(
        match, relative, rival * given.copies * same, inherited * factors / as_relative * relative
    )


def m_step(fields: list[Field], posterior: Posterior, records: float) -> Parameters:
    """Smoothed ratios of expected counts; m is the sum of p by level. Manual: linkage.md#the-m-step"""
    matches, relatives = posterior.match.sum(), posterior.relative.sum()
    return Parameters(
        m=[field.estimate_m(posterior.match) for field in fields],
        match_rate=min((matches + 0.5) / (records + 1), 0.999),
        relatives=relatives / (matches + 1),
        copies=posterior.copy.sum() / (matches + 1),
        inherited=(posterior.inherited.sum(1) + 0.5) / (relatives + 1),
    )


def _product(factors: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(np.log(factors).sum(0), _LARGEST_LOG))
