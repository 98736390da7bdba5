"""Households in whole runs: what they add to the search, and the tables that the pages show."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import undercount
from tests.households import ADDRESS, Country, registers
from undercount.config import load_config
from undercount.review.candidates.addresses import Households
from undercount.review.candidates.housemates import MOST_LISTED
from undercount.review.reviewers.lost_partners import lost_partners, with_leads
from undercount.review.spark.candidates import find_candidates
from undercount.runs.opening import open_run
from undercount.runs.runner import execute
from undercount.runs.stages.classes import combined_rows
from undercount.runs.stages.households import searched_households

FIELDS = {"first_name": "name", "last_name": "name", "birth_date": "date", "sex": "category"}


class Shown(NamedTuple):
    households: bool
    missed: int
    """The records that have a partner, and are linked to none of their own."""
    shown: int
    first: int
    allowance: float
    se: float


def configuration(country, seed, folder):
    drawn = registers(country, seed)
    for name, table in drawn.items():
        table.to_parquet(folder / f"{name}.parquet", index=False)
    return {
        "registers": [{"name": name, "path": folder / f"{name}.parquet", "id": "id"} for name in drawn],
        "fields": FIELDS | dict(zip(ADDRESS, ("text", "code", "code", "category"), strict=True)),
        "review": {"truth": "person", "size": 300, "screen": 0},
    }


def with_truth(out, count):
    """Each later record as in the review's sample, and the pairs of `task` and true `partner`."""
    rows = pd.read_parquet(out / "work/review/rows", dtype_backend="numpy_nullable")
    rows = rows.filter(regex=r"^key_\d").fillna(-1).astype("int64")
    truth = [
        pd.read_parquet(out / f"work/prepared/{n}/records", columns=["key", "truth"]) for n in range(count)
    ]
    records, pairs = [], []
    for step in range(1, count):
        own = rows[rows[f"key_{step}"] != -1]
        linked = {f"linked_{n}": own[f"key_{n}"] if n < step else -1 for n in range(count - 1)}
        records.append(pd.DataFrame({"key": own[f"key_{step}"], "step": step} | linked))
        pairs.append(truth[step].dropna().merge(pd.concat(truth[:step]), on="truth")[["key_x", "key_y"]])
    return pd.concat(records).sort_values("key"), pd.concat(pairs).set_axis(["task", "partner"], axis=1)


def missed_partners(config, out, spark, overrides=()):
    """How the five candidates a register serve the records that the linker failed, without and with."""
    with open_run(load_config(config, overrides), out, spark, None) as run:
        execute(run, first="prepare", last="review")
        records, true = with_truth(out, len(run.positions))
        links = records.melt("key", list(records.filter(like="linked_")), value_name="partner")
        right = true.merge(links.rename(columns={"key": "task"}))["task"]
        true = true[~true["task"].isin(right)]
        sample = records[records["key"].isin(true["task"]) | (np.arange(len(records)) < 500)]
        frames, found = [run.records(n) for n in run.positions], []
        for households in (Households(), searched_households(run)):
            shown = find_candidates(frames, run.facts, combined_rows(run), sample, run.layout, households, 5)
            best = with_leads(shown).merge(true).groupby("task").agg({"rank": "min", "lead": "max"})
            lost = lost_partners(np.ones(len(best)), best["rank"], 5, best["lead"])
            counts = true["task"].nunique(), len(best), (best["rank"] == 1).sum()
            found.append(Shown(bool(households.positions), *counts, *lost))
    return found


def test_linked_housemates_bring_partners_that_the_keys_and_values_do_not(quick, tmp_path):
    country = Country(people=4_000, families_moved=0.6, moved=0.05, changed=0.15, typos=0.1)
    without, using = missed_partners(configuration(country, 1, tmp_path), tmp_path / "out", quick)
    assert using.missed - using.shown < 0.75 * (without.missed - without.shown)
    assert using.first > without.first
    # The allowance for partners not shown must not fall by more than their number does.
    assert without.shown + without.allowance < using.shown + using.allowance < using.missed + 2 * using.se


@pytest.mark.slow
def test_households_push_no_partner_out_where_people_move_alone(quick, tmp_path):
    country = Country(moved=0.4, changed=0.1, typos=0.1, coverage=(0.8, 0.7, 0.6))
    without, using = missed_partners(configuration(country, 1, tmp_path), tmp_path / "out", quick)
    assert using.households
    assert using.shown >= without.shown > 100


@pytest.fixture(scope="module")
def listed(quick, tmp_path_factory):
    """Register `a` numbers its households. A fifth of the people live in halls, and some have no address."""
    out = tmp_path_factory.mktemp("housemates")
    drawn = registers(Country(people=1_500, in_halls=0.2, twins=0.2, typos=0.01, gaps=0.01), 2)
    drawn["a"]["Household No"] = drawn["a"].groupby(ADDRESS, dropna=False).ngroup().astype(str)
    drawn["b"].loc[drawn["b"].index[:100], ADDRESS] = "unknown"
    config = {
        "registers": [{"name": "a", "id": "id", "household": "household_no"}, {"name": "b", "id": "id"}],
        "fields": FIELDS | dict.fromkeys(ADDRESS, "text"),
        "review": {"size": 150, "screen": 0},
        "audit": {"size": 100},
    }
    undercount.run(config, out, spark=quick, frames=drawn)
    return out, {name: rows.set_index("id") for name, rows in drawn.items()}


def table_of(out, check):
    return pd.read_parquet(out / f"work/{check}/housemates.parquet")


@pytest.mark.parametrize("check", ["review", "audit"])
def test_each_record_on_a_page_lists_the_others_of_its_household(listed, check):
    out, drawn = listed
    tasks, table = pd.read_csv(out / check / "tasks.csv", dtype=str), table_of(out, check)
    on_page = set(tasks.filter(regex="^(record|candidate)_id$").stack())
    homes = drawn["a"]["Household No"]
    sizes, own = homes.map(homes.value_counts()), table[table["register"] == "a"]

    assert set(table["id"]) <= on_page
    assert set(own["id"]) == on_page & set(sizes.index[sizes > 1])
    assert own["size"].tolist() == sizes[own["id"]].tolist()
    assert own["size"].max() > 30
    assert (own.groupby("id")["size"].transform("size") == np.minimum(own["size"] - 1, MOST_LISTED)).all()
    assert homes[own["id"]].tolist() == homes[own["mate_id"]].tolist()
    assert not (table["id"] == table["mate_id"]).any()
    assert (
        own["value:first_name"].fillna("").tolist()
        == drawn["a"]["first_name"][own["mate_id"]].fillna("").tolist()
    )
    assert [column for column in table if ":" in column] == [f"value:{name}" for name in [*FIELDS, *ADDRESS]]


def test_a_register_without_household_numbers_goes_by_the_address(listed):
    out, drawn = listed
    own = table_of(out, "review").query("register == 'b'")
    ours, theirs = (drawn["b"].loc[own[side], ADDRESS].to_numpy() for side in ("id", "mate_id"))
    assert own["id"].nunique() > 75
    assert (ours == theirs).all(axis=1).mean() > 0.9


def test_housemates_are_marked_as_linked_but_never_for_a_link_to_the_record_under_review(listed):
    out, _ = listed
    rows = pd.read_parquet(out / "work/review/rows", columns=["id_0", "id_1"]).dropna()
    partner = dict(zip(rows["id_0"], rows["id_1"], strict=True)) | dict(
        zip(rows["id_1"], rows["id_0"], strict=True)
    )
    table, tasks = table_of(out, "review"), pd.read_csv(out / "review/tasks.csv", dtype=str)
    table["partner"] = table["mate_id"].map(partner)
    seen = pd.MultiIndex.from_frame(tasks[["record_id", "candidate_id"]])
    would_tell = pd.MultiIndex.from_frame(table[["partner", "id"]]).isin(seen)

    assert would_tell.sum() > 20
    assert (table["mate_is_linked"] == table["partner"].notna() & ~would_tell).all()
    pairs = table.query("register == 'a'").merge(table.query("register == 'b'"), how="cross")
    assert ((pairs["mate_row_x"] == pairs["mate_row_y"]) == (pairs["partner_x"] == pairs["mate_id_y"])).all()
