"""Whole runs on registers of different dates, against the known number of residents."""

from pathlib import Path

import pandas as pd
import pytest
import yaml

import undercount
from undercount.simulation.living_country import LivingCountry

COUNTRY = Path(__file__).parents[3] / "shared" / "faults" / "country"
FILES = [COUNTRY / "dates" / f"{name}.csv" for name in ("population", "health", "tax")]
RESIDENTS = 15_130
needs_the_files = pytest.mark.skipif(not COUNTRY.exists(), reason="the files are not there")


def assert_holds(result, truth, width):
    lower, upper = result.interval
    assert lower <= truth <= upper
    assert upper - lower < width * truth


def test_init_writes_the_dates_and_says_that_it_guessed(tmp_path):
    people = pd.DataFrame({"n": range(600)})
    people = people.assign(
        id="P" + (people["n"] * 7_919 % 100_003).astype(str),
        surname=[
            f"{a}{b}{c}sen"
            for a in "BDFGHKLMNP"
            for b in ("a", "ei", "ou", "y", "u", "io")
            for c in "bdfgklmnrt"
        ],
        born=pd.Timestamp("1940-01-01") + pd.to_timedelta(people["n"] * 41, "D"),
        day=pd.Timestamp("2024-03-01") + pd.to_timedelta(people["n"] % 300, "D"),
    )
    movers, own = people[:8], ["id", "surname", "born"]
    history = pd.concat(
        [
            people[8:][own].assign(start_date=people["born"]),
            movers[own].assign(start_date=movers["born"], end_date=movers["day"] + pd.Timedelta(days=295)),
            movers[own].assign(start_date=movers["day"] + pd.Timedelta(days=295)),
        ]
    )
    events = pd.concat([people[own].assign(visit_date=people["day"] + pd.Timedelta(days=n)) for n in (0, 3)])
    events["visit_start"] = events.pop("visit_date")
    events["visit_end"] = events["visit_start"]
    history.to_csv(tmp_path / "population.csv", index=False)
    events.sort_index().rename(columns={"id": "patient_no"}).to_csv(tmp_path / "visits.csv", index=False)
    text = undercount.init([tmp_path / "population.csv", tmp_path / "visits.csv"])
    population, visits = yaml.safe_load(text)["registers"]
    assert (population["id"], population["valid"]) == ("id", ["start_date", "end_date"])
    assert visits["event_date"] == "visit_start"
    assert "reference_date: 2024-12-31  # A guess" in text


@pytest.mark.slow
@needs_the_files
def test_the_shared_country(quick, tmp_path):
    config = yaml.safe_load((COUNTRY / "config.yaml").read_text()) | {"reference_date": "2025-12-31"}
    dates = ({"valid": ["valid_from", "valid_to"]}, {"as_of": "2026-04-30"}, {"event_date": "event_date"})
    for register, path, keys in zip(config["registers"], FILES, dates, strict=True):
        register |= keys | {"path": str(path)}
    result = undercount.run(config, tmp_path, spark=quick)
    assert_holds(result, RESIDENTS, 0.01)
    linked = pd.read_parquet(tmp_path / "linked").query("in_scope")
    assert linked["weight"].sum() == pytest.approx(pd.read_csv(tmp_path / "table.csv")["count"].sum())
    report = (tmp_path / "report.html").read_text()
    assert "Not residents on the night, and on no history" in report
    assert "Not accounted for" not in report


@pytest.mark.slow
@needs_the_files
def test_the_shared_country_through_init(quick, tmp_path):
    undercount.init(FILES, out=tmp_path / "config.yaml")
    answers = ["review.truth=true_id", "audit.truth=true_resident"]
    result = undercount.run(tmp_path / "config.yaml", tmp_path / "out", overrides=answers, spark=quick)
    assert_holds(result, RESIDENTS, 0.02)
    assert result.figures.night.allowance == 0


@pytest.mark.slow
def test_a_generated_country_with_ghosts(quick, tmp_path):
    country = LivingCountry(20_000, 20, 1, history=True, health_days=-120, tax_events=True, unreported=0.5)
    result = undercount.run(country.write(quick, tmp_path), tmp_path / "out", spark=quick)
    assert_holds(result, country.truth(quick).count(), 0.02)
