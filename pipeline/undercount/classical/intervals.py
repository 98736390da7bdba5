"""Widens the intervals that `fit` gives a corrected table, for the choice of model."""

from typing import Any

from undercount.estimation.describe import stratum_key


def with_choice_of_model(stated: dict[str, Any], chosen: dict[str, Any]) -> dict[str, Any]:
    """The intervals of a stated model's fit, reaching at least as far as those of the fit that chose it."""

    def label(stratum: dict[str, Any]) -> tuple[str, ...]:
        return tuple(stratum[stratum_key(name)] for name in stated["covariates"])

    def interval(own: dict[str, Any], other: dict[str, Any]) -> list[float]:
        lower, upper = (limit * own["estimate"] / (other["estimate"] or 1) for limit in other["interval"])
        return [min(own["interval"][0], lower), max(own["interval"][1], upper)]

    others = {label(stratum): stratum for stratum in chosen["strata"]}
    return {
        "interval": interval(stated, chosen),
        "strata": [
            own | {"interval": interval(own, others.get(label(own), own))} for own in stated["strata"]
        ],
    }
