"""Summaries of replicates, each with its Monte Carlo standard error.

A replicate without a finite value is left out of means, so a study should also report `failures`.
In `coverage` it counts as a miss.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Measure(NamedTuple):
    value: float
    error: float

    def columns(self, name: str) -> dict[str, float]:
        """The two cells of a summary row: `name` and `name_mcse`."""
        return {name: self.value, f"{name}_mcse": self.error}


def _finite(values: ArrayLike) -> np.ndarray:
    numbers = np.asarray(values, dtype=float)
    return numbers[np.isfinite(numbers)]


def failures(values: ArrayLike) -> int:
    """The number of replicates without a finite value."""
    return int(np.size(values) - _finite(values).size)


def mean(values: ArrayLike) -> Measure:
    numbers = _finite(values)
    if numbers.size < 2:
        return Measure(float(numbers[0]) if numbers.size else math.nan, math.nan)
    return Measure(float(numbers.mean()), float(numbers.std(ddof=1) / math.sqrt(numbers.size)))


def bias(estimates: ArrayLike, reference: ArrayLike) -> Measure:
    """Against the truth, or paired against each replicate's own reference (its perfect-linkage estimate)."""
    return mean(np.asarray(estimates, dtype=float) - np.asarray(reference, dtype=float))


def standard_deviation(values: ArrayLike) -> Measure:
    """The error uses the fourth moment, because estimates of a population's size are far from normal."""
    numbers = _finite(values)
    if numbers.size < 2:
        return Measure(math.nan, math.nan)
    square = mean((numbers - numbers.mean()) ** 2 * numbers.size / (numbers.size - 1))
    root = math.sqrt(square.value)
    return Measure(root, square.error / (2 * root) if root else square.error)


def share(happened: ArrayLike) -> Measure:
    flags = np.asarray(happened, dtype=bool)
    if not flags.size:
        return Measure(math.nan, math.nan)
    value = float(flags.mean())
    return Measure(value, math.sqrt(value * (1 - value) / flags.size))


def coverage(lower: ArrayLike, upper: ArrayLike, truth: ArrayLike) -> Measure:
    """The share of all replicates whose interval holds the truth, ends included."""
    low, high, true = (np.asarray(values, dtype=float) for values in (lower, upper, truth))
    return share((low <= true) & (true <= high))
