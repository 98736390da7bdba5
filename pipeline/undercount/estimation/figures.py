"""Shortcuts into the figures of an estimate, which a fit and a run have alike."""

import copy
from typing import Any

import pandas as pd

from undercount.display import Displayed
from undercount.errors import InputError
from undercount.estimation.describe import stratum_key

_TABLES = ("strata", "models", "coefficients", "residuals", "coverage", "patterns")


class Figures(Displayed):
    """`to_dict` has every figure; the properties are shortcuts."""

    # The lists in the figures that `to_pandas` gives, besides those of every fit.
    _more_tables: tuple[str, ...] = ()

    @property
    def _data(self) -> dict[str, Any]:
        raise NotImplementedError

    @property
    def estimate(self) -> float:
        return self._data["estimate"]

    @property
    def se(self) -> float:
        return self._data["se"]

    @property
    def interval(self) -> tuple[float, float]:
        lower, upper = self._data["interval"]
        return lower, upper

    @property
    def observed(self) -> float:
        return self._data["observed"]

    @property
    def unobserved(self) -> float:
        return self._data["unobserved"]

    @property
    def uncorrected(self) -> float | None:
        return self._data.get("uncorrected")

    @property
    def model(self) -> str:
        return self._data["model"]

    @property
    def warnings(self) -> list[str]:
        return list(self._data["warnings"])

    @property
    def strata(self) -> list[dict[str, Any]]:
        return copy.deepcopy(self._data["strata"])

    @property
    def _model_spelled_out(self) -> str:
        """Brackets are short, but name no list."""
        return self.model + f" = {self._data['formula']}" * self.model.startswith("[")

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._data)

    def to_pandas(self, part: str = "strata") -> pd.DataFrame:
        """`strata` (the total, without covariates), or another list of `to_dict`, such as `models`."""
        if part not in (tables := _TABLES + self._more_tables):
            raise InputError(f"There is no table {part!r}; choose from {', '.join(tables)}.")
        if part == "strata":
            keys = [stratum_key(name) for name in self._data["covariates"]]
            rows = [
                [*(row[key] for key in keys), row["observed"], row["estimate"], row["se"], *row["interval"]]
                for row in self._data["strata"] or [self._data]
            ]
            return pd.DataFrame(rows, columns=[*keys, "observed", "estimate", "se", "lower", "upper"])
        frame = pd.DataFrame(self._data[part])
        if part == "residuals":
            strata = pd.DataFrame(list(frame.pop("stratum")))
            frame = pd.concat([frame[["pattern"]], strata, frame.drop(columns="pattern")], axis=1)
        return frame
