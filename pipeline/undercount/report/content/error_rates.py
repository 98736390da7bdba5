"""What may be published of a step's precision and recall by threshold, and of its errors by group."""

from collections.abc import Sequence
from typing import NamedTuple

from undercount.report.content.linkage import PublishedStep
from undercount.report.content.strata import Breakdown
from undercount.report.disclosure.rules import Rules
from undercount.schemas.step_summaries import GroupErrors, StepQuality, ThresholdQuality

_WEIGHTS_SHOWN = (-4, -2, 0, 2, 4, 6, 8, 10, 15, 20)
_LEVELS_SHOWN = 30


class Rate(NamedTuple):
    """`value` is None where it stands for a small count of links."""

    value: float | None
    se: float | None = None


class PublishedThreshold(NamedTuple):
    threshold: float
    match_weight: float
    used: bool
    precision: Rate
    recall: Rate


class PublishedGroup(NamedTuple):
    """A rate is None if the review cannot tell it."""

    level: str
    reviewed: int
    false: Rate | None
    missed: Rate | None


class PublishedGroups(NamedTuple):
    covariate: str
    rows: list[PublishedGroup]
    complete: bool


def rate_digits(step: PublishedStep, rules: Rules) -> int | None:
    """The decimals of a percentage. With stand-ins, finer ones would give back the true number of links."""
    if step.links is None:
        return None
    if not step.approximate:
        return 2
    return next((digits for digits in (2, 1, 0) if step.links >= rules.min_cell * 100 * 10**digits), None)


def rates_by_threshold(step: StepQuality, rules: Rules) -> list[PublishedThreshold]:
    """Lowest first. A threshold is passed over if it differs from its neighbour by a few links only."""
    points = step.by_threshold or []
    used = next((point for point in points if point.used), None)
    if used is None or rules.small(used.links):
        return []

    def outwards(others: Sequence[ThresholdQuality]) -> list[ThresholdQuality]:
        kept = [used]
        for point in others:
            if point.match_weight in _WEIGHTS_SHOWN and not (
                rules.small(abs(point.links - kept[-1].links)) or rules.small(point.links)
            ):
                kept.append(point)
        return kept[1:]

    place = points.index(used)
    shown = [*outwards(points[:place][::-1])[::-1], used, *outwards(points[place + 1 :])]
    rows = [
        PublishedThreshold(
            each.threshold,
            each.match_weight,
            each.used,
            Rate(each.precision, each.precision_se),
            Rate(each.recall, each.recall_se),
        )
        for each in shown
    ]
    return rows if len(rows) > 1 else []


def rates_by_group(step: StepQuality, published: Sequence[Breakdown], rules: Rules) -> list[PublishedGroups]:
    """Only levels whose size is `published`, and of which enough records were linked and reviewed."""
    tables = []
    for covariate in dict.fromkeys(each.covariate for each in step.by_group or []):
        own = [each for each in step.by_group or [] if each.covariate == covariate]
        margin = next((each.shown for each in published if each.covariates == (covariate,)), [])
        place = {part.levels[0]: number for number, part in enumerate(margin)}
        fit = [
            each
            for each in own
            if each.level in place and min(each.links, each.reviewed) >= max(rules.min_cell, 1)
        ]
        # Chosen by the published sizes, so that the choice tells nothing more.
        largest = sorted(fit, key=lambda each: -(margin[place[each.level]].size.estimate or 0))
        rows = sorted(largest[:_LEVELS_SHOWN], key=lambda each: place[each.level])
        tables.append(PublishedGroups(covariate, [_group(row, rules) for row in rows], len(rows) == len(own)))
    return tables


def _group(group: GroupErrors, rules: Rules) -> PublishedGroup:
    def rate(value: float | None, se: float | None, links: float) -> Rate | None:
        if value is None:
            return None
        return Rate(None) if rules.small(links) else Rate(value, se)

    false, missed = group.false_rate or 0, group.missed_rate or 0
    lost = group.links * (1 - false) * missed / (1 - missed) if missed < 1 else 0
    return PublishedGroup(
        str(group.level),
        # If every record was reviewed, the exact number would be the level's size on the register.
        rules.at_least(rules.min_cell).rounded(group.reviewed),
        rate(group.false_rate, group.false_rate_se, false * group.links),
        rate(group.missed_rate, group.missed_rate_se, lost),
    )
