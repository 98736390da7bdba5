"""What `init` makes of a census's files: dates, a survey, ages and regions, signs of life and the answers."""

import datetime

import numpy as np
import pandas as pd
import pytest

from tests.autoconfig.cases import guess, population, register
from undercount.autoconfig.columns import heads
from undercount.autoconfig.columns.column import Column
from undercount.autoconfig.columns.variables import Variable
from undercount.autoconfig.covariates import choose_covariates
from undercount.autoconfig.dating import Dating, with_later_snapshots
from undercount.autoconfig.sample_sizes import share_answers
from undercount.errors import InputError

NIGHT = datetime.date(2025, 12, 31)
OWN = ("first_name", "surname", "dob", "sex", "citizenship")


@pytest.fixture(scope="module")
def people():
    people, random = population(2_000), np.random.default_rng(1)
    born = pd.Series(pd.Timestamp(NIGHT) - pd.to_timedelta(random.integers(0, 29_000, len(people)), "D"))
    return people.assign(
        born=born,
        dob=born.dt.strftime("%Y-%m-%d"),
        municipality=random.choice(["0101", "0102"], len(people)),
        citizenship=random.choice(["national", "foreign"], len(people)),
        contacts=random.integers(0, 12, len(people)),
        extract_date=str(NIGHT),
    )


def sampled(people, **names):
    """A tenth of the people, in ten areas of two zones."""
    rows = register(people[:270], 3, *OWN, "municipality")
    area = rows.index % 10
    return rows.assign(zone=np.where(area < 4, "city", "country"), area=area, weight=10).rename(columns=names)


def births(random, rows, last, youngest=0, oldest=85):
    """Evenly spread up to the day `last`. In 2% the year's last digit is mistyped."""
    days = random.integers(youngest * 365.25 + 1, oldest * 365.25, rows)
    texts = pd.Series(pd.Timestamp(last) - pd.to_timedelta(days, "D")).dt.strftime("%Y-%m-%d")
    mistyped = texts.str[:3] + random.integers(0, 10, rows).astype(str) + texts.str[4:]
    return texts.mask(random.random(rows) < 0.02, mistyped).astype(object)


def birth_dates(*cells):
    return Variable({n: Column(n, "dob", each) for n, each in enumerate(cells)}, kind="date")


def test_a_census_is_counted_by_region_sex_and_age_with_its_survey(tmp_path, people):
    adults = people[people["born"] <= "2007-12-31"]
    first = register(people, 1, *OWN, "municipality", "contacts", "extract_date")
    config = guess(tmp_path, first, register(adults, 2, *OWN, "municipality", "contacts"), sampled(people))
    assert config.covariate_names == ["municipality", "sex", "age"]
    assert (config.derived["age"].age, config.covariates[-1].bands) == ("dob", [15, 18, 25, 35, 65])
    assert [each.covers for each in config.registers] == [None, "age >= 18", None]
    assert config.survey.model_dump() == {"weight": "weight", "stratum": "zone", "cluster": "area"}
    assert (config.audit.score, config.audit.covariates) == ("contacts", [])
    assert {"contacts", "zone", "area", "weight"}.isdisjoint([*config.fields, *config.review.show])


def test_without_a_survey_citizenship_is_a_covariate_and_auditors_give_the_region(tmp_path, people):
    config = guess(tmp_path, *(register(people, n, *OWN, "municipality", "extract_date") for n in (1, 2)))
    assert config.covariate_names == ["municipality", "sex", "citizenship", "age"]
    assert config.audit.covariates == ["municipality"]
    assert [each.covers for each in config.registers] == [None, None]


@pytest.mark.parametrize(
    ("change", "design"),
    [
        (
            lambda rows: (
                rows.drop(columns="zone")
                .rename(columns={"weight": "pweight", "area": "hh_id"})
                .assign(hh_id=rows.index // 2)
            ),
            {"weight": "pweight", "stratum": None, "cluster": "hh_id"},
        ),
        (
            lambda rows: rows.assign(zone=rows["area"].clip(upper=1)),
            {"weight": "weight", "stratum": None, "cluster": "area"},
        ),
        (lambda rows: rows.drop(columns=["zone", "area"]), None),
        (lambda rows: rows.assign(weight=75), None),
    ],
    ids=["households", "a stratum with one cluster", "nothing names a sample", "bodies' weights"],
)
def test_what_is_taken_for_a_survey(tmp_path, people, change, design):
    config = guess(tmp_path, register(people, 1, *OWN), change(sampled(people)))
    assert (config.survey and config.survey.model_dump()) == design


def test_a_survey_that_is_not_last_is_pointed_out(tmp_path, people, caplog):
    assert guess(tmp_path, sampled(people), register(people, 1, *OWN)).survey is None
    assert "r0.csv seems to be a survey with weights in weight" in caplog.text


@pytest.mark.parametrize("seed", range(3))
def test_mistyped_births_do_not_date_a_snapshot(seed):
    random, taken = np.random.default_rng(seed), datetime.date(2026, 4, 30)
    variable = birth_dates(births(random, 30_000, NIGHT), births(random, 30_000, taken))
    on_the_night, later = with_later_snapshots([Dating(), Dating()], [variable], NIGHT)
    assert on_the_night.as_of is None
    assert abs((later.as_of - taken).days) <= 7


@pytest.mark.parametrize(
    ("ages", "size", "covered"),
    [
        ((15, 65), 8_000, {1: (15, 64)}),
        ((15, 65), 10**6, {1: (15, 64)}),
        ((40, 85), 8_000, {1: (40, None)}),
        # The file may be in the order of registration.
        ((40, 85), 10**6, {}),
    ],
)
def test_the_ages_that_a_register_covers(ages, size, covered):
    random = np.random.default_rng(0)
    cells = births(random, 8_000, NIGHT), births(random, 8_000, NIGHT, *ages)
    files = [heads.Head("", each.to_frame(), size) for each in cells]
    assert choose_covariates([birth_dates(*cells)], files, size, NIGHT, None).ages.covered == covered


def test_the_head_of_a_long_file_of_events_chooses_no_blocking_rules(tmp_path, people, monkeypatch):
    visits = register(people, 2, *OWN).rename(columns={"id": "patient_no"})
    visits = pd.concat([visits.assign(visit_date=f"2025-0{n}-28") for n in (1, 2, 3)]).sort_index()
    monkeypatch.setattr(heads, "HEAD_ROWS", 600)
    config = guess(tmp_path, register(people, 1, *OWN), visits)
    assert config.registers[1].event_date == "visit_date"
    assert config.linkage.blocking is None


@pytest.mark.parametrize(
    ("name", "digits", "shared"), [("pin", 9, True), ("personal_no", 9, True), ("pin", 6, False)]
)
def test_a_personal_number_is_known_by_its_name_where_the_heads_share_nobody(
    tmp_path, people, name, digits, shared
):
    halves = people[:300], people[300:600]
    tables = [register(half, n, *OWN, **{name: people["ssn"].str[:digits]}) for n, half in enumerate(halves)]
    assert (name in guess(tmp_path, *tables).fields) == shared


@pytest.mark.parametrize("steps", [1, 3, 7])
def test_the_answers_are_shared_out_and_leave_room_for_second_looks(steps):
    review, audit = share_answers(10_000, steps)
    assert 9_000 < steps * review + audit <= 9_500
    assert audit > steps * review
    assert share_answers(None, steps) == (1_000, 2_000)


def test_too_few_answers_are_refused_with_the_least_that_would_do():
    with pytest.raises(InputError, match="500 answers are too few for 4 registers") as refusal:
        share_answers(500, 3)
    least = int(str(refusal.value).split()[-1].strip(".").replace(",", ""))
    assert share_answers(least, 3).review == 100
