"""Adds to each step's quality what methodologists ask next: at which threshold, and for whom."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from undercount.review.errors.by_group import errors_by_group
from undercount.review.errors.by_threshold import quality_by_threshold
from undercount.review.errors.totals import step_errors
from undercount.review.reviewers.judging import Judged
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.step_summaries import StepLinkage, StepQuality


def with_breakdowns(
    steps: Sequence[StepQuality],
    counts: LinkageCounts,
    design: pd.DataFrame,
    judged: Judged,
    linkages: Sequence[StepLinkage],
    covariates: Sequence[str],
) -> list[StepQuality]:
    errors, strata = step_errors(counts, design, judged.answers, judged.fallibility), counts.strata
    return [
        replace(
            step,
            by_threshold=quality_by_threshold(own, judged.answers, linkage) or None,
            by_group=[row for name in covariates for row in errors_by_group(own, strata[name])] or None,
        )
        for step, own, linkage in zip(steps, errors, linkages, strict=True)
    ]
