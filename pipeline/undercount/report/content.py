"""Everything that the report says. The page and the table see this alone, never the estimate."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from undercount.classical.what_if import SHARES
from undercount.estimation.columns import Columns
from undercount.estimation.describe import MOST_RESIDUALS
from undercount.estimation.figures import Absent, FitFigures
from undercount.estimation.run_figures import Comparison, RunFigures, Scenario
from undercount.exchange.manifest import Manifest
from undercount.report.audit import AuditTrail, anonymous
from undercount.report.counts import Overlaps, PublishedSize, registers_of, strata_sizes, total_size
from undercount.report.rules import Rules
from undercount.report.steps import PublishedRegister, PublishedStep


class PublishedModel(NamedTuple):
    name: str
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
    def __init__(self, figures: FitFigures, *, coarse: bool) -> None:
        self.model, self.selection, self.separate = figures.model, figures.selection, figures.separate
        self.heterogeneity, self.bias_correction = figures.heterogeneity, figures.bias_correction
        test = figures.goodness_of_fit
        self.name, self.df, self.coarse = test.name, test.df, coarse
        # Every digit of the statistic narrows down the withheld cells, the more so the fewer there are.
        digits = 1 if coarse and test.df < 20 else 3
        self.statistic, self.p = (x and float(f"{x:.{digits}g}") for x in (test.statistic, test.p))


class Content:
    """`linked` holds the counts before correction. None in place of a figure means that it is withheld."""

    def __init__(
        self, figures: FitFigures, linked: Columns | None, manifest: Manifest | None, rules: Rules
    ) -> None:
        overlaps = Overlaps(figures, linked, rules)
        self.rules, self.lists, self.covariates = rules, figures.lists, figures.covariates
        self.level, self.interval_method = figures.level, figures.interval_method
        self.variance, self.correction = figures.variance, correction_of(figures)
        self.total = total_size(figures, overlaps, rules)
        nothing = self.total.estimate is None

        def other(value: float | None) -> int | None:
            return None if nothing else rules.count(value)

        self.has_before, self.observed_before = linked is not None, overlaps.observed()[1]
        self.has_uncorrected = figures.uncorrected_estimate is not None
        self.uncorrected = other(figures.uncorrected_estimate)
        self.overlaps = overlaps.rows()
        self.registers = [
            PublishedRegister(figures, position, overlaps, self.total.estimate, rules)
            for position in range(len(self.lists))
        ]
        self.strata = strata_sizes(figures, linked, rules, all_withheld=nothing)
        self.fit = PublishedFit(figures, coarse=overlaps.any_withheld)
        digits = None if overlaps.any_withheld else 1
        self.models = [
            PublishedModel(
                entry.model, other(entry.estimate), round(entry.delta, digits), entry.bootstrap_share
            )
            for entry in figures.models
        ]
        self.residuals = _residuals(figures, overlaps, self.strata, rules)
        safe = partial(
            rules.sentence, names=self.lists + self.covariates, withheld=overlaps.withheld_totals()
        )
        warnings = [anonymous(text, manifest) for text in dict.fromkeys(figures.warnings)]
        if self.fit.coarse:
            exact = f"{self.fit.name} {figures.goodness_of_fit.statistic:,.1f} on"
            warnings = [text.replace(exact, f"{self.fit.name} on") for text in warnings]
        self.warnings = [safe(text) for text in warnings]
        self.audit = AuditTrail(manifest) if manifest else None

        run = figures if isinstance(figures, RunFigures) else None
        self.awaiting, self.has_scope = bool(run and run.awaiting_review), bool(run and run.scope)
        self.review_source = run.review.source if run else None
        self.reviewers = run.review.reviewers if run else None
        self.simulated_reviewer = run.review.simulated if run else None
        self.second_look = [other(end) for end in run.second_look_range or ()] if run else []
        self.provisional = other(run.provisional.estimate) if run and run.provisional else None
        unsure = run.review.unsure if run else None
        self.unsure = [other(value) for value in (unsure or {}).values() if value is not None]
        self.steps = (
            [PublishedStep(run, s, overlaps, self.registers, rules) for s in run.steps] if run else []
        )
        comparable = None if nothing else overlaps.comparison_rules()
        self.comparisons_withheld = not comparable and bool(run and run.estimators)
        self.comparisons_rounding = comparable.rounding if comparable else None
        self.estimators = _others(run.estimators, comparable, safe) if run and comparable else []
        self.scenarios = _others(run.scenarios, comparable, safe) if run and comparable else []


def correction_of(figures: FitFigures) -> str:
    """`none`, the correction's name, or `supplied` for a table that came corrected by other means."""
    # A run's table can be fitted on its uncorrected column, and then the run's setting does not apply.
    if figures.uncorrected is Absent.KEY and not figures.variance.replicates:
        return "none"
    before = figures.uncorrected_estimate
    unchanged = before is not None and abs(before - figures.estimate) < 1e-6 * before
    return figures.correction or ("none" if unchanged else "supplied")


def _others(
    entries: Sequence[Comparison | Scenario], rules: Rules, safe: Callable[[str], str]
) -> list[PublishedComparison]:
    return [
        PublishedComparison(
            name=entry.name,
            exists=entry.estimate is not None,
            estimate=rules.count(entry.estimate),
            note=safe(entry.note or ""),
            shares=[getattr(entry, share) for share in SHARES if isinstance(entry, Scenario)],
        )
        for entry in entries
    ]


def _residuals(
    figures: FitFigures, overlaps: Overlaps, strata: list[PublishedSize], rules: Rules
) -> list[PublishedResidual]:
    """Largest first, without their counts, and coarse wherever the count behind one could be of use."""
    if not figures.df:
        return []
    cells = figures.residuals
    shown = {tuple(stratum.levels) for stratum in strata if stratum.estimate is not None}
    patterns = {row.pattern for row in overlaps.rows() if row.count is not None}
    small = [rules.small(cell.count) or rules.small(cell.fitted) for cell in cells]
    may_hide = any(small) or (len(cells) >= MOST_RESIDUALS and rules.min_cell > 1)
    digits = None if may_hide or rules.rounding > 1 else 1
    rows = [
        PublishedResidual(registers_of(cell.pattern, figures.lists), levels, round(cell.residual, digits) + 0)
        for cell, is_small in zip(cells, small, strict=True)
        if not is_small and cell.pattern in patterns
        if not (levels := tuple(cell.stratum.values())) or (levels in shown and None not in levels)
    ]
    return sorted(rows, key=lambda row: -abs(row.residual))
