"""The posterior, with its tables and plots."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
import pandas as pd

from undercount.display import Block, Displayed, Sentences, Table, formatted, significant, warning_lines
from undercount.files.atomic_write import write_figure, write_whole
from undercount.files.csv_export import csv_bytes
from undercount.files.stored import json_bytes, stamped

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Settings(TypedDict):
    records: list[int]
    keys: list[str]
    error_sd: dict[str, float]
    max_population: int
    chains: int
    iterations: int
    burn_in: int
    seed: int


@dataclass(frozen=True, eq=False, repr=False)
class BayesResult(Displayed):
    """The joint posterior of the linkage and the population's size.

    Attributes:
        parameters: For N, the overlap, theta, Gamma and Sigma: `mean`, `sd`, `median`, the 95% interval
            (`lower`, `upper`), `r_hat` and the effective sample size `ess`.
        population: The probability of each N.
        pairs: Records `a` and `b` and the `probability` that they are one unit; pairs never drawn are absent.
        draws: The kept draws, by chain.
        converged: Whether the chains agree and are long enough. If not, `warnings` says why.
        warnings: Reasons to doubt the figures.
        settings: The sizes, keys and options used.
    """

    parameters: pd.DataFrame
    population: pd.Series
    pairs: pd.DataFrame
    draws: pd.DataFrame
    converged: bool
    warnings: list[str]
    settings: Settings

    @property
    def estimate(self) -> float:
        """N's posterior median. The mean follows the prior's long tail when the overlap is small."""
        return float(self.parameters["median"]["N"])

    @property
    def interval(self) -> tuple[float, float]:
        """N's equal-tailed 95% credible interval."""
        return float(self.parameters.lower["N"]), float(self.parameters.upper["N"])

    @property
    def overlap(self) -> pd.Series:
        """The probability of each number of units in both files."""
        return self.draws.overlap.value_counts(normalize=True).sort_index().rename("probability")

    def to_pandas(self) -> pd.DataFrame:
        return self.parameters.reset_index()

    def to_dict(self) -> dict[str, Any]:
        """Aggregates only, ready for JSON."""
        content = {
            "estimate": self.estimate,
            "interval": list(self.interval),
            "converged": self.converged,
            "warnings": self.warnings,
            "parameters": self.parameters.to_dict("index"),
            "settings": self.settings,
        }
        return stamped(content)

    def plot(self) -> "Figure":
        """Traces and posteriors of N and the overlap."""
        from matplotlib.figure import Figure
        from matplotlib.ticker import LogFormatter, MaxNLocator

        figure = Figure(figsize=(10, 6), layout="constrained")
        axes = figure.subplots(2, 2)
        # The last half percent of N's tail would squeeze the rest into a corner.
        total = self.population.cumsum()
        bulk = self.population[(total > 1e-5) & (total - self.population < 0.995)]
        rows = (("N", "Population size", bulk), ("overlap", "Units in both files", self.overlap))
        for (trace, density), (name, label, posterior) in zip(axes, rows, strict=True):
            for number, (_, chain) in enumerate(self.draws[name].groupby("chain"), start=1):
                trace.plot(chain.to_numpy(), linewidth=0.4, alpha=0.7, label=f"chain {number}")
            trace.set(xlabel="Kept draw", ylabel=label)
            values = np.arange(posterior.index[0], posterior.index[-1] + 2)
            density.stairs(posterior.reindex(values[:-1], fill_value=0), values - 0.5, fill=True)
            density.set(xlabel=label, ylabel="Posterior probability")
            density.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes[0, 0].set_yscale("log")
        axes[0, 0].yaxis.set_major_formatter(LogFormatter())
        axes[0, 0].yaxis.set_minor_formatter(LogFormatter(labelOnlyBase=False))
        figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper left", ncols=8)
        return figure

    def plot_parameters(self) -> "Figure":
        """Each chain's posterior of theta, Gamma and Sigma's diagonal."""
        from matplotlib.figure import Figure

        keys = self.settings["keys"]
        figure = Figure(figsize=(10, 2 * len(keys) + 0.5), layout="constrained")
        for row, key in zip(figure.subplots(len(keys), 3, squeeze=False), keys, strict=True):
            for axes, name in zip(
                row, (f"theta[{key}]", f"Sigma[{key}, {key}]", f"Gamma[{key}]"), strict=True
            ):
                edges = np.histogram_bin_edges(self.draws[name], 40)
                for _, chain in self.draws[name].groupby("chain"):
                    axes.stairs(np.histogram(chain, edges, density=True)[0], edges)
                # A key's name is the user's text, and a dollar sign in it is not mathematics.
                axes.set_xlabel(name, parse_math=False)
                axes.set_yticks([])
        figure.suptitle("Posterior densities, one line for each chain")
        return figure

    def save(self, out: str | os.PathLike[str]) -> None:
        """Writes tables, plots and, last, `bayes.json` into a folder. `pairs.csv` is personal data."""
        tables = {
            "pairs": self.pairs,
            "population": self.population.reset_index(),
            "overlap": self.overlap.reset_index(),
            "draws": self.draws.reset_index(),
        }
        for name, table in tables.items():
            write_whole(Path(out, f"{name}.csv"), csv_bytes(table), personal=name == "pairs")
        for name, figure in (("posterior", self.plot()), ("parameters", self.plot_parameters())):
            write_figure(Path(out, f"{name}.png"), figure)
        write_whole(Path(out, "bayes.json"), json_bytes(self.to_dict()))

    def _blocks(self) -> list[Block]:
        table = self.to_pandas()
        diagnostics = formatted(table[["r_hat", "ess"]], r_hat=".3f")
        return [Sentences(self._lines()), Table(table.map(significant).assign(**diagnostics))]

    def _lines(self) -> list[str]:
        size_a, size_b = self.settings["records"]
        rows = {"Population": self.parameters.loc["N"], "In both files": self.parameters.loc["overlap"]}
        lines = [
            f"{label}: {row['median']:,.0f} (95% credible interval {row.lower:,.0f} to {row.upper:,.0f})"
            for label, row in rows.items()
        ]
        source = f"From {size_a:,} and {size_b:,} records, on the keys {', '.join(self.settings['keys'])}"
        return [*lines, source, *warning_lines(self.warnings)]

    def __repr__(self) -> str:
        return f"BayesResult(estimate={self.estimate}, interval={self.interval}, converged={self.converged})"
