"""Margins, lists that cover a part, and population weights, in a run."""

import logging

import pandas as pd
import pytest

import undercount
from tests.people import BORN, FIRST, LAST, POSTCODE, SEX, population, register
from tests.runs.conftest import Case

PEOPLE = 2400


@pytest.fixture(scope="module")
def regional(quick, tmp_path_factory):
    """The third register holds only the old, and one person has a region of their own."""
    people = population(PEOPLE, seed=3)
    people["region"] = [f"region {int(code) % 6}" for code in people[POSTCODE]]
    people["age"] = 2026 - people[BORN].str[:4].astype(int)
    frames = {
        "a": register(people, 0),
        "b": register(people, 1),
        "pension": register(people[people["age"] >= 50], 2),
    }
    frames["a"].loc[0, ["region", FIRST, LAST]] = "Total", "Only", "Here"
    config = {
        "registers": [{"name": name, "id": "record id"} for name in frames],
        "fields": {FIRST: "name", LAST: "name", BORN: "date", POSTCODE: "code"},
        "linkage": {"blocking": [[LAST, BORN], [FIRST, POSTCODE]]},
        "covariates": ["region", SEX, {"name": "age", "bands": [50]}],
        "margins": [["region", "age"]],
        "review": {"truth": "person", "size": 200, "screen": 0},
    }
    config["registers"][2]["covers"] = "age >= 50"
    case = Case(tmp_path_factory.mktemp("regional"), quick)
    case.people, case.result = people, undercount.run(config, case.out, spark=quick, frames=frames)
    return case


def test_the_young_do_not_get_the_pensioners_coverage(regional):
    ages = regional.result.to_pandas("margins").query("margin == 'age'").set_index("age")
    young = (regional.people["age"] < 50).sum()
    for age, people in {"under 50": young, "50 and over": PEOPLE - young}.items():
        assert abs(ages.loc[age, "estimate"] - people) < 3 * ages.loc[age, "se"]
    assert not [
        warning for warning in regional.result.warnings if "pension" in warning and "cover" in warning
    ]


def test_every_set_of_margins_adds_up_to_the_total(regional):
    sums = pd.read_csv(regional.out / "margins.csv").groupby("margin")["estimate"].sum()
    assert sums.tolist() == pytest.approx([regional.result.estimate] * 4)


def test_population_weights_add_up_to_every_stratum(regional):
    linked, strata = pd.read_parquet(regional.out / "linked"), regional.result.to_pandas()
    sums = linked.groupby(["region", SEX, "age"], as_index=False)["population_weight"].sum()
    both = strata.merge(sums, how="left").fillna({"population_weight": 0})
    assert both["population_weight"].tolist() == pytest.approx(both["estimate"].tolist())
    assert linked["population_weight"].sum() == pytest.approx(regional.result.estimate)
    assert linked[SEX].isna().any()


def test_population_weights_follow_a_new_model_only_in_a_whole_run(copy, caplog):
    def total():
        return pd.read_parquet(copy.out / "linked")["population_weight"].sum()

    before = total()
    with caplog.at_level(logging.WARNING, "undercount"):
        refitted = copy.run("model=[12,13]", stage="estimate")
    assert total() == before != pytest.approx(refitted.estimate)
    assert "population_weight to linked/ no longer fits" in caplog.text
    copy.run("model=[12,13]")
    assert total() == pytest.approx(refitted.estimate)
    assert {stage for stage, _ in copy.built()} == {"report"}
