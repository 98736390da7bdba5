"""Stratified random sampling without replacement (Cochran 1977, chapter 5), for any clerical check."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class StratifiedSample:
    """By class: its `records` N, and the n of them that were `answered`. An empty class weighs nothing."""

    records: np.ndarray
    answered: np.ndarray

    @property
    def design_weight(self) -> np.ndarray:
        """d = N / n, the records that an answer stands for (Horvitz and Thompson 1952).

        Manual: method.md#design-weights
        """
        return self.records / np.maximum(self.answered, 1)

    @property
    def unreviewed(self) -> np.ndarray:
        return self.records - self.answered

    @property
    def unreviewed_weight(self) -> np.ndarray:
        """d - 1: the same without the answered record itself, which needs no estimating."""
        return np.maximum(self.design_weight - 1, 0)

    @property
    def variance_factor(self) -> np.ndarray:
        """N (N - n) / n, which turns the variance between records into that of the class's total."""
        return self.design_weight * self.unreviewed

    def unit_variance(self, of_class: np.ndarray, found: np.ndarray, value: np.ndarray) -> np.ndarray:
        """s^2 by class, where `found` answers of each kind have its `value` and all others zero."""
        total, squares = (np.bincount(of_class, found * value**p, len(self.records)) for p in (1, 2))
        about_mean = np.maximum(squares - total**2 / np.maximum(self.answered, 1), 0)
        return about_mean / np.maximum(self.answered - 1, 1)

    def replicate(
        self, of_class: np.ndarray, found: np.ndarray, replicates: int, random: np.random.Generator
    ) -> np.ndarray:
        """Replicate by kind: the unreviewed records of each kind of which `found` were answered.

        A class's shares are Dirichlet(a found / n), as in Rubin's (1981) Bayesian bootstrap. The
        concentration a = (n - 1) (N - n) / N - 1 gives the unbiased variance of sampling without
        replacement. Unlike a resample, this is smooth when errors are few.

        Manual: method.md#replicates
        """
        answered = np.maximum(self.answered, 1)
        concentration = np.maximum((answered - 1) * self.unreviewed / np.maximum(self.records, 1) - 1, 0.5)
        per_answer = concentration / answered
        others = answered - np.bincount(of_class, found, len(answered))
        drawn = random.gamma(found * per_answer[of_class], size=(replicates, len(found)))
        total = random.gamma(others * per_answer, size=(replicates, len(others)))
        np.add.at(total.T, of_class, drawn.T)
        return drawn / total[:, of_class] * self.unreviewed[of_class]
