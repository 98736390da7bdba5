"""What the review says of each step's links: precision, recall, and the errors class by class."""

from typing import Any

import numpy as np

from undercount.weighting.classes import StepClasses
from undercount.weighting.errors_found import StepErrors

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
