"""Finding the address, weighing what housemates point to, and listing them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import undercount
from tests.households import ADDRESS, Country, registers
from tests.review.test_ranking import CHANCE, DIFFERENT, LINKS, SAME, compared
from undercount.config import load_config
from undercount.errors import InputError
from undercount.registers.layout import ColumnSpec
from undercount.registers.profile.sample import MISSING, Sample
from undercount.review.candidates import housemates
from undercount.review.candidates.addresses import addresses_by_names, addresses_by_values
from undercount.review.candidates.pointers import bits_within_household, pointed_members
from undercount.review.candidates.ranking import Evidence, weigh_pairs
from undercount.runs.stages.households import role_of

KINDS = {"first_name": "name", "last_name": "name", "birth_date": "date"}


@pytest.fixture(scope="module")
def people():
    return registers(Country(people=8_000, coverage=(0.9,)), 3)["a"].drop(columns=["id", "person"])


def addresses(table, find=addresses_by_values, kinds=KINDS, share=1.0, *, named=False):
    items = [ColumnSpec(f"f{n}", name, kinds.get(name, "text")) for n, name in enumerate(table)]
    part = table.sample(frac=share, random_state=0)
    hashes = {
        i.column: np.where(
            part[i.name].isna(), MISSING, pd.util.hash_array(part[i.name].to_numpy(object)).view("int64")
        )
        for i in items
    }
    roles = {item.column: role_of(item.name) if named else None for item in items}
    found = find(Sample(len(table), pd.DataFrame(hashes)), items, roles)
    return [{part.item.name for part in each} for each in found]


def address(*given, **options):
    return next(iter(addresses(*given, **options)), None)


def test_a_mistyped_street_or_postcode_leaves_a_way_to_the_household(people):
    found = addresses(people)
    assert set.intersection(*found) == {"house_number"}


@pytest.mark.parametrize("share", [1.0, 0.15])
def test_an_address_is_found_whatever_its_columns_are_called(people, share):
    assert {"house_number"} < address(people, share=share) <= set(ADDRESS)


def test_the_same_number_in_another_street_of_the_postcode_is_another_address(people):
    assert address(people) >= {"street", "house_number", "postcode"}


def test_halls_do_not_hide_the_address():
    table = registers(Country(in_halls=0.25, coverage=(0.8,)), 3)["a"].drop(columns=["id", "person"])
    assert {"house_number"} < address(table) <= set(ADDRESS)


def test_a_postcode_is_no_address_even_with_parts_of_the_birth_date(people):
    born = people["birth_date"].str.split("-", expand=True).add_prefix("born_")
    assert not address(people.drop(columns=["house_number", "birth_date"]).join(born))


def test_neither_a_number_that_duplicates_share_nor_a_parents_surname_is_an_address(people):
    table = people[[*KINDS, "postcode"]].assign(number=people.index.astype(str), father=people["last_name"])
    assert not address(pd.concat([table, table[:3_000]], ignore_index=True))


def test_a_flat_number_counts_though_most_addresses_have_none(people):
    home = people.groupby(ADDRESS, dropna=False).ngroup()
    in_block = home % 5 < 2
    table = people[list(KINDS)].assign(
        building=home.mask(in_block, -1 - home % 97).astype(str),
        flat=(home // 97).astype(str).where(in_block),
    )
    assert address(table) == {"building", "flat"}


def test_without_surnames_the_names_of_columns_decide(people):
    table = people.drop(columns="last_name")
    assert not address(table, named=True)
    assert address(table, addresses_by_names, named=True) == {"street", "house_number", "postcode"}
    assert not address(table.drop(columns="house_number"), addresses_by_names, named=True)
    towns = table[["first_name", "city"]].rename(columns={"city": "address"})
    assert not address(towns, addresses_by_names, named=True)


def test_each_linked_housemate_has_one_vote_which_a_households_members_share():
    pointers = pd.DataFrame({"task": 1, "home": [70, 70, 80, 90]})
    members = pd.DataFrame({"home": [70, 70, 80], "key": [8, 16, 24]})
    assert pointed_members(pointers, members)["share"].tolist() == pytest.approx([1 / 3] * 3)


def test_within_a_household_a_surname_says_little_and_the_address_nothing():
    levels = pd.DataFrame(
        {"surname": [SAME, SAME, DIFFERENT], "born": [SAME, DIFFERENT, DIFFERENT], "town": SAME}
    )
    bits = pd.DataFrame({"surname": [10.0, 10, -3], "born": [14.0, -4, -4], "town": 5.0})
    within = bits_within_household(bits, levels, pd.Series([False, True, True]), {"town"})
    assert within.to_numpy().tolist() == [[1, 14, 0], [1, -4, 0], [-3, -4, 0]]


@pytest.mark.parametrize(("level", "by_address"), [(SAME, 90), (DIFFERENT, 0.1)])
def test_a_household_and_its_address_never_count_twice(level, by_address):
    # The task's housemate points to 8 and 16, of 1,000 records. 24 compares as they do, and lives elsewhere.
    rows = pd.DataFrame({"key": [8, 16, 24], "key_0": [8, 16, 24], "key_1": [-1, 9, -1], "band_1": "firm"})
    pairs = compared([level] * 3).assign(task=1, key=rows["key"])
    plain = Evidence([[["f0"]]], pairs, LINKS, CHANCE, rows, rows[["key_0", "key_1"]], [1_000] * 2, {})
    pointed = pd.DataFrame({"task": 1, "key": [8, 16], "share": 0.5})
    likeness = weigh_pairs(replace(plain, pointed=pointed, places=frozenset({"f0"})))["likeness"]
    assert likeness[0] - likeness[2] == pytest.approx(np.log2((by_address + 500) / by_address), abs=0.2)
    assert likeness[2] == pytest.approx(weigh_pairs(plain)["likeness"][2] - 1, abs=0.1)


def hall(size):
    born = [str(n) for n in range(size)]
    born[8] = born[0]
    return pd.DataFrame({"home": 1, "place": range(size), "is_shown": True, "born": born, "street": "High"})


def test_a_twin_is_listed_first():
    pairs = housemates.closest_housemates(hall(12), ["born", "street"], reach=11)
    assert pairs.query("owner == 0")["mate"].tolist() == [8, 1, 2, 3, 4, 5]


def test_where_many_records_are_shown_each_lists_fewer():
    pairs = housemates.closest_housemates(hall(housemates.MOST_ROWS // 3), ["born"], reach=3)
    assert set(pairs["owner"].value_counts()) == {3}


def test_init_names_a_household_number_but_not_a_households_type(people, tmp_path):
    table = people[:600].assign(id=range(600))
    table.assign(HouseholdID=[f"H{n // 3}" for n in range(600)]).to_csv(tmp_path / "a.csv", index=False)
    table.assign(household=["single", "couple"] * 300).to_csv(tmp_path / "b.csv", index=False)
    undercount.init([tmp_path / "a.csv", tmp_path / "b.csv"], out=tmp_path / "config.yaml")
    assert [each.household for each in load_config(tmp_path / "config.yaml").registers] == [
        "HouseholdID",
        None,
    ]


def test_the_truth_cannot_be_the_household():
    listed = [{"name": name, "id": "id", "path": "x.csv", "household": "person"} for name in "ab"]
    with pytest.raises(InputError, match="may not also be used in household"):
        load_config({"registers": listed, "fields": KINDS, "review": {"truth": "person"}})
