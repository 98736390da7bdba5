"""Estimate: the log-linear fit, on the driver and without Spark."""

from dataclasses import fields, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from undercount.classical.comparison import compare_estimators, default_scenarios
from undercount.config.sections import Gates
from undercount.correction.provisional import provisional_cells
from undercount.correction.tabulation import cell_slopes, in_scope_cells
from undercount.correction.variants import Variants
from undercount.errors import NoEstimateError, UndercountError
from undercount.estimation import Estimate
from undercount.estimation.fitting import fit_with
from undercount.estimation.result.accessors import margins_table
from undercount.estimation.result.figures import FitFigures, Variance
from undercount.estimation.result.run_figures import AuditFigures, RegisterCounts, ReviewFigures, RunFigures
from undercount.estimation.table.stored import COMPANION_FILE, StoredTable, companion_bytes, own_table
from undercount.files.csv_export import csv_bytes
from undercount.files.stored import ESTIMATE_FILE, json_bytes, stamped
from undercount.planning.error_sources import duplicates_with_effect, variance_by_source
from undercount.planning.review_forecast import hidden_false_links, people_per_link
from undercount.runs.context import Run
from undercount.runs.fingerprints import counted_inputs, counted_settings, fingerprint
from undercount.runs.folder.receipts import Estimated, Moved, Summary
from undercount.runs.release.blockers import with_verdict
from undercount.runs.release.gates import earlier_estimate, failed_gates
from undercount.runs.stages.persons import person_counts
from undercount.runs.stages.place import read_transfers, with_place
from undercount.runs.stages.review import read_design
from undercount.runs.stages.tabulate import TABLE, VARIANTS, unlinked_rows
from undercount.runs.stages.weight import DEVIATIONS
from undercount.runs.task import Task
from undercount.runs.years.years import change_since, estimate_mark, method_settings
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.coverage_summaries import AuditSummary, duplicate_warnings
from undercount.schemas.step_summaries import Provisional

WITHHELD, MARGINS = "withheld.json", "margins.csv"


class _Inputs(NamedTuple):
    table: object
    options: dict[str, object]
    gates: Gates
    earlier_estimate: float | None
    accept: list[str]
    persons: str | None = None
    compared_with: str | None = None
    settings: dict[str, object] | None = None
    """A change names those that differ from the earlier run's."""


def tasks(run: Run) -> list[Task]:
    def fit_inputs() -> list[object]:
        return [with_place(run, run.fingerprint("tabulate")), _fit_options(run)]

    def inputs() -> _Inputs:
        table, config = with_place(run, run.fingerprint("tabulate")), run.config
        persons = run.fingerprint("persons") if config.follows else None
        own = _Inputs(table, _fit_options(run), config.gates, earlier_estimate(run), config.accept, persons)
        return (
            own._replace(compared_with=mark, settings=method_settings(config))
            if (mark := estimate_mark(run))
            else own
        )

    def build(inputs: _Inputs, built: str) -> Summary:
        return _build(run, estimating, inputs, built)

    outputs = (ESTIMATE_FILE, MARGINS)
    estimating = Task("estimate", "estimate", "fitting the model", inputs, outputs, build, Estimated)
    # A task of its own, so that `fit` can try other models on the table when this one has no estimate.
    title, store = "storing the replicate tables", partial(_store, run)
    return [Task("estimate", "replicates", title, fit_inputs, (COMPANION_FILE,), store), estimating]


def fit_table(run: Run, **changes: Any) -> Estimate:
    table, replicates = _table(run)
    return _fit(run, table, replicates=replicates, transfers=read_transfers(run), **changes)


def _fit(run: Run, table: pd.DataFrame, **changes: Any) -> Estimate:
    own = own_table(table, run.config.names, run.config.covariate_names)
    return fit_with(own, statsmodels=True, **_fit_options(run) | changes)


def _plain_fit(run: Run, table: pd.DataFrame, **changes: Any) -> float:
    """The estimate alone, without what is assumed or known besides the table."""
    return _fit(run, table, interval="lognormal", dependence="none", known=None, **changes).estimate


def _fit_options(run: Run) -> dict[str, Any]:
    config = run.config
    own = {"model": config.model, "seed": config.seed, "correction": run.weighted.correction}
    return (
        own
        | counted_settings(config.estimation)
        | config.table_options
        | ({"known": run.known} if run.known else {})
    )


def _table(run: Run) -> tuple[pd.DataFrame, np.ndarray | None]:
    return run.read_table(TABLE), Variants.from_stored(run.read_table(VARIANTS)).replicate_tables


def stored_table(run: Run) -> StoredTable:
    """With all that is needed to repeat the run's fit."""
    table, replicates = _table(run)
    own = own_table(table, run.config.names, run.config.covariate_names)
    return replace(own, replicates=replicates, fit_options=_fit_options(run), transfers=read_transfers(run))


def _store(run: Run, _: object, built: str) -> Summary:
    config = run.config
    companion = companion_bytes(
        *_table(run),
        lists=config.names,
        covariates=config.covariate_names,
        fit_options=_fit_options(run),
        overcoverage=run.weighted.overcoverage,
        transfers=read_transfers(run),
    )
    run.write(f"{built}/{COMPANION_FILE}", companion)
    return Summary()


def _build(run: Run, task: Task, inputs: _Inputs, built: str) -> Summary:
    # `accept` changes the verdict, and no figure.
    fit_mark = fingerprint(
        [task.name, [each for each in counted_inputs(inputs) if each is not inputs.accept]]
    )
    figures, effect = _kept_or_fitted(run, task, fit_mark)
    own, figures = figures.warnings, with_verdict(run, figures, effect)
    figures = replace(figures, change=change_since(run, figures))
    if not figures.awaited and (failures := failed_gates(inputs.gates, figures, inputs.earlier_estimate)):
        run.folder.put(WITHHELD, json_bytes(figures.to_dict() | {"failed_gates": failures}))
        raise UndercountError(
            f"nothing was published, because {'; '.join(failures)}. "
            f"The figures are in {run.folder.path(WITHHELD)}"
        )
    run.folder.withdraw([WITHHELD])
    run.write(f"{built}/{ESTIMATE_FILE}", json_bytes(figures))
    if figures.margins:
        run.write(f"{built}/{MARGINS}", csv_bytes(margins_table(figures)))
    cells, strata = run.receipts["tabulate"].summary.rows_out, max(len(figures.strata), 1)
    return Estimated(fit=fit_mark, people_per_link=effect, warnings=own, rows_in=cells, rows_out=strata)


def _kept_or_fitted(run: Run, task: Task, fit_mark: str) -> tuple[RunFigures, float]:
    """Keeps stored figures if only the verdict is stale: neither `accept` nor an upgrade may move them."""
    earlier = run.folder.receipt(task.name, Estimated)
    if not (
        earlier
        and isinstance(summary := earlier.summary, Estimated)
        and (summary.fit or earlier.fingerprint) == fit_mark
        and run.folder.current_receipt(task, earlier.fingerprint)
    ):
        return _fitted(run)
    kept = RunFigures.from_dict(run.folder.read_json(ESTIMATE_FILE) | stamped({}))
    if summary.fit:
        return replace(kept, warnings=earlier.warnings), summary.people_per_link
    again, effect = _fitted(run)
    return replace(kept, warnings=again.warnings), effect


def _fitted(run: Run) -> tuple[RunFigures, float]:
    """The figures, with only the fit's own warnings, and what the estimate gains when a link is undone."""
    config, weights, table = run.config, run.weighted, run.read_table(TABLE)
    estimate, (counts, design) = fit_table(run, self_check=True), read_design(run)
    fitted, lists, covariates = estimate.figures, config.names, config.covariate_names
    slopes, variance = slopes_and_variance(run, estimate, counts)
    variants, reach = Variants.from_stored(run.read_table(VARIANTS)), None
    if duplicates := run.classified.duplicates:
        corrected = weights.correction != "none"
        duplicates = duplicates_with_effect(duplicates, counts, slopes, weights.survey, corrected=corrected)
    warnings = duplicate_warnings(duplicates or [], fitted.se) + fitted.warnings
    effect = people_per_link(counts, design, slopes, weights.survey)
    if again := weights.review.second_look:
        reach = (fitted.estimate - effect * again.more_links, fitted.estimate + effect * again.fewer_links)
    unsure = _refitted(run, table, fitted, variants.unsure)
    # The other estimators know neither ghosts nor weights, so their figures would not compare.
    plain = not (weights.overcoverage or weights.survey)
    figures = RunFigures(
        **vars(replace(fitted, warnings=warnings, variance=variance, overcoverage=weights.overcoverage)),
        awaiting_review=weights.awaiting,
        steps=weights.steps,
        weights=weights.weights,
        review=ReviewFigures(**vars(weights.review), unsure=unsure or None),
        registers=[
            RegisterCounts(**{field.name: getattr(facts, field.name) for field in fields(RegisterCounts)})
            for facts in run.facts
        ],
        scope=run.classified.scope,
        linkage=[run.linkage(step) for step in run.positions[1:]],
        estimators=compare_estimators(
            table, lists=lists, covariates=covariates, model=fitted.model, steps=weights.steps
        )
        if plain
        else [],
        scenarios=default_scenarios(
            table, unlinked_rows(run, counts), lists=lists, covariates=covariates, model=fitted.model
        )
        if plain
        else [],
        second_look_range=reach,
        provisional=_provisional(run, counts, design)
        if weights.awaiting and counts.screen and plain
        else None,
        hidden_false_links=hidden_false_links(counts, design, weights.steps, slopes, weights.survey) or None,
        audit=_audit_figures(weights.audit, _refitted(run, table, fitted, variants.audit)),
        survey_design=weights.survey,
        duplicates=duplicates,
        disagreement=run.classified.disagreement,
        places=(run.summary("place", Moved).places or None) if "place" in run.receipts else None,
        night=weights.night,
        persons=person_counts(run),
    )
    return figures, effect


def slopes_and_variance(run: Run, estimate: Estimate, counts: LinkageCounts) -> tuple[pd.DataFrame, Variance]:
    """How the estimate moves with each cell's count, and its variance by source of error."""
    slopes = cell_slopes(run.read_table(TABLE), estimate.gradient, counts, run.config.covariate_names)
    variance = estimate.figures.variance
    if DEVIATIONS in run.receipts["weight"].outputs:
        variance = variance_by_source(variance, run.read_table(DEVIATIONS), counts, slopes)
    return slopes, variance


def _provisional(run: Run, counts: LinkageCounts, design: pd.DataFrame) -> Provisional | None:
    config = run.config
    cells, replicates = provisional_cells(counts, design, config.seed)
    cells, keys = in_scope_cells(cells.assign(row=cells.index), counts, config.covariate_names)
    try:
        table = keys.assign(count=cells["count"])
        estimate = _plain_fit(run, table, replicates=replicates[:, cells["row"]])
    except NoEstimateError:
        return None
    missed = sum(step.screen.missed_links for step in run.weighted.steps if step.screen)
    return Provisional(missed_links=missed, estimate=estimate)


def _refitted(
    run: Run, table: pd.DataFrame, fitted: FitFigures, variants: pd.DataFrame
) -> dict[str, float | None]:
    """The chosen model's estimates under other readings of the answers.

    Random effects and outside figures move each as they move the estimate. The figure without the audit is,
    like the uncorrected one, from the table alone.
    """
    table = table.drop(columns="uncorrected")
    plain = _plain_fit(run, table, model=fitted.model) if len(variants.columns) else 1
    estimates: dict[str, float | None] = {}
    for way in variants.columns:
        moved = (fitted.from_the_table if way == "unaudited" else fitted.estimate) / plain
        try:
            estimates[way] = moved * _plain_fit(run, table.assign(count=variants[way]), model=fitted.model)
        except NoEstimateError:
            estimates[way] = None
    return estimates


def _audit_figures(summary: AuditSummary | None, estimates: dict[str, float | None]) -> AuditFigures | None:
    def ends(reading: str) -> tuple[float, float] | None:
        low, high = (estimates.get(f"{reading}_{end}") for end in ("low", "high"))
        return None if low is None or high is None else (low, high)

    if summary is None:
        return None
    return AuditFigures(
        **vars(summary),
        unaudited=estimates.get("unaudited"),
        unresolved_range=ends("unresolved"),
        second_look_range=ends("again"),
    )
