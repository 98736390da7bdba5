"""Bias and coverage of totals, strata and margins, in simulated populations whose sizes are known.

python benchmarks/strata.py [--repeats N] [SCENARIO ...]
"""

import argparse
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from undercount.estimation import fit

AGES = 4


@dataclass(frozen=True)
class Scenario:
    regions: int
    # The mean size of a stratum, and each list's coverage from the youngest to the oldest.
    people: float
    coverage: tuple[tuple[float, ...], ...]
    unknown: float = 0.0
    review: float = 0.0
    options: dict[str, Any] = field(default_factory=dict)


TWO = ((0.5, 0.6, 0.7, 0.8), (0.3, 0.4, 0.4, 0.6))
THREE = (*TWO, (0.5, 0.5, 0.5, 0.5))
PENSION = (*TWO, (0.0, 0.0, 0.5, 0.9))
BY_AGE = {"model": "(A + B) * age"}
SCENARIOS = {
    "ample": Scenario(10, 500, THREE),
    "unknown": Scenario(10, 500, TWO, unknown=0.1, options=BY_AGE),
    "unknown-high": Scenario(10, 200, ((0.95,) * AGES, (0.9,) * AGES), unknown=0.1, options=BY_AGE),
    "review": Scenario(10, 5000, TWO, review=0.02, options=BY_AGE),
    "pension": Scenario(10, 500, PENSION, unknown=0.05),
    "few-bare": Scenario(100, 40, TWO, options=BY_AGE),
    "thin": Scenario(1000, 3, TWO, options=BY_AGE),
    "thin-bic": Scenario(1000, 3, THREE, options={"bootstrap": 100}),
    "thinnest": Scenario(1000, 0.7, TWO, options=BY_AGE),
    "thin-separate": Scenario(250, 10, TWO, options={"model": "independence", "separate": True}),
}


def simulate(scenario: Scenario, random: np.random.Generator) -> tuple[pd.DataFrame, Any, pd.DataFrame]:
    """A table, any replicates, and the true size of each stratum."""
    lists = list("ABC"[: len(scenario.coverage)])
    on = np.arange(1 << len(lists))[:, None] >> np.arange(len(lists)) & 1
    coverage = np.array(scenario.coverage).T[:, None]
    sizes = scenario.people * random.gamma(4, 1 / 4, (scenario.regions, 1, 1))
    counts = random.poisson(sizes * np.where(on, coverage, 1 - coverage).prod(axis=2))
    region, age, pattern = np.indices(counts.shape).reshape(3, -1)
    cells = pd.DataFrame(on[pattern], columns=lists).assign(
        region=region.astype(str), age=age.astype(str), count=counts.ravel()
    )
    truth, table = cells.groupby(["region", "age"], as_index=False)["count"].sum(), cells[pattern > 0]
    replicates = None
    if scenario.review:
        # Each table misjudges the share of links that were missed, by the same amount in all strata.
        moved = random.normal(0, scenario.review, (201, 1, 1)) * counts.reshape(-1, 4)[:, 3:] * [1, 1, -1]
        table = table.assign(count=np.maximum(table["count"] + moved[0].ravel(), 0))
        replicates = table["count"].to_numpy() + moved[1:].reshape(200, -1)
    for name in ("region", "age") if scenario.unknown else ():
        hidden = random.binomial(table["count"], scenario.unknown / 2)
        known = table.assign(count=table["count"] - hidden)
        table = pd.concat([known, table.assign(count=hidden, **{name: None})])
    return table, replicates, truth


def errors(scenario: Scenario, seed: int) -> pd.DataFrame:
    table, replicates, truth = simulate(scenario, np.random.default_rng(seed))
    lists = list("ABC"[: len(scenario.coverage)])
    result = fit(table, lists=lists, covariates=["region", "age"], replicates=replicates, **scenario.options)
    people, figures = truth["count"].sum(), result.figures
    unlisted = people - table["count"].sum()
    whole = [("total", people, result.estimate, result.se, *result.interval)]
    if replicates is None:
        whole.append(("unobserved", unlisted, result.unobserved, result.se, *figures.unobserved_interval))
    parts = [pd.DataFrame(whole, columns=["part", "count", "estimate", "se", "lower", "upper"])]
    parts.append(result.to_pandas().merge(truth).assign(part="strata"))
    margins = result.to_pandas("margins")
    for name in ("region", "age"):
        sums = truth.groupby(name, as_index=False)["count"].sum()
        parts.append(margins[margins["margin"] == name].merge(sums).assign(part=name))
    return pd.concat(parts)


def summarise(rows: pd.DataFrame) -> pd.Series:
    error = rows["estimate"] - rows["count"]
    return pd.Series(
        {
            "bias %": 100 * error.sum() / rows["count"].sum(),
            "held %": 100 * rows["count"].between(rows["lower"] - 1e-6, rows["upper"] + 1e-6).mean(),
            "error / se": np.sqrt((error**2).sum() / (rows["se"] ** 2).sum()),
        }
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", default=list(SCENARIOS))
    parser.add_argument("--repeats", type=int, default=200)
    arguments = parser.parse_args()
    for name in arguments.scenarios:
        found = pd.concat(errors(SCENARIOS[name], seed) for seed in range(arguments.repeats))
        summary = {part: summarise(rows) for part, rows in found.groupby("part", sort=False)}
        print(name, pd.DataFrame(summary).round(2), sep="\n", flush=True)
