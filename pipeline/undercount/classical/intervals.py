"""Two widenings of the intervals that `fit` gives a corrected table. Both work on its plain data."""

from typing import Any

from undercount.estimation.describe import stratum_key
from undercount.estimation.variance import normal_quantile


def below_observed(data: dict[str, Any]) -> dict[str, Any]:
    """Lets an interval pass the observed count, which rests on the assumed errors.

    Where the lists cover nearly everyone, its error is larger than the number of people on no list.
    """
    if not data["variance"]["review"]:
        return data
    z, largest_list = normal_quantile(data["level"]), max(entry["count"] for entry in data["coverage"])

    def widened(size: dict[str, Any], least: float) -> dict[str, Any]:
        lower, upper = size["interval"]
        if lower <= size["observed"] * (1 + 1e-9):
            lower = min(lower, max(size["estimate"] - z * size["se"], least))
        return size | {"interval": [lower, upper]}

    return widened(data, largest_list) | {
        "strata": [widened(stratum, 0.0) for stratum in data["strata"]],
        "warnings": [warning for warning in data["warnings"] if "stops at the observed" not in warning],
    }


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
