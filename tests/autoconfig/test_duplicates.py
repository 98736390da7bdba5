"""`init` on registers of events, and on those with duplicates."""

import pandas as pd
import pytest

from tests.autoconfig.cases import guess, population, register
from undercount import init
from undercount.autoconfig.columns import heads
from undercount.config import load_config

ALL = population()
COLUMNS = ("first_name", "surname", "dob", "zip")
TIDY = register(ALL, 1, *COLUMNS, "ssn")


def again(table, rows, **changes):
    events = pd.concat([table, table[:rows].assign(**changes)])
    return events.assign(id=[f"E{number}" for number in range(len(events))])


def rule(config):
    assert config.registers[0].deduplicate is None
    found = config.registers[1].deduplicate
    return found and (found.by, found.probabilistic)


def test_events_are_merged_by_the_fullest_number_and_keep_what_changes(tmp_path):
    events = again(register(ALL, 2, *COLUMNS, "ssn", v9="T" + ALL["ssn"].str[::-1]), 150, zip="99901")
    events["ssn"] = events["ssn"].mask(events["id"].str.endswith("7"), "")
    config = guess(tmp_path, TIDY, events)
    assert (rule(config), config.registers[1].id) == (("v9", False), "id")
    assert [name for name, field in config.fields.items() if field.several] == ["zip"]


def test_history_rows_keep_their_id(tmp_path):
    table = register(ALL, 2, *COLUMNS)
    config = guess(tmp_path, TIDY, pd.concat([table, table[:40].assign(zip="99901")]))
    assert (rule(config), config.registers[1].id) == (("id", False), "id")


def test_without_a_number_duplicates_are_merged_by_likeness(tmp_path):
    assert rule(guess(tmp_path, TIDY, again(register(ALL, 2, *COLUMNS), 20))) == (None, True)


def test_rows_that_lack_the_number_are_merged_by_likeness_too(tmp_path):
    events = again(register(ALL, 2, *COLUMNS, "ssn"), 200)
    events["ssn"] = events["ssn"].mask(events["id"].str[-1] < "2", "")
    assert rule(guess(tmp_path, TIDY, events)) == ("ssn", True)


@pytest.mark.parametrize("columns", [COLUMNS, ("first_name", "surname", "zip")], ids=["dated", "undated"])
@pytest.mark.parametrize("repeated", [0, 150])
def test_a_number_that_relatives_share_merges_nobody(tmp_path, columns, repeated):
    table = register(ALL, 2, *columns, "ssn")
    table.iloc[:30, [1, -2]] = table.iloc[30:60, [1, -2]].to_numpy()
    assert rule(guess(tmp_path, TIDY, again(table, repeated))) == ((None, True) if repeated else None)


def test_fathers_and_sons_of_one_name_are_no_duplicates(tmp_path):
    assert rule(guess(tmp_path, TIDY, again(register(ALL, 2, *COLUMNS), 40, dob="2021-02-03"))) is None


def test_events_that_lie_far_apart_are_seen_in_the_head_of_a_long_file(tmp_path, monkeypatch):
    people = population(4000)
    events = again(register(people, 2, *COLUMNS, "ssn"), 40)
    assert rule(guess(tmp_path, register(people, 1, "surname", "dob"), events)) is None
    (tmp_path / "run.yaml").unlink()
    monkeypatch.setattr(
        "undercount.autoconfig.init_config.read_head",
        lambda p, _: heads.Head(p, heads.read_head(p).rows, 300_000),
    )
    assert rule(guess(tmp_path, register(people, 1, "surname", "dob"), events)) == ("ssn", False)


# A history's rows are merged by their id without a rule.
BY_DATES = "valid"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "expected"),
    [
        ("faults/country/year1", {"population": None, "tax": ("taxpayer_no", False)}),
        ("faults/country/dates", {"population": BY_DATES, "tax": ("taxpayer_no", False)}),
        ("data/pseudopeople/as_generated", {"ssa": None, "tax1040": (None, True), "w2": (None, True)}),
        *((f"faults/registers/{case}", {"a": None, "b": None}) for case in ("no_number", "shared_number")),
        *((f"faults/registers/{case}", {"a": None, "b": None}) for case in ("long_ids_sci", "juniors")),
        ("data/shiw", {"italy08": None, "italy10": None}),
    ],
)
def test_reported_registers(shared, tmp_path, folder, expected):
    for name in expected:
        table = pd.read_csv(shared / folder / f"{name}.csv", dtype=str)
        table.drop(columns=["person", "simulant_id"], errors="ignore").to_csv(
            tmp_path / f"{name}.csv", index=False
        )
    init([tmp_path / f"{name}.csv" for name in expected], out=tmp_path / "run.yaml")

    def merging(register):
        if own := register.deduplicate:
            return own.by, own.probabilistic
        return BY_DATES if register.valid and register.id == "id" else None

    assert {each.name: merging(each) for each in load_config(tmp_path / "run.yaml").registers} == expected
