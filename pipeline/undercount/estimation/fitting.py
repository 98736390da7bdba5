"""`fit`: from a user's table to an `Estimate`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from undercount.doubts import Doubt
from undercount.errors import NoEstimateError
from undercount.estimation.analysis import Analysis, Table, stated_model
from undercount.estimation.checks.self_check import check_lists
from undercount.estimation.checks.warnings import cautions, derived_lists
from undercount.estimation.epsilons import NEGLIGIBLE, TINY_ROOT
from undercount.estimation.options import Options
from undercount.estimation.result.describe import describe, nested_test
from undercount.estimation.result.estimate import Estimate
from undercount.estimation.result.transferred import as_given, as_registered, transferred
from undercount.estimation.table.columns import Columns
from undercount.estimation.table.known_figures import FIGURES, SEX_RATIO, KnownSource, Row, read_known
from undercount.estimation.table.reading import TableSource, open_table
from undercount.estimation.table.stored import StoredTable, check_replicates
from undercount.estimation.table.transfers import Transfers
from undercount.files.names import match_name


def fit(
    table: TableSource,
    *,
    lists: Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
    count: str | None = None,
    replicates: np.ndarray | None = None,
    correction: str | None = None,
    model: str | None = None,
    interval: str | None = None,
    level: float | None = None,
    seed: int | None = None,
    bootstrap: int | None = None,
    separate: bool | None = None,
    heterogeneity: str | None = None,
    bias_correction: bool | None = None,
    max_order: int | None = None,
    against: str | None = None,
    survey: str | None = None,
    covers: Mapping[str, str] | None = None,
    margins: Sequence[Sequence[str]] | None = None,
    dependence: str | Sequence[float] | None = None,
    known: KnownSource | None = None,
    random_effects: bool | None = None,
    self_check: bool | None = None,
) -> Estimate:
    """Estimates a population's size from a capture table by a Poisson log-linear model.

    An argument left as None takes the run's own setting if the table is a run's, and else its default.

    Args:
        table: A frame or a file: a 0/1 column for each list, any covariates (empty is unknown), and `count`.
            Without counts, each row is one person. A column `uncorrected` is fitted too.
        lists, covariates, count: The columns' names. Inferred by default; `covariates=[]` pools the strata.
        replicates: Replicates of the counts under the review's sampling error, one row for each.
        correction: The name of the correction behind the counts, passed on to the result.
        model: `bic` (default), `aic`, `independence`, `equal`, brackets such as `[12,3]`, or a formula.
        interval: `lognormal`, `profile`, `bootstrap`, or `auto` (default): bootstrap after a selection.
        level: The interval's level, 0.95 by default.
        seed, bootstrap: The bootstrap's seed (0) and number of tables (up to 2,000, by the table's size).
        separate: Gives every stratum its own coefficients.
        heterogeneity: `chao`, `darroch` or `poisson2`. The model then defaults to `independence`.
        bias_correction: Applies the Chapman-type correction for small samples.
        max_order: The most lists in one term of a selected model.
        against: A nested model to test the fitted one against.
        survey: The last list's name, if it is a weighted survey. Give the design's `replicates` with it.
        covers: For a list that can hold only part of the population, a Spark SQL condition on covariates.
        margins: Sets of covariates to total by, besides each one alone.
        dependence: What the intervals allow for dependence that no table can show: `auto` (the default for a
            chosen model), `none` (for a stated one), or the lowest and highest factor on the unobserved.
        known: Outside figures, as a frame or a file: covariates, `total` or `sex_ratio`, and `se`.
        random_effects: False keeps a chosen model from shrinking the coverage of regions and other levels.
        self_check: With four lists or more, also estimates each list's people from the others.

    Raises:
        NoEstimateError: The table gives the model no finite, unique estimate.
        InputError: The table or an argument is wrong.

    Example:
        Two independent lists of 800 and 500 that share 400 give 800 * 500 / 400.

        >>> import pandas as pd
        >>> table = pd.DataFrame({"A": [1, 1, 0], "B": [1, 0, 1], "count": [400, 400, 100]})
        >>> round(fit(table, model="independence").estimate)
        1000
    """
    return fit_with(**locals())


def fit_with(
    table: TableSource,
    *,
    statsmodels: bool = False,
    lists: Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
    count: str | None = None,
    replicates: np.ndarray | None = None,
    correction: str | None = None,
    transfers: Transfers | None = None,
    **asked: Any,
) -> Estimate:
    """`fit`, with a choice of who takes the last step. `asked` are fields of `Options`, or None.

    statsmodels changes only the last digits, and takes over a second to import.
    """
    stored, columns = open_table(table, lists, covariates, count)
    asked = {key: value for key, value in asked.items() if value is not None}
    if asked.get("heterogeneity") and not asked.get("model"):
        asked["model"] = "independence"
    if "known" in asked:
        asked["known"] = read_known(asked["known"])
    settings = {**_still_applying(stored, columns), **asked}
    stored_correction = settings.pop("correction", None)
    options, overcoverage = Options(**settings), stored.overcoverage
    if count is not None and stored.lists is not None and not match_name(count, ["count"]):
        # The run's correction and its review's error apply only to the run's own counts.
        stored_correction, overcoverage = "none", None
    elif replicates is None:
        replicates = stored.replicates
    if replicates is not None:
        replicates = check_replicates(replicates, len(stored.table)) if len(replicates) else None
    correction = correction or stored_correction
    transfers, known = transfers or stored.transfers, options.known
    if transfers and known:
        options = replace(options, known=as_registered(known, transfers))
    estimate = _estimate(columns, replicates, options, correction, stored.source, statsmodels)
    figures = replace(estimate.figures, overcoverage=overcoverage)
    if transfers and (pooled := transfers.pooled(figures.covariates)):
        figures = as_given(transferred(figures, pooled), known, options.known)
    return replace(estimate, figures=figures, inputs=columns)


def _still_applying(stored: StoredTable, columns: Columns) -> dict[str, object]:
    """A run's settings, less those that are about the columns that were left out."""
    own, covariates = stored.fit_options, stored.covariates
    covers, margins = own.get("covers") or {}, own.get("margins") or []

    def applies(row: Row) -> bool:
        if SEX_RATIO in row and len(columns.values) < len(covariates or ()):
            return False
        return all(match_name(name, columns.values) for name in row.keys() - FIGURES)

    settings = own | {
        "survey": match_name(own["survey"], columns.lists) if own.get("survey") else None,
        "covers": {name: sql for name, sql in covers.items() if match_name(name, columns.lists)},
        "margins": [names for names in margins if all(match_name(name, columns.values) for name in names)],
        "known": [row for row in own.get("known", []) if applies(row)] or None,
    }
    return {key: value for key, value in settings.items() if value is not None}


def _estimate(
    columns: Columns,
    replicates: np.ndarray | None,
    options: Options,
    correction: str | None,
    source: str,
    statsmodels: bool,
) -> Estimate:
    others = np.zeros(len(columns.counts), bool)
    if replicates is not None:
        others |= replicates.any(axis=0)
    if columns.uncorrected is not None:
        others |= columns.uncorrected > 0
    analysis = Analysis(Table(columns, replicates, options, source, others), options, statsmodels=statsmodels)
    fitted = analysis.table.rows.fitted
    warnings = list(fitted.warnings)
    figures = describe(analysis, correction, columns.inferred)
    if options.against is not None:
        other = stated_model(options.against, fitted.layout, options, fitted.unknown)
        figures = replace(figures, test=nested_test(analysis, other))
    if options.survey and replicates is None:
        warning = (
            "The survey's replicate tables are not with its counts, so the standard error and the interval "
            "leave out its sampling error, which is usually most of the whole. Give them as `replicates`."
        )
        warnings.append(Doubt("survey", warning))
    if columns.uncorrected is not None:
        try:
            assumed = figures.from_the_table / analysis.sizes.estimate[0]
            figures = replace(figures, uncorrected=float(assumed * analysis.size_for(columns.uncorrected)))
        except NoEstimateError as error:
            figures = replace(figures, uncorrected=None)
            warnings.append(f"The uncorrected counts give no estimate. {error}")
        if replicates is None and not np.allclose(columns.counts, columns.uncorrected, rtol=NEGLIGIBLE):
            warning = (
                "The counts are corrected, but the review's replicate tables are not with them. The standard "
                "error, the interval and any choice of model leave out the review's error, which is often "
                "the larger part. Keep table.replicates.parquet beside a run's table.csv."
            )
            warnings.append(Doubt("model", warning))
    if options.self_check:
        figures = replace(figures, self_check=check_lists(columns, replicates, options))
    warnings += derived_lists(analysis, columns)
    figures = replace(figures, warnings=[*warnings, *cautions(analysis, figures)])
    variances = np.array([analysis.capture_variance, analysis.sizes.review_variance])
    return Estimate(figures, _gradient_by_row(analysis, columns.patterns), variances=variances)


def _gradient_by_row(analysis: Analysis, patterns: np.ndarray) -> np.ndarray:
    """The estimate's derivative by each row's count. An empty row with no cell gets its pattern's mean."""
    layout, rows = analysis.table.layout, analysis.table.rows
    of_entries, of_apart = analysis.population.gradient()
    weights = analysis.solution.expected + TINY_ROOT
    of_patterns = np.append(1.0, layout.by_pattern(of_entries * weights) / layout.by_pattern(weights))
    of_rows = np.where(rows.fitted.places >= 0, of_entries[rows.fitted.places], of_patterns[patterns])
    of_rows[rows.apart] = of_apart
    return of_rows
