"""What a reader of the figure must be told."""

from collections.abc import Iterator

import numpy as np

from undercount.errors import NoEstimateError
from undercount.estimation.analysis import Analysis
from undercount.estimation.figures import FitFigures
from undercount.estimation.layout import distinct
from undercount.estimation.model import members
from undercount.estimation.selection import CLOSE_SCORE
from undercount.estimation.solution import require_whole_people
from undercount.estimation.strays import overlapping
from undercount.estimation.tallies import name_strata

# With fewer people on two lists, an estimate of their own is noticeably biased.
_ENOUGH_OVERLAP = 7


def cautions(analysis: Analysis, figures: FitFigures) -> Iterator[str]:
    yield from _about_the_strata(analysis)
    yield from _about_own_coefficients(analysis, figures)
    yield from _about_the_table(analysis, figures)
    yield from _about_the_model(analysis, figures)
    yield from _about_the_interval(analysis, figures)


def _about_the_strata(analysis: Analysis) -> Iterator[str]:
    layout, unexplained = analysis.table.rows.reported, analysis.table.rows.unexplained
    people = analysis.sizes.observed[analysis.strata]
    for strata, cause in (
        (~layout.estimable, "no two lists cover it"),
        (unexplained, "nobody there is on two lists, which chance cannot explain (check the linkage)"),
    ):
        if people @ strata:
            yield (
                f"The population of {name_strata(layout, strata)} cannot be estimated: {cause}. It stands at "
                "its observed count, so every figure that includes it is a lower bound. Their upper limits "
                "and standard errors rest on an assumption: that the lists hold at least half the share "
                "there that they hold elsewhere."
            )
    stands = analysis.sizes.unobserved[analysis.strata] == 0
    for strata, effect in (
        (~stands, "borrows its coverage from the other strata (basis: borrowed)"),
        (stands, "stands at its observed count (basis: observed)"),
    ):
        # A survey is not meant to reach every stratum.
        strata = strata & analysis.borrowed & (people > 0)
        if strata.any() and not analysis.options.survey:
            yield (
                f"Too few people are on two lists for an estimate of its own in "
                f"{name_strata(layout, strata, people > 0)}. Each such stratum {effect}."
            )


def _about_own_coefficients(analysis: Analysis, figures: FitFigures) -> Iterator[str]:
    layout, counts, model = analysis.table.layout, analysis.table.counts, analysis.solution.model
    if analysis.options.bias_correction or analysis.options.survey:
        return
    people = layout.by_stratum(counts) * layout.estimable
    shared = layout.by_stratum(counts * overlapping(layout))
    for term in sorted({term & model.all_covariates for term in model.terms} - {0}, reverse=True):
        if all(term | 1 << position in model.terms for position in range(len(layout.lists))):
            margin = distinct(layout.strata[:, members(term >> len(layout.lists))])[1]
            if people @ (np.bincount(margin, shared) < _ENOUGH_OVERLAP)[margin] > 0.1 * people.sum():
                yield (
                    "The model gives every list its own coverage in strata where only a handful of people "
                    "are on two lists. That biases their estimates and the total, and the intervals do not "
                    "allow for it. Let them share terms, or use separate fits with the bias correction."
                )
                return
            # To first order, each fit is too high by its unobserved people over its overlap.
            own = np.bincount(margin, analysis.solution.unobserved * layout.estimable)
            bias = (own / np.maximum(np.bincount(margin, shared), 1)).sum()
            if bias > figures.se / 2 and len(own) > 1:
                yield (
                    f"The model gives every list its own coverage in each of {len(own):,} strata. Their "
                    f"small biases add up to about {bias:,.0f} people too many, and the total's interval "
                    "does not allow for it. Let them share terms, or use separate fits with the bias "
                    "correction."
                )
                return


def _about_the_table(analysis: Analysis, figures: FitFigures) -> Iterator[str]:
    table, solution = analysis.table, analysis.solution
    layout, interior = table.layout, solution.interior_strata
    for entry in figures.coverage:
        if not entry.count:
            yield f"Nobody is on the list {entry.list}."
    for position, name in enumerate(layout.covariates):
        share = table.counts[layout.cells :][layout.groups[:, position + 1] < 0].sum() / figures.observed
        if share > 0.1:
            yield (
                f"{name} is unknown for {share:.0%} of the observed people. They were spread over its "
                "values by EM, which assumes that they resemble others on the same lists."
            )
    own = ~(analysis.borrowed | analysis.inestimable)[table.rows.positions]
    if boundary := int((~interior & own & (analysis.population.seen > 0)).sum()):
        yield (
            f"In {boundary:,} of {len(layout.strata):,} strata, empty cells force the number of people on no "
            "list to zero. Their standard errors and intervals leave out any doubt about that."
        )
    elif zeros := int((~solution.support[: layout.cells] & layout.cells_of(interior)).sum()):
        yield (
            f"The model has terms for overlaps that hold nobody, so {zeros:,} of {layout.cells:,} cells "
            "are fitted as zero (the extended maximum likelihood estimate)."
        )
    if table.replicates is not None and len(table.replicates) < 50:
        yield (
            f"The review's error rests on only {len(table.replicates)} "
            "replicate tables; about 200 are needed."
        )


def _about_the_model(analysis: Analysis, figures: FitFigures) -> Iterator[str]:
    fit, estimate = figures.goodness_of_fit, figures.estimate
    if fit.p is not None and fit.p < 0.001 and fit.statistic > 1.2 * fit.df:
        yield (
            f"The model fits badly ({fit.name} {fit.statistic:,.1f} on "
            f"{fit.df:,} degrees of freedom). "
            "The estimate may be biased, and the interval does not allow for that."
        )
    models = figures.models
    close = [model for model in models if model.delta < CLOSE_SCORE]
    if rivals := [m for m in close if abs(m.estimate - models[0].estimate) > max(2 * figures.se, 1)]:
        others = ", ".join(f"{m.model} gives {m.estimate:,.0f}" for m in rivals[:3])
        yield (
            f"Models that fit about equally well disagree: {figures.model} "
            f"gives {estimate:,.0f}, but {others}."
        )
    if analysis.selection and analysis.selection.cut_short:
        yield (
            "The table is so large that the search stopped early. A better "
            "model may exist; state one to try it."
        )
    try:
        if not analysis.options.bias_correction:
            require_whole_people(analysis.solution)
    except NoEstimateError as error:
        yield f"Do not rely on this estimate: it rests on a fraction of one person. Without that: {error}"
    if analysis.options.heterogeneity == "chao":
        dropped = (
            "" if analysis.solution.model.heterogeneity else " Here all its terms were negative, and dropped."
        )
        yield f"Chao's model estimates a lower bound of the population size.{dropped}"
    if figures.unobserved > 1 and analysis.sizes.unobserved_variance[0] > (estimate / 2) ** 2:
        yield "The standard error is over half the estimate: the lists overlap too little to say much."


def _about_the_interval(analysis: Analysis, figures: FitFigures) -> Iterator[str]:
    if analysis.selection and analysis.draws is None and len(figures.models) > 1:
        yield "The interval takes the selected model as given. The bootstrap interval allows for the choice."
    drawn = figures.bootstrap
    if drawn and drawn.without_estimate > drawn.size * (1 - figures.level) / 2:
        yield (
            f"{drawn.without_estimate:,} of {drawn.size:,} bootstrap tables had no estimate and were "
            "left out, so the interval may be too short."
        )
    sizes, lower = analysis.sizes, analysis.intervals[:, 0]
    if lower[0] < sizes.observed[0] - 0.5:
        yield (
            "The interval reaches below the number of people on the registers, because after a correction "
            "that number is itself estimated from the review."
        )
    if ((lower < sizes.observed - 0.5) & (sizes.observed_variance == 0)).any():
        yield (
            "Some intervals of strata or margins reach below their observed count, which is itself estimated "
            "where covariates are unknown."
        )
