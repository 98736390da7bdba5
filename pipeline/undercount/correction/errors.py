"""From one step's answers to the number of each kind of error among the records not reviewed."""

import numpy as np

from undercount.correction.allowance import unseen_errors
from undercount.correction.classes import Answers, StepClasses


class StepErrors:
    """Each kind of error of one step: a class, an observed and a true pattern, and if the link is false.

    Attributes:
        unreviewed, answered: By class, once classes without answers have joined their lenders.
        review_class, observed, true, false_link, found: By kind; `found` counts the answers.
        stray: By kind, whether the record belongs in another stratum than the row it was put on.
        unseen, unseen_weight: By kind, the errors allowed for without being found, and the records that
            each would stand for.
    """

    def __init__(self, classes: StepClasses, answers: Answers, split_limit: float) -> None:
        """`split_limit` is the most people that the earlier steps can plausibly have split in two."""
        self.classes, self.answers = classes, answers
        lender, self.warnings = classes.lenders(answers)
        self.row_class = lender[classes.row_class]
        self.answered = classes.tally(answers)
        self.records = np.bincount(lender, classes.records, len(lender))
        self.unreviewed = self.records - self.answered

        wrong, stray = answers.wrong, answers.own_stratum != answers.stratum
        columns = (answers.review_class, answers.observed, answers.true, answers.false_link, stray)
        seen, self.kind_of_error, found = np.unique(
            np.column_stack(columns)[wrong], axis=0, return_inverse=True, return_counts=True
        )
        self.kind_of_error = self.kind_of_error.ravel()
        table, rates = classes.by_pattern(self.row_class), classes.error_rates(answers)
        unseen = unseen_errors(classes, table, self.answered, rates, split_limit)
        kinds = np.vstack(
            [seen, np.column_stack([*unseen[:3], unseen.true == 0, np.zeros_like(unseen.true)])]
        )
        self.review_class, self.observed, self.true = kinds[:, :3].T
        self.false_link, self.stray = kinds[:, 3:].T > 0
        self.found = np.concatenate([found, np.zeros(len(unseen.errors))])
        self.unseen = np.concatenate([np.zeros(len(seen)), unseen.errors])
        self.unseen_weight = np.concatenate([np.zeros(len(seen)), unseen.weight])

    @property
    def missed_link(self) -> np.ndarray:
        return (self.true > 0) & ((self.observed == 0) | self.false_link)

    @property
    def weight(self) -> np.ndarray:
        """By kind, the unreviewed records that one answer stands for."""
        return self.unreviewed[self.review_class] / self.answered[self.review_class]

    @property
    def plausible_missed(self) -> float:
        """A generous figure for the step's missed links, allowing for those not seen."""
        errors = self.found * (1 + self.weight) + self.unseen * self.unseen_weight
        return float(errors[self.missed_link].sum())

    def draw(self, replicates: int, random: np.random.Generator) -> np.ndarray:
        """Errors of each kind among the unreviewed records: the estimate first, then the replicates.

        A class's shares are Dirichlet, with the concentration that gives the mean and the unbiased variance
        of sampling without replacement. Unlike a resample, this is smooth when errors are few.
        """
        answered = np.maximum(self.answered, 1)
        concentration = np.maximum((answered - 1) * self.unreviewed / np.maximum(self.records, 1) - 1, 0.5)
        per_answer = concentration / answered
        right = answered - np.bincount(self.review_class, self.found, len(answered))
        shape = (replicates, len(self.found))
        wrong = random.gamma(self.found * per_answer[self.review_class], size=shape)
        total = random.gamma(right * per_answer, size=(replicates, len(right)))
        np.add.at(total.T, self.review_class, wrong.T)
        drawn = wrong / total[:, self.review_class] * self.unreviewed[self.review_class]
        drawn += (random.gamma(self.unseen, size=shape) - self.unseen) * self.unseen_weight
        return np.vstack([self.found * self.weight, drawn])

    def variance(self, effect: np.ndarray) -> np.ndarray:
        """By class, the variance that `draw` gives to a total in which each kind counts `effect`."""
        size = len(self.answered)
        answered = np.maximum(self.answered, 1)
        mean = np.bincount(self.review_class, self.found * effect, size) / answered
        square = np.bincount(self.review_class, self.found * effect**2, size) / answered
        sampling = self.records * self.unreviewed * (square - mean**2) / np.maximum(answered - 1, 1)
        unseen = np.bincount(self.review_class, self.unseen * (self.unseen_weight * effect) ** 2, size)
        return np.maximum(sampling, 0) + unseen
