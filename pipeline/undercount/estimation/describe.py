"""Lays an analysis out as the figures of a fit."""

import math

import numpy as np

from undercount.errors import InputError
from undercount.estimation import figures
from undercount.estimation.analysis import Analysis
from undercount.estimation.dependence import under_dependence
from undercount.estimation.design import column_names
from undercount.estimation.goodness_of_fit import fit_statistic
from undercount.estimation.model import Model
from undercount.estimation.solution import saturated_minus_two_log_likelihood, solve, unit_deviance
from undercount.files.formats import FORMAT_VERSION

MOST_COEFFICIENTS = 200
MOST_RESIDUALS = 300


def describe(analysis: Analysis, correction: str | None, inferred: list[str]) -> figures.FitFigures:
    sizes, options, unadjusted, table = analysis.sizes, analysis.options, analysis.unadjusted, analysis.table
    layout, model = table.layout, analysis.solution.model
    estimate, observed = float(sizes.estimate[0]), float(sizes.observed[0])
    capture, review = float(sizes.capture_variance[0]), float(sizes.review_variance[0])
    minus_two_log_likelihood = unadjusted.deviance + saturated_minus_two_log_likelihood(table.counts)
    statistic = fit_statistic(unadjusted, table.covariance).value
    on_list = [float(table.counts[layout.pattern >> i & 1 == 1].sum()) for i in range(len(layout.lists))]
    return figures.FitFigures(
        format_version=FORMAT_VERSION,
        **vars(_size(analysis, 0)),
        unobserved=float(sizes.unobserved[0]),
        unobserved_interval=None,
        overcoverage=None,
        interval_method=options.method,
        level=float(options.level),
        model=model.text,
        formula=model.formula,
        heterogeneity=options.heterogeneity,
        bias_correction=bool(options.bias_correction),
        separate=bool(options.separate),
        deviance=unadjusted.deviance,
        df=unadjusted.df,
        parameters=unadjusted.parameters,
        aic=minus_two_log_likelihood + 2 * unadjusted.parameters,
        bic=minus_two_log_likelihood + math.log(observed) * unadjusted.parameters,
        goodness_of_fit=_test(statistic, unadjusted.df, analysis),
        variance=figures.Variance(
            capture=capture,
            review=review,
            review_share=review / (capture + review) if review else 0.0,
            replicates=0 if table.replicates is None else len(table.replicates),
        ),
        lists=list(layout.lists),
        covariates=list(layout.covariates),
        coverage=[
            figures.Coverage(list=name, count=count, coverage=count / estimate)
            for name, count in zip(layout.lists, on_list, strict=True)
            if not options.survey or name != layout.lists[-1]
        ],
        patterns=_patterns(analysis),
        strata=[
            figures.Stratum(
                levels=tuple(layout.values(codes).values()), basis="estimated", **vars(_size(analysis, row))
            )
            for row, codes in enumerate(layout.strata if layout.covariates else [], start=1)
        ],
        margins=[],
        dependence=under_dependence(observed, float(sizes.unobserved[0])),
        selection=_selection(analysis),
        models=_models(analysis),
        bootstrap=_bootstrap(analysis),
        coefficients=_coefficients(analysis),
        residuals=_residuals(analysis),
        test=None,
        survey=layout.lists[-1] if options.survey else None,
        correction=correction,
        inferred=inferred,
        warnings=[],
    )


def _size(analysis: Analysis, row: int) -> figures.Size:
    sizes = analysis.sizes
    return figures.Size(
        estimate=float(sizes.observed[row] + sizes.unobserved[row]),
        se=math.sqrt(sizes.capture_variance[row] + sizes.review_variance[row]),
        interval=tuple(analysis.intervals[row].tolist()),
        observed=float(sizes.observed[row]),
    )


def _test(statistic: float, df: int, analysis: Analysis) -> figures.ChiSquare:
    from scipy.special import chdtrc

    return figures.ChiSquare(
        name="deviance" if analysis.table.covariance is None else "Q",
        statistic=max(statistic, 0.0),
        df=df,
        p=float(chdtrc(df, max(statistic, 0.0))) if df > 0 else None,
    )


def nested_test(analysis: Analysis, other: Model) -> figures.NestedTest:
    """The likelihood ratio test between the fitted model and one that it contains or that contains it."""
    table, own = analysis.table, analysis.unadjusted
    rival = solve(table.layout, other, table.counts)
    smaller, larger = sorted([own, rival], key=lambda solution: solution.parameters)
    inner, outer = smaller.model, larger.model
    nested = inner.terms <= outer.terms and inner.equal >= outer.equal
    if not nested or not set(inner.heterogeneity) <= set(outer.heterogeneity):
        raise InputError(
            f"Neither of {own.model.text} and {other.text} contains the other, so there is no test."
        )
    statistic = fit_statistic(smaller, table.covariance).value - fit_statistic(larger, table.covariance).value
    return figures.NestedTest(
        against=other.text,
        estimate=float(table.counts.sum() + rival.unobserved.sum()),
        **vars(_test(statistic, larger.parameters - smaller.parameters, analysis)),
    )


def _patterns(analysis: Analysis) -> list[figures.PatternCount]:
    layout = analysis.table.layout
    counts, fitted = (
        layout.by_pattern(n).tolist() for n in (analysis.table.counts, analysis.unadjusted.expected)
    )
    return [
        figures.PatternCount(pattern=layout.entry(index)[0], count=counts[index], fitted=fitted[index])
        for index in range(layout.patterns)
    ]


def _selection(analysis: Analysis) -> figures.SearchSummary | None:
    found, criterion = analysis.selection, analysis.options.criterion
    if found is None or criterion is None:
        return None
    return figures.SearchSummary(
        criterion=criterion,
        search="exhaustive" if found.exhaustive else "stepwise",
        searched=found.searched,
        without_estimate=found.skipped,
    )


def _models(analysis: Analysis) -> list[figures.RankedModel]:
    if analysis.selection is None:
        return []
    leaders, draws, counts = analysis.selection.leaders, analysis.draws, analysis.table.counts
    offset = saturated_minus_two_log_likelihood(counts)
    wins = {}
    if draws is not None and len(draws.selected):
        wins = {c.solution: float((draws.selected == i).mean()) for i, c in enumerate(analysis.candidates)}
    return [
        figures.RankedModel(
            model=leader.solution.model.text,
            criterion=leader.score + offset,
            delta=max(leader.score - leaders[0].score, 0.0),
            estimate=float(counts.sum() + leader.solution.unobserved.sum()),
            parameters=leader.solution.parameters,
            bootstrap_share=wins.get(leader.solution, 0.0) if wins else None,
        )
        for leader in leaders[:10]
    ]


def _bootstrap(analysis: Analysis) -> figures.BootstrapSummary | None:
    draws = analysis.draws
    if draws is None:
        return None
    return figures.BootstrapSummary(
        size=len(draws.selected) + draws.failed,
        without_estimate=draws.failed,
        models=len(analysis.candidates),
        linearised=bool(draws.linearised),
        seed=int(analysis.options.seed),
    )


def _coefficients(analysis: Analysis) -> list[figures.Coefficient]:
    """Terms of lists come first, to survive the cut. No estimate means minus infinity, or aliased."""
    solution, replicates = analysis.solution, analysis.table.replicates
    names = column_names(solution.layout, solution.model)
    shown = np.array(sorted(range(len(names)), key=lambda i: names[i].count("["))[:MOST_COEFFICIENTS])
    fitted = shown[solution.columns[shown]]
    positions = (solution.columns.cumsum() - 1)[fitted]
    units = np.zeros((solution.columns.sum(), len(fitted)))
    units[positions, np.arange(len(fitted))] = 1
    covariances = solution.information.solve(units)
    variances = (covariances * units).sum(axis=0)
    if replicates is not None:
        by_replicate = replicates[:, solution.support] @ solution.point.rows_times(covariances)
        variances += by_replicate.var(axis=0, ddof=1)
    estimates = dict(zip(fitted.tolist(), solution.point.coefficients[positions].tolist(), strict=True))
    errors = dict(zip(fitted.tolist(), np.sqrt(abs(variances)).tolist(), strict=True))
    return [figures.Coefficient(term=names[i], estimate=estimates.get(i), se=errors.get(i)) for i in shown]


def _residuals(analysis: Analysis) -> list[figures.Residual]:
    """Deviance residuals, sign(n - mu) sqrt(unit deviance), times sqrt(mu / (mu + review variance)).

    Large tables keep their largest.
    """
    table, fitted = analysis.table, analysis.unadjusted.expected
    residuals = np.sign(table.counts - fitted) * np.sqrt(unit_deviance(table.counts, fitted))
    if table.replicates is not None:
        residuals *= np.sqrt(fitted / (fitted + table.replicates.var(axis=0, ddof=1) + 1e-300))
    rows = []
    for index in np.sort(np.argsort(-abs(residuals), kind="stable")[:MOST_RESIDUALS]):
        pattern, values = table.layout.entry(index)
        count, mean, residual = (float(column[index]) for column in (table.counts, fitted, residuals))
        rows.append(
            figures.Residual(pattern=pattern, stratum=values, count=count, fitted=mean, residual=residual)
        )
    return rows
