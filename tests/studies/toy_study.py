"""The smallest study: the mean of a normal sample, whose bias and coverage are known."""

import numpy as np
import pandas as pd

from undercount.studies import measures

REPLICATES = 10
BATCH_SIZE = 4
TAKES_PEOPLE = True
SIZES = {"small <n>": 4, "large": 25}


def scenarios(inputs):
    return {name: {"size": size} for name, size in SIZES.items()}


def set_up(scenario, inputs, seed):
    return {**scenario, "truth": np.random.default_rng(seed).normal()}


def run_batch(prepared, seeds):
    for seed in seeds:
        sample = np.random.default_rng(seed).normal(prepared["truth"], size=prepared["size"])
        yield [{"error": sample.mean() - prepared["truth"], "half": 1.96 / prepared["size"] ** 0.5}]


def summarise(results):
    return pd.DataFrame(
        {
            "scenario": name,
            **measures.mean(rows.error).columns("bias"),
            **measures.coverage(-rows.half, rows.half, rows.error).columns("coverage"),
        }
        for name, rows in results.groupby("scenario", sort=False)
    )


def plot(results, summary, figure):
    figure.subplots().hist(results.error)
