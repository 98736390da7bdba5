"""What the review says of each step's links: precision, recall, errors by class, mean weights."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from undercount.correction.classes import StepClasses
from undercount.correction.errors import StepErrors
from undercount.exchange.counts import LinkageCounts
from undercount.exchange.summaries import ClassTally, MeanWeight, StepQuality

# Links whose bands are expected to err at most this often, and the share rejected that is worth a warning.
_SURE_ERROR, _ALARMING_SHARE, _FEWEST_REJECTED = 0.004, 0.03, 3
_MOST_OPEN_SHARE = 0.1


class _Measure(NamedTuple):
    value: float | None
    se: float | None


_UNKNOWN = _Measure(None, None)


def step_quality(classes: StepClasses, errors: StepErrors | None) -> StepQuality:
    """Precision is correct links over links, and recall correct links over correct and missed ones.

    A link is correct when its row holds a record of the same person. Standard errors are by the delta method.
    """
    links = int(classes.records[classes.linked].sum())
    tallies = np.zeros((4, len(classes.records)), int)
    missed = false = precision = recall = _UNKNOWN
    if errors:
        answers = errors.answers
        kinds = (None, answers.wrong, answers.missed_link, answers.false_link)
        tallies = np.array([classes.tally(answers, chosen) for chosen in kinds])

        def measure(value: float, effect: np.ndarray) -> _Measure:
            return _Measure(float(value), math.sqrt(errors.variance(effect)))

        is_missed, is_false = errors.missed_link.astype(float), errors.false_link.astype(float)
        lost, wrong = errors.totals @ is_missed, errors.totals @ is_false
        missed, false, correct = measure(lost, is_missed), measure(wrong, is_false), max(links - wrong, 0.0)
        if links:
            precision = measure(correct / links, is_false / links)
        if partnered := correct + lost:
            recall = measure(correct / partnered, (lost * is_false + correct * is_missed) / partnered**2)
    return StepQuality(
        register=classes.register,
        records=int(classes.records.sum()),
        links=links,
        sampled=int(classes.sampled.sum()),
        reviewed=int(tallies[0].sum()),
        precision=precision.value,
        precision_se=precision.se,
        recall=recall.value,
        recall_se=recall.se,
        missed_links=missed.value,
        missed_links_se=missed.se,
        false_links=false.value,
        false_links_se=false.se,
        classes=[_class_tally(classes, each, *tally) for each, tally in enumerate(tallies.T.tolist())],
    )


def _class_tally(
    classes: StepClasses, each: int, reviewed: int, errors: int, missed: int, false: int
) -> ClassTally:
    return ClassTally(
        review_class=int(classes.numbers[each]),
        name=classes.names[each],
        linked=bool(classes.linked[each]),
        records=int(classes.records[each]),
        sampled=int(classes.sampled[each]),
        reviewed=reviewed,
        errors=errors,
        missed_links=missed,
        false_links=false,
    )


def review_warnings(errors: StepErrors) -> list[str]:
    """Answers are taken as true and as typical of their class. These are the signs that they may not be."""
    classes, answers, warnings = errors.classes, errors.answers, []
    sure = classes.linked & (classes.expected_error <= _SURE_ERROR)
    # Confirming only some of a row's records splits the row, which adds people as a rejection does.
    unconfirmed = answers.false_link | (answers.observed & ~answers.true > 0)
    reviewed, rejected = errors.sample.answered[sure].sum(), classes.tally(answers, unconfirmed)[sure].sum()
    if rejected >= max(_FEWEST_REJECTED, _ALARMING_SHARE * reviewed):
        warnings.append(
            f"The review rejects, in whole or in part, {rejected / reviewed:.0%} of the links of "
            f"{classes.register} that the linker was surest of. If its answers are too strict, or stop at "
            "the first partner found, the estimate is too high and its interval does not show it. Have a "
            "second reviewer answer some of the same records."
        )
    if (left_open := 1 - len(answers.true) / classes.sampled.sum()) > _MOST_OPEN_SHARE:
        warnings.append(
            f"{left_open:.0%} of the sampled records of {classes.register} are unanswered or unsure. They "
            "are taken to err as often as the answered ones of their class."
        )
    return warnings


def mean_weights(counts: LinkageCounts, weights: pd.DataFrame) -> list[MeanWeight]:
    """The rows of each pattern after each step, and their mean weight."""
    means = []
    for step, own in weights.groupby("step"):
        rows = counts.rows.assign(pattern=counts.rows["pattern"] % (2 << step)).merge(own)
        for pattern, cells in rows.groupby("pattern"):
            means.append(
                MeanWeight(
                    register=counts.registers[step],
                    pattern=f"{pattern:0{step + 1}b}"[::-1],
                    rows=int(cells["rows"].sum()),
                    weight=float(np.average(cells["weight"], weights=cells["rows"])),
                )
            )
    return means
