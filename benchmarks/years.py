"""The change between two years: its error and coverage, and the answers that the second year needs.

`python -m benchmarks.years played --seeds 1000 1100` needs no Spark.
`python -m benchmarks.years whole --seeds 1000 1010` makes whole runs on Sail.
"""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import pandas as pd

import undercount
from tests.change.two_years import SETTINGS, trial
from undercount.config import load_config
from undercount.engines.engine import Engine
from undercount.simulation.living_country import LivingCountry


def whole_pairs(seeds: range, people: int) -> Iterator[dict[str, object]]:
    """Every other pair has a reviewer who slips, and another seed in its second year."""
    engine = Engine(load_config(LivingCountry(people).settings() | {"engine": "sail"}), None)
    for seed in seeds:
        country, slips = LivingCountry(people, 4, seed), bool(seed % 2)
        settings: dict[str, object] = {
            "review.size": 300,
            "covariates": ["sex", {"name": "age", "bands": [18]}],
        }
        if slips:
            settings["review.simulate"] = {"overlooks": 0.02, "accepts": 0.005}
        with tempfile.TemporaryDirectory() as folder:
            runs, truths = [], []
            for n, year in enumerate((country, replace(country, reference_date=date(2026, 12, 31)))):
                config = year.write(engine.spark, f"{folder}/data{n}")
                later = {"follows": f"{folder}/run0", "seed": seed + slips} if n else {}
                runs.append(
                    undercount.run(
                        config,
                        f"{folder}/run{n}",
                        overrides=settings | later,
                        spark=engine.spark,
                        figure_only=True,
                    )
                )
                truths.append(year.residents(engine.spark, "sex"))
            change, truth = undercount.diff(f"{folder}/run0", f"{folder}/run1").figures, truths[1] - truths[0]
        carried, (lower, upper) = runs[1].figures.review.carried, change.interval
        assert carried
        by_sex = [(truth[m.levels["sex"]], *m.interval) for m in change.margins if "sex" in m.levels]
        row: dict[str, object] = {
            "setting": "slips" if slips else "faultless",
            "same_rows": True,
            "error": change.change - truth.sum(),
            "se": change.se,
            "independent_se": change.independent_se,
            "held": lower <= truth.sum() <= upper,
            "width": upper - lower,
            "margins_held": sum(low <= true <= high for true, low, high in by_sex) / len(by_sex),
            "new_answers": carried.new / sum(step.sampled for step in runs[0].figures.steps),
            "se_ratio": runs[1].se / runs[0].se,
        }
        print(seed, row, carried, flush=True)
        yield row
    engine.close()


def summary(trials: pd.DataFrame) -> pd.DataFrame:
    trials = trials.assign(against_independent=trials["se"] / trials["independent_se"])
    groups = trials.groupby(["setting", "same_rows"], sort=False)
    return groups.mean().assign(rmse=groups["error"].agg(lambda errors: (errors**2).mean() ** 0.5)).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["played", "whole"])
    parser.add_argument("--seeds", type=int, nargs=2, default=[1000, 1100], metavar=("FROM", "TO"))
    parser.add_argument("--settings", nargs="+", default=list(SETTINGS), choices=SETTINGS)
    parser.add_argument("--people", type=int, default=6000, help="of a whole run")
    given = parser.parse_args()
    seeds = range(*given.seeds)
    if given.kind == "whole":
        rows = list(whole_pairs(seeds, given.people))
    else:
        rows = [
            {"setting": name} | row
            for name in given.settings
            for seed in seeds
            for row in trial(SETTINGS[name], seed)
        ]
    print(summary(pd.DataFrame(rows)).round(3).to_string())
