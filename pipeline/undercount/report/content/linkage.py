"""What may be published of the registers and of each linkage step.

A count of records is shifted by what the stand-ins add to it, so that it agrees with the protected table.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from undercount.estimation.result.figures import FitFigures
from undercount.estimation.result.run_figures import RunFigures
from undercount.report.content.counts import Overlaps, registers_of
from undercount.report.disclosure.protection import Protection
from undercount.report.disclosure.rules import Rules
from undercount.schemas.step_summaries import GivenQuality, GivenRows, ScoreHistogram, StepQuality


class PublishedWeight(NamedTuple):
    name: str
    weight: float | None


class Records:
    """The records that have one of the `patterns`."""

    def __init__(self, patterns: np.ndarray, protection: Protection) -> None:
        self.approximate, self.shift = protection.touches(patterns), protection.shift(patterns)
        self._in_table, self._rules = protection.linked[patterns].sum(), protection.totals
        # Without the table, the counts before correction and so their stand-ins may not be known.
        self._unknown = self.approximate and protection.lacks_table

    def count(self, records: float) -> int | None:
        """Also withheld if its difference from the table would reveal a few people out of scope."""
        if self._unknown or self._rules.small(records - self._in_table):
            return None
        return self._rules.count(records + self.shift)


def on_register(position: int, protection: Protection) -> Records:
    return Records(np.arange(len(protection.linked)) >> position & 1 == 1, protection)


class PublishedRegister:
    def __init__(
        self,
        figures: FitFigures,
        position: int,
        overlaps: Overlaps,
        population: int | None,
        protection: Protection,
    ) -> None:
        self.name, self.is_survey = figures.lists[position], figures.lists[position] == figures.survey
        self.count, self.before = (None, None) if self.is_survey else overlaps.on_register(position)
        self.coverage = self.count / population if self.count is not None and population else None
        known = figures.registers if isinstance(figures, RunFigures) else []
        own = next((entry for entry in known if entry.name == self.name), None)
        self.has_rows, rules, records = own is not None, protection.totals, on_register(position, protection)
        self.is_dated = bool(own and own.reach)
        # Rows of totals are not people, so their number needs no protection.
        self.totals = own.removed_as_totals if own else 0
        if own:
            self.records = records.count(own.records)
            self.filtered, self.merged = map(rules.count, (own.removed_by_filter, own.merged_as_duplicates))
            hidden = None in (self.records, self.filtered, self.merged)
            self.read = None if hidden else records.count(own.rows_read)


class PublishedGiven:
    """A step's links made elsewhere. Their number is withheld if the step's other links are few."""

    def __init__(
        self, step: StepQuality, quality: GivenQuality, rows: GivenRows, rules: Rules, hidden: bool
    ) -> None:
        self.complete = rows.complete
        self.links = None if hidden or rules.small(step.links - quality.links) else rules.count(quality.links)
        self.precision, self.precision_se = quality.precision, quality.precision_se
        if rules.small(quality.links):
            self.precision = self.precision_se = None
        self.problems = {what: rules.count(count) for what, count in rows.problems.items() if count}


class PublishedStep:
    """One step. The review's counts by class are left out: most are small, and they sum to the overlaps."""

    def __init__(self, figures: RunFigures, step: StepQuality, protection: Protection) -> None:
        position, rules = figures.lists.index(step.register), protection.totals
        patterns, records = np.arange(len(protection.linked)), on_register(position, protection)
        links = Records((patterns >> position & 1 == 1) & (patterns % 2**position > 0), protection)
        self.register, self.earlier = step.register, figures.lists[:position]
        self.links, self.approximate = links.count(step.links), links.approximate
        # A count of errors beside its rate would give back the true number of links.
        self.errors_withheld = hidden = self.links is None or links.approximate
        inexact = records.approximate or records.count(step.records) is None
        self.is_reviewed = step.reviewed > 0
        whole = max(step.sampled, step.reviewed) == step.records
        self.reviewed = None if inexact and whole else rules.count(step.reviewed)
        self.missed_links, self.false_links = (
            None if hidden else rules.count(n) for n in (step.missed_links, step.false_links)
        )
        self.missed_links_se, self.false_links_se = (
            None if hidden else rules.count(se) for se in (step.missed_links_se, step.false_links_se)
        )
        self.precision, self.precision_se = step.precision, step.precision_se
        self.recall, self.recall_se = step.recall, step.recall_se
        screened = None if inexact or not step.screen else step.screen.screened
        self.screened = rules.at_least(100).count(screened)
        self.has_screen, self.decoys_trusted = bool(step.screen), bool(step.screen and not step.screen.doubt)
        self.suggested = None if hidden or not step.screen else rules.count(step.screen.missed_links)
        self.not_shown = (
            None if hidden or not step.partners_not_shown else rules.count(step.partners_not_shown)
        )
        limit = next(
            (each for each in figures.hidden_false_links or [] if each.register == step.register), None
        )
        # Two digits only, so that the number of links cannot be worked out from the rate and the count.
        self.false_rate_limit = limit and float(f"{limit.rate:.2g}")
        self.false_rate_change = (
            None if protection.approximate else limit and float(f"{limit.change / figures.estimate:.2g}")
        )
        linkage = next((entry for entry in figures.linkage if entry.register == step.register), None)
        rows = linkage.given if linkage else None
        self.given = PublishedGiven(step, step.given, rows, rules, hidden) if step.given and rows else None
        self.threshold = linkage.threshold if linkage and not (rows and rows.complete) else None
        self.frozen = bool(linkage and linkage.frozen)
        self.blocking = [rule.rule for rule in linkage.blocking] if linkage else []
        self.match_weights = linkage.match_weights if linkage else []
        self.together = (linkage and linkage.together) or []
        self.scores = {}
        # The bars add up to the links and the records.
        if linkage and None not in (self.links, records.count(step.records)):
            shifts = links.shift, records.shift - links.shift
            self.scores = _scores(step, linkage.scores, shifts, rules)
        self.weights = _weights(figures, step.register, protection)


def _scores(
    step: StepQuality, scores: ScoreHistogram, shifts: tuple[float, float], rules: Rules
) -> dict[str, list[tuple[float, float, int]]]:
    bins: dict[str, list[tuple[float, float, int]]] = {}
    kinds = ("linked", step.links, -1), ("unlinked", step.records - step.links, 0)
    for (kind, total, end), shift in zip(kinds, shifts, strict=True):
        counts = list(getattr(scores, kind))
        if not sum(counts):
            bins[kind] = []
            continue
        # A few records without a score would be the total less the bars, so they join the outermost bar.
        if rules.small(total - sum(counts)):
            counts[end] += total - sum(counts)
        counts[counts.index(max(counts))] = max(max(counts) + shift, 0)
        bins[kind] = pooled_bins(scores.from_, counts, rules)
    return bins


def pooled_bins(starts: Sequence[float], counts: list[float], rules: Rules) -> list[tuple[float, float, int]]:
    """A histogram's bins of width 1 as (from, to, count), with neighbours joined until none is small."""
    bins: list[tuple[float, float, float]] = []
    for start, count in zip(starts, counts, strict=True):
        if not count:
            continue
        first, _, before = bins.pop() if bins and rules.small(bins[-1][2]) else (start, start, 0)
        bins.append((first, start + 1, before + count))
    if len(bins) > 1 and rules.small(bins[-1][2]):
        (first, _, before), (_, last, count) = bins[-2:]
        bins[-2:] = [(first, last, before + count)]
    return [(first, last, rules.rounded(count)) for first, last, count in bins if not rules.small(count)]


def _weights(figures: RunFigures, register: str, protection: Protection) -> list[PublishedWeight]:
    """A weight is the ratio of two true counts, so it is withheld if either includes a withheld count."""
    rows, rules, patterns = [], protection.totals, np.arange(len(protection.linked))
    for entry in figures.weights:
        if entry.register == register:
            own = patterns % 2 ** len(entry.pattern) == int(entry.pattern[::-1], 2)
            hidden = protection.touches(own) or any(map(rules.small, (entry.rows, entry.rows * entry.weight)))
            weight = None if hidden else round(entry.weight, 3 if rules.rounding == 1 else 2)
            rows.append(PublishedWeight(registers_of(entry.pattern, figures.lists), weight))
    return rows
