"""From arranged counts to a model, its sizes and their intervals."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from undercount.errors import NoEstimateError
from undercount.estimation.bias import chapman_additions
from undercount.estimation.bootstrap import Bootstrap, Draws, bca_intervals, default_size
from undercount.estimation.design import heterogeneity_terms
from undercount.estimation.formula import parse_model
from undercount.estimation.layout import Layout
from undercount.estimation.model import Model
from undercount.estimation.options import Options
from undercount.estimation.profile import profile_limits
from undercount.estimation.review_covariance import ReviewCovariance, review_covariance
from undercount.estimation.selection import Candidate, Search, Selection, score_model
from undercount.estimation.solution import Solution, refit_with_statsmodels, solve, solve_with_chao_constraint
from undercount.estimation.survey import check_survey_model
from undercount.estimation.variance import lognormal_intervals, measure_sizes, widened, with_total


@dataclass(frozen=True)
class Table:
    layout: Layout
    counts: np.ndarray
    replicates: np.ndarray | None

    @cached_property
    def covariance(self) -> ReviewCovariance | None:
        return review_covariance(self.layout, self.counts, self.replicates)


def stated_model(text: str, layout: Layout, options: Options, unknown: tuple[str, ...] = ()) -> Model:
    """The model that the text names, less any terms in the covariates that are `unknown` for everyone."""
    named = parse_model(text, layout.lists, layout.covariates + unknown)
    kept = (1 << len(layout.lists) + len(layout.covariates)) - 1
    model = replace(named, covariates=layout.covariates).generated_by(term & kept for term in named.terms)
    return model.in_each_stratum() if options.separate else model


class Analysis:
    def __init__(self, table: Table, options: Options, unknown: tuple[str, ...]) -> None:
        self.table, self.options, layout = table, options, table.layout
        model = stated_model(options.model, layout, options, unknown)
        options.check_columns(layout.lists, layout.covariates)
        if options.survey and not options.criterion:
            check_survey_model(model)
        if options.heterogeneity:
            model = replace(
                model, heterogeneity=heterogeneity_terms(options.heterogeneity, len(layout.lists))
            )
        self.selection: Selection | None = None
        if options.criterion:
            order = options.max_order or len(layout.lists)
            search = Search(
                layout,
                table.counts,
                table.covariance,
                options.criterion,
                order,
                options.separate,
                bool(options.survey),
            )
            try:
                self.selection = search.run(table.replicates)
                model = self.selection.leaders[0].solution.model
            except NoEstimateError:
                # The correction can give independence an estimate where the lists never overlap.
                if not options.bias_correction:
                    raise
        self.solution = refit_with_statsmodels(self._solve(model, table.counts))
        # The fit to the counts as they are, which is what criteria and residuals describe.
        self.unadjusted = self._without_additions() if options.bias_correction else self.solution
        self.sizes = measure_sizes(self.solution, table.counts, table.replicates)
        self.intervals = lognormal_intervals(self.sizes, options.level)
        self.draws: Draws | None = None
        self.candidates: list[Candidate] = []
        if options.method == "profile":
            self._profile()
        elif options.method == "bootstrap":
            self._bootstrap()
        if options.survey:
            self._observe_registers_only()

    def size_for(self, counts: np.ndarray) -> float:
        """The same model's estimate from other counts."""
        if not counts.any():
            raise NoEstimateError("All its counts are zero.")
        return float(counts.sum() + self._solve(self.solution.model, counts).unobserved.sum())

    def _solve(self, model: Model, counts: np.ndarray) -> Solution:
        if self.options.bias_correction:
            counts = counts + chapman_additions(self.table.layout, model)
        return solve_with_chao_constraint(self.table.layout, model, counts)

    def _without_additions(self) -> Solution:
        try:
            return solve(self.table.layout, self.solution.model, self.table.counts)
        except NoEstimateError:
            return replace(self.solution, counts=self.table.counts)

    def _observe_registers_only(self) -> None:
        """The cells of the survey alone hold scaled weights, not people who were seen."""
        patterns = self.table.layout.patterns
        completed = self.solution.widen(self.solution.point.completed)[: self.table.layout.cells]
        alone, sizes = with_total(completed.reshape(-1, patterns)[:, patterns // 2]), self.sizes
        self.sizes = replace(sizes, observed=sizes.observed - alone, unobserved=sizes.unobserved + alone)

    def _profile(self) -> None:
        level, sizes = self.options.level, self.sizes
        lower, upper = profile_limits(self.solution, level, chao=self.options.heterogeneity == "chao")
        half_widths = np.maximum([[sizes.unobserved[0] - lower, upper - sizes.unobserved[0]]], 0)
        self.intervals[0] = widened(sizes, half_widths, sizes.review_variance, level)[0]

    def _bootstrap(self) -> None:
        table, options = self.table, self.options
        leaders = self.selection.leaders if self.selection else [score_model(self.unadjusted, None, 0)]
        covariance = table.covariance if self.selection else None
        bootstrap = Bootstrap(leaders, table.replicates, covariance, bias_correction=options.bias_correction)
        self.draws = bootstrap.draw(options.bootstrap or default_size(table.layout.size), options.seed)
        self.candidates = bootstrap.candidates
        if len(self.draws.selected) >= 20:
            limits = bca_intervals(self.draws, self.sizes, self.solution, options.level)
            # Doubt about the model can only add to the doubt under it. This also covers what resampling
            # cannot see, such as a cell that happens to be empty.
            self.intervals[:, 0] = np.maximum(
                np.minimum(limits[:, 0], self.intervals[:, 0]), self.sizes.lower_bound(options.level)
            )
            self.intervals[:, 1] = np.maximum(limits[:, 1], self.intervals[:, 1])
