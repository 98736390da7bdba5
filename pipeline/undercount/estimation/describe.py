"""Lays an analysis out as plain, JSON-safe data."""

import math
from typing import Any

import numpy as np

from undercount.errors import InputError
from undercount.estimation.analysis import Analysis
from undercount.estimation.design import column_names
from undercount.estimation.misfit import judge
from undercount.estimation.model import Model
from undercount.estimation.solution import saturated_minus_two_log_likelihood, solve, unit_deviance
from undercount.files.formats import stamped

MOST_COEFFICIENTS = 200
MOST_RESIDUALS = 300
_STRATUM_KEYS = ("estimate", "se", "interval", "observed")


def stratum_key(covariate: str) -> str:
    return f"{covariate} (covariate)" if covariate in _STRATUM_KEYS else covariate


def describe(analysis: Analysis) -> dict[str, Any]:
    sizes, options, plain, table = analysis.sizes, analysis.options, analysis.plain, analysis.table
    layout, model = table.layout, analysis.solution.model
    estimate, observed = float(sizes.estimate[0]), float(sizes.observed[0])
    capture, review = float(sizes.capture_variance[0]), float(sizes.review_variance[0])
    minus_two_log_likelihood = plain.deviance + saturated_minus_two_log_likelihood(table.counts)
    statistic = judge(plain, table.noise).value
    on_list = [float(table.counts[layout.pattern >> i & 1 == 1].sum()) for i in range(len(layout.lists))]
    content = {
        **_size(analysis, 0),
        "unobserved": float(sizes.unobserved[0]),
        "interval_method": options.method,
        "level": float(options.level),
        "model": model.text,
        "formula": model.formula,
        "heterogeneity": options.heterogeneity,
        "bias_correction": bool(options.bias_correction),
        "separate": bool(options.separate),
        "deviance": plain.deviance,
        "df": plain.df,
        "parameters": plain.parameters,
        "aic": minus_two_log_likelihood + 2 * plain.parameters,
        "bic": minus_two_log_likelihood + math.log(observed) * plain.parameters,
        "goodness_of_fit": _test(statistic, plain.df, analysis),
        "variance": {
            "capture": capture,
            "review": review,
            "review_share": review / (capture + review) if review else 0.0,
            "replicates": 0 if table.replicates is None else len(table.replicates),
        },
        "lists": list(layout.lists),
        "covariates": list(layout.covariates),
        "coverage": [
            {"list": name, "count": count, "coverage": count / estimate}
            for name, count in zip(layout.lists, on_list, strict=True)
        ],
        "patterns": _patterns(analysis),
        "strata": [
            {stratum_key(name): value for name, value in layout.values(codes).items()} | _size(analysis, row)
            for row, codes in enumerate(layout.strata if layout.covariates else [], start=1)
        ],
        "selection": _selection(analysis),
        "models": _models(analysis),
        "bootstrap": _bootstrap(analysis),
        "coefficients": _coefficients(analysis),
        "residuals": _residuals(analysis),
    }
    return stamped(content)


def _size(analysis: Analysis, row: int) -> dict[str, Any]:
    sizes = analysis.sizes
    return {
        "estimate": float(sizes.observed[row] + sizes.unobserved[row]),
        "se": math.sqrt(sizes.capture_variance[row] + sizes.review_variance[row]),
        "interval": analysis.intervals[row].tolist(),
        "observed": float(sizes.observed[row]),
    }


def _test(statistic: float, df: int, analysis: Analysis) -> dict[str, Any]:
    from scipy.special import chdtrc

    return {
        "name": "deviance" if analysis.table.noise is None else "Q",
        "statistic": max(statistic, 0.0),
        "df": df,
        "p": float(chdtrc(df, max(statistic, 0.0))) if df > 0 else None,
    }


def nested_test(analysis: Analysis, other: Model) -> dict[str, Any]:
    """The likelihood ratio test between the fitted model and one that it contains or that contains it."""
    table, own = analysis.table, analysis.plain
    rival = solve(table.layout, other, table.counts)
    smaller, larger = sorted([own, rival], key=lambda solution: solution.parameters)
    inner, outer = smaller.model, larger.model
    nested = inner.terms <= outer.terms and inner.equal >= outer.equal
    if not nested or not set(inner.heterogeneity) <= set(outer.heterogeneity):
        raise InputError(
            f"Neither of {own.model.text} and {other.text} contains the other, so there is no test."
        )
    statistic = judge(smaller, table.noise).value - judge(larger, table.noise).value
    return {
        "against": other.text,
        "estimate": float(table.counts.sum() + rival.unobserved.sum()),
        **_test(statistic, larger.parameters - smaller.parameters, analysis),
    }


def _patterns(analysis: Analysis) -> list[dict[str, Any]]:
    layout = analysis.table.layout
    counts, fitted = layout.by_pattern(analysis.table.counts), layout.by_pattern(analysis.plain.expected)
    return [
        {"pattern": layout.entry(index)[0], "count": float(counts[index]), "fitted": float(fitted[index])}
        for index in range(layout.patterns)
    ]


def _selection(analysis: Analysis) -> dict[str, Any] | None:
    found = analysis.selection
    if found is None:
        return None
    return {
        "criterion": analysis.options.criterion,
        "search": "exhaustive" if found.exhaustive else "stepwise",
        "searched": found.searched,
        "without_estimate": found.skipped,
    }


def _models(analysis: Analysis) -> list[dict[str, Any]]:
    if analysis.selection is None:
        return []
    leaders, draws, counts = analysis.selection.leaders, analysis.draws, analysis.table.counts
    offset = saturated_minus_two_log_likelihood(counts)
    wins = {}
    if draws is not None and len(draws.winners):
        wins = {c.solution: float((draws.winners == i).mean()) for i, c in enumerate(analysis.contenders)}
    return [
        {
            "model": leader.solution.model.text,
            "criterion": leader.score + offset,
            "delta": max(leader.score - leaders[0].score, 0.0),
            "estimate": float(counts.sum() + leader.solution.unobserved.sum()),
            "parameters": leader.solution.parameters,
            "bootstrap_share": wins.get(leader.solution, 0.0) if wins else None,
        }
        for leader in leaders[:10]
    ]


def _bootstrap(analysis: Analysis) -> dict[str, Any] | None:
    draws = analysis.draws
    if draws is None:
        return None
    return {
        "size": len(draws.winners) + draws.failed,
        "without_estimate": draws.failed,
        "models": len(analysis.contenders),
        "linearised": bool(draws.linearised),
        "seed": int(analysis.options.seed),
    }


def _coefficients(analysis: Analysis) -> list[dict[str, Any]]:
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
        variances += (replicates[:, solution.live] @ solution.point.rows_times(covariances)).var(
            axis=0, ddof=1
        )
    values = zip(
        solution.point.coefficients[positions].tolist(), np.sqrt(abs(variances)).tolist(), strict=True
    )
    known = dict(zip(fitted.tolist(), values, strict=True))
    return [
        dict(zip(("term", "estimate", "se"), (names[i], *known.get(i, (None, None))), strict=True))
        for i in shown.tolist()
    ]


def _residuals(analysis: Analysis) -> list[dict[str, Any]]:
    """Deviance residuals, scaled down by each cell's review variance. Large tables keep their largest."""
    table, fitted = analysis.table, analysis.plain.expected
    residuals = np.sign(table.counts - fitted) * np.sqrt(unit_deviance(table.counts, fitted))
    if table.replicates is not None:
        residuals *= np.sqrt(fitted / (fitted + table.replicates.var(axis=0, ddof=1) + 1e-300))
    rows = []
    for index in np.sort(np.argsort(-abs(residuals), kind="stable")[:MOST_RESIDUALS]):
        pattern, values = table.layout.entry(index)
        numbers = {"count": table.counts[index], "fitted": fitted[index], "residual": residuals[index]}
        rows.append({"pattern": pattern, "stratum": values} | {key: float(x) for key, x in numbers.items()})
    return rows
