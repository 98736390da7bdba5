"""Municipalities with 8% old addresses: whole runs on Sail, without and with a simulated audit of the place.

python -m benchmarks.places --seeds 30
"""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import undercount
from undercount.engines.connect import column_functions, connected
from undercount.engines.sail import sail_server
from undercount.simulation.living_country import LivingCountry

AUDITED = 1500
SETTINGS = {"engine": "sail", "model": "(population + health + tax) * age + municipality + sex"}


def written(seed, folder):
    """The configuration and the true counts. A folder that has them is used again."""
    truth = folder / "truth.csv"
    if not truth.exists():
        country = LivingCountry(20_000, 20, seed, old_addresses=0.08)
        with sail_server({}, None) as address, connected(address) as spark, column_functions(connect=True):
            country.write(spark, folder, audited=AUDITED)
            country.residents(spark).to_csv(truth)
    return folder / "config.yaml", pd.read_csv(truth, dtype={"municipality": str}, index_col=0)["count"]


def measured(seed, folder):
    config, truth = written(seed, folder)
    for name, audit in (("no audit", {"audit": None}), ("audit", {})):
        result = undercount.run(config, folder / "run", overrides=SETTINGS | audit, figure_only=True)
        for margin in result.figures.margins:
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
