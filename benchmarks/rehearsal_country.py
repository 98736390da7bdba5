"""The rehearsal's country: its files for one year, its true counts, and what is wrong with the files."""

import json
from datetime import date
from pathlib import Path

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.config import load_config
from undercount.engines.backends import backend_of
from undercount.engines.engine import Engine
from undercount.simulation.living_country import LivingCountry

REGISTERS = ("population", "health", "tax", "survey")
YEARS = (2025, 2026)
TRUTH, TROUBLES = "truth.csv", "troubles.json"
# As offices hand them over: not all in one format.
FILES = {name: f"{name}.csv" if name in ("health", "survey") else f"{name}.parquet" for name in REGISTERS}


def country_of(people: int, regions: int, seed: int, year: int, *, hard_in_survey: bool) -> LivingCountry:
    return LivingCountry(
        people,
        regions,
        seed,
        date(year, 12, 31),
        # This makes about three ghosts for every hundred residents.
        unreported=0.8,
        old_addresses=0.08,
        regional_lateness=0.3,
        history=True,
        health_days=120,
        tax_events=True,
        regional_reach=0.3,
        hard_to_count=0.05,
        hard_in_survey=hard_in_survey,
        survey=0.01,
    )


def generate(country: LivingCountry, data: Path, engine_name: str) -> None:
    engine = Engine(load_config(country.settings() | {"engine": engine_name}), None)
    try:
        spark, written = engine.spark, {}
        for name, register in country.registers(spark).items():
            # Under this name `init` knows it for the truth, and learns nothing from it.
            writer = register.withColumnRenamed("person", "true_person").write.mode("overwrite")
            path = backend_of(spark).target(str(data / FILES[name]))
            if FILES[name].endswith(".csv"):
                writer.csv(path, header=True, sep=";")
                written[name] = spark.read.csv(path, header=True, sep=";")
            else:
                writer.parquet(path)
                written[name] = spark.read.parquet(path)
        truth = country.residents(spark, "municipality", "age", "sex")
        (data / TROUBLES).write_text(json.dumps(troubles(written, country.reference_date, int(truth.sum()))))
        truth.to_csv(data / TRUTH)
    finally:
        engine.close()


def troubles(registers: dict[str, DataFrame], night: date, residents: int) -> dict[str, float]:
    """Counted in the files, so that the report shows what the country has, and not what it was meant to."""
    day, population = F.lit(night), registers["population"]
    holds = (F.col("valid_from") <= day) & F.coalesce(F.col("valid_to") > day, F.lit(True))
    shares = {
        "ghosts": F.col("resident") == 0,
        "old addresses": F.col("municipality") != F.col("true_municipality"),
        "in halls": F.col("household_type") == "hall",
        "without a personal number": F.col("pin").isNull(),
    }
    means = [F.avg(each.cast("int")).alias(f"population register, {name} %") for name, each in shares.items()]
    found = {
        name: 100 * share for name, share in population.where(holds).agg(*means).first().asDict().items()
    }
    found |= {f"{name} rows": rows.count() for name, rows in registers.items()}
    return found | {"residents in the survey %": 100 * found["survey rows"] / residents}
