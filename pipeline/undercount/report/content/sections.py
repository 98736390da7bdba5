"""Gathers all sections of the report. The page and the table read only this, never the raw estimate."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from undercount.classical.what_if import SHARES
from undercount.estimation.model.formula import parse_model
from undercount.estimation.model.terms import members
from undercount.estimation.result.describe import MOST_RESIDUALS
from undercount.estimation.result.figures import Absent, FitFigures, Variance
from undercount.estimation.result.run_figures import Comparison, RunFigures, Scenario
from undercount.report.content import residents
from undercount.report.content.audit_trail import AuditTrail, anonymous
from undercount.report.content.change import PublishedChange
from undercount.report.content.counts import Overlap, Overlaps, registers_of, total_size
from undercount.report.content.error_rates import rate_digits, rates_by_group, rates_by_threshold
from undercount.report.content.linkage import PublishedRegister, PublishedStep
from undercount.report.content.places import PublishedPlaces
from undercount.report.content.reasons import in_order, in_plain_words
from undercount.report.content.reconciliation import (
    Corrections,
    Reconciliation,
    record_lines,
    register_account,
)
from undercount.report.content.strata import Breakdown, Parts, pyramid_of
from undercount.report.disclosure.protection import Protection
from undercount.report.disclosure.rules import WITHHELD_IN_TEXT, Rules
from undercount.schemas.manifest import Manifest
from undercount.schemas.release import Blocker


class PublishedRange:
    """`factors` is None where the interval assumes nothing beyond the model."""

    def __init__(self, figures: FitFigures, rules: Rules) -> None:
        assumed, known = figures.dependence_range, figures.known
        self.source = assumed.source if assumed else None
        self.factors = (
            None if not assumed or assumed.is_empty else (f"{assumed.lower:.2g}", f"{assumed.upper:.2g}")
        )
        self.is_tested = bool(assumed and assumed.pairs is not None)
        self.measured = rules.interval(figures.sampling_interval)
        ends = known.interval_without if known else figures.interval
        self.of_table, self.estimate = rules.interval(ends), rules.rounded(figures.from_the_table)
        self.known = len(known.figures) if known else 0
        width, (lower, upper) = ends[1] - ends[0], figures.sampling_interval
        self.measured_share = round(min((upper - lower) / width, 1), 2) if width else 1.0


class PublishedCheck(NamedTuple):
    """Errors are percentages of the list's people. They are None where they could tell a withheld count."""

    name: str
    holds: bool | None
    errors: tuple[float, ...] | None
    """The errors of the estimate and of its two limits."""


def list_checks(figures: FitFigures, *, exact: bool) -> list[PublishedCheck]:
    return [
        PublishedCheck(
            each.list,
            each.holds,
            tuple(round(100 * (n / each.people - 1), 1) + 0 for n in (each.estimate, *each.interval))
            if exact and each.estimate and each.interval
            else None,
        )
        for each in figures.self_check or []
    ]


def model_label(text: str, chosen: str, lists: Sequence[str], covariates: Sequence[str]) -> str:
    """A model's label: brackets as they are, or the terms in which a formula differs from the chosen one."""
    if chosen.startswith("["):
        return text
    own, base = (parse_model(each, lists, covariates).terms for each in (text, chosen))
    names = [*lists, *covariates]
    changes = [
        f"{word} " + ", ".join("*".join(names[i] for i in term) for term in sorted(map(members, terms)))
        for word, terms in (("with", own - base), ("without", base - own))
        if terms
    ]
    return "; ".join(changes) or "The chosen model"


class PublishedModel(NamedTuple):
    name: str
    label: str
    estimate: int | None
    delta: float
    share: float | None


class PublishedResidual(NamedTuple):
    name: str
    levels: tuple[str | None, ...]
    residual: float


class PublishedComparison(NamedTuple):
    name: str
    exists: bool
    estimate: int | None
    note: str
    shares: list[float]


class PublishedFit:
    def __init__(self, figures: FitFigures, variance: Variance, rules: Rules) -> None:
        self.model, self.selection, self.separate = figures.model, figures.selection, figures.separate
        self.heterogeneity, self.bias_correction = figures.heterogeneity, figures.bias_correction
        test = figures.goodness_of_fit
        self.name, self.df = test.name, test.df
        self.statistic, self.p = (x and float(f"{x:.3g}") for x in (test.statistic, test.p))
        self.models = [
            PublishedModel(
                each.model,
                model_label(each.model, figures.model, figures.lists, figures.covariates),
                rules.count(each.estimate),
                round(each.delta, 1),
                each.bootstrap_share,
            )
            for each in figures.models
        ]
        self.unseen = PublishedRange(figures, rules)
        # Estimates at assumed odds ratios are left out if the interval already allows for dependence.
        ratios = [] if self.unseen.factors or figures.known else figures.dependence
        self.dependence = [(each.odds_ratio, rules.rounded(each.estimate)) for each in ratios]
        self.varying = list(
            dict.fromkeys(" by ".join(each.covariates) for each in figures.random_effects or [])
        )
        ends = figures.unobserved_interval
        self.unobserved_interval = rules.interval(ends) if ends else None
        self.shares = _variance_shares(figures.variance, variance)


class Content:
    """None in place of a figure means that it is withheld.

    Whatever depends on the table comes from `protection`; of the true `figures` only the rest is read.
    """

    def __init__(
        self, figures: FitFigures, protection: Protection, manifest: Manifest | None, rules: Rules
    ) -> None:
        self._protection, self._manifest, totals = protection, manifest, protection.totals
        self.rules, self.totals = rules, totals
        self.lists, self.covariates = figures.lists, figures.covariates
        # Levels as warnings write them, so that the numbers in "age=5 to 9" are not taken for small counts.
        self._levels = {
            f"{name}={level}"
            for stratum in figures.strata
            for name, level in zip(figures.covariates, stratum.levels, strict=True)
        }
        self.level, self.interval_method = figures.level, figures.interval_method
        self.correction, self.survey = correction_of(figures), figures.survey
        self.refitted, self.approximate = protection.refitted, protection.approximate
        self.lacks_table, self.reach = protection.lacks_table, totals.error(protection.reach)
        self.changes = protection.changes
        self.trail = AuditTrail(manifest) if manifest else None

        changed = self.correction != "none" or figures.overcoverage is not None
        overlaps = Overlaps(figures, protection, with_before=changed)
        self.overlaps, self.total = overlaps.rows(), total_size(protection, overlaps, rules)
        self.has_before, self.observed_before = overlaps.has_before, overlaps.observed()[1]
        self.has_uncorrected = figures.uncorrected_estimate is not None
        self.uncorrected = protection.uncorrected
        self.sources = [
            PublishedRegister(figures, position, overlaps, self.total.estimate, protection)
            for position in range(len(self.lists))
        ]
        self.registers = [each for each in self.sources if not each.is_survey]
        found = figures.overcoverage
        self.overcoverage = residents.PublishedOvercoverage(found, self.lists, protection) if found else None

        fit = protection.figures
        self.fit = PublishedFit(fit, figures.variance, totals) if fit else None
        parts = Parts(fit, protection, rules) if fit and fit.strata else None
        self.strata = parts.strata if parts else None
        self.margins = parts.margins if parts else []
        shown = parts.strata.shown if parts else []
        self.unestimated = sum(part.size.observed or 0 for part in shown if part.basis == "observed")
        self.pyramid = pyramid_of(parts) if parts else None
        self.residuals = _residuals(fit, self.overlaps, self.strata, totals) if fit else []
        self.checks = list_checks(figures, exact=not self.approximate) if fit else []
        run = figures if isinstance(figures, RunFigures) else None
        self._add_verdict(run)
        self._add_run(run)
        self._add_accounts(run)
        self.change = PublishedChange(run.change, protection, self.margins) if run and run.change else None
        carried = run.review.carried if run else None
        self.carried = (rules.count(carried.carried), rules.count(carried.new)) if carried else None

    def _add_verdict(self, run: RunFigures | None) -> None:
        protection, release = self._protection, run.release if run else None
        self.is_run, self.has_verdict = run is not None, release is not None
        self.is_draft = self.is_run and not (release and release.ready)
        counted = dict.fromkeys(protection.other_warnings, not self.approximate)
        counted |= dict.fromkeys(protection.warnings, True)
        stated = run.warnings if run else []
        warnings = [self._safe(text, counts=counted[text]) for text in in_order(counted, stated, release)]
        self.warnings = list(dict.fromkeys(warnings))

        def published(blocker: Blocker) -> Blocker:
            # Counts that come from the fit to the true table are hidden, as they could reveal withheld ones.
            exact = all(counted.get(text) for text in stated if text in blocker.message)
            return replace(
                blocker, message=self._safe(blocker.message, counts=exact and not self.approximate)
            )

        self.blockers = [published(each) for each in release.blockers] if release else []
        self.accepted = [published(each) for each in release.assumptions] if release else []
        self.gravest = next(map(in_plain_words, self.blockers or self.accepted), None)

    def _add_run(self, run: RunFigures | None) -> None:
        protection = self._protection
        self.awaiting, self.has_scope = (
            bool(run and run.awaiting_review),
            bool(run and (run.scope or run.night)),
        )
        self.review_source = run.review.source if run else None
        self.reviewers = run.review.reviewers if run else None
        self.simulated_reviewer = run.review.simulated if run else None
        self.second_look = protection.range_beside(run.second_look_range) if run else None
        self.provisional = protection.beside(run.provisional.estimate) if run and run.provisional else None
        self.unsure = (
            protection.range_beside([*run.review.unsure.values()]) if run and run.review.unsure else None
        )
        self.steps = [PublishedStep(run, step, protection) for step in run.steps] if run else []
        self.thresholds = [rates_by_threshold(step, self.totals) for step in run.steps] if run else []
        self.rate_digits = [rate_digits(step, self.totals) for step in self.steps]
        shown = [self.strata, *self.margins] if self.strata else []
        self.groups = [rates_by_group(step, shown, self.totals) for step in run.steps] if run else []
        self.audit = residents.PublishedAudit(run.audit, protection) if run and run.audit else None
        is_compared = run and run.covariates and run.disagreement is not None
        self.places = PublishedPlaces(run, self.totals) if run and is_compared else None
        design = run.survey_design if run else None
        self.design = residents.PublishedSurvey(design, run, protection) if run and design else None
        self.duplicates = residents.duplicates_left(run, protection) if run else []
        # A reader can work these out from a table, and so could try each value of a withheld count.
        comparable = self.fit is not None and not self.approximate
        self.comparisons_withheld = not comparable and bool(run and run.estimators)
        self.estimators = self._others(run.estimators) if run and comparable else []
        self.scenarios = self._others(run.scenarios) if run and comparable else []

    def _add_accounts(self, run: RunFigures | None) -> None:
        ghosts, protection = self.overcoverage, self._protection
        deduplicated = {each.register for each in self.duplicates if each.removed}
        night = run.night if run else None
        # The night's allowance takes people off a register too, and they are no duplicates.
        most = {each.register: each.estimate or 0 for each in self.duplicates} if night else {}
        self.accounts = [
            register_account(
                each,
                ghosts,
                self.totals,
                deduplicated=each.name in deduplicated,
                most_duplicates=most.get(each.name, math.inf),
            )
            for each in self.registers
        ]
        self.reconciliation = None
        if not self.fit or self.total.estimate is None or self.total.observed is None:
            return
        corrected = self.correction != "none"
        allowance = (self.totals.count(night.allowance) or 0) if night else 0
        as_linked = self.observed_before if corrected or ghosts else self.total.observed + allowance
        # Rounded too coarsely, the estimate without the audit would credit its effect to the review.
        exact_enough = not self.refitted or (
            ghosts and self.changes and self.changes.rounding < ghosts.estimate
        )
        changes = Corrections(
            as_linked=as_linked,
            uncorrected=self.uncorrected,
            corrected=corrected,
            duplicates=self.totals.count(sum(each.duplicates for each in self.accounts if each)) or 0,
            ghosts=ghosts,
            allowance=allowance,
            unaudited=self.audit.unaudited if self.audit and ghosts and exact_enough else None,
            observed=self.total.observed,
            of_table=self.fit.unseen.estimate if self.fit.unseen.known else self.total.estimate,
            estimate=self.total.estimate,
        )
        scope = run.scope.removed if run and run.scope else 0
        absent = night.removed if night else 0
        records = record_lines(self.registers, self.steps, as_linked, protection.totals, (scope, absent))
        self.reconciliation = Reconciliation(records, changes, self.totals)

    def _others(self, entries: Sequence[Comparison | Scenario]) -> list[PublishedComparison]:
        return [
            PublishedComparison(
                name=entry.name,
                exists=entry.estimate is not None,
                estimate=self._protection.beside(entry.estimate),
                note=self._safe(entry.note or "", counts=not self.refitted),
                shares=[getattr(entry, share) for share in SHARES if isinstance(entry, Scenario)],
            )
            for entry in entries
        ]

    def _safe(self, text: str, *, counts: bool) -> str:
        rare = [level for levels in self._protection.rare_levels for level in levels if level in text]
        for level in sorted(rare, key=len, reverse=True):
            text = re.sub(rf"(?<![\w.,]){re.escape(level)}(?!\w|[.,]\d)", WITHHELD_IN_TEXT, text)
        names = [*self.lists, *self.covariates, *(named for named in self._levels if named in text)]
        return self.totals.sentence(anonymous(text, self._manifest), names, counts=counts)


def correction_of(figures: FitFigures) -> str:
    """`none`, the correction's name, or `supplied` for a table that came corrected by other means."""
    # A run's table can be fitted on its uncorrected column, and then the run's setting does not apply.
    if figures.uncorrected is Absent.KEY and not figures.variance.replicates:
        return "none"
    before = figures.uncorrected_estimate
    unchanged = before is not None and abs(before - figures.estimate) < 1e-6 * before
    design_alone = figures.survey and figures.uncorrected is Absent.KEY
    return figures.correction or ("none" if unchanged or design_alone else "supplied")


def _variance_shares(own: Variance, told_apart: Variance) -> dict[str, float]:
    """Each source's share of the variance. The refit gives the sampling total, and the run its split."""
    sources = {
        name: getattr(told_apart, name) for name in ("review", "audit", "survey", "duplicates", "night")
    }
    sampling, whole = sum(getattr(own, name) for name in sources), sum(sources.values())
    if not own.replicates or not whole:
        return {}
    share = sampling / (own.capture + sampling)
    parts = {name: part / whole for name, part in sources.items() if part}
    digits = 12 if own is told_apart else 1
    return {"capture": 1 - share} | {name: share * round(part, digits) for name, part in parts.items()}


def _residuals(
    figures: FitFigures, overlaps: list[Overlap], strata: Breakdown | None, rules: Rules
) -> list[PublishedResidual]:
    """Residuals, largest first. They are rounded to whole numbers where they could reveal a count."""
    if not figures.df:
        return []
    cells = figures.residuals
    shown = {stratum.levels for stratum in strata.shown} if strata else set()
    withheld = tuple(row.pattern for row in overlaps if row.count is None)
    small = [rules.small(cell.count) or rules.small(cell.fitted) for cell in cells]
    may_hide = any(small) or (len(cells) >= MOST_RESIDUALS and rules.min_cell > 1)
    digits = None if may_hide or rules.rounding > 1 else 1
    rows = [
        PublishedResidual(registers_of(cell.pattern, figures.lists), levels, round(cell.residual, digits) + 0)
        for cell, is_small in zip(cells, small, strict=True)
        if not is_small and not cell.pattern.startswith(withheld)
        if not (levels := tuple(cell.stratum.values())) or levels in shown
    ]
    return sorted(rows, key=lambda row: -abs(row.residual))
