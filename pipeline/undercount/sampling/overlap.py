"""Two samples that were drawn by the same permanent random numbers, and so share most of their units."""

import numpy as np
import pandas as pd

from undercount.sampling import tuning
from undercount.schemas.tables import UNITS


def covariance(one: pd.DataFrame, other: pd.DataFrame, value: str) -> float:
    """Of the errors in two samples' totals of a column. Given one sample twice, it is the variance.

    A unit is in both samples with the smaller of its two chances, at each phase.
    Manual: years.md#the-samples
    """
    first, second = _departures(UNITS.check(one), value), _departures(UNITS.check(other), value)
    both = first.merge(second, on="lot", suffixes=("", "_other"))
    of_second, of_first = _factors(both)
    in_class, in_screen = (both[name] * both[f"{name}_other"] for name in ("in_class", "in_screen"))
    return float(of_second @ in_class + of_first @ in_screen)


def overlap(one: pd.DataFrame, other: pd.DataFrame, risk: str | None = None) -> float:
    """The correlation of the two errors for a rare and lasting trait, to which units are at this `risk`.

    Units count only while they stay linked as they were.
    """

    def product(first: pd.DataFrame, second: pd.DataFrame) -> float:
        both = first.merge(second, on=["lot", "observed"], suffixes=("", "_other"))
        size = np.sqrt(both[risk] * both[f"{risk}_other"]) if risk else 1
        return float((np.add(*_factors(both)) * size).sum())

    apart = product(one, one) + product(other, other)
    return 2 * product(one, other) / apart if apart else 1.0


def measured_factors(group: np.ndarray, found: np.ndarray, expected: np.ndarray) -> dict[float, float]:
    """By group of classes, the variance that an earlier sample `found` over that which was `expected`.

    Manual: years.md#how-the-sample-is-shared-out
    """
    sums = pd.DataFrame({"found": found, "expected": expected}).groupby(group).sum() + tuning.PRIOR_FINDINGS
    # Rounded so that no processor's last digit can change the sample.
    return (sums["found"] / sums["expected"]).round(3).to_dict()


def _factors(both: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """What a unit of both samples stands for in the covariance of the second phase, and of the first."""
    weights, expansions = (
        np.sort(both[[name, f"{name}_other"]].to_numpy(float), axis=1).T for name in ("weight", "expansion")
    )
    return (
        expansions.prod(axis=0) * weights[1] * (weights[0] - 1),
        weights[1] * expansions[1] * (expansions[0] - 1),
    )


def _departures(units: pd.DataFrame, value: str) -> pd.DataFrame:
    """Each unit's value less the mean of its class, and less that of its first-phase class."""
    values, of_class = units[value], units[value].groupby(units["of_class"])
    size = of_class.transform("size")
    sums = units[["weight"]].assign(total=values * units["weight"]).groupby(units["screen_class"])
    return units[["lot", "weight", "expansion"]].assign(
        in_class=(values - of_class.transform("mean")) * np.sqrt(size / np.maximum(size - 1, 1)),
        in_screen=values - sums["total"].transform("sum") / sums["weight"].transform("sum"),
    )
