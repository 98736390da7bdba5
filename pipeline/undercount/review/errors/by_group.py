"""The rates of false and of missed links at each level of each covariate, with standard errors."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from undercount.review.errors.totals import StepErrors
from undercount.schemas.step_summaries import GroupErrors

# No review is large enough to tell more levels apart, so the smaller ones are taken together.
MOST_LEVELS = 100
_UNKNOWN = -1


def errors_by_group(errors: StepErrors, values: pd.Series) -> list[GroupErrors]:
    """`values` is a covariate's level in each stratum. Levels without links are left out."""
    return list(_Groups(errors, values).each())


class _Groups:
    """A record belongs to the level of its row. Those of unknown level are shared out as the links are."""

    def __init__(self, errors: StepErrors, values: pd.Series) -> None:
        self._errors, self._covariate, classes = errors, str(values.name), errors.classes
        self._names, level = _largest_levels(errors, values)
        self._of_answer, of_row = level[errors.answers.stratum], level[classes.row_stratum]
        # By class and level. The last column, at position -1, is for the unknown level.
        self._records = np.zeros((len(classes.records), len(self._names) + 1))
        np.add.at(self._records, (errors.row_class, of_row), classes.row_records * classes.row_expansion)
        self._links = self._records[classes.linked].sum(axis=0)

    def each(self) -> Iterator[GroupErrors]:
        unlinked = self._records[~self._errors.classes.linked].sum(axis=0)
        # Where most lack the value, as on a register without that column, the rates would all be shared out.
        tells_false = self._links[_UNKNOWN] <= self._links.sum() / 2
        tells_missed = tells_false and unlinked[_UNKNOWN] <= unlinked.sum() / 2
        for level in np.flatnonzero(self._links[:_UNKNOWN]).tolist():
            false, missed = self._rates(level)
            yield GroupErrors(
                covariate=self._covariate,
                level=self._names[level],
                links=round(self._links[level]),
                reviewed=round(self._errors.answers.share @ (self._of_answer == level)),
                false_rate=false[0] if tells_false else None,
                false_rate_se=false[1] if tells_false else None,
                missed_rate=missed[0] if tells_missed else None,
                missed_rate_se=missed[1] if tells_missed else None,
            )

    def _rates(self, level: int) -> tuple[tuple[float, float], tuple[float, float] | tuple[None, None]]:
        """The rates of false and of missed links, each with its error. Manual: method.md#errors-by-group"""
        errors, answers = self._errors, self._errors.answers
        part = self._links[level] / self._links[:_UNKNOWN].sum()
        links = part * self._links.sum()
        member = (self._of_answer == level) + part * (self._of_answer == _UNKNOWN)
        in_class = self._records[:, level] + part * self._records[:, _UNKNOWN]
        in_class /= np.maximum(self._records.sum(axis=1), 1)
        # The level's share of each class is known, so chance in how many of it were drawn can be taken out.
        member += in_class[answers.review_class] - _class_mean(errors, member)

        def se(false_counts: float, missed_counts: float) -> float:
            by_answer = false_counts * answers.false_link + missed_counts * answers.missed_link
            squares = (false_counts * errors.false_link + missed_counts * errors.missed_link) ** 2
            # Links that no answer could find stand in one class, but belong to all levels.
            own = np.where(errors.is_added, part**2, in_class[errors.review_class])
            residual = member * (by_answer - _class_mean(errors, by_answer))
            variance = errors.variance_by_answer(member * by_answer, own * squares, residual)
            return math.sqrt(variance + _unseen_in_level(errors, by_answer, in_class))

        false = np.clip(errors.stands_for @ (member * answers.false_link), 0, links)
        missed = max(errors.stands_for @ (member * answers.missed_link), 0) + part * errors.added.sum()
        correct, false_rate = links - false, (float(false / links), se(1 / links, 0))
        if not (partnered := correct + missed):
            return false_rate, (None, None)
        return false_rate, (float(missed / partnered), se(missed / partnered**2, correct / partnered**2))


def _class_mean(errors: StepErrors, value: np.ndarray) -> np.ndarray:
    """By answer, the mean value in its class."""
    of_class, share = errors.answers.review_class, errors.answers.share
    return np.bincount(of_class, share * value)[of_class] / errors.sample.answered[of_class]


def _largest_levels(errors: StepErrors, values: pd.Series) -> tuple[list[str | None], np.ndarray]:
    """The names of the levels with most records, then None for all others; and each stratum's position."""
    level, names = pd.factorize(values, sort=True)
    if len(names) <= MOST_LEVELS:
        return [str(name) for name in names], level
    classes = errors.classes
    records = np.bincount(level[classes.row_stratum] + 1, classes.row_records, len(names) + 1)[1:]
    largest = np.sort(np.argsort(-records, kind="stable")[:MOST_LEVELS])
    position = np.append(np.full(len(names), MOST_LEVELS), _UNKNOWN)
    position[largest] = range(MOST_LEVELS)
    return [*(str(name) for name in names[largest]), None], position[level]


def _unseen_in_level(errors: StepErrors, by_answer: np.ndarray, in_class: np.ndarray) -> float:
    """The variance for errors of a kind that the review found, but may have passed over in this level.

    It is the step's own allowance, with the rates of the whole class in the place of the decoys'.
    """
    sample = errors.sample.overall
    between = sample.unit_variance(errors.answers.review_class, errors.answers.share, by_answer)
    whole = sample.variance_factor * between
    expected = whole * in_class
    if (variance := expected.sum()) <= 0:
        return 0.0
    # The variance that one such error brings, in each class and then typically.
    largest = np.zeros(len(whole))
    np.maximum.at(largest, errors.answers.review_class, by_answer**2)
    one_error = expected @ (sample.design_weight * sample.unreviewed_weight * largest) / variance
    to_find = variance / one_error
    return float(2 * one_error * (to_find / (1 + to_find)) ** 2 * (1 - variance / whole.sum()))
