"""The result of a fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from undercount.display import Block, Facts, Sentences, Table, as_text, formatted, warning_lines
from undercount.estimation.figures import Figures

_SHOWN_STRATA = 24
_SHOWN_MODELS = 5
_METHODS = {"lognormal": "log-normal", "profile": "profile likelihood", "bootstrap": "bootstrap"}


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Figures):
    """A population size with its uncertainty."""

    _figures: dict[str, Any]
    # The derivative of `estimate` by each table row's count, under the fitted model.
    gradient: np.ndarray

    @property
    def _data(self) -> dict[str, Any]:
        return self._figures

    def summary(self, *, details: bool = False) -> str:
        """Text for a terminal; `details` adds the coefficients and residuals."""
        return as_text(self._blocks(details))

    def __repr__(self) -> str:
        lower, upper = self.interval
        return f"Estimate({self.estimate:,.0f}, interval {lower:,.0f} to {upper:,.0f}, model {self.model})"

    def _blocks(self, details: bool = False) -> list[Block]:
        remarks = Sentences(self._data["inferred"] + warning_lines(self.warnings))
        return [Facts(self._headlines()), *self._tables(details), remarks]

    def _headlines(self) -> list[tuple[str, str]]:
        data, (lower, upper) = self._data, self.interval
        method = _METHODS[data["interval_method"]]
        model = self._model_spelled_out
        model += f" with heterogeneity ({data['heterogeneity']})" * bool(data["heterogeneity"])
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

    def _tables(self, details: bool) -> list[Table]:
        tables = []
        if len(self._data["models"]) > 1:
            models = self.to_pandas("models").head(_SHOWN_MODELS).dropna(axis=1)
            models = formatted(models, criterion=",.1f", delta=".1f", bootstrap_share=".0%")
            tables.append(Table(models, "Leading models"))
        if strata := len(self._data["strata"]):
            title = "Strata" + f" (the first {_SHOWN_STRATA} of {strata:,})" * (strata > _SHOWN_STRATA)
            tables.append(Table(formatted(self.to_pandas().head(_SHOWN_STRATA), se=",.1f"), title))
        if details:
            coefficients = formatted(self.to_pandas("coefficients"), estimate=".4f", se=".4f")
            residuals = formatted(self.to_pandas("residuals"), count=",.1f", fitted=",.1f", residual=".2f")
            tables += [Table(coefficients, "Coefficients"), Table(residuals, "Residuals")]
        return tables


def _test_text(test: dict[str, Any]) -> str:
    text = f"{test['name']} {test['statistic']:,.2f} on {test['df']:,} df"
    return text if test["p"] is None else f"{text} (p = {test['p']:.2g})"
