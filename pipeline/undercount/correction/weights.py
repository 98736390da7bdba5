"""Corrects the counts of a linkage for the errors that its review found."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from undercount.correction.compatible_strata import Strata
from undercount.correction.duplicate_removal import Surplus, duplicates_by_step
from undercount.correction.link_quality import decoy_warnings, review_warnings, step_quality
from undercount.correction.replication import NEGLIGIBLE, Method, Moves, Replication, rows_by_step
from undercount.correction.survey import Survey, SurveyErrors
from undercount.doubts import Doubt
from undercount.errors import InputError
from undercount.review.errors.classes import StepClasses
from undercount.review.errors.totals import StepErrors, step_errors
from undercount.review.reviewers.fallibility import INFALLIBLE, Fallibility
from undercount.review.tuning import REPLICATES
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.coverage_summaries import SurveySummary
from undercount.schemas.step_summaries import StepQuality


@dataclass(frozen=True)
class Correction:
    """The corrected table, and the weights that carry it.

    Attributes:
        weights, adjustments: As in `schemas.tables`.
        cells: `pattern`, `stratum`, `count`, `uncorrected`: every cell that rows or any replicate fill.
        replicates: Replicate by cell: the counts that other reviews might have given.
        steps: For each step, its links, precision and recall, and the review's tallies by class.
        survey_deviations: Replicate by pattern: the part of the replicates' error that is a survey's.
        duplicate_deviations: The same for the duplicates, if any were taken out.
    """

    weights: pd.DataFrame
    adjustments: pd.DataFrame
    cells: pd.DataFrame
    replicates: np.ndarray | None
    steps: list[StepQuality]
    warnings: list[str]
    survey: SurveySummary | None = None
    survey_deviations: np.ndarray | None = None
    duplicate_deviations: np.ndarray | None = None


def correct_counts(
    counts: LinkageCounts,
    design: pd.DataFrame,
    answers: pd.DataFrame | None,
    *,
    method: Method = "by-pattern",
    replicates: int = REPLICATES,
    seed: int = 0,
    fallibility: Fallibility = INFALLIBLE,
) -> Correction:
    """Weight the combined file so that its cells estimate those of a linkage without errors.

    `design` and `answers` are the tables of those names in `schemas.tables`.
    """
    if method not in ("by-pattern", "pooled", "none"):
        raise InputError(f"Unknown correction '{method}': choose by-pattern, pooled or none.")
    strata = Strata(counts)
    rows = rows_by_step(counts, strata.size)
    survey = None if counts.respondents is None else Survey(counts, strata, rows[-2])
    random = np.random.default_rng(seed)
    moves = [Moves.none(table[len(table) // 2 :], replicates) for table in rows[1:]]
    linked = rows[-1]
    if survey:
        moves[-1] = Moves.none(survey.as_linked, replicates)
        linked = Replication(moves, strata, rows, "none", replicates).estimate()[0][-1]
    likeliest = None if survey is None else survey.respondents["observed"].to_numpy()
    warnings: list[str] = []
    duplicates: list[Surplus] = []
    if method == "none":
        steps = _steps_if_reviewed(counts, design, answers)
        if survey is None:
            return _result(rows, rows, linked, np.flatnonzero(linked), None, steps, [])
    elif answers is None:
        raise InputError(f"The {method} correction needs the review's answers.")
    else:
        errors = list(step_errors(counts, design, answers, fallibility))
        steps = [step_quality(step.classes, step) for step in errors]
        for n, step in enumerate(errors):
            warnings += [*step.warnings, *review_warnings(step, steps[:n])]
        drawn = [step.draw(replicates, random) for step in errors]
        if survey:
            in_weights = SurveyErrors(errors[-1], design, answers, survey.respondents)
            errors[-1], likeliest = in_weights.weighted, in_weights.likeliest
            drawn[-1] = in_weights.draw(drawn[-1])
        moves = [Moves.by_errors(*step, strata, random) for step in zip(errors, drawn, strict=True)]
        scale = survey.scale if survey else None
        duplicates = duplicates_by_step(counts, strata, rows[-1], steps, scale, replicates, seed)
    if survey and likeliest is not None:
        deviations = survey.deviations(likeliest, replicates, random)
        moves[-1] = moves[-1].surveyed(survey.as_linked, deviations)

    replication = Replication(moves, strata, rows, method, replicates, duplicates)
    tables, surpluses = replication.estimate()
    filled = (tables[-1] > NEGLIGIBLE) | (rows[-1] > 0) | (linked > NEGLIGIBLE)
    warnings += [
        Doubt(
            "duplicates",
            f"The review implies {surplus:,.0f} more links from {step.register} than the earlier registers "
            "have people for. They are counted as new people; look for duplicates, or review more.",
            surplus,
        )
        for step, surplus in zip(steps, surpluses, strict=True)
        if surplus >= 0.5
    ]
    warnings += decoy_warnings(steps) if method != "none" else []
    correction = _result(
        rows, tables, linked, *replication.replicate(np.flatnonzero(filled)), steps, warnings
    )
    if duplicates:
        own = np.sum([each.deviations(len(counts.registers)) for each in duplicates], axis=0)
        correction = replace(correction, duplicate_deviations=own)
    if survey is None:
        return correction
    return replace(
        correction,
        warnings=warnings + survey.warnings(tables[-1]),
        survey=survey.summary(tables[-1]),
        survey_deviations=deviations.by_pattern(),
    )


def _steps_if_reviewed(
    counts: LinkageCounts, design: pd.DataFrame, answers: pd.DataFrame | None
) -> list[StepQuality]:
    """Without a correction the review is optional: report on the steps that it covers."""
    steps = []
    for step in counts.steps:
        classes = StepClasses(counts, design, step)
        given = None if answers is None else classes.answers(answers)
        try:
            errors = None if given is None else StepErrors(classes, given, split_limit=0)
        except InputError:
            errors = None
        steps.append(step_quality(classes, errors))
    return steps


def _result(
    rows: list[np.ndarray],
    tables: list[np.ndarray],
    linked: np.ndarray,
    cells: np.ndarray,
    replicates: np.ndarray | None,
    steps: list[StepQuality],
    warnings: list[str],
) -> Correction:
    weights = pd.concat([row_weights(n, tables[n], rows[n]) for n in range(1, len(rows))], ignore_index=True)
    pattern, stratum = np.divmod(cells, linked.shape[1])
    count, uncorrected = tables[-1][pattern, stratum], linked[pattern, stratum]
    count = np.where(count > NEGLIGIBLE, count, 0.0)
    uncorrected = uncorrected if (uncorrected % 1).any() else uncorrected.astype(np.int64)
    table = pd.DataFrame({"pattern": pattern, "stratum": stratum, "count": count, "uncorrected": uncorrected})
    return Correction(weights, rowless_cells(tables[-1], rows[-1]), table, replicates, steps, warnings)


def row_weights(step: int, table: np.ndarray, rows: np.ndarray) -> pd.DataFrame:
    """Both arrays are by pattern and stratum."""
    pattern, stratum = cells = np.nonzero(rows)
    weight = table[cells] / rows[cells]
    return pd.DataFrame({"step": step, "pattern": pattern, "stratum": stratum, "weight": weight})


def rowless_cells(table: np.ndarray, rows: np.ndarray) -> pd.DataFrame:
    pattern, stratum = cells = np.nonzero((rows == 0) & (table > NEGLIGIBLE))
    return pd.DataFrame({"pattern": pattern, "stratum": stratum, "weight": table[cells]})
