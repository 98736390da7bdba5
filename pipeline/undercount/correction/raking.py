"""Raking (Deming and Stephan 1940): error rates differ by covariate as far as the errors found show."""

from typing import NamedTuple

import numpy as np

from undercount.correction.errors import StepErrors
from undercount.correction.strata import UNKNOWN, Strata, matching_pairs

# The belief that a covariate's levels err alike is worth this many errors found for each level.
LEVEL_PRIOR = 0.25
# A covariate with more levels than this gets error rates of its own only at two errors found per level.
FEW_LEVELS = 10
SWEEPS = 6

Margin = tuple[np.ndarray, np.ndarray]
"""A covariate's level in each stratum, and each level's relative error rate by replicate."""


class Shares(NamedTuple):
    """The share of each kind of error that equal error rates would put in each stratum."""

    kind: np.ndarray
    stratum: np.ndarray
    share: np.ndarray

    def of(self, kinds: np.ndarray) -> "Shares":
        return Shares(*(column[kinds[self.kind]] for column in self))


class Raking:
    """Rakes the expected shares to the margins of the errors found, which replicates reweight at random.

    A level's margin is its weighted errors plus a prior, LEVEL_PRIOR * levels * its expected share.
    Manual: method.md#the-spread-over-strata
    """

    def __init__(self, errors: StepErrors, strata: Strata, replicates: int, random: np.random.Generator):
        self._errors, self._strata, self._random = errors, strata, random
        wrong = errors.answers.wrong
        found = [errors.kind_of_error, errors.answers.stratum[wrong], errors.answers.own_stratum[wrong]]
        located = _located_by_screen(errors)
        extrapolated = ((errors.weight > 0) & ~located)[errors.kind_of_error]
        distinct, position = np.unique(np.column_stack(found)[extrapolated], axis=0, return_inverse=True)
        count = np.bincount(position.ravel(), errors.answers.share[wrong][extrapolated], len(distinct))
        answered = (*distinct.T, count, errors.weight[distinct[:, 0]])
        columns = map(np.concatenate, zip(answered, _screened(errors, located), strict=True))
        self._kind, self._stratum, self._own_stratum, self._count, self._weight = columns
        self._drawn = np.vstack([self._count, random.gamma(self._count, size=(replicates, len(self._count)))])

    def of_rows(self, kinds: np.ndarray, shares: Shares) -> list[Margin]:
        """By the rows that the errors were found on. Correction groups have classes of their own already."""
        return self._rake(kinds, shares, self._stratum, self._strata.ungrouped, with_unknown=True)

    def of_misclassified(self, shares: Shares) -> list[Margin]:
        """By the records' own values. An unknown one says nothing, since the true partner may supply it."""
        columns = list(range(len(self._strata.columns)))
        return self._rake(self._errors.misclassified, shares, self._own_stratum, columns, with_unknown=False)

    def _rake(
        self, kinds: np.ndarray, shares: Shares, stratum: np.ndarray, columns: list[int], with_unknown: bool
    ) -> list[Margin]:
        errors = self._errors
        weight = self._weight * kinds[self._kind]
        # In units of the typical error's weight, counts have about a Poisson variance.
        weight = weight * (weight @ self._count) / max(weight**2 @ self._count, 1e-300)
        mass = errors.found * errors.weight + 1e-6 * errors.allowed * errors.allowed_weight + 1e-12
        expected = mass[shares.kind] * shares.share
        kind = np.unique(shares.kind, return_inverse=True)[1]
        margins = []
        for column in columns:
            values, level = np.unique(self._strata.codes[:, column], return_inverse=True)
            table = np.zeros((kind.max() + 1, len(values)))
            np.add.at(table, (kind, level[shares.stratum]), expected)
            share = table.sum(axis=0) * (with_unknown | (values != UNKNOWN))
            present = share > 1e-6 * expected.sum()
            counted = weight * present[level[stratum]]
            enough = present.sum() <= max(FEW_LEVELS, counted @ self._count / 2)
            if present.sum() < 2 or not enough or not (with_unknown or counted.any()):
                continue
            share = share[present] / share[present].sum()
            by_level = np.zeros((len(values), len(self._drawn)))
            np.add.at(by_level, level[stratum], (self._drawn * counted).T)
            prior = LEVEL_PRIOR * len(share) * share
            # The floor keeps a replicate from having no level at all.
            drawn = self._random.gamma(prior, size=(len(self._drawn) - 1, len(prior))) + 1e-12
            seen = by_level[present].T + np.vstack([prior, drawn])
            factor = np.ones((len(seen), len(values)))
            factor[:, present] = _factors(table[:, present], seen / seen.sum(axis=1, keepdims=True))
            margins.append((level, factor))
            # The next covariate explains only what this one leaves.
            expected = expected * factor[0, level[shares.stratum]]
            expected *= mass[shares.kind] / np.bincount(kind, expected)[kind]
        return margins


def _located_by_screen(errors: StepErrors) -> np.ndarray:
    """The kinds in screened classes that are mostly wrong: those classes' own strata show where they lie."""
    if errors.classes.decoys is None:
        return np.zeros(len(errors.found), bool)
    gains = (errors.true & ~errors.observed > 0) & ~errors.misclassified
    found = np.bincount(errors.review_class, errors.found * gains, len(errors.sample.answered))
    return (
        gains
        & (errors.found * errors.weight > 0)
        & (found > 0.7 * errors.sample.answered)[errors.review_class]
    )


def _screened(errors: StepErrors, located: np.ndarray) -> tuple[np.ndarray, ...]:
    """Kind, stratum, own stratum, count and weight, as if the screened records had been the errors found."""
    classes, kinds, patterns = errors.classes, np.flatnonzero(located), 1 << errors.classes.step
    of_kind = (errors.review_class * patterns + errors.observed)[kinds]
    cell, row_cell = np.unique(
        np.column_stack([errors.row_class * patterns + classes.row_observed, classes.row_stratum]),
        axis=0,
        return_inverse=True,
    )
    position, at = matching_pairs(of_kind, cell[:, 0])
    records, kind = np.bincount(row_cell.ravel(), classes.row_records)[at], kinds[position]
    expansion = errors.sample.expansion[errors.review_class[kind]]
    count = (
        (errors.found * errors.weight)[kind] / expansion * records / np.bincount(position, records)[position]
    )
    return kind, cell[at, 1], cell[at, 1], count, expansion


def _factors(table: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Factors that give the columns each row of `shares`, while the table's rows keep their totals."""
    totals = table.sum(axis=1)
    factor = np.ones_like(shares)
    for _ in range(SWEEPS):
        reached = factor * ((totals / (factor @ table.T + 1e-300)) @ table) / totals.sum()
        factor = np.clip(factor * shares / reached, 1e-4, 1e4)
    return factor
