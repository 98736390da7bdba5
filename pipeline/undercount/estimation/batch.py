"""Fits thousands of small Poisson models at once: many models of one table, or one model of many tables."""

from dataclasses import dataclass

import numpy as np

from undercount.estimation.design import Matrix
from undercount.estimation.likelihood import LARGEST_STEP, LEAST_DECREMENT

_ITERATIONS = 50


@dataclass(frozen=True)
class Fits:
    """One row for each fit. Only the rows where `exists` holds mean anything."""

    exists: np.ndarray
    means: np.ndarray
    completed: np.ndarray
    unobserved: np.ndarray
    # The log-likelihood, less terms that are the same for every model of a table.
    log_likelihood: np.ndarray


def fit_batch(
    design: np.ndarray,
    unobserved: np.ndarray,
    counts: np.ndarray,
    *,
    incidence: Matrix | None = None,
    shares: np.ndarray | None = None,
    start: np.ndarray | None = None,
    possible: np.ndarray | bool = True,
    wanted: np.ndarray | bool = True,
) -> Fits:
    """Fits each row of `counts`. `design` is one matrix for all, or a stack with one for each row.

    Cells that are not `possible` are structural zeros. Strata that are not `wanted` need have no estimate.
    """
    with np.errstate(all="ignore"):
        return _Batch(design, counts, incidence, shares, possible).fit(unobserved, start, wanted)


def _times(design: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    return coefficients @ design.T if design.ndim == 2 else (design @ coefficients[:, :, None])[:, :, 0]


def _margins(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    return values @ design if design.ndim == 2 else (values[:, None, :] @ design)[:, 0]


def _gram(design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (design.swapaxes(-1, -2) * weights[:, None, :]) @ design


def _solve(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The ridge lets terms at minus infinity, whose rows are zero, stay in place."""
    diagonal = np.einsum("bii->bi", matrices)
    diagonal += 1e-13 * abs(diagonal) + 1e-12
    return np.linalg.solve(matrices, right)


class _Batch:
    def __init__(
        self,
        design: np.ndarray,
        counts: np.ndarray,
        incidence: Matrix | None,
        shares: np.ndarray | None,
        possible: np.ndarray | bool,
    ):
        self.design, self.shares = design, shares
        self.incidence = None if incidence is None else incidence.toarray() * possible
        cells = design.shape[-2]
        self.counts, self.groups = counts[:, :cells], counts[:, cells:]
        self.occupied = self.counts if self.incidence is None else self.counts + self.groups @ self.incidence
        self.empty_terms = _margins(design, self.occupied) == 0
        self.support = (_times(design, self.empty_terms.astype(float)) == 0) & possible

    def _design(self, rows: np.ndarray) -> np.ndarray:
        return self.design if self.design.ndim == 2 else self.design[rows]

    def _evaluate(self, rows: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        means = np.exp(np.minimum(logs, 300)) * self.support[rows]
        log_likelihood, completed = (self.counts[rows] * logs - means).sum(axis=1), self.counts[rows]
        if self.incidence is not None:
            totals = means @ self.incidence.T + 1e-300
            log_likelihood += (self.groups[rows] * np.log(totals)).sum(axis=1)
            completed = completed + means * (self.groups[rows] / totals @ self.incidence)
        return means, completed, log_likelihood

    def _information(self, design: np.ndarray, means: np.ndarray) -> np.ndarray:
        if self.incidence is None or self.shares is None:
            return _gram(design, means)
        cells = means.shape[1]
        sums = (self.incidence * means[:, None, :]) @ design
        of_groups = _gram(sums, self.shares[cells:] / (means @ self.incidence.T + 1e-300))
        return _gram(design, means * self.shares[:cells]) + of_groups

    def _start(self) -> np.ndarray:
        guess = self.occupied + 0.1
        working = (guess * np.log(guess) - 0.1) * self.support
        right = _margins(self.design, working)[:, :, None]
        return _solve(_gram(self.design, guess * self.support), right)[:, :, 0]

    def fit(self, unobserved: np.ndarray, start: np.ndarray | None, wanted: np.ndarray | bool) -> Fits:
        rows = np.arange(len(self.counts))
        coefficients = self._start() if start is None else np.tile(start, (len(rows), 1))
        interior_strata = (self.empty_terms @ unobserved.T == 0) & wanted
        logs = _times(self.design, coefficients)
        means, completed, log_likelihood = self._evaluate(rows, logs)
        exists = np.zeros(len(rows), bool)
        # Without covariates a model is unidentified exactly when its finite terms outnumber its support.
        rows = (
            rows[self.support.sum(axis=1) >= (~self.empty_terms).sum(axis=1)]
            if len(unobserved) == 1
            else rows
        )
        for _ in range(_ITERATIONS):
            if not len(rows):
                break
            design = self._design(rows)
            score = _margins(design, completed[rows] - means[rows])
            on_no_list = np.exp(np.minimum(coefficients[rows] @ unobserved.T, 300)) * interior_strata[rows]
            slope = on_no_list @ unobserved / (on_no_list.sum(axis=1, keepdims=True) + 1e-300)
            solved = _solve(self._information(design, means[rows]), np.stack([score, slope], axis=2))
            step, change = solved[:, :, 0], _times(design, solved[:, :, 0])
            reach, decrement = abs(change * self.support[rows]).max(axis=1), (score * step).sum(axis=1)
            length = np.minimum(1, LARGEST_STEP / reach)
            trying = np.arange(len(rows))
            for _ in range(20):
                at = rows[trying]
                trial_logs = logs[at] + length[trying, None] * change[trying]
                trial = self._evaluate(at, trial_logs)
                better = trial[2] >= log_likelihood[at] - 1e-13 * abs(log_likelihood[at]) - 1e-12
                at, taken, trying = at[better], trying[better], trying[~better]
                means[at], completed[at], log_likelihood[at] = (part[better] for part in trial)
                logs[at] = trial_logs[better]
                coefficients[at] += length[taken, None] * step[taken]
                if not len(trying):
                    break
                length[trying] /= 2
            converged, escaping = reach < 1e-4, (decrement < LEAST_DECREMENT) & (reach > 0.3)
            # The variance of the log of the unobserved total is astronomical where the data do not fix it.
            determined = abs((slope * solved[:, :, 1]).sum(axis=1)) < 1e4
            exists[rows] = determined & (converged | (escaping & (len(unobserved) > 1)))
            rows = rows[~(converged | escaping) & np.isfinite(reach)]
        on_no_list = np.exp(np.minimum(coefficients @ unobserved.T, 300)) * interior_strata
        return Fits(exists, means, completed, on_no_list, log_likelihood)
