"""The result of a fit."""

import copy
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from undercount.estimation.describe import stratum_key

_SHOWN_STRATA = 24
_SHOWN_MODELS = 5
_METHODS = {"lognormal": "log-normal", "profile": "profile likelihood", "bootstrap": "bootstrap"}


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A population size with its uncertainty. `to_dict` has every figure; the properties are shortcuts."""

    _data: dict[str, Any]
    # The derivative of `estimate` by each table row's count, under the fitted model.
    gradient: np.ndarray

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

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._data)

    def to_pandas(self, part: str = "strata") -> pd.DataFrame:
        """`strata` (one row, the total, without covariates), `models`, `coefficients`, `residuals`,
        `coverage` or `patterns`."""
        if part == "strata":
            keys = [stratum_key(name) for name in self._data["covariates"]]
            rows = [
                [*(row[key] for key in keys), row["observed"], row["estimate"], row["se"], *row["interval"]]
                for row in self._data["strata"] or [self._data]
            ]
            return pd.DataFrame(rows, columns=[*keys, "observed", "estimate", "se", "lower", "upper"])
        if part not in ("models", "coefficients", "residuals", "coverage", "patterns"):
            raise ValueError(f"An estimate has no table named {part!r}.")
        frame = pd.DataFrame(self._data[part])
        if part == "residuals":
            strata = pd.DataFrame(list(frame.pop("stratum")))
            frame = pd.concat([frame[["pattern"]], strata, frame.drop(columns="pattern")], axis=1)
        return frame

    def summary(self, *, details: bool = False) -> str:
        """Text for a terminal; `details` adds the coefficients and residuals."""
        parts = ["\n".join(f"{label:<13}{text}" for label, text in self._headlines())]
        parts += [f"{title}\n{frame.to_string(index=False)}" for title, frame in self._tables(details)]
        parts.append("\n".join(self._remarks()))
        return "\n\n".join(filter(None, parts))

    def __repr__(self) -> str:
        lower, upper = self.interval
        return f"Estimate({self.estimate:,.0f}, interval {lower:,.0f} to {upper:,.0f}, model {self.model})"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{label}</th><td>{escape(text)}</td></tr>" for label, text in self._headlines()
        )
        tables = "".join(
            f"<p><b>{title}</b></p>{frame.to_html(index=False)}" for title, frame in self._tables(False)
        )
        return f"<table>{rows}</table>{tables}" + "".join(
            f"<p>{escape(line)}</p>" for line in self._remarks()
        )

    def _remarks(self) -> list[str]:
        return self._data["inferred"] + [f"Warning: {warning}" for warning in self.warnings]

    def _headlines(self) -> list[tuple[str, str]]:
        data, (lower, upper) = self._data, self.interval
        method = _METHODS[data["interval_method"]]
        model = self.model + (
            f" with heterogeneity ({data['heterogeneity']})" if data["heterogeneity"] else ""
        )
        model += ", bias-corrected" * data["bias_correction"]
        if selection := data["selection"]:
            method += ", repeating the choice of model" * (method == "bootstrap")
            model += f", chosen by {selection['criterion'].upper()} among {selection['searched']:,}"
        lines = [
            ("Estimate", f"{self.estimate:,.0f} (standard error {self.se:,.1f})"),
            ("Interval", f"{lower:,.0f} to {upper:,.0f} ({100 * data['level']:g}%, {method})"),
            ("Observed", f"{self.observed:,.0f}, leaving {self.unobserved:,.0f} on no list"),
        ]
        if self.uncorrected is not None:
            lines.append(("Uncorrected", f"{self.uncorrected:,.0f}"))
        if data["variance"]["replicates"]:
            share = data["variance"]["review_share"]
            lines.append(("Review", f"{share:.0%} of the variance, which more review would remove"))
        coverage = ", ".join(f"{entry['list']} {entry['coverage']:.1%}" for entry in data["coverage"])
        fit = f"{_test_text(data['goodness_of_fit'])}; AIC {data['aic']:,.1f}, BIC {data['bic']:,.1f}"
        lines += [("Coverage", coverage), ("Model", model), ("Fit", fit)]
        if test := data["test"]:
            lines.append(("Test", f"against {test['against']} ({test['estimate']:,.0f}): {_test_text(test)}"))
        return lines

    def _tables(self, details: bool) -> list[tuple[str, pd.DataFrame]]:
        tables = []
        if len(self._data["models"]) > 1:
            models = self.to_pandas("models").head(_SHOWN_MODELS).dropna(axis=1)
            tables.append(
                ("Leading models", _formatted(models, criterion=",.1f", delta=".1f", bootstrap_share=".0%"))
            )
        if strata := len(self._data["strata"]):
            title = "Strata" + f" (the first {_SHOWN_STRATA} of {strata:,})" * (strata > _SHOWN_STRATA)
            tables.append((title, _formatted(self.to_pandas().head(_SHOWN_STRATA), se=",.1f")))
        if details:
            tables.append(
                ("Coefficients", _formatted(self.to_pandas("coefficients"), estimate=".4f", se=".4f"))
            )
            residuals = _formatted(self.to_pandas("residuals"), count=",.1f", fitted=",.1f", residual=".2f")
            tables.append(("Residuals", residuals))
        return tables


def _test_text(test: dict[str, Any]) -> str:
    text = f"{test['name']} {test['statistic']:,.2f} on {test['df']:,} df"
    return text if test["p"] is None else f"{text} (p = {test['p']:.2g})"


def _formatted(frame: pd.DataFrame, **formats: str) -> pd.DataFrame:
    def text(value: object, name: str) -> str:
        if pd.isna(value):
            return "-"
        return format(value, formats.get(name, ",.0f")) if isinstance(value, float) else str(value)

    rows = [list(map(text, row, frame.columns)) for row in frame.itertuples(index=False)]
    return pd.DataFrame(rows, columns=frame.columns)
