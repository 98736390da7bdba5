"""What may be published of over-coverage, the residence audit, a survey and the duplicates.

Non-residents are estimated from a sample, like the people on no register, and are shown however few.
"""

from typing import NamedTuple

from undercount.estimation.result.figures import FitFigures
from undercount.estimation.result.run_figures import AuditFigures, RunFigures
from undercount.report.content.linkage import on_register
from undercount.report.disclosure.protection import Protection
from undercount.schemas.coverage_summaries import Overcoverage, SurveySummary


class PublishedGhosts(NamedTuple):
    """The non-residents among a register's records."""

    records: int | None
    estimate: int
    se: float
    clean: bool

    @property
    def rate(self) -> float | None:
        return self.estimate / self.records if self.records else None


class PublishedOvercoverage:
    def __init__(self, found: Overcoverage, lists: list[str], protection: Protection) -> None:
        rules = protection.totals
        self.estimate, self.se = rules.rounded(found.estimate), rules.error(found.se)
        self.left_in = rules.rounded(found.left_in)
        self.registers = {
            each.register: PublishedGhosts(
                on_register(lists.index(each.register), protection).count(each.records),
                rules.rounded(each.estimate),
                rules.error(each.se),
                each.clean,
            )
            for each in found.registers
        }


class PublishedAudit:
    """The audit. Its counts by class are left out, as most are small."""

    def __init__(self, audit: AuditFigures, protection: Protection) -> None:
        rules = protection.totals
        self.awaiting, self.by_people = audit.awaiting, audit.source == "people"
        self.simulated, self.slip_rate = audit.simulated, audit.slip_rate
        self.unresolved, self.second_look = rules.count(audit.unresolved), rules.count(audit.second_look)
        # If every row was audited, the sample's size would reveal the true total.
        whole = protection.approximate and all(each.sampled == each.rows for each in audit.classes)
        self.sampled = None if whole else rules.count(audit.sampled)
        rest = audit.sampled - audit.answered
        self.nearly_all = any(map(rules.small, (rest, rest - audit.unresolved, audit.unresolved)))
        self.answered = None if whole or self.nearly_all else rules.count(audit.answered)
        self.nearly_all &= rest <= audit.sampled / 10
        self.unaudited = protection.beside(audit.unaudited)
        self.unresolved_range = protection.range_beside(audit.unresolved_range)
        self.second_look_range = protection.range_beside(audit.second_look_range)


class PublishedSurvey:
    def __init__(self, design: SurveySummary, figures: FitFigures, protection: Protection) -> None:
        self.strata, self.clusters, self.response = design.strata, design.clusters, design.response
        position, rough = len(figures.lists) - 1, protection.totals
        inexact = protection.approximate
        # A survey's cells hold weights, so its respondents follow only from the counts before correction.
        known = len(protection.overlaps) > 1 or not inexact
        self.respondents = on_register(position, protection).count(design.respondents) if known else None
        self.clustered = design.clusters < design.respondents
        self.weight = None if inexact else rough.count(design.weight)


class PublishedDuplicates(NamedTuple):
    """A register's remaining duplicates. `estimate` is None if they are too few to publish."""

    register: str
    estimate: int | None
    se: float | None
    change: int | None
    removed: bool


def duplicates_left(figures: RunFigures, protection: Protection) -> list[PublishedDuplicates]:
    rules = protection.totals
    return [
        PublishedDuplicates(each.register, None, None, None, each.removed)
        if rules.small(each.estimate)
        else PublishedDuplicates(
            each.register,
            rules.rounded(each.estimate),
            rules.error(each.se),
            protection.change(each.change) or None,
            each.removed,
        )
        for each in figures.duplicates or []
    ]
