"""What the review says of each step's links: precision, recall, errors by class, mean weights."""

from typing import Any

import numpy as np
import pandas as pd

from undercount.correction.classes import StepClasses
from undercount.correction.errors import StepErrors
from undercount.exchange.counts import LinkageCounts

# Links whose bands are expected to err at most this often, and the share rejected that is worth a warning.
_SURE_ERROR, _ALARMING_SHARE, _FEWEST_REJECTED = 0.004, 0.03, 3
_MOST_OPEN_SHARE = 0.1
MEASURES = ("precision", "recall", "missed_links", "false_links")


def unreviewed_step(classes: StepClasses) -> dict[str, Any]:
    return {
        "register": classes.register,
        "records": int(classes.records.sum()),
        "links": int(classes.records[classes.linked].sum()),
        "sampled": int(classes.sampled.sum()),
        "reviewed": 0,
        **{key: None for measure in MEASURES for key in (measure, f"{measure}_se")},
        "classes": [
            {
                "review_class": int(classes.numbers[each]),
                "name": classes.names[each],
                "linked": bool(classes.linked[each]),
                "records": int(classes.records[each]),
                "sampled": int(classes.sampled[each]),
                **dict.fromkeys(("reviewed", "errors", "missed_links", "false_links"), 0),
            }
            for each in range(len(classes.records))
        ],
    }


def reviewed_step(errors: StepErrors) -> dict[str, Any]:
    """A link is correct when its row holds a record of the same person."""
    classes, answers = errors.classes, errors.answers
    step = unreviewed_step(classes)
    step["reviewed"] = len(answers.true)
    tallies = {
        "reviewed": classes.tally(answers),
        "errors": classes.tally(answers, answers.wrong),
        "missed_links": classes.tally(answers, answers.missed_link),
        "false_links": classes.tally(answers, answers.false_link),
    }
    for position, entry in enumerate(step["classes"]):
        entry.update({name: int(tally[position]) for name, tally in tallies.items()})

    def report(measure: str, value: float, effect: np.ndarray) -> None:
        step[measure] = float(value)
        step[f"{measure}_se"] = float(np.sqrt(errors.variance(effect).sum()))

    total = errors.found * (1 + errors.weight)
    is_missed, is_false = errors.missed_link.astype(float), errors.false_link.astype(float)
    missed, false = total @ is_missed, total @ is_false
    correct = max(step["links"] - false, 0.0)
    report("missed_links", missed, is_missed)
    report("false_links", false, is_false)
    if step["links"]:
        report("precision", correct / step["links"], is_false / step["links"])
    if partnered := correct + missed:
        report("recall", correct / partnered, (missed * is_false + correct * is_missed) / partnered**2)
    return step


def review_warnings(errors: StepErrors) -> list[str]:
    """Answers are taken as true and as typical of their class. These are the signs that they may not be."""
    classes, answers, warnings = errors.classes, errors.answers, []
    sure = classes.linked & (classes.expected_error <= _SURE_ERROR)
    # Confirming only some of a row's records splits the row, which adds people as a rejection does.
    unconfirmed = answers.false_link | (answers.observed & ~answers.true > 0)
    reviewed, rejected = errors.answered[sure].sum(), classes.tally(answers, unconfirmed)[sure].sum()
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


def mean_weights(counts: LinkageCounts, weights: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows of each pattern after each step, and their mean weight."""
    means = []
    for step, own in weights.groupby("step"):
        rows = counts.rows.assign(pattern=counts.rows["pattern"] % (2 << step)).merge(own)
        for pattern, cells in rows.groupby("pattern"):
            means.append(
                {
                    "register": counts.registers[step],
                    "pattern": f"{pattern:0{step + 1}b}"[::-1],
                    "rows": int(cells["rows"].sum()),
                    "weight": float(np.average(cells["weight"], weights=cells["rows"])),
                }
            )
    return means
