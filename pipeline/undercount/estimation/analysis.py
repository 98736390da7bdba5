"""From a table's columns to a model, its population sizes and their intervals."""

from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from threadpoolctl import threadpool_limits

from undercount.errors import NoEstimateError
from undercount.estimation import tuning
from undercount.estimation.intervals.bootstrap import Bootstrap, Draws, bca_intervals, default_size
from undercount.estimation.intervals.dependence import all_pairs
from undercount.estimation.intervals.domains import Apart, Population, domains_of, margin_sets
from undercount.estimation.intervals.profile import profile_limits
from undercount.estimation.intervals.variance import (
    Sizes,
    lognormal_intervals,
    measure,
    unobserved_interval,
    widened,
)
from undercount.estimation.model.design_matrix import chapman_additions, heterogeneity_terms
from undercount.estimation.model.formula import parse_model
from undercount.estimation.model.terms import Model, check_survey_model
from undercount.estimation.options import Options
from undercount.estimation.result.figures import Basis
from undercount.estimation.select.random_effects import Shrunk, shrink
from undercount.estimation.select.review_covariance import ReviewCovariance, review_covariance
from undercount.estimation.select.search import Search, Selection, score_model
from undercount.estimation.solve.solution import Solution, refined, solve, solve_with_chao_constraint
from undercount.estimation.table.columns import Columns
from undercount.estimation.table.layout import Layout
from undercount.estimation.table.partition import partition
from undercount.estimation.table.sparse_strata import overlapping


class Table:
    """A table's counts and replicates, summed into the cells that the model is fitted to."""

    def __init__(
        self,
        columns: Columns,
        replicates: np.ndarray | None,
        options: Options,
        source: str = "The table",
        also: np.ndarray | bool = False,
    ) -> None:
        rows, by_row = partition(columns, source, also, options), columns.counts
        self.rows, self.layout, self.counts = rows, rows.fitted.layout, rows.fitted.gather(by_row)
        self.replicates = None
        if replicates is not None:
            self.replicates = np.empty((len(replicates), self.layout.size))
            for gathered, row in zip(self.replicates, replicates, strict=True):
                gathered[:] = rows.fitted.gather(row)
        sets = margin_sets(options.margins, self.layout.covariates, rows.fitted.unknown)
        self.domains = domains_of(rows.reported, sets, small=isinstance(rows.spread, np.ndarray))
        self.sums = self.domains.sums[:, rows.positions]
        self.apart = Apart(
            by_row[rows.apart],
            None if replicates is None else replicates[:, rows.apart],
            rows.borrows,
            self.domains.sums @ rows.spread,
        )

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
    """A table's model, sizes and intervals, before any range for dependence or outside figures.

    Arrays run over the domains: the total, each stratum, each margin.

    Attributes:
        chosen: The fit of the stated or selected model.
        unadjusted: The same without the bias correction, which is what AIC and BIC describe.
        solution: The fit behind `sizes`: `chosen`, with random effects if it gained any.
        restrained: Whether the best model was passed over for putting too many people on no list.
    """

    def __init__(self, table: Table, options: Options, *, statsmodels: bool = False) -> None:
        self.table, self.options, layout = table, options, table.layout
        model = stated_model(options.model, layout, options, table.rows.fitted.unknown)
        if options.survey and not options.criterion:
            check_survey_model(model)
        if options.heterogeneity:
            model = replace(
                model, heterogeneity=heterogeneity_terms(options.heterogeneity, len(layout.lists))
            )
        self.selection: Selection | None = None
        self.restrained = False
        if options.criterion:
            try:
                self.selection = self._select()
                model = self.selection.leaders[0].solution.model
            except NoEstimateError:
                # The correction can give independence an estimate where the lists never overlap.
                if not options.bias_correction:
                    raise
        self.chosen = refined(self._solve(model, table.counts), with_statsmodels=statsmodels)
        self.unadjusted = self._without_additions() if options.bias_correction else self.chosen
        self.draws = self._draw() if options.method == "bootstrap" else None
        self.shrunk: Shrunk | None = None
        if self.selection and len(layout.strata) > 1 and options.random_effects and not options.separate:
            self.shrunk = shrink(self.chosen, table.replicates, survey=bool(options.survey))
        self.solution = self.shrunk.solution if self.shrunk else self.chosen
        self.population, self.sizes = self._measure(self.solution)
        intervals = self._with_effects() if self.shrunk else self._intervals(self.population, self.sizes)
        self.allowance = self._allowance()
        above = np.outer(self.allowance, [0, 1])
        self.intervals = intervals + above
        self.unobserved_interval = unobserved_interval(self.sizes, intervals[0], options.level) + above[0]
        # The allowance counts as two standard errors, so that nobody takes such a figure for a precise one.
        self.capture_variance = self.sizes.capture_variance + (self.allowance / 2) ** 2

    def _select(self) -> Selection:
        """Searches again, within a bound, if the best model extrapolates far beyond that of all pairs.

        Manual: estimation.md#terms-of-three-lists-and-more
        """
        table, options = self.table, self.options
        order, survey = options.max_order or len(table.layout.lists), bool(options.survey)
        search = partial(Search, table.layout, table.counts, table.covariance, str(options.criterion), order)
        selection = search(options.separate, survey).run(table.replicates)
        best = selection.leaders[0].solution
        if best.model.order > 2 and not survey:
            most = tuning.MOST_BEYOND_PAIRS * all_pairs(best).unobserved.sum()
            if best.unobserved.sum() > most:
                self.restrained = True
                return search(options.separate, survey, most).run(table.replicates)
        return selection

    def _measure(self, solution: Solution) -> tuple[Population, Sizes]:
        table, survey = self.table, bool(self.options.survey)
        population = Population(solution, table.counts, table.sums, table.apart, survey=survey)
        return population, measure(population, table.replicates)

    def _intervals(self, population: Population, sizes: Sizes) -> np.ndarray:
        """Those of the chosen model without random effects, by the method that was asked for."""
        level = self.options.level
        lognormal = lognormal_intervals(sizes, level)
        if self.options.method == "profile":
            lower, upper = profile_limits(self.chosen, level, chao=self.options.heterogeneity == "chao")
            fitted = self.chosen.unobserved.sum()
            reach = population.leverage * np.maximum([[fitted - lower, upper - fitted]], 0)
            return np.vstack([widened(sizes, reach, sizes.review_variance, level)[0], lognormal[1:]])
        if self.draws is None or len(self.draws.selected) < tuning.FEWEST_USABLE_TABLES:
            return lognormal
        drawn = self.table.sums @ self.draws.sizes + population.beyond_the_fit[:, None]
        limits = bca_intervals(drawn, sizes, self.chosen, level)
        # Uncertainty about the model can only widen the interval. Keeping the log-normal limits also covers
        # what resampling cannot see, such as a cell that happens to be empty.
        lowest = np.maximum(np.minimum(limits[:, 0], lognormal[:, 0]), sizes.lower_bound(level))
        return np.column_stack([lowest, np.maximum(limits[:, 1], lognormal[:, 1])])

    def _with_effects(self) -> np.ndarray:
        """Log-normal intervals, stretched as much as the choice of model stretched the fixed model's."""
        level, (population, fixed) = self.options.level, self._measure(self.chosen)
        centre = fixed.estimate[:, None]
        plain = abs(lognormal_intervals(fixed, level) - centre)
        # A bootstrap draws whole people. Adding one keeps that rounding from stretching a small stratum's.
        stretch = np.maximum(abs(self._intervals(population, fixed) - centre) / (plain + 1), 1)
        reach = abs(lognormal_intervals(self.sizes, level) - self.sizes.estimate[:, None]) * stretch
        return widened(self.sizes, reach, np.zeros(len(reach)), level)

    def total(self, solution: Solution, by_row: np.ndarray | None = None) -> float:
        """The population by another fit, of the table's own counts or of those given `by_row`."""
        table, counts, apart = self.table, self.table.counts, self.table.apart
        if by_row is not None:
            counts, apart = table.rows.fitted.gather(by_row), replace(apart, counts=by_row[table.rows.apart])
        if not apart.counts.any() and not solution.undetermined.any():
            return float(counts.sum() + solution.unobserved.sum())
        return Population(solution, counts, table.sums, apart, survey=bool(self.options.survey)).total

    def size_for(self, by_row: np.ndarray) -> float:
        """The chosen model's estimate from other counts, times the factor that random effects gave it."""
        if not (counts := self.table.rows.fitted.gather(by_row)).any():
            raise NoEstimateError("All its counts are zero.")
        by_effects = self.sizes.estimate[0] / self.total(self.chosen) if self.shrunk else 1
        return float(by_effects * self.total(self._solve(self.chosen.model, counts), by_row))

    @property
    def strata(self) -> slice:
        """The strata's positions in an array by domain."""
        return slice(1, 1 + len(self.table.rows.reported.strata))

    @cached_property
    def inestimable(self) -> np.ndarray:
        return ~self.table.rows.reported.estimable | self.table.rows.unexplained

    @cached_property
    def borrowed(self) -> np.ndarray:
        """The strata whose unobserved people rest on the overlap of other strata."""
        rows, solution, layout = self.table.rows, self.solution, self.table.layout
        overlap = self.population.linearisation.observed((solution.counts * overlapping(layout))[None])[:, 0]
        borrowed = rows.stray | rows.reported.unreached
        if len(layout.strata) > 1:
            borrowed[rows.positions] |= solution.undetermined | (overlap < tuning.SOMEBODY)
        return borrowed & ~self.inestimable

    @property
    def basis(self) -> list[Basis]:
        stands = self.inestimable | (self.borrowed & (self.sizes.unobserved[self.strata] == 0))
        return np.select([stands, self.borrowed], ["observed", "borrowed"], "estimated").tolist()

    def _allowance(self) -> np.ndarray:
        """For each domain, the people whom strata without an estimate may hide: n (1 / c - 1) in each.

        Manual: estimation.md#lists-that-cover-part-of-the-population
        """
        if not self.inestimable.any():
            return np.zeros(len(self.sizes.observed))
        coverage, covering = self.population.coverage(self.table.counts), self.table.rows.reported.covering
        best = ((covering[:, None] >> np.arange(len(coverage)) & 1) * coverage).max(axis=1)
        least = tuning.LEAST_COVERAGE * np.maximum(best, coverage.min())
        return self.table.domains.sums @ (
            self.inestimable * self.sizes.observed[self.strata] * (1 / least - 1)
        )

    def _solve(self, model: Model, counts: np.ndarray) -> Solution:
        if self.options.bias_correction:
            counts = counts + chapman_additions(self.table.layout, model)
        return solve_with_chao_constraint(self.table.layout, model, counts)

    def _without_additions(self) -> Solution:
        try:
            return solve(self.table.layout, self.chosen.model, self.table.counts)
        except NoEstimateError:
            return replace(self.chosen, counts=self.table.counts)

    def _draw(self) -> Draws:
        table, options = self.table, self.options
        leaders = self.selection.leaders if self.selection else [score_model(self.unadjusted, None, 0)]
        covariance = table.covariance if self.selection else None
        bootstrap = Bootstrap(leaders, table.replicates, covariance, bias_correction=options.bias_correction)
        # A small table's products are so quick that threads would spend their time waiting for each other.
        with threadpool_limits(1) if isinstance(self.chosen.design.observed, np.ndarray) else nullcontext():
            return bootstrap.draw(options.bootstrap or default_size(table.layout.size), options.seed)
