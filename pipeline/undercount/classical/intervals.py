"""Widens the intervals that `fit` gives a corrected table, for the choice of model."""

from dataclasses import replace

from undercount.estimation.figures import FitFigures, Size


def with_choice_of_model(stated: FitFigures, chosen: FitFigures) -> FitFigures:
    """A stated model's fit, with intervals that reach at least as far as those of the fit that chose it."""

    def interval(own: Size, other: Size) -> tuple[float, float]:
        lower, upper = (limit * own.estimate / (other.estimate or 1) for limit in other.interval)
        return min(own.interval[0], lower), max(own.interval[1], upper)

    others = {stratum.levels: stratum for stratum in chosen.strata}
    strata = [replace(own, interval=interval(own, others.get(own.levels, own))) for own in stated.strata]
    return replace(stated, interval=interval(stated, chosen), strata=strata)
