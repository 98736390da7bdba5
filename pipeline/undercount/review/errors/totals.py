"""From one step's answers to the number of each kind of error among the records not reviewed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from undercount.review import tuning
from undercount.review.errors.classes import Answers, StepClasses, is_missed_link
from undercount.review.errors.unseen_errors import allowance_for
from undercount.review.reviewers.decoy_check import contradiction
from undercount.review.reviewers.fallibility import INFALLIBLE, Fallibility
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.tables import NO_CLASS


class StepErrors:
    """Each kind of error of one step: a class, an observed and a true pattern, and if the link is false.

    Attributes:
        doubt: Why the decoys cannot be trusted, if they cannot: for themselves, or by a `contradiction`.
        added, is_added: By kind, the missed links that no answer could find, and whether it is of those.
        sample: The classes, once those without answers are collapsed into others.
        review_class, observed, true, false_link, found: By kind; `found` counts the answers.
        misclassified: By kind, whether the record belongs in another stratum than the row it was put on.
        allowed, allowed_weight: By kind, the errors allowed for without being found, and the records that
            each would stand for.
    """

    def __init__(
        self,
        classes: StepClasses,
        answers: Answers,
        split_limit: float,
        fallibility: Fallibility = INFALLIBLE,
    ) -> None:
        """`split_limit` is the most people that the earlier steps can plausibly have split in two."""
        self.classes, self.answers = classes, answers
        collapsed, self.warnings = classes.collapse(answers)
        unscreened = classes.row_class == NO_CLASS
        self.row_class = np.where(unscreened, NO_CLASS, collapsed[classes.row_class])
        self.row_screen_class = np.where(
            unscreened, classes.row_screen_class, classes.screen_class[self.row_class]
        )
        self.sample = classes.sample(classes.tally(answers), collapsed)

        wrong, misclassified = answers.wrong, answers.own_stratum != answers.stratum
        columns = (answers.review_class, answers.observed, answers.true, answers.false_link, misclassified)
        seen, self.kind_of_error = np.unique(np.column_stack(columns)[wrong], axis=0, return_inverse=True)
        self.kind_of_error = self.kind_of_error.ravel()
        found = np.bincount(self.kind_of_error, answers.share[wrong], len(seen))
        disagreement = fallibility.disagreements.get(classes.step)
        self.contradiction = None
        if classes.decoys and not classes.decoys.doubt:
            self.contradiction = contradiction(classes, answers, self.sample)
            if disagreement and disagreement.reason:
                self.contradiction = disagreement.reason
        self.doubt = self.contradiction or (classes.decoys.doubt if classes.decoys else None)
        trusted = classes.decoys is not None and self.doubt is None
        table, rates = classes.by_pattern(self.row_class), classes.error_rates(answers)
        allowance = allowance_for(classes, table, self.sample, rates, split_limit, trusted=trusted)
        kinds = np.vstack(
            [seen, np.column_stack([*allowance[:3], allowance.true == 0, np.zeros_like(allowance.true)])]
        )
        self.review_class, self.observed, self.true = kinds[:, :3].T
        self.false_link, self.misclassified = kinds[:, 3:].T > 0
        self.found = np.concatenate([found, np.zeros(len(allowance.errors))])
        self.allowed = np.concatenate([np.zeros(len(seen)), allowance.errors])
        self.allowed_weight = np.concatenate([np.zeros(len(seen)), allowance.weight])

        self.added = np.zeros(len(self.found))
        self._imputed = np.zeros((1, len(self.found)))
        self.is_added = np.zeros(len(self.found), bool)
        self._shares = fallibility.shares
        if fallibility.shares is not None:
            deviations = (fallibility.shares[:, answers.row] - answers.share)[:, wrong]
            self._imputed = np.zeros((len(deviations), len(self.found)))
            np.add.at(self._imputed.T, self.kind_of_error, deviations.T)
            self._imputed *= self.sample.overall.design_weight[self.review_class]
        self.not_shown = fallibility.not_shown.get(classes.step)
        self._add_missed_links(*self.not_shown or (0, 0))
        if self.contradiction and disagreement:
            # Either may be wrong, so the interval reaches both the decoys' figure and the bare answers'.
            links = self.totals @ ((self.true > 0) * 1.0 - (self.observed > 0))
            by_decoys = np.where(
                classes.linked, -classes.expected_error * classes.records, classes.suggested
            ).sum()
            gap = max(abs(links - by_decoys), abs(links - disagreement.links) / 2)
            # The same reviewers answer every step, so the gaps are correlated: scale each by sqrt(steps).
            self._add_missed_links(0, gap * classes.steps**0.5)

    def _add_missed_links(self, number: float, se: float) -> None:
        """Adds missed links that no answer found to the largest unlinked class, with a near-normal error."""
        unlinked = np.flatnonzero(~self.classes.linked & (self.sample.answered > 0))
        if not (number or se) or not len(unlinked):
            return
        true = np.flatnonzero(self.classes.links)
        share = self.classes.links[true] / self.classes.links.sum()
        largest = unlinked[np.argmax(self.sample.records[unlinked])]
        more = {
            "review_class": largest, "observed": 0, "true": true, "false_link": False, "misclassified": False,
            "found": 0, "allowed": tuning.NEAR_NORMAL * share, "allowed_weight": se / tuning.NEAR_NORMAL**0.5,
            "added": number * share, "is_added": True,
        }  # fmt: skip
        for name, values in more.items():
            setattr(self, name, np.concatenate([getattr(self, name), np.broadcast_to(values, len(true))]))
        self._imputed = np.pad(self._imputed, ((0, 0), (0, len(true))))

    @property
    def missed_link(self) -> np.ndarray:
        return is_missed_link(self.true, self.observed, self.false_link)

    @property
    def design_weights(self) -> pd.Series:
        """By the classes' numbers in the design."""
        return pd.Series(self.sample.overall.design_weight, self.classes.numbers)

    @property
    def weight(self) -> np.ndarray:
        """By kind, the unreviewed records that one answer stands for."""
        return self.sample.overall.unreviewed_weight[self.review_class]

    @property
    def stands_for(self) -> np.ndarray:
        """By answer, the records that it stands for, itself included."""
        return self.answers.share * self.sample.overall.design_weight[self.answers.review_class]

    @property
    def totals(self) -> np.ndarray:
        """By kind, the estimated errors: those found, times their design weight."""
        return self.found * self.sample.overall.design_weight[self.review_class] + self.added

    @property
    def plausible_missed(self) -> float:
        """A generous figure for the step's missed links, allowing for those not seen."""
        errors = self.totals + self.allowed * self.allowed_weight
        return float(errors[self.missed_link].sum())

    def draw(self, replicates: int, random: np.random.Generator) -> np.ndarray:
        """Errors of each kind among the unreviewed records: the estimate first, then the replicates."""
        drawn = self.sample.replicate(self.review_class, self.found, replicates, random)
        drawn += (random.gamma(self.allowed, size=drawn.shape) - self.allowed) * self.allowed_weight
        drawn += self._imputed[np.arange(replicates) % len(self._imputed)]
        return np.vstack([self.found * self.weight, drawn]) + self.added

    def variance(self, value: np.ndarray) -> float:
        """What `draw` gives a total in which each kind counts `value`."""
        allowed = self.allowed @ (self.allowed_weight * value) ** 2 + np.mean((self._imputed @ value) ** 2)
        return float(self.sample.variance(self.review_class, self.found, value) + allowed)

    def variance_by_answer(
        self, value: np.ndarray, unseen_square: np.ndarray, residual: np.ndarray | None = None
    ) -> float:
        """The same where each answer has its own `value`. An unseen error has a mean square, by kind.

        For a total that also uses what is known of all screened records, only the `residual` is sampled.
        """
        answers, sample = self.answers, self.sample
        sampled = value if residual is None else residual
        between = sample.second.unit_variance(answers.review_class, answers.share, sampled)
        variance = sample.variance_factor @ between
        variance += sample.first_phase_variance(answers.review_class, answers.share, value)
        variance += (self.allowed * self.allowed_weight**2) @ unseen_square
        if self._shares is not None:
            weighted = np.zeros(self._shares.shape[1])
            weighted[answers.row] = value * sample.overall.design_weight[answers.review_class]
            variance += np.mean((self._shares @ weighted - self.stands_for @ value) ** 2)
        return float(variance)


def step_errors(
    counts: LinkageCounts, design: pd.DataFrame, answers: pd.DataFrame, fallibility: Fallibility = INFALLIBLE
) -> Iterator[StepErrors]:
    split = 0.0
    for step in counts.steps:
        classes = StepClasses(counts, design, step)
        errors = StepErrors(classes, classes.answers(answers), split, fallibility)
        split += errors.plausible_missed
        yield errors
