"""The arithmetic of two lists and of a rematch study: a simple random sample of list one, checked again."""

import math
from dataclasses import dataclass

import numpy as np

from undercount.errors import InputError


def capture_variance(first: np.ndarray, second: np.ndarray, matches: np.ndarray) -> np.ndarray:
    """Of Petersen's estimate under perfect linkage: n1 n2 (n1 - n11)(n2 - n11) / n11^3 (Wolter 1986)."""
    return first * second * (first - matches) * (second - matches) / matches**3


@dataclass(frozen=True)
class Rematch:
    """Counts of sampled records of list one. Each is an array, with one entry per sample.

    Attributes:
        reviewed: All of them.
        false_negatives: Not linked, but with a true match.
        false_positives: Linked, but with no true match.
    """

    reviewed: np.ndarray
    false_negatives: np.ndarray
    false_positives: np.ndarray

    @property
    def net_error(self) -> np.ndarray:
        """The mean of y, which is 1 for a false negative, -1 for a false positive and otherwise 0."""
        return (self.false_negatives - self.false_positives) / self.reviewed

    @property
    def sample_variance(self) -> np.ndarray:
        """The sample variance of y."""
        errors = self.false_negatives + self.false_positives
        return (errors - self.reviewed * self.net_error**2) / (self.reviewed - 1)

    def per_record(self, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The matches to add for each of list one's `first` records, and its variance (Racinskij 2020).

        They are the mean of y and s^2 (1 / reviewed - 1 / first).
        """
        return self.net_error, self.sample_variance * (1 / self.reviewed - 1 / first)

    def per_link(self, first: np.ndarray, linked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """D&F+: the matches to add for each link, sum of y / `linked`, the sample's links; and its variance.

        That is a ratio estimator's, from the residuals y - ratio * link (Cochran 1977).
        """
        ratio = (self.false_negatives - self.false_positives) / linked
        squares = (
            self.false_negatives
            + self.false_positives * (1 + ratio) ** 2
            + (linked - self.false_positives) * ratio**2
        )
        return ratio, (1 - self.reviewed / first) * self.reviewed / (self.reviewed - 1) * squares / linked**2


def records_to_review(first: float, capture: float, unit_variance: float, target: float) -> int:
    """The least n for which `capture + unit_variance * (1 / n - 1 / first)` is at most `target` squared."""
    if target < math.sqrt(capture):
        raise InputError(
            f"No review can bring the standard error down to {target:,.1f}: "
            f"with perfect linkage it is {math.sqrt(capture):,.1f}."
        )
    needed = 1 / ((target**2 - capture) / unit_variance + 1 / first) if unit_variance else 0
    return min(max(2, math.ceil(needed)), math.ceil(first))
