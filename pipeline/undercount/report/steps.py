"""What may be published of the registers and of each linkage step."""

import math
from typing import NamedTuple

from undercount.estimation.figures import FitFigures
from undercount.estimation.run_figures import RunFigures
from undercount.exchange.summaries import ScoreHistogram, StepQuality
from undercount.report.counts import Overlaps, registers_of
from undercount.report.rules import Rules
from undercount.report.suppression import pooled_bins


class PublishedWeight(NamedTuple):
    name: str
    weight: float | None


class PublishedRegister:
    def __init__(
        self, figures: FitFigures, position: int, overlaps: Overlaps, population: int | None, rules: Rules
    ) -> None:
        self.name = figures.lists[position]
        self.count, self.before = overlaps.on_register(position)
        self.coverage = self.count / population if self.count is not None and population else None
        known = figures.registers if isinstance(figures, RunFigures) else []
        own = next((entry for entry in known if entry.name == self.name), None)
        self.has_rows, self.records = own is not None, self.count
        if own:
            hidden = self.count is None or overlaps.small_remainder(own.records, position)
            self.filtered, self.merged = map(rules.count, (own.removed_by_filter, own.merged_as_duplicates))
            self.read = None if hidden or None in (self.filtered, self.merged) else rules.count(own.rows_read)
            self.records = None if hidden else rules.count(own.records)


class PublishedStep:
    """The review's tallies by class stay out: most are small, and together they add up to the overlaps."""

    def __init__(
        self,
        figures: RunFigures,
        step: StepQuality,
        overlaps: Overlaps,
        registers: list[PublishedRegister],
        rules: Rules,
    ) -> None:
        position = figures.lists.index(step.register)
        records_hidden = registers[position].records is None
        hidden = overlaps.links_withheld(position) or overlaps.small_remainder(
            step.links, position, links=True
        )
        self.register, self.earlier, self.links_withheld = step.register, figures.lists[:position], hidden
        self.rough_links = _rough_links(step.links, overlaps.link_shifts(position), rules)
        nearly_all = rules.small(step.records - step.reviewed) or step.records == step.reviewed
        self.is_reviewed = step.reviewed > 0
        self.reviewed = None if records_hidden and nearly_all else rules.count(step.reviewed)
        # Without the links, a count of errors beside its rate would give them back.
        self.links, self.missed_links, self.false_links = (
            None if hidden else rules.count(n) for n in (step.links, step.missed_links, step.false_links)
        )
        self.precision, self.precision_se = step.precision, step.precision_se
        self.recall, self.recall_se = step.recall, step.recall_se
        self.screened = (
            None
            if hidden or records_hidden or not step.screen
            else rules.coarse().count(step.screen.screened)
        )
        self.has_screen, self.decoys_trusted = bool(step.screen), bool(step.screen and not step.screen.doubt)
        self.suggested = None if hidden or not step.screen else rules.count(step.screen.missed_links)
        self.not_shown = (
            None if hidden or not step.partners_not_shown else rules.count(step.partners_not_shown)
        )
        limit = next(
            (each for each in figures.hidden_false_links or [] if each.register == step.register), None
        )
        # Rough, so that the rate and the count together do not give the links back.
        self.false_rate_limit = limit and float(f"{limit.rate:.2g}")
        self.false_rate_change = limit and float(f"{limit.change / figures.estimate:.2g}")
        linkage = next((entry for entry in figures.linkage if entry.register == step.register), None)
        self.threshold = linkage.threshold if linkage else None
        self.frozen = bool(linkage and linkage.frozen)
        self.blocking = [rule.rule for rule in linkage.blocking] if linkage else []
        self.match_weights = linkage.match_weights if linkage else []
        self.scores = _scores(step, linkage.scores, rules, coarse=hidden or records_hidden) if linkage else {}
        self.weights = _weights(figures, step.register, overlaps, rules)


def _rough_links(links: int, shifts: list[float], rules: Rules) -> int | None:
    coarse = rules.coarse()
    rough = {coarse.rounded(links + shift) for shift in (0, *shifts)}
    return rough.pop() or None if len(rough) == 1 else None


def _scores(
    step: StepQuality, scores: ScoreHistogram, rules: Rules, *, coarse: bool
) -> dict[str, list[tuple[float, float, int]]]:
    if coarse:
        # The bars add up to a withheld total, so each must be off by up to a small count.
        rules = Rules(rules.min_cell, math.lcm(2 * rules.min_cell, rules.rounding))
    bins = {}
    for kind, total, end in (("linked", step.links, -1), ("unlinked", step.records - step.links, 0)):
        counts = list(getattr(scores, kind))
        # A few records without a score would be the total less the bars, so they join the outermost bar.
        if counts and rules.small(total - sum(counts)):
            counts[end] += total - sum(counts)
        bins[kind] = pooled_bins(scores.from_, counts, rules) if sum(getattr(scores, kind)) else []
    return bins


def _weights(figures: RunFigures, register: str, overlaps: Overlaps, rules: Rules) -> list[PublishedWeight]:
    """A weight is the ratio of two counts, so it goes if it would tell the true counts from others."""
    rows = []
    for entry in figures.weights:
        if entry.register == register:
            pattern, counts = entry.pattern, (entry.rows, entry.rows * entry.weight)
            weights = {
                round((counts[1] + shift) / max(counts[0] + shift, 1), 3 if rules.rounding == 1 else 2)
                for shift in (0, *overlaps.pattern_shifts(pattern))
            }
            weight = None if len(weights) > 1 or any(map(rules.small, counts)) else weights.pop()
            rows.append(PublishedWeight(registers_of(pattern, figures.lists), weight))
    return rows
