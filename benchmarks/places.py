"""Municipalities with 8% old addresses: whole runs on Sail, with a simulated audit of the place.

The figures without an audit come from the same run, placed again without the audit's values.

python -m benchmarks.places --seeds 30
"""

import argparse
import logging
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import undercount
from undercount.config import load_config
from undercount.engines.connect import column_functions, connected
from undercount.engines.sail import sail_server
from undercount.runs.opening import open_run
from undercount.runs.runner import execute
from undercount.runs.stages.estimate import stored_table
from undercount.runs.stages.place import gather_evidence
from undercount.simulation.living_country import LivingCountry

AUDITED = 1500
SETTINGS = {
    "engine": "sail",
    "review.size": 200,
    "review.screen": 0,
    "model": "(population + health + tax) * age + municipality + sex",
}


def written(seed, folder):
    """The configuration and the true counts. A folder that has them is used again."""
    truth = folder / "truth.csv"
    if not truth.exists():
        country = LivingCountry(20_000, 20, seed, old_addresses=0.08)
        with sail_server({}, None) as address, connected(address) as spark, column_functions(connect=True):
            country.write(spark, folder, audited=AUDITED)
            country.residents(spark).to_csv(truth)
    return folder / "config.yaml", pd.read_csv(truth, dtype={"municipality": str}, index_col=0)["count"]


def unaudited(config, folder):
    with open_run(load_config(config, SETTINGS), folder, None, None) as run:
        execute(run, first="prepare", last="estimate", figure_only=True)
        table, evidence = stored_table(run), gather_evidence(run)[0]
    blind = [replace(e, tallies=replace(e.tallies, audited=e.tallies.audited.iloc[:0])) for e in evidence]
    moves = tuple(found.transfer for each in blind if (found := each.placement(run.config.seed)))
    return undercount.fit(replace(table, transfers=replace(table.transfers, each=moves))).figures


def measured(seed, folder):
    config, truth = written(seed, folder)
    result = undercount.run(config, folder / "run", overrides=SETTINGS, figure_only=True)
    for name, figures in (("no audit", unaudited(config, folder / "run")), ("audit", result.figures)):
        for margin in figures.margins:
            if list(margin.levels) == ["municipality"]:
                people, (lower, upper) = truth[margin.levels["municipality"]], margin.interval
                error, width = margin.estimate / people - 1, (upper - lower) / people
                yield name, seed, error, width, lower <= people <= upper


def summary(table):
    error = np.sqrt((table["error"] ** 2).mean())
    by_seed = table.groupby("seed")["holds"].mean()
    return pd.Series(
        {
            "seeds": len(by_seed),
            "holds": by_seed.mean(),
            "its error": by_seed.sem(),
            "rmse": error,
            "width": table["width"].mean(),
            "width over need": table["width"].mean() / (2 * 1.96 * error),
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--first", type=int, default=100, help="the model was developed on seeds below 100")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the countries and their links")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        seeds, root = (
            range(arguments.first, arguments.first + arguments.seeds),
            arguments.keep or Path(scratch),
        )
        rows = [row for seed in seeds for row in measured(seed, root / str(seed))]
    table = pd.DataFrame(rows, columns=["run", "seed", "error", "width", "holds"])
    print(table.groupby("run")[["seed", "error", "width", "holds"]].apply(summary).round(4).to_string())


if __name__ == "__main__":
    main()
