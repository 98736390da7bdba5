"""Domains: the sums of strata that a table's covariates tell apart, with their errors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from undercount.estimation.result.figures import Estimated, FitFigures
from undercount.population.hashes import mixed
from undercount.ratios import ratio
from undercount.tables.errors.strata import StrataErrors, strata_of
from undercount.tables.groups import group_numbers, positions


@dataclass(frozen=True)
class Errors:
    """Of several figures. A reach has the distances down and up to the limits, in two columns."""

    variance: np.ndarray
    sampling_reach: np.ndarray
    reach: np.ndarray

    def of_parts(self, whole: np.ndarray, of_variance: np.ndarray, of_unobserved: np.ndarray) -> "Errors":
        """Of parts that have these shares of the figure at `whole`. Manual: tables.md#the-strata"""
        sampling, reach = self.sampling_reach[whole] ** 2, self.reach[whole] ** 2
        own, assumed = sampling * of_variance[:, None], of_unobserved[:, None] ** 2
        # Outside figures can make an interval narrower than the sampling interval.
        squares = np.maximum(own + assumed * (reach - sampling), np.minimum(assumed * reach, own))
        return Errors(self.variance[whole] * of_variance, np.sqrt(own), np.sqrt(squares))


class Domains:
    """A domain takes the errors that estimate.json has for it, or a part of those of a margin that holds it.

    Attributes:
        levels: Those of each domain, in the table's covariates.
        listed: Its `se`, `lower` and `upper` in estimate.json; empty if it is not there.
        variance: Its variance by the stored covariance.
    """

    def __init__(self, figures: FitFigures, covariance: StrataErrors, columns: Sequence[str]) -> None:
        self._figures, self._covariance, self._strata = figures, covariance, strata_of(figures)
        sizes: Sequence[Estimated] = figures.strata or [figures]
        estimate, observed = np.array([(each.estimate, each.observed) for each in sizes]).T
        self._unobserved = np.maximum(estimate - observed, 0)
        self._marks = mixed(np.arange(len(sizes), dtype=np.uint64), 0)
        self._of_stratum = number = group_numbers(self._strata[list(columns)])
        self._first = np.unique(number, return_index=True)[1]
        self.levels = self._strata[list(columns)].iloc[self._first].reset_index(drop=True)
        self.estimate, self.observed, self.unobserved = (
            np.bincount(number, each) for each in (estimate, observed, self._unobserved)
        )
        self.variance = self._variance(number)
        self.listed = pd.DataFrame(np.nan, self.levels.index, ["se", "lower", "upper"])
        self.errors = self._errors()

    def _errors(self) -> Errors:
        count, marks = len(self.levels), self._marks_of(self._of_stratum)
        best, smallest = Errors(np.zeros(count), *np.zeros((2, count, 2))), np.full(count, np.inf)
        for number, sizes in self._listed():
            whole, figures = number[self._first], [(s.se, *s.interval, s.estimate) for s in sizes]
            cut = np.bincount(self._of_stratum, number != whole[self._of_stratum]) > 0
            # Under nested covariates, the same strata have several names.
            is_same = self._marks_of(number)[whole] == marks
            listed = np.array(figures)[whole]
            self.listed.loc[is_same] = listed[is_same, :3]
            size = np.where(is_same, -1, np.where(cut, np.inf, listed[:, 3]))
            variance, unobserved = self._variance(number)[whole], np.bincount(number, self._unobserved)[whole]
            own = self._as_errors(sizes).of_parts(
                whole,
                np.where(is_same, 1, ratio(self.variance, variance)),
                np.where(is_same, 1, ratio(self.unobserved, unobserved)),
            )
            closer = size < smallest
            for name, values in vars(own).items():
                getattr(best, name)[closer] = values[closer]
            smallest = np.minimum(size, smallest)
        return best

    def _listed(self) -> Iterator[tuple[np.ndarray, Sequence[Estimated]]]:
        """The total, each set of margins and the strata, with the position of each stratum among them."""
        figures = self._figures
        yield np.zeros(len(self._strata), np.int64), [figures]
        for names in dict.fromkeys(tuple(margin.levels) for margin in figures.margins):
            margins = [margin for margin in figures.margins if tuple(margin.levels) == names]
            columns = [f"c{figures.covariates.index(name)}" for name in names]
            levels = pd.DataFrame([list(each.levels.values()) for each in margins], columns=columns)
            yield positions(self._strata, levels), margins
        if figures.strata:
            yield np.arange(len(self._strata)), figures.strata

    def _as_errors(self, sizes: Sequence[Estimated]) -> Errors:
        estimate, se = np.array([(each.estimate, each.se) for each in sizes]).T
        sampling, reach = (
            (np.array(limits) - estimate[:, None]) * [-1, 1]
            for limits in ([each.sampling_interval for each in sizes], [each.interval for each in sizes])
        )
        # Outside figures or a stated range move an estimate, and leave its sampling interval where it was.
        is_moved = (sampling < 0).any(axis=1) | bool(self._figures.known)
        sampling[is_moved] = sampling[is_moved].mean(axis=1, keepdims=True)
        return Errors(se**2, sampling, np.maximum(reach, 0))

    def _variance(self, number: np.ndarray) -> np.ndarray:
        covariance, strata = self._covariance, np.arange(len(number))
        sums = sparse.csr_array((np.ones(len(number)), (number, strata)))
        shared = (((sums @ part) ** 2).sum(axis=1) for part in (covariance.of_fit, covariance.of_transfers))
        return sum(shared, sums @ covariance.independent)

    def _marks_of(self, number: np.ndarray) -> np.ndarray:
        """A hash of each group's set of strata."""
        marks = np.zeros(number.max() + 1, np.uint64)
        np.add.at(marks, number, self._marks)
        return marks
