"""How much of the estimate and its variance is due to the review, the audit, a survey and duplicates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from undercount.correction.weights import Correction
from undercount.estimation.result.figures import Variance
from undercount.overcoverage.audit.subtraction import Residents
from undercount.planning.review_forecast import gradient_table, table_units
from undercount.presence.allowance import Allowance
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.coverage_summaries import Duplicates, SurveySummary


def deviations_by_source(
    counts: LinkageCounts,
    linkage: Correction,
    residents: Residents | None,
    allowance: Allowance | None = None,
) -> pd.DataFrame:
    """A column for each source of error: its replicates by pattern, one after another."""
    survey = 0 if linkage.survey_deviations is None else linkage.survey_deviations
    of_pattern = np.eye(2 ** len(counts.registers))[linkage.cells["pattern"]]
    together = 0 if linkage.replicates is None else linkage.replicates @ of_pattern
    repeats = 0 if linkage.duplicate_deviations is None else linkage.duplicate_deviations
    audit = residents.deviations if residents else 0
    sources = {"review": together - survey - repeats, "audit": audit, "survey": survey, "duplicates": repeats}
    if allowance:
        sources["night"] = allowance.deviations
    return pd.DataFrame(
        dict(zip(sources, map(np.ravel, np.broadcast_arrays(*sources.values())), strict=True))
    )


def variance_by_source(
    variance: Variance, deviations: pd.DataFrame, counts: LinkageCounts, sensitivity: pd.DataFrame
) -> Variance:
    """Splits the replicates' variance, which the fit gives as the review's, by `deviations_by_source`."""
    slopes = _pattern_slopes(counts, sensitivity)
    parts = {
        str(source): float((values.to_numpy().reshape(-1, len(slopes)) @ slopes).var(ddof=1))
        for source, values in deviations.items()
    }
    scale = variance.review / max(sum(parts.values()), 1e-300)
    review, audit, survey = (scale * parts[source] for source in ("review", "audit", "survey"))
    share = review / (variance.capture + variance.review) if review else 0.0
    repeats, night = (scale * parts.get(source, 0.0) for source in ("duplicates", "night"))
    return replace(
        variance,
        review=review,
        review_share=share,
        audit=audit,
        survey=survey,
        duplicates=repeats,
        night=night,
    )


def duplicates_with_effect(
    found: list[Duplicates],
    counts: LinkageCounts,
    sensitivity: pd.DataFrame,
    survey: SurveySummary | None,
    *,
    corrected: bool,
) -> list[Duplicates]:
    """Adds how far each register's duplicates move the estimate, and whether they were taken out."""
    slopes = _pattern_slopes(counts, sensitivity)
    removed = set(counts.duplicates["step"]) if corrected and counts.duplicates is not None else set()
    figures = []
    for each in found:
        n = counts.registers.index(each.register)
        change = each.estimate * slopes[1 << n] * table_units(counts, n, survey)
        figures.append(replace(each, change=change, removed=n in removed))
    return figures


def _pattern_slopes(counts: LinkageCounts, sensitivity: pd.DataFrame) -> np.ndarray:
    slopes, rows = gradient_table(counts, sensitivity), counts.rows
    people = np.bincount(rows["stratum"], rows["rows"], slopes.shape[1])
    return slopes @ people / people.sum()
