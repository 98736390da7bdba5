"""Judges a model's fit to a corrected table, whose cells share the sampling error of a review.

With fitted cells mu, residuals e, J = diag(mu) X and V = diag(mu) + the review's covariance,

    Q = min over b of (e - J b)' V^-1 (e - J b).

The Poisson share of Q is then measured as a deviance, not as Pearson's statistic. Large counts give the same
value either way; in sparse tables only the deviance can compare models, and Q tends to it as the noise fades.
"""

from dataclasses import dataclass

import numpy as np

from undercount.estimation.information import scale_rows
from undercount.estimation.layout import Layout
from undercount.estimation.solution import Solution


@dataclass(frozen=True)
class ReviewNoise:
    """The review's covariance, as `factors @ factors.T + diag(extra)`."""

    factors: np.ndarray
    extra: np.ndarray


def measure_noise(layout: Layout, counts: np.ndarray, replicates: np.ndarray | None) -> ReviewNoise | None:
    if replicates is None:
        return None
    if layout.spread is not None:
        # The shares of unknown values are fitted freely, so noise in them leaves no residual.
        shares = layout.shares(counts)
        replicates = np.array([row * shares / np.maximum(layout.shares(row), 1e-12) for row in replicates])
    deviations = (replicates - replicates.mean(axis=0)).T / np.sqrt(len(replicates) - 1)
    poisson = np.maximum(counts, replicates.mean(axis=0)) + 0.5
    scaled = scale_rows(deviations, poisson**-0.5)
    sizes, directions = np.linalg.eigh(scaled.T @ scaled)
    matters = sizes > 1e-6
    if not matters.any():
        return None
    variances = (deviations**2).sum(axis=1)
    return ReviewNoise(deviations @ directions[:, matters], variances * _unseen_share(deviations, poisson))


def _unseen_share(deviations: np.ndarray, poisson: np.ndarray) -> float:
    """How much of each cell's review variance to add again on the diagonal, for what the replicates missed.

    R replicates span fewer than R directions and understate some of those; noise there would read as
    dependence. Each replicate is held out in turn: the share is the least for which, with Poisson noise, it
    scores no more against the others than a true covariance would let it, the number of cells.
    """
    cells, replicates = deviations.shape
    variances = (deviations**2).sum(axis=1)
    tried = (1 / max((variances / poisson).sum(), 1.0)) * 3.0 ** np.arange(-1, 40)
    for share in (0.0, *tried[tried < 3]):
        diagonal = poisson + share * variances
        scaled = scale_rows(deviations, diagonal**-0.5)
        inverse = np.linalg.inv(np.eye(replicates) + scaled.T @ scaled)
        # Centring takes 1/R from every replicate's leverage.
        held_out = (1 - inverse.diagonal()) / np.maximum(inverse.diagonal() - 1 / replicates, 1e-12)
        own = poisson / diagonal
        of_poisson = own.sum() - np.vdot(inverse, scaled.T @ scale_rows(scaled, own))
        if held_out.sum() + of_poisson <= cells + 1:
            return share
    return 3.0


def deviance_less_pearson(means: np.ndarray, relative: np.ndarray) -> np.ndarray:
    """Cell by cell, for counts of `means * (1 + relative)`. Below a count of zero it stays as it is there."""
    relative = np.maximum(relative, -1 + 1e-12)
    return means * (2 * ((1 + relative) * np.log1p(relative) - relative) - relative**2)


class Misfit:
    """Q for tables near the one that was fitted. V is never formed: it is a diagonal plus a low rank."""

    def __init__(self, solution: Solution, noise: ReviewNoise | None) -> None:
        self._point, self._live = solution.point, solution.live
        self._means = solution.point.expected
        variances = self._means + (0 if noise is None else noise.extra[self._live])
        self._weights = np.divide(1, variances, out=np.zeros(len(variances)), where=self._means > 0)
        self._information = solution.point.weighted(self._means**2 * self._weights)
        self._factors = np.zeros((len(variances), 0))
        if noise is not None:
            self._factors = self._unexplained(noise.factors[self._live])
        scaled = scale_rows(self._factors, np.sqrt(self._weights))
        self._core = np.eye(scaled.shape[1]) + scaled.T @ scaled

    def _unexplained(self, residuals: np.ndarray) -> np.ndarray:
        score = self._point.columns_times(scale_rows(residuals, self._means * self._weights))
        return residuals - scale_rows(self._point.rows_times(self._information.solve(score)), self._means)

    def __call__(self, tables: np.ndarray) -> np.ndarray:
        """One value for each row of `tables`."""
        residuals = self._unexplained((tables[:, self._live] - self._means).T)
        review = np.linalg.solve(self._core, self._factors.T @ scale_rows(residuals, self._weights))
        residuals -= self._factors @ review
        relative = scale_rows(residuals, self._weights)
        by_cell = residuals * relative + deviance_less_pearson(self._means[:, None], relative)
        return by_cell.sum(axis=0) + (review**2).sum(axis=0)


def misfit(solution: Solution, noise: ReviewNoise | None) -> float:
    """Q, or the deviance for a table without review noise."""
    return solution.deviance if noise is None else float(Misfit(solution, noise)(solution.counts[None])[0])


def batch_misfit(
    designs: np.ndarray, counts: np.ndarray, means: np.ndarray, noise: ReviewNoise
) -> np.ndarray:
    """Q for many models of one small table without covariates."""
    live = means > 0
    covariance = (
        (noise.factors @ noise.factors.T + np.diag(noise.extra)) * live[:, :, None] * live[:, None, :]
    )
    covariance += np.where(live, means, 1)[:, :, None] * np.eye(len(counts))
    slopes = designs * means[:, :, None]
    both = np.concatenate([slopes, (counts - means)[:, :, None]], axis=2)
    solved = np.linalg.solve(covariance, both)
    products = slopes.transpose(0, 2, 1) @ solved
    information = products[:, :, :-1] + np.eye(slopes.shape[2]) * ~slopes.any(axis=1)[:, None, :]
    shift = np.linalg.solve(information, products[:, :, -1:])
    residuals, relative = ((part[:, :, -1:] - part[:, :, :-1] @ shift)[:, :, 0] for part in (both, solved))
    return (residuals * relative + deviance_less_pearson(means, relative)).sum(axis=1)
