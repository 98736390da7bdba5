"""A fit's warnings. Those about an error that the interval does not allow for are a `Doubt`."""

from collections.abc import Iterator

import numpy as np

from undercount.doubts import Doubt
from undercount.errors import InputError, NoEstimateError
from undercount.estimation import tuning
from undercount.estimation.analysis import Analysis, Table
from undercount.estimation.model.terms import members
from undercount.estimation.options import Options
from undercount.estimation.result.figures import FitFigures
from undercount.estimation.solve.solution import require_whole_people
from undercount.estimation.table.columns import Columns
from undercount.estimation.table.layout import distinct, name_strata
from undercount.estimation.table.sparse_strata import overlapping
from undercount.schemas.containment import lacks_own_people, possible_sources

# With fewer people on two lists, an estimate of their own is noticeably biased.
_ENOUGH_OVERLAP = 7
# A model fits badly if its p-value is below the first, and its statistic over the second times its df.
_CHANCE, _OVERDISPERSION = 0.001, 1.2
# A weakness of the table is reported if it affects more than this share of the people.
_NOTABLE_SHARE = 0.1


def cautions(analysis: Analysis, figures: FitFigures) -> Iterator[str]:
    yield from _about_the_strata(analysis)
    yield from _about_own_coefficients(analysis, figures)
    yield from _about_the_table(analysis, figures)
    yield from _about_the_model(analysis, figures)
    yield from _about_the_interval(analysis, figures)
    yield from _about_the_checks(figures)


def _about_the_strata(analysis: Analysis) -> Iterator[str]:
    layout, unexplained = analysis.table.rows.reported, analysis.table.rows.unexplained
    people = analysis.sizes.observed[analysis.strata]
    for strata, cause, remedy in (
        (~layout.estimable, "no two lists cover it", "Add a list that does, or narrow the scope"),
        (
            unexplained,
            "nobody there is on two lists, which chance cannot explain",
            "Check the linkage there, and how each list spells these levels",
        ),
    ):
        if people @ strata:
            yield Doubt(
                "lower-bound",
                f"The population of {name_strata(layout, strata, people)} cannot be estimated: {cause}. It "
                "stands at its observed count, so every figure that includes it is a lower bound. Their "
                "upper limits and standard errors rest on an assumption: that the lists hold at least half "
                f"the share there that they hold elsewhere. {remedy}.",
                analysis.allowance[analysis.strata] @ strata,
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
                f"{name_strata(layout, strata, people, people > 0)}. Each such stratum {effect}."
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
            if (
                people @ (np.bincount(margin, shared) < _ENOUGH_OVERLAP)[margin]
                > _NOTABLE_SHARE * people.sum()
            ):
                yield Doubt(
                    "model",
                    "The model gives every list its own coverage in strata where only a handful of people "
                    "are on two lists. That biases their estimates and the total, and the intervals do not "
                    "allow for it. Let them share terms, or use separate fits with the bias correction.",
                )
                return
            # To first order, each fit is too high by its unobserved people over its overlap.
            own = np.bincount(margin, analysis.solution.unobserved * layout.estimable)
            bias = (own / np.maximum(np.bincount(margin, shared), 1)).sum()
            if bias > figures.se / 2 and len(own) > 1:
                yield Doubt(
                    "model",
                    f"The model gives every list its own coverage in each of {len(own):,} strata. Their "
                    f"small biases add up to about {bias:,.0f} people too many, and the total's interval "
                    "does not allow for it. Let them share terms, or use separate fits with the bias "
                    "correction.",
                    bias,
                )
                return


def _about_the_table(analysis: Analysis, figures: FitFigures) -> Iterator[str]:
    table, solution = analysis.table, analysis.solution
    layout, interior = table.layout, solution.interior_strata
    for entry in figures.coverage:
        if not entry.count:
            yield Doubt("input", f"Nobody is on the list {entry.list}. Check the scope, or leave it out.")
    for position, name in enumerate(layout.covariates):
        share = table.counts[layout.cells :][layout.groups[:, position + 1] < 0].sum() / figures.observed
        if share > _NOTABLE_SHARE:
            yield Doubt(
                "unknown-covariate",
                f"{name} is unknown for {share:.0%} of the observed people. They were spread over its "
                "values by EM, which assumes that they resemble others on the same lists. Take it from "
                "more registers, or leave it out.",
                # Its size: their share of the people on no list.
                share * figures.unobserved,
            )
    own = ~(analysis.borrowed | analysis.inestimable)[table.rows.positions]
    seen = analysis.population.seen
    if boundary := int((~interior & own & (seen > 0)).sum()):
        yield Doubt(
            "model",
            f"In {boundary:,} of {len(layout.strata):,} strata, empty cells force the number of people on no "
            "list to zero. Their standard errors and intervals leave out any doubt about that. Merge "
            "levels, or state a model in which the strata share terms.",
            # Its size: their people on no list, at the other strata's ratio to the observed.
            seen @ (~interior & own) * (solution.unobserved @ interior) / max(seen @ interior, 1),
        )
    elif zeros := int((~solution.support[: layout.cells] & layout.cells_of(interior)).sum()):
        yield (
            f"The model has terms for overlaps that hold nobody, so {zeros:,} of {layout.cells:,} cells "
            "are fitted as zero (the extended maximum likelihood estimate)."
        )
    if table.replicates is not None and len(table.replicates) < 50:
        yield Doubt(
            "model",
            f"The review's error rests on only {len(table.replicates)} replicate tables; give about 200.",
        )


def _about_the_model(analysis: Analysis, figures: FitFigures) -> Iterator[str]:
    fit, estimate = figures.goodness_of_fit, figures.from_the_table
    misfit = fit.p is not None and fit.p < _CHANCE
    if analysis.restrained:
        yield (
            "The model that fits best was passed over: its terms of three lists or more put over "
            f"{tuning.MOST_BEYOND_PAIRS:g} times as many people on no list as the model of all pairs does. "
            "That is a sign of people who are hard to count on every list."
        )
    # The misfit then comes from the terms passed over, which the range for dependence allows for.
    is_allowed_for = analysis.restrained and figures.dependence_range
    if misfit and fit.statistic > _OVERDISPERSION * fit.df and not is_allowed_for:
        yield Doubt(
            "model",
            f"The model fits badly ({fit.name} {fit.statistic:,.1f} on "
            f"{fit.df:,} degrees of freedom). "
            "The estimate may be biased, and the interval does not allow for that. "
            + ("Add a covariate that explains coverage." if analysis.selection else "Use the model bic."),
        )
    models = figures.models
    close = [model for model in models if model.delta < tuning.CLOSE_SCORE]
    if rivals := [m for m in close if abs(m.estimate - models[0].estimate) > max(2 * figures.se, 1)]:
        others = ", ".join(f"{m.model} gives {m.estimate:,.0f}" for m in rivals[:3])
        warning = (
            f"Models that fit about equally well disagree: {figures.model} "
            f"gives {estimate:,.0f}, but {others}."
        )
        lower, upper = figures.known.interval_without if figures.known else figures.interval
        beyond = max(max(lower - m.estimate, m.estimate - upper) for m in rivals)
        remedy = "The interval does not hold them all. State the model that suits how the lists are made."
        yield Doubt("model", f"{warning} {remedy}", beyond) if beyond > 0 else warning
    if analysis.selection and analysis.selection.cut_short:
        warning = (
            "The table is so large that the search stopped early. A better "
            "model may exist; state one to try it."
        )
        # If the model fits well, a better one could add little.
        yield Doubt("model", warning) if misfit else warning
    try:
        if not analysis.options.bias_correction:
            require_whole_people(analysis.chosen)
    except NoEstimateError as error:
        yield Doubt(
            "model",
            f"Do not rely on this estimate: it rests on a fraction of one person. Without that: {error}",
        )
    if analysis.options.heterogeneity == "chao":
        dropped = " Here all its terms were negative, and dropped."
        if analysis.solution.model.heterogeneity:
            dropped = ""
        yield Doubt(
            "lower-bound",
            f"Chao's model estimates a lower bound of the population size.{dropped} Publish it as one.",
        )
    if figures.unobserved > 1 and analysis.sizes.unobserved_variance[0] > (estimate / 2) ** 2:
        yield Doubt(
            "model",
            "The standard error is over half the estimate: the lists overlap too little to say much. Add a "
            "list, or use a model with fewer terms.",
        )


def _about_the_interval(analysis: Analysis, figures: FitFigures) -> Iterator[str]:
    if analysis.selection and analysis.draws is None and len(figures.models) > 1:
        # The spread of the leaders' estimates, each weighted by exp(-delta / 2).
        weights = np.exp([-model.delta / 2 for model in figures.models])
        squares = [(model.estimate - figures.models[0].estimate) ** 2 for model in figures.models]
        yield Doubt(
            "model",
            "The interval takes the selected model as given. Use the bootstrap interval, which allows for "
            "the choice.",
            np.sqrt(np.average(squares, weights=weights)),
        )
    drawn = figures.bootstrap
    if drawn and drawn.without_estimate > drawn.size * (1 - figures.level) / 2:
        yield Doubt(
            "model",
            f"{drawn.without_estimate:,} of {drawn.size:,} bootstrap tables had no estimate and were "
            "left out, so the interval may be too short. State a model with fewer terms.",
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


def _about_the_checks(figures: FitFigures) -> Iterator[str]:
    if (known := figures.known) and known.p < tuning.CONTRADICTS:
        yield Doubt(
            "known",
            "The outside figures and the table contradict each other, beyond their errors and the range for "
            "dependence. The interval holds both. Check that they count the same people at the same date, "
            "and the figures' standard errors.",
        )
    checks = [each for each in figures.self_check or [] if each.holds is not None]
    if missed := [each.list for each in checks if not each.holds]:
        warning = (
            f"Estimated from the other lists, the people of {' and '.join(missed)} lie outside their "
            f"interval: {len(missed)} of {len(checks)} such checks failed."
        )
        # One failure is no surprise at 95%.
        yield Doubt("dependence", f"{warning} State a wider `dependence`.") if missed[1:] else warning


def derived_lists(analysis: Analysis, columns: Columns) -> list[str]:
    """Finds the lists that seem to be fed from others, and what they do to the estimate.

    Needs three lists. With a survey a fed list does no harm, as the registers then count as one list.
    """
    lists = analysis.table.layout.lists
    if len(lists) < 3 or analysis.options.survey:
        return []
    tables, doubts = _by_cover(analysis), list[str]()
    accounted_for: set[tuple[int, int]] = set()
    for suspect in reversed(range(len(lists))):
        for sources in possible_sources(len(lists), suspect):
            # The review's error is slow to compute and can only clear a list, so test without it first.
            if not lacks_own_people(tables, suspect, sources):
                continue
            if not lacks_own_people(tables, suspect, sources, _review_variance(analysis, suspect, sources)):
                continue
            # If two lists are copies, each seems fed from the other: report that once.
            if not any(fed & sources and origin >> suspect & 1 for fed, origin in accounted_for):
                accounted_for.add((1 << suspect, sources))
                doubts.append(_fed_list(analysis, columns, suspect, sources))
            break
    return doubts


def _fed_list(analysis: Analysis, columns: Columns, suspect: int, sources: int) -> Doubt:
    name, origin = columns.lists[suspect], " and ".join(columns.lists[i] for i in members(sources))
    without = _estimate_without(analysis, columns, suspect)
    return Doubt(
        "derived-register",
        f"The list {name} seems to be fed from {origin}: it has far fewer people of its own than "
        "the other lists lead one to expect. It is then no evidence of who is missed. "
        f"Ask how {name} is compiled, and leave it out if it draws on {origin}.",
        None if without is None else without - analysis.sizes.estimate[0],
    )


def _by_cover(analysis: Analysis) -> list[tuple[int, np.ndarray]]:
    """The people by pattern, for each set of lists that covers some strata."""
    layout, solution = analysis.table.layout, analysis.unadjusted
    cells = analysis.table.counts if layout.incidence is None else solution.widen(solution.point.completed)
    cells = np.pad(cells.reshape(-1, layout.patterns), ((0, 0), (1, 0)))
    return [(int(each), cells[layout.covering == each].sum(axis=0)) for each in np.unique(layout.covering)]


def _review_variance(analysis: Analysis, suspect: int, sources: int) -> float:
    replicates, pattern = analysis.table.replicates, analysis.table.layout.pattern
    if replicates is None:
        return 0.0
    return float((replicates @ (pattern & (sources | 1 << suspect) == 1 << suspect)).var())


def _estimate_without(analysis: Analysis, columns: Columns, position: int) -> float | None:
    """By the model that BIC chooses for the other lists. None if they give no estimate."""
    rest = columns.without(position)
    options = Options(interval="lognormal", covers=analysis.options.covers_of(rest.lists))
    try:
        return float(Analysis(Table(rest, None, options), options).sizes.estimate[0])
    except InputError:
        return None
