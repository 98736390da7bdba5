"""The country with life courses: its extracts must agree with its truth, and its settings come out."""

from dataclasses import replace
from datetime import date

import pandas as pd
import pytest

import undercount
from undercount.config import load_config
from undercount.engines.backends import is_connect
from undercount.engines.connect import column_functions
from undercount.engines.frames import to_driver
from undercount.errors import InputError
from undercount.simulation.living_country import LivingCountry

NIGHT, NEXT_NIGHT = date(2025, 12, 31), date(2026, 12, 31)
FAULTLESS = LivingCountry(
    8_000, reach=50, carelessness=0, missing_pins=0, mistyped_pins=0, relatives_pins=0, seed=1
)
DATED = replace(FAULTLESS, history=True, health_days=-200, tax_events=True, survey=0.2)
TROUBLED = LivingCountry(40_000, old_addresses=0.08, unreported=0.5, seed=2)
VALUES = ["municipality", "citizenship", "marital_status", "household_type", "sex"]


def extracted(country, spark, *names):
    return {n: to_driver(rows) for n, rows in country.registers(spark).items() if n in names or not names}


def truth_of(country, spark):
    return to_driver(country.truth(spark)).set_index("person").sort_index()


def valid_on(history, day):
    return history[(history["valid_from"] <= day) & (history["valid_to"].fillna(date.max) > day)]


def is_old(register):
    residents = register[register["resident"] == 1].set_index("person")
    return residents["municipality"] != residents["true_municipality"]


def ordered(rows):
    return rows.sort_values(list(rows.columns[:2]) + list(rows.filter(["valid_from"]))).reset_index(drop=True)


@pytest.fixture(scope="module", autouse=True)
def _columns_for_the_session(quick):
    with column_functions(connect=is_connect(quick)):
        yield


@pytest.fixture(scope="module")
def dated(quick):
    return extracted(DATED, quick)


@pytest.fixture(scope="module")
def truth(quick):
    return truth_of(DATED, quick)


@pytest.fixture(scope="module")
def troubled(quick):
    return extracted(TROUBLED, quick)


def test_history_rows_follow_each_other_and_each_changes_something(dated):
    rows = dated["population"].sort_values(["id", "valid_from"])
    end, following = rows["valid_to"].fillna(date.max), rows.groupby("id")["valid_from"].shift(-1)
    assert (rows["valid_from"] < end).all()
    assert (end <= following.fillna(date.max)).all()
    assert rows["valid_to"].dropna().max() <= date(2026, 4, 30)
    moves, returns = end == following, end < following.fillna(date.min)
    exits = rows["valid_to"].notna() & following.isna()
    assert min(moves.sum(), returns.sum(), exits.sum()) > 20
    values = rows.drop(columns=["valid_from", "valid_to"]).fillna("")
    assert (values == values.shift(-1)).all(axis=1)[moves].mean() < 0.005
    assert (rows.groupby("id")["last_name"].nunique() > 1).any()


def test_when_nobody_is_missed_the_history_gives_the_truth(dated, truth, quick):
    rows = valid_on(dated["population"], NIGHT).set_index("person").sort_index()
    pd.testing.assert_frame_equal(rows[VALUES], truth[VALUES])
    assert rows.groupby("household_id").ngroups == truth["household"].nunique()
    for register in dated.values():
        assert register["resident"].eq(register["person"].isin(truth.index)).all()
        assert (
            register["true_municipality"]
            .fillna("")
            .eq(register["person"].map(truth["municipality"]).fillna(""))
            .all()
        )
    assert DATED.residents(quick).to_dict() == rows["municipality"].value_counts().to_dict()
    assert len(truth) == pytest.approx(DATED.people, rel=0.04)
    assert sorted(set(truth["municipality"])) == [f"0{code}" for code in range(101, 121)]


def test_a_snapshot_is_the_history_on_its_day(dated):
    columns = ["person", "pin", "last_name", "street", "house_number", "postcode", "municipality"]
    then = valid_on(dated["population"], date(2025, 6, 14))
    pd.testing.assert_frame_equal(ordered(dated["health"][columns]), ordered(then[columns]))
    assert not dated["health"]["resident"].all()


def test_events_are_of_the_adults_who_lived_here_that_year(dated, truth):
    events, history = dated["tax"], dated["population"]
    assert events["event_id"].is_unique
    assert events["event_date"].between(date(2025, 1, 1), NIGHT).all()
    assert events.groupby("taxpayer_no")["person"].nunique().max() == 1
    assert (events["birth_date"] <= "2007-12-31").all()
    both = events.merge(history, on=["person", "municipality", "street"])
    assert len(valid_on(both, both["event_date"])) == len(events)
    settled = valid_on(valid_on(history, NIGHT), date(2025, 1, 1))["person"]
    assert set(settled) & set(truth.index[truth["age"] >= 19]) <= set(events["person"])


def test_households_are_plausible(dated):
    rows = valid_on(dated["population"], NIGHT)
    private, halls = (rows[rows["household_type"] == kind] for kind in ("private", "hall"))
    homes = private.groupby("household_id")
    assert homes[["street", "house_number", "postcode"]].nunique().max().max() == 1
    assert homes.size().max() <= 6 < 20 < halls.groupby("household_id").size().max()
    assert 0.5 < (homes["last_name"].nunique() == 1)[homes.size() > 1].mean() < 0.9
    assert private.duplicated(["household_id", "birth_date"]).sum() >= 5
    assert halls["birth_date"].between("1990", "2008").all()
    assert (rows[rows["marital_status"] != "single"]["birth_date"] < "2008").all()


def test_the_survey_misses_whole_households_and_its_weights_give_the_total(dated, truth):
    survey = dated["survey"]
    assert not is_old(survey).any()
    asked = valid_on(dated["population"], NIGHT)
    asked = asked[asked["postcode"].isin(survey["postcode"])]
    found = asked["person"].isin(survey["person"]).groupby(asked["household_id"]).mean()
    assert set(found) == {0, 1}
    assert found.mean() == pytest.approx(1 - DATED.survey_misses, abs=0.04)
    areas = survey.drop_duplicates("area")
    assert len(areas) == 40
    assert areas["weight"].sum() == pytest.approx(200)
    assert survey["weight"].sum() == pytest.approx(0.9 * len(truth), rel=0.15)


def test_without_delays_lists_of_the_night_agree(quick, truth):
    lists = extracted(FAULTLESS, quick)
    assert not any(is_old(register).any() for register in lists.values())
    assert set(lists["population"]["person"]) == set(lists["health"]["person"]) == set(truth.index)
    assert set(lists["tax"]["person"]) == set(truth.index[truth["age"] >= 18])


def test_the_shares_of_old_addresses_come_out_and_cities_lose_by_them(troubled):
    shares = [is_old(register).mean() for register in troubled.values()]
    assert shares == pytest.approx([0.08, 0.048, 0.032], abs=0.003)
    rows = troubled["population"].query("resident == 1")
    shown = rows["municipality"].value_counts() / rows["true_municipality"].value_counts()
    assert shown[:"0102"].max() < 0.95
    assert shown["0105":].median() > 1.04


def test_registers_are_late_for_the_same_people(troubled, quick):
    def also_late(registers):
        both = pd.concat([is_old(registers[name]) for name in ("population", "health")], axis=1).dropna()
        return both[0][both[1].astype(bool)].mean()

    assert 0.6 < also_late(troubled) < 0.9
    same = replace(TROUBLED, people=8_000, late_together=1, regional_lateness=0.5)
    registers = extracted(same, quick, "population", "health")
    assert also_late(registers) > 0.99
    assert is_old(registers["population"]).mean() == pytest.approx(0.08, abs=0.005)


def test_a_late_history_shows_on_the_night_what_the_list_does(troubled, quick):
    history = extracted(replace(TROUBLED, history=True), quick, "population")["population"]
    listed = troubled["population"]
    pd.testing.assert_frame_equal(ordered(valid_on(history, NIGHT)[listed.columns]), ordered(listed))
    assert 0.01 < 1 - listed["resident"].mean() < 0.04


def test_personal_numbers_have_their_faults(troubled, quick):
    right = replace(TROUBLED, reach=50, missing_pins=0, mistyped_pins=0, relatives_pins=0, old_addresses=0)
    numbers = extracted(right, quick, "population")["population"].set_index("person")["pin"]
    assert numbers.is_unique
    pins = troubled["population"].set_index("person")["pin"]
    wrong = pins.notna() & (pins != numbers[pins.index])
    assert pins.isna().mean() == pytest.approx(0.1, abs=0.005)
    assert (wrong & ~pins.isin(numbers)).mean() == pytest.approx(0.01, abs=0.002)
    assert 0.001 < (wrong & pins.isin(numbers)).mean() < 0.005


@pytest.mark.parametrize(("hard", "least", "most"), [(0, 0.7, 1.4), (0.2, 2, 4)])
def test_registers_miss_people_independently_unless_some_are_hard_to_count(quick, hard, least, most):
    still = {"mortality": 0, "arrivals": 0, "departures": 0, "moves": 0}
    country = LivingCountry(20_000, hard_to_count=hard, reach=-1, **still)
    registers, people = extracted(country, quick, "population", "health"), truth_of(country, quick).index
    table = pd.crosstab(*(people.isin(register["person"]) for register in registers.values())).to_numpy()
    assert least < table[0, 0] * table[1, 1] / (table[0, 1] * table[1, 0]) < most


def test_a_year_later_unchanged_records_keep_their_ids_and_errors(troubled, quick):
    before = troubled["population"].set_index("id")
    later = extracted(replace(TROUBLED, reference_date=NEXT_NIGHT), quick, "population")["population"]
    after = later.set_index("id")
    kept = before.index.intersection(after.index)
    assert 0.96 < len(kept) / len(before) < 0.99
    assert 0.96 < len(kept) / len(after) < 0.99
    same = before.loc[kept].fillna("") == after.loc[kept].fillna("")
    assert same[["person", "first_name", "birth_date", "sex", "pin"]].all(axis=None)
    assert 0.85 < same.all(axis=1).mean() < 0.97
    assert is_old(later).mean() == pytest.approx(0.08, abs=0.01)


def test_only_dated_extracts_have_dates_in_their_settings():
    undated = replace(TROUBLED, survey=0.1).settings()
    assert load_config(undated).names == ["population", "health", "tax", "survey"]
    population, health, tax, _ = DATED.settings()["registers"]
    assert DATED.settings()["reference_date"] == "2025-12-31"
    assert (population["valid"], health["as_of"]) == (["valid_from", "valid_to"], "2025-06-14")
    assert tax["event_date"] == "event_date"


@pytest.mark.parametrize(
    "wrong", [{"old_addresses": 8}, {"survey": 0.5}, {"reference_date": date(2031, 1, 1)}, {"regions": 0}]
)
def test_impossible_settings_are_refused(wrong):
    with pytest.raises(InputError):
        LivingCountry(5_000, **wrong)


def test_more_old_addresses_than_movers_are_refused(quick):
    with pytest.raises(InputError, match="lower old_addresses"):
        LivingCountry(2_000, old_addresses=0.6).registers(quick)


@pytest.mark.slow
def test_the_written_country_is_counted(quick, tmp_path):
    country = LivingCountry(20_000, seed=3)
    result = undercount.run(country.write(quick, tmp_path), tmp_path / "out", spark=quick)
    assert result.se < 0.005 * country.people
    assert abs(result.estimate - country.residents(quick).sum()) < 3 * result.se
