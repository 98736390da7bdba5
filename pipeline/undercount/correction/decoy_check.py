"""Holds a step's answers against what its decoys foretold."""

import math

from scipy.special import gammainc

from undercount.correction.classes import Answers, StepClasses
from undercount.correction.stratified import DoubleSample

_RARE = 0.001
# Below their cut the decoys' rates are guesses, and may be this many times too low.
_LEEWAY = 3.0
_LOW_RATE = 0.1


def contradiction(classes: StepClasses, answers: Answers, sample: DoubleSample) -> str | None:
    """What the answers show that the decoys cannot explain, or None."""
    flipped = classes.tally(answers, (answers.true > 0) != (answers.observed > 0))
    expected, answered = classes.expected_error, sample.answered
    low = ~classes.linked & (expected < _LOW_RATE)
    for chosen, what in (
        (classes.sure, "false links among the sure ones"),
        (low, "partners with low scores"),
    ):
        found, foretold = flipped[chosen].sum(), _LEEWAY * expected[chosen] @ answered[chosen]
        if found >= 1.5 and gammainc(found, foretold) < _RARE:
            return f"the review finds far more {what} than they foretell"
    assert classes.decoys
    high = ~classes.linked & ~low
    weight = sample.overall.design_weight[high]
    foretold = expected[high] @ sample.records[high]
    variance = sample.overall.variance_factor[high] @ (expected * (1 - expected))[high]
    se = math.sqrt(variance + classes.decoys.unlinked.se**2)
    if weight @ flipped[high] < 0.9 * foretold - 3 * se:
        return "the review finds far fewer partners with high scores than they foretell"
    return None
