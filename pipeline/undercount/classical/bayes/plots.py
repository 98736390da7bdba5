"""Figures of the posterior. They show no record."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator


def plot_sizes(draws: pd.DataFrame, population: pd.Series, overlap: pd.Series) -> Figure:
    figure = Figure(figsize=(10, 6), layout="constrained")
    axes = figure.subplots(2, 2)
    # The last half percent of N's tail would squeeze the rest into a corner.
    total = population.cumsum()
    bulk = population[(total > 1e-5) & (total - population < 0.995)]
    rows = (("N", "Population size", bulk), ("overlap", "Units in both files", overlap))
    for (trace, density), (name, label, posterior) in zip(axes, rows, strict=True):
        for number, (_, chain) in enumerate(draws[name].groupby("chain"), start=1):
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


def plot_parameters(draws: pd.DataFrame, keys: Sequence[str]) -> Figure:
    figure = Figure(figsize=(10, 2 * len(keys) + 0.5), layout="constrained")
    for row, key in zip(figure.subplots(len(keys), 3, squeeze=False), keys, strict=True):
        for axes, name in zip(row, (f"theta[{key}]", f"Sigma[{key}, {key}]", f"Gamma[{key}]"), strict=True):
            edges = np.histogram_bin_edges(draws[name], 40)
            for _, chain in draws[name].groupby("chain"):
                axes.stairs(np.histogram(chain, edges, density=True)[0], edges)
            # A key's name is the user's text, and a dollar sign in it is not mathematics.
            axes.set_xlabel(name, parse_math=False)
            axes.set_yticks([])
    figure.suptitle("Posterior densities, one line for each chain")
    return figure
