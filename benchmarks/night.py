"""Registers of different dates over many seeds: whole runs with simulated answers, or perfect links.

python -m benchmarks.night dates --seeds 30 --perfect-links
"""

import argparse
import logging
import tempfile
from dataclasses import dataclass

import pandas as pd
from pyspark.sql import functions as F

import undercount
from undercount.config.loading import load_config
from undercount.correction.spark.row_counts import count_rows
from undercount.correction.tabulation import tabulate
from undercount.correction.variants import with_variants
from undercount.correction.weights import Correction
from undercount.engines.connect import connected
from undercount.engines.sail import sail_server
from undercount.linkage.spark.combined_file import assemble_rows
from undercount.presence.allowance import Allowance
from undercount.presence.dates import Dates
from undercount.presence.spark.combined_rows import Night, count_presence
from undercount.runs.opening import open_run
from undercount.runs.runner import execute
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


def whole_run(spark, country, folder):
    config, smaller = country.write(spark, folder), {"review.size": 300}
    result = undercount.run(config, f"{folder}/out", overrides=smaller, spark=spark, figure_only=True)
    return result.figures, result.figures.night.allowance


def with_perfect_links(spark, country, folder):
    """A run's own steps, with each person's records put in one row in place of linking and review."""
    settings = country.settings() | {"fields": {"birth_date": "date"}, "linkage": {}, "audit": None}
    wanted = {"person", "birth_date", "sex", "municipality", "valid_from", "valid_to", "event_date"}
    for entry, frame in zip(settings["registers"], country.registers(spark).values(), strict=True):
        entry.pop("deduplicate", None)
        entry |= {"path": f"{folder}/{entry['name']}", "id": "person"}
        frame.select(*sorted(wanted.intersection(frame.columns))).write.parquet(entry["path"])
    config = load_config(settings | {"review": {}})
    with open_run(config, f"{folder}/out", spark, None) as run:
        execute(run, first="prepare", last="prepare")
        linked = {"row": F.col("id").cast("long"), "score": F.lit(99.0), "margin": F.lit(99.0)}
        placed = [run.records(n).withColumns(linked) for n in run.positions]
        dates = Dates.of(run.layout, run.facts)
        rows = run.keep(assemble_rows(placed, run.facts, [0.0] * 3, run.layout, Night(run.layout, dates)))
        counted = count_rows(rows, run.layout, []).result()
        counts, turnover = counted.linkage, count_presence(rows, counted.stratum_keys)
    cells = counts.rows.assign(count=1.0 * counts.rows["rows"], uncorrected=counts.rows["rows"])
    uncorrected = Correction(pd.DataFrame(), pd.DataFrame(), cells, None, [], [])
    allowance = Allowance(counts, uncorrected, turnover, dates, None, country.seed)
    allowed = allowance.correction()
    cells, variants = with_variants(allowed.cells, allowed.replicates, None, {})
    table, variants = tabulate(cells, variants, counts, config.covariate_names)
    fitted = undercount.fit(
        table.drop(columns="uncorrected"),
        lists=config.names,
        covariates=config.covariate_names,
        model=config.model,
        replicates=variants.replicate_tables,
        **config.table_options,
    )
    return fitted.figures, allowance.people[0]


def measured(spark, name, seed, estimated):
    (kind, settings), (health, history) = SCENARIOS[name], DAYS[seed % len(DAYS)]
    dates = {"history": True, "tax_events": True, "health_days": health, "history_days": history}
    country = kind(20_000, 20, seed, **dates, **settings)
    with tempfile.TemporaryDirectory() as folder:
        figures, allowance = estimated(spark, country, folder)
    truth, (lower, upper) = country.truth(spark).count(), figures.interval
    return {
        "seed": seed,
        "health": health,
        "history": history,
        "error": figures.estimate / truth - 1,
        "width": (upper - lower) / truth,
        "covers": float(lower <= truth <= upper),
        "allowance": allowance / truth,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenarios", nargs="*", default=list(SCENARIOS))
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--first", type=int, default=100, help="the method was developed on seeds below 100")
    parser.add_argument("--perfect-links", action="store_true", help="quicker, but without review or audit")
    arguments = parser.parse_args()
    estimated = with_perfect_links if arguments.perfect_links else whole_run
    logging.disable(logging.WARNING)
    with sail_server({}, None) as address, connected(address) as spark:
        for name in arguments.scenarios:
            rows = []
            for seed in range(arguments.first, arguments.first + arguments.seeds):
                rows.append(measured(spark, name, seed, estimated))
                print(name, {key: round(float(value), 4) for key, value in rows[-1].items()}, flush=True)
            table = pd.DataFrame(rows).drop(columns="seed")
            print(table.groupby(["health", "history"]).mean().round(4).to_string())
            print(table.iloc[:, 2:].agg(["mean", "sem", "min", "max"]).round(4).to_string(), flush=True)


if __name__ == "__main__":
    main()
