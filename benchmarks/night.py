"""Registers of different dates over many seeds: whole runs, with answers simulated from the truth.

python -m benchmarks.night dates --seeds 30
"""

import argparse
import logging
import tempfile
from dataclasses import dataclass

import pandas as pd
from pyspark.sql import functions as F

import undercount
from undercount.engines.connect import connected
from undercount.engines.sail import sail_server
from undercount.simulation.living_country import LivingCountry

# The days from the night to the health snapshot and to the history's extract. Seeds take them in turn.
DAYS = ((120, 120), (-120, 120), (120, 0))


@dataclass(frozen=True)
class LeavesUnlisted(LivingCountry):
    """Half of those who are gone on the night are on no history, so the people off it leave more often."""

    def registers(self, spark):
        registers = super().registers(spark)
        is_gone = F.col("resident").cast("int") == 0
        is_unlisted = is_gone & (F.pmod(F.xxhash64("person"), F.lit(2)) == 0)
        return registers | {"population": registers["population"].where(~is_unlisted)}


SCENARIOS = {
    "dates": (LivingCountry, {}),
    "ghosts": (LivingCountry, {"unreported": 0.5}),
    "returns": (LivingCountry, {"departures": 0.03, "returns": 0.8}),
    "unlisted": (LeavesUnlisted, {}),
}


def measured(spark, name, seed):
    (kind, settings), (health, history) = SCENARIOS[name], DAYS[seed % len(DAYS)]
    dates = {"history": True, "tax_events": True, "health_days": health, "history_days": history}
    country = kind(20_000, 20, seed, **dates, **settings)
    with tempfile.TemporaryDirectory() as folder:
        result = undercount.run(country.write(spark, folder), f"{folder}/out", spark=spark)
        truth, (lower, upper) = country.residents(spark).sum(), result.sampling_interval
        return {
            "seed": seed,
            "health": health,
            "history": history,
            "error": result.estimate / truth - 1,
            "width": (upper - lower) / truth,
            "covers": float(lower <= truth <= upper),
            "whole width": (result.interval[1] - result.interval[0]) / truth,
            "whole covers": float(result.interval[0] <= truth <= result.interval[1]),
            "allowance": result.figures.night.allowance / truth,
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenarios", nargs="*", default=list(SCENARIOS))
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--first", type=int, default=100, help="the method was developed on seeds below 100")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with sail_server({}, None) as address, connected(address) as spark:
        for name in arguments.scenarios:
            rows = []
            for seed in range(arguments.first, arguments.first + arguments.seeds):
                rows.append(measured(spark, name, seed))
                print(name, {key: round(float(value), 4) for key, value in rows[-1].items()}, flush=True)
            table = pd.DataFrame(rows).drop(columns="seed")
            print(table.groupby(["health", "history"]).mean().round(4).to_string())
            print(table.iloc[:, 2:].agg(["mean", "sem", "min", "max"]).round(4).to_string(), flush=True)


if __name__ == "__main__":
    main()
