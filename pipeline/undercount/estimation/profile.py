"""The multinomial profile likelihood interval (Cormack 1992), with exact factorials."""

import math
from dataclasses import replace

import numpy as np

from undercount.errors import NoEstimateError
from undercount.estimation.design import build_design, heterogeneity_terms
from undercount.estimation.likelihood import Likelihood
from undercount.estimation.solution import Solution
from undercount.estimation.variance import normal_quantile


def profile_limits(solution: Solution, level: float, *, chao: bool) -> tuple[float, float]:
    """Limits for the number of people on no list."""
    from scipy.optimize import brentq, minimize_scalar

    profile, estimate = _Profile(solution, chao), float(solution.unobserved.sum())
    tolerance = 1e-7 * (estimate + 1)
    peak = minimize_scalar(
        lambda m: -profile(m), bounds=(estimate / 1e6, 2 * estimate + 1), options={"xatol": 100 * tolerance}
    )
    cut = -peak.fun - normal_quantile(level) ** 2 / 2
    low, high = peak.x, peak.x
    while profile(low) > cut and low > 1e-7:
        low /= 2 if low > 0.1 else 100
    while profile(high) > cut:
        high = 2 * high + 1
        if high > 1e13:
            raise NoEstimateError(f"The profile likelihood of {solution.model.text} sets no upper limit.")
    lower = brentq(lambda m: profile(m) - cut, low, peak.x, xtol=tolerance) if low > 1e-7 else 0.0
    return lower, brentq(lambda m: profile(m) - cut, peak.x, high, xtol=tolerance)


class _Profile:
    def __init__(self, solution: Solution, chao: bool) -> None:
        layout = solution.layout
        self.observed, self.free_terms = solution.point.likelihood, 0
        self.start: np.ndarray | None = solution.point.coefficients
        hidden = solution.unobserved_rows[solution.open_strata]
        if chao:
            # Which of Chao's terms are negative depends on the size, so each point drops its own.
            terms = heterogeneity_terms("chao", len(layout.lists))
            design = build_design(layout, replace(solution.model, heterogeneity=terms))
            shares = layout.shares(solution.counts)
            self.observed = Likelihood(design.observed, solution.counts, shares, layout.spread)
            hidden, self.free_terms, self.start = design.unobserved, len(terms), None
        self.complete = _with_unobserved(self.observed, hidden)

    def __call__(self, unobserved: float) -> float:
        counts = self.complete.counts.copy()
        counts[-1] = unobserved
        likelihood, free = replace(self.complete, counts=counts), self.free_terms
        point, _ = likelihood.maximise(self.start)
        while free and (point.coefficients[-free:] < 0).any():
            kept = np.ones(len(point.coefficients), bool)
            kept[len(kept) - free + (point.coefficients[-free:] < 0).argmax()] = False
            likelihood, free = replace(likelihood, design=likelihood.design[:, kept]), free - 1
            point, _ = likelihood.maximise()
        size = counts.sum()
        return (
            point.value + size - size * math.log(size) + math.lgamma(size + 1) - math.lgamma(unobserved + 1)
        )


def _with_unobserved(likelihood: Likelihood, hidden: np.ndarray) -> Likelihood:
    """Adds the people on no list as the last entry: a cell or, with strata, a group of unknown stratum."""
    from scipy import sparse

    stack = np.vstack if isinstance(hidden, np.ndarray) else lambda parts: sparse.vstack(parts, format="csr")
    design, cells, strata = stack([likelihood.design, hidden]), likelihood.cells, hidden.shape[0]
    if strata == 1 and likelihood.spread is None:
        return Likelihood(design, np.append(likelihood.counts, 0), np.ones(cells + 1), None)
    groups = sparse.csr_array((0, cells)) if likelihood.spread is None else likelihood.spread
    spread = sparse.block_diag([groups, sparse.csr_array(np.ones((1, strata)))], format="csr")
    counts, shares = (
        np.insert(values, cells, np.zeros(strata)) for values in (likelihood.counts, likelihood.shares)
    )
    return Likelihood(design, np.append(counts, 0), np.append(shares, 1), spread)
