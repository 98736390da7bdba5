"""From one step's answers to the number of each kind of error among the records not reviewed."""

import numpy as np

from undercount.correction.allowance import allowance_for
from undercount.correction.classes import Answers, StepClasses
from undercount.correction.decoy_check import contradiction
from undercount.exchange.schemas import NO_CLASS


class StepErrors:
    """Each kind of error of one step: a class, an observed and a true pattern, and if the link is false.

    Attributes:
        doubt: Why the decoys cannot be trusted, if they cannot.
        sample: The classes, once those without answers are collapsed into others.
        review_class, observed, true, false_link, found: By kind; `found` counts the answers.
        misclassified: By kind, whether the record belongs in another stratum than the row it was put on.
        allowed, allowed_weight: By kind, the errors allowed for without being found, and the records that
            each would stand for.
    """

    def __init__(self, classes: StepClasses, answers: Answers, split_limit: float) -> None:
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
        self.doubt = None
        if classes.decoys:
            self.doubt = classes.decoys.doubt or contradiction(classes, answers, self.sample)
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

    @property
    def missed_link(self) -> np.ndarray:
        return (self.true > 0) & ((self.observed == 0) | self.false_link)

    @property
    def weight(self) -> np.ndarray:
        """By kind, the unreviewed records that one answer stands for."""
        return self.sample.overall.unreviewed_weight[self.review_class]

    @property
    def totals(self) -> np.ndarray:
        """By kind, the estimated errors: those found, times their design weight."""
        return self.found * self.sample.overall.design_weight[self.review_class]

    @property
    def plausible_missed(self) -> float:
        """A generous figure for the step's missed links, allowing for those not seen."""
        errors = self.totals + self.allowed * self.allowed_weight
        return float(errors[self.missed_link].sum())

    def draw(self, replicates: int, random: np.random.Generator) -> np.ndarray:
        """Errors of each kind among the unreviewed records: the estimate first, then the replicates."""
        drawn = self.sample.replicate(self.review_class, self.found, replicates, random)
        drawn += (random.gamma(self.allowed, size=drawn.shape) - self.allowed) * self.allowed_weight
        return np.vstack([self.found * self.weight, drawn])

    def variance(self, value: np.ndarray) -> float:
        """What `draw` gives a total in which each kind counts `value`."""
        allowed = self.allowed @ (self.allowed_weight * value) ** 2
        return float(self.sample.variance(self.review_class, self.found, value) + allowed)
