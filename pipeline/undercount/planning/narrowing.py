"""What would narrow the interval most: more answers, a survey, or an outside figure."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from undercount.estimation.intervals.variance import normal_quantile
from undercount.estimation.result.figures import FitFigures, Variance
from undercount.planning import tuning

_NEGLIGIBLE = 1e-9


class Way(NamedTuple):
    name: str
    """`review`, `audit`, `survey` or `known`."""
    what: str
    width: float
    """Of the interval afterwards, in people."""


def ways_to_narrow(
    figures: FitFigures,
    variance: Variance,
    doubled: Mapping[str, tuple[int, float]],
    respondents: tuple[int, int],
    known_se: float,
) -> list[Way]:
    """Narrowest first. Manual: dependence.md#what-would-narrow-it

    `doubled` has, for the review and the audit, as many answers again and the variance that they remove.
    `respondents` are those of the run's own survey, and those to come.
    """
    z, (present, more) = normal_quantile(figures.level), respondents
    now = (np.array(figures.interval) - figures.estimate) ** 2 + _NEGLIGIBLE
    alone = (np.array(figures.known.interval_without) - figures.from_the_table) ** 2 if figures.known else now
    by_known = np.maximum(1 / now - 1 / (alone + _NEGLIGIBLE), 0)

    def width(squares: np.ndarray, precision: float = 0) -> float:
        precisions = 1 / np.maximum(squares, _NEGLIGIBLE) + by_known + precision
        return float(np.sqrt(np.minimum(1 / precisions, now)).sum())

    ways = [
        Way(name, f"{answers:,} more answers in the {name}", width(alone - z**2 * removed))
        for name, (answers, removed) in doubled.items()
        if answers
    ]
    if present:
        surveyed = alone - z**2 * variance.survey * more / (present + more)
    else:
        # A small survey may meet nobody who is on no register, so half a respondent is added.
        odds = figures.unobserved / figures.observed + 0.5 / more
        of_survey = tuning.DESIGN_EFFECT * figures.estimate**2 * odds / more
        kept = variance.review + variance.audit + variance.duplicates + variance.night
        surveyed = np.full(2, z**2 * (kept + of_survey))
    people = "more people" if present else "people"
    ways.append(Way("survey", f"a coverage survey of {more:,} {people}", width(surveyed)))
    what = f"an outside total with a standard error of {known_se:,.0f}"
    return sorted([*ways, Way("known", what, width(alone, (z * known_se) ** -2))], key=lambda way: way.width)
