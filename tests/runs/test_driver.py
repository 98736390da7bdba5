"""What reaches the driver does not grow with the records."""

from dataclasses import replace
from datetime import date
from functools import partial

import pandas as pd
import pytest
from pyspark.sql import functions as F

import undercount
from tests.runs.driver_bounds import BOUND_OF
from tests.traffic import Passage, functions_that_fetch, watched
from undercount.engines.backends import is_connect
from undercount.engines.connect import column_functions
from undercount.engines.frames import to_driver
from undercount.linkage.spark.one_to_one import decide, decide_and_count
from undercount.registers.spark.counts import draw_sample
from undercount.simulation.generator import FIELDS, REGISTERS, generate_register
from undercount.simulation.living_country import LivingCountry

GROWTH = 10
# So low that the smaller run reaches them too.
CAPS = {
    "change.spark.lots._MOST_MOVERS": 300,
    "engines.frames._MOST_BROADCAST": 100,
    "households.tuning.SAMPLED_RECORDS": 400,
    "linkage.tuning.RANDOM_PAIRS": 2_000,
    "linkage.tuning.TRAINING_RECORDS": 400,
    "linkage.spark.training._RANDOM_RECORDS": 400,
    "overcoverage.spark.look_alikes.SAMPLED_RECORDS": 400,
    "registers.spark.survey_design._MOST_UNITS": 4,
    "review.spark.free_rows._KEY_SAMPLE": 100,
    "review.spark.shortlist._CHANCE_PAIRS": 1_000,
    "review.spark.shortlist._SAMPLED_ROWS": 400,
    "review.spark.wide_search._SAMPLE_RECORDS": 800,
    "review.candidates.tuning.MOST_KEYS": 4,
    "review.candidates.tuning.SHORTLIST": 2,
}


@pytest.fixture
def traffic(quick, monkeypatch):
    """Gives the rows that each function collects, sends or broadcasts during a call."""
    for name, value in CAPS.items():
        monkeypatch.setattr(f"undercount.{name}", value)
    monkeypatch.setattr(draw_sample, "__defaults__", (800,))
    for function in (decide, decide_and_count):
        monkeypatch.setattr(function, "__defaults__", (20,))

    def during(call):
        with watched(connect=is_connect(quick), count_broadcasts=True) as passages:
            call()
        return pd.DataFrame(passages, columns=Passage._fields).groupby(["way", "function"])["rows"].sum()

    return during


def grown(small, large):
    """Counts and shortlists still fill up a little at these sizes, but nothing like the records."""
    both = pd.DataFrame({"small": small, "large": large}).fillna(0)
    return both[both["large"] > 3 * both["small"] + 20]


def test_every_function_that_brings_rows_to_the_driver_has_a_stated_bound():
    assert functions_that_fetch() == BOUND_OF.keys(), "say in driver_bounds.py what limits each one's rows"


def test_a_share_of_the_records_would_be_noticed(quick, traffic):
    def leak(size):
        rows = quick.range(size).where("id % 100 = 0")
        to_driver(rows.join(F.broadcast(rows), "id"))

    with column_functions(connect=is_connect(quick)):
        found = grown(traffic(lambda: leak(1_500)), traffic(lambda: leak(1_500 * GROWTH)))
    assert found["large"].to_dict() == {("broadcast", ""): 150, ("collected", ""): 150}


def test_ten_times_the_records_bring_no_more_to_the_driver(quick, traffic, tmp_path):
    def run(people):
        registers = []
        with column_functions(connect=is_connect(quick)):
            for model in REGISTERS[:2]:
                rows = generate_register(quick, people, model, departed=people // 20)
                homes = F.when(F.col("person") % 4 == 0, 0).otherwise(F.floor(F.col("person") / 3))
                rows.withColumn("home", homes).write.parquet(path := f"{tmp_path}/{people}/{model.name}")
                registers.append({"name": model.name, "path": path, "id": "id", "household": "home"})
        config = {
            "registers": registers,
            "fields": FIELDS,
            "linkage": {"blocking": [["last_name", "birth_date"], ["first_name", "postcode"]]},
            "covariates": ["sex"],
            "review": {"truth": "person", "size": 60, "screen": 200},
            "audit": {"truth": "resident", "size": 60},
        }
        return traffic(lambda: undercount.run(config, tmp_path / f"run-{people}", spark=quick))

    small, large = run(1_500), run(1_500 * GROWTH)
    assert len(large) > 40
    assert grown(small, large).to_dict("index") == {}


@pytest.mark.slow
def test_nor_do_they_with_dates_places_a_survey_given_links_and_a_year_before(quick, traffic, tmp_path):
    def run(people):
        dated = {"history": True, "health_days": 120, "tax_events": True}
        country = LivingCountry(people, 2, old_addresses=0.08, unreported=0.3, survey=400 / people, **dated)
        folder, found = tmp_path / str(people), []
        for year in (2025, 2026):
            with column_functions(connect=is_connect(quick)):
                config = replace(country, reference_date=date(year, 12, 31)).write(
                    quick, folder / str(year), 100
                )
            one, other = (pd.read_parquet(config.with_name(name)) for name in ("health", "population"))
            one.merge(other, on="person")[["id_x", "id_y"]][::3].to_csv(
                links := config.with_name("links.csv")
            )
            changes = {
                "covariates": ["municipality", {"name": "age", "bands": [18]}],
                "review.size": 60,
                "review.screen": 200,
                "model": "[123,4]",
                "registers.1.links": {
                    "path": str(links),
                    "id": "id_x",
                    "register": "population",
                    "partner": "id_y",
                },
                "follows": str(folder / "run-2025") if found else None,
            }
            found.append(
                traffic(
                    partial(undercount.run, config, folder / f"run-{year}", overrides=changes, spark=quick)
                )
            )
        return pd.concat(found).groupby(level=[0, 1]).sum()

    more = grown(run(2_000), run(2_000 * GROWTH))
    # A century has more days than these registers have rows, and only the larger has an unknown covariate.
    filling_up = {"presence.dated_rows._tally", "population.rows._imputed"}
    assert set(more.index.get_level_values("function")) == filling_up
