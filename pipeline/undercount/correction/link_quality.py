"""What the review says of each step's links: precision, recall, errors by class, mean weights."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from undercount.doubts import Doubt
from undercount.review.errors.classes import StepClasses
from undercount.review.errors.totals import StepErrors
from undercount.schemas.bands import is_link_score
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.step_summaries import (
    ClassTally,
    GivenQuality,
    MeanWeight,
    ScreenSummary,
    StepLinkage,
    StepQuality,
)

_POOR_RECALL = 0.8
# A field on which one person's records agree more rarely than this is named.
_POOR_AGREEMENT = 0.7
_UNLINKED = ("near miss", "far miss", "incomplete", "remote", "no candidate")
# The share of sure links rejected that is worth a warning.
_ALARMING_SHARE, _FEWEST_REJECTED = 0.03, 3


def recall_warnings(
    counts: LinkageCounts, step: int, linkage: StepLinkage, quality: StepQuality
) -> list[str]:
    """By the review's answers, or by the screen until there are any. Manual: linkage.md#poor-recall"""
    if quality.recall is not None and quality.missed_links is not None:
        source, recall, missed = "review", quality.recall, quality.missed_links
    elif quality.screen and quality.links:
        source, missed = "screen", quality.screen.missed_links
        recall = quality.links / (quality.links + missed)
    else:
        return []
    if recall + 2 * (quality.recall_se or 0) >= _POOR_RECALL:
        return []
    cause = _cause(linkage, _lost_to_blocking(counts, step) / missed)
    return [
        f"By the {source}, the links of {quality.register} find only {recall:.0%} of the people whom it "
        f"shares with earlier registers. {cause} The review corrects for missed links, but the more there "
        "are, the wider the interval."
    ]


def _cause(linkage: StepLinkage, by_blocking: float) -> str:
    best = {weight.field: weight for weight in reversed(linkage.match_weights)}
    poor = [f"{field} ({each.m:.0%})" for field, each in reversed(best.items()) if each.m < _POOR_AGREEMENT]
    spelling = f" One person's records seldom agree exactly on {', '.join(poor)}." if poor else ""
    if linkage.given and linkage.given.complete:
        return "Its `links` are said to be complete: remove `complete`, and the run will add its own."
    if by_blocking > 0.5:
        return (
            "Most of the others score high enough, but no blocking rule brings them together: add rules, or "
            f"remove `blocking` to have them chosen.{spelling}"
        )
    if linkage.threshold > 0.5:
        return f"Most of the others fall short of the threshold, {linkage.threshold}.{spelling}"
    return f"The fields say too little to tell the others from strangers: add a field if you can.{spelling}"


def _lost_to_blocking(counts: LinkageCounts, step: int) -> float:
    """The unlinked records that the screen finds a free row for, with a score that would have linked them."""
    if counts.screen is None:
        return 0.0
    cell, screened = ["step", "observed", "band", "stratum"], counts.screen.records
    screened = screened[(screened["step"] == step) & screened["band"].isin(_UNLINKED)]
    linkable = screened["records"] * is_link_score(screened["score"], counts.screen.thresholds[step])
    sums = screened.assign(linkable=linkable).groupby(cell)[["linkable", "records"]].sum()
    return float((sums["linkable"] / sums["records"] * counts.records.groupby(cell)["records"].sum()).sum())


class _Measure(NamedTuple):
    value: float | None
    se: float | None


_UNKNOWN = _Measure(None, None)


def step_quality(classes: StepClasses, errors: StepErrors | None) -> StepQuality:
    """Precision is correct links over links, and recall correct links over correct and missed ones.

    A link is correct when its row holds a record of the same person. Standard errors are by the delta method.
    """
    links = int(classes.links.sum())
    tallies = np.zeros((4, len(classes.records)), int)
    missed = false = precision = recall = not_shown = _UNKNOWN
    if errors:
        answers, not_shown = errors.answers, _Measure(*errors.not_shown or _UNKNOWN)
        kinds = (None, answers.wrong, answers.missed_link, answers.false_link)
        tallies = np.array([classes.tally(answers, chosen) for chosen in kinds]).round().astype(int)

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
        records=int(classes.row_records.sum()),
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
        screen=_screen_summary(classes, errors.contradiction if errors else None),
        partners_not_shown=not_shown.value,
        partners_not_shown_se=not_shown.se,
        false_rate_limit=_false_rate_limit(errors) if errors else None,
        given=_given_quality(classes, errors),
    )


def _given_quality(classes: StepClasses, errors: StepErrors | None) -> GivenQuality | None:
    if not (links := classes.given_links):
        return None
    reviewed = round(classes.tally(errors.answers)[classes.given].sum()) if errors else 0
    false = precision = _UNKNOWN
    if errors and reviewed:
        is_false = 1.0 * (errors.false_link & classes.given[errors.review_class])
        wrong, se = float(errors.totals @ is_false), math.sqrt(errors.variance(is_false))
        false, precision = _Measure(wrong, se), _Measure(max(1 - wrong / links, 0.0), se / links)
    return GivenQuality(
        links=links,
        reviewed=reviewed,
        precision=precision.value,
        precision_se=precision.se,
        false_links=false.value,
        false_links_se=false.se,
    )


def _screen_summary(classes: StepClasses, contradiction: str | None) -> ScreenSummary | None:
    if (decoys := classes.decoys) is None:
        return None
    expected = classes.expected_error * classes.records
    return ScreenSummary(
        screened=decoys.screened,
        decoys=decoys.count,
        missed_links=float(classes.suggested[~classes.linked].sum()),
        false_links=float(expected[classes.linked].sum()),
        doubt=contradiction or decoys.doubt,
        contradicted=bool(contradiction),
    )


def _false_rate_limit(errors: StepErrors) -> float | None:
    """Clopper and Pearson's upper 95% limit, for as many answers as the sure links' are effectively worth.

    Manual: method.md#what-the-review-cannot-exclude
    """
    sample = errors.sample.overall
    if not (sure := errors.classes.sure & (sample.answered > 0)).any():
        return None
    links, rate = sample.records[sure].sum(), errors.totals @ (errors.false_link & sure[errors.review_class])
    rate /= links
    if not (factor := sample.variance_factor[sure].sum()):
        return float(rate)
    effective = links**2 / factor
    return float(betaincinv(rate * effective + 1, (1 - rate) * effective + 1e-9, 0.95))


def _class_tally(
    classes: StepClasses, each: int, reviewed: int, errors: int, missed: int, false: int
) -> ClassTally:
    return ClassTally(
        review_class=int(classes.numbers[each]),
        name=classes.names[each],
        linked=bool(classes.linked[each]),
        records=round(classes.records[each]),
        sampled=int(classes.sampled[each]),
        reviewed=reviewed,
        errors=errors,
        missed_links=missed,
        false_links=false,
    )


def review_warnings(errors: StepErrors, earlier: list[StepQuality]) -> list[str]:
    """Many rejections of links that are hardly ever false are a sign of a wrong rule.

    The `earlier` steps' false links made elsewhere can be many. Each leaves a row that is rightly rejected in
    part, by either of its two people.
    """
    mixed_rows = sum((step.given.false_links or 0) / step.links for step in earlier if step.given)
    classes, answers = errors.classes, errors.answers
    sure = classes.sure
    # Confirming only some of a row's records splits the row, which adds people as a rejection does.
    unconfirmed = answers.false_link | (answers.observed & ~answers.true > 0)
    reviewed, rejected = errors.sample.answered[sure].sum(), classes.tally(answers, unconfirmed)[sure].sum()
    if rejected < max(_FEWEST_REJECTED, (_ALARMING_SHARE + 2 * mixed_rows) * reviewed):
        return []
    text = (
        f"The review rejects, in whole or in part, {rejected / reviewed:.0%} of the links of "
        f"{classes.register} that the linker was surest of. If its answers are too strict, or stop at "
        "the first partner found, the estimate is too high and its interval does not show it. Have a "
        "second reviewer answer some of the same records."
    )
    return [Doubt("reviewers", text)]


def decoy_warnings(steps: list[StepQuality]) -> list[str]:
    return [
        Doubt(
            "reviewers",
            f"The review of {step.register} contradicts its decoys: {step.screen.doubt}. Either the answers "
            "are too strict or too lenient, or the decoys mislead, so the interval was widened. Have other "
            "reviewers answer some of the same records.",
        )
        if step.screen.contradicted
        else f"The decoys of {step.register} cannot be trusted: {step.screen.doubt}. The interval rests on "
        "the answers and on a cautious allowance, so it is wider."
        for step in steps
        if step.screen and step.screen.doubt
    ]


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
