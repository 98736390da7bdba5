"""Three years of two registers, with troubles that are planted on known people."""

import json
import shutil
from dataclasses import replace
from types import SimpleNamespace

import pandas as pd
import pytest

import undercount
from tests.compatibility.test_folders import unpack
from tests.people import BORN, FIRST, LAST, POSTCODE, SEX, population, settings
from tests.persons.chain import TROUBLES, Year, fates, persons, records, shuffled, up_to_the_ids
from undercount.simulation.living_country import LivingCountry

# The first is falsely linked to the second in year 1. The third's link is missed in years 1 and 3.
HOST, GUEST, MISSED, MOVER, AWAY, LEAVER, NEWCOMER = (f"P{n}" for n in range(7))


def year(number):
    people = population(600).assign(pin=lambda rows: rows["number"].where(rows.index % 2 == 0))
    absent = {1: [NEWCOMER], 2: [AWAY, LEAVER], 3: [LEAVER]}[number]
    if number > 1:
        people.loc[people["person"] == MOVER, POSTCODE] = "99999"
    # The newcomer is of the leaver's family, and is given the leaver's record ids.
    people.loc[6, [LAST, POSTCODE]] = people.loc[5, [LAST, POSTCODE]]
    people["id"] = people["person"].replace({NEWCOMER: LEAVER})
    people, place = people.set_index("person", drop=False), people.index.to_numpy()
    a, b = (people[(place < 7) | (place % gap > 0)].drop(absent).copy() for gap in (7, 5))
    a.loc[MOVER, "id"] = b.loc[MOVER, "id"] = f"mover {number}"
    if number == 1:
        a.loc[GUEST, "pin"], b.loc[GUEST, "pin"], b.loc[HOST, "pin"] = None, a.loc[HOST, "pin"], None
    if number != 2:
        b.loc[MISSED, [LAST, POSTCODE, "pin"]] = "Zzyzx", "88888", None
    own = {key: value for key, value in settings().items() if key != "registers"}
    own["linkage"] = own["linkage"] | {"trusted": ["pin"]}
    return Year({"a": a.reset_index(drop=True), "b": b.reset_index(drop=True)}, own)


def contents(folder):
    return {
        path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.rglob("*") if path.is_file()
    }


def id_of(found, person, register="a"):
    return found.set_index(["person", "register"]).loc[(person, register), "person_id"]


@pytest.fixture(scope="module")
def chain(quick, tmp_path_factory):
    folder = tmp_path_factory.mktemp("years")
    first = year(1).run(folder / "1", quick)
    # A copy has other stamps than its seals, which a run in it would renew.
    followed = shutil.copytree(first, folder / "copy")
    before, second = contents(followed), folder / "2/out"
    undercount.run(config := year(2).config(folder / "2", followed), second, spark=quick)
    untouched = contents(followed) == before
    found = [records(out, quick) for out in (first, second)]
    shutil.rmtree(followed)
    third = year(3).only("b", "a").changed(shuffled).run(folder / "3", quick, second)
    found.append(records(third, quick))
    return SimpleNamespace(first=first, second=second, config=config, found=found, untouched=untouched)


def test_the_followed_folder_is_only_read(chain):
    assert chain.untouched


def test_a_finished_run_stays_finished_when_the_folder_that_it_followed_is_gone(chain):
    manifest = (chain.second / "manifest.json").read_bytes()
    with pytest.raises(undercount.InputError, match=r"^follows: .* does not exist"):
        undercount.run(chain.config, chain.second)
    assert (chain.second / "manifest.json").read_bytes() == manifest
    assert undercount.verify(chain.second).ok


def test_everyone_keeps_an_id_and_none_passes_on(chain):
    one, two, three = chain.found
    assert [fates(*pair)[1:] for pair in ((one, two), (two, three), (one, three))] == [(0, 0)] * 3
    for found in chain.found:
        assert found["person_id"].nunique() == found["row"].nunique()


def test_a_newcomer_gets_no_id_that_was_ever_used(chain):
    one, two, three = chain.found
    assert id_of(two, NEWCOMER) not in set(one["person_id"])
    assert id_of(one, LEAVER) not in {*two["person_id"], *three["person_id"]}


def test_someone_who_skips_a_year_gets_their_id_back(chain):
    one, two, three = chain.found
    assert id_of(one, AWAY) not in set(two["person_id"])
    assert id_of(three, AWAY) == id_of(one, AWAY)


def test_records_that_part_again_get_their_own_ids_back(chain):
    one, _, three = chain.found
    assert [id_of(three, MISSED, name) for name in "ab"] == [id_of(one, MISSED, name) for name in "ab"]


def test_corrected_links_are_listed_and_counted(chain):
    one, two, _ = chain.found
    assert id_of(one, HOST) == id_of(one, GUEST, "b") == id_of(two, HOST)
    assert id_of(one, GUEST) == id_of(two, GUEST)
    changes = pd.read_parquet(chain.second / "person_changes")
    assert set(changes.itertuples(index=False, name=None)) == {
        ("split", id_of(one, HOST), id_of(two, GUEST)),
        ("merge", id_of(one, HOST, "b"), id_of(two, HOST)),
        ("merge", id_of(one, MISSED, "b"), id_of(two, MISSED)),
    }
    counts = json.loads((chain.second / "estimate.json").read_text())["persons"]
    continued = two["person"].nunique() - 1
    assert counts == {"continued": continued, "returned": 0, "new": 1, "left": 2, "splits": 1, "merges": 2}


def test_a_row_names_the_earlier_row_with_its_id(chain):
    persons = pd.read_parquet(chain.second / "work/persons", dtype_backend="pyarrow")
    earlier = chain.found[0].groupby("person_id")["row"].first().to_dict()
    assert dict(persons[["person_id", "earlier_row"]].dropna().itertuples(index=False)) == {
        each: earlier[each] for each in persons["person_id"] if each in earlier
    }


def test_linked_has_the_ids_and_says_how_each_link_was_made(chain):
    linked = pd.read_parquet(chain.second / "linked")
    assert linked["person_id"].isna().equals(linked["adjustment"])
    rows = linked.query("not adjustment").merge(year(2).registers["b"], left_on="b_id", right_on="id")
    assert set(zip(rows["person"], rows["person_id"], strict=True)) == set(
        chain.found[1].query("register == 'b'")[["person", "person_id"]].itertuples(index=False, name=None)
    )
    method = rows["pin"].notna().map({True: "trusted", False: "model"}).where(rows["a_id"].notna(), "none")
    assert rows["linked_by_b"].fillna("none").equals(method)
    assert (rows["score_b"] >= 0).equals(method == "model")


def test_ids_are_the_same_in_a_fresh_folder_and_need_every_register(chain, quick, tmp_path):
    def ids(out):
        return set(records(out, quick)["person_id"])

    first = set(chain.found[0]["person_id"])
    reversed_rows = year(1).changed(lambda rows: rows[::-1])
    assert ids(reversed_rows.run(tmp_path / "same", quick)) == first
    other = year(1).changed(lambda rows: rows.replace({FIRST: {rows[FIRST][9]: "Other"}}), "b")
    assert first.isdisjoint(ids(other.run(tmp_path / "other", quick)))


@pytest.mark.parametrize("has_dates", [True, False])
def test_a_namesake_without_a_birth_date_gets_no_leavers_id(chain, quick, tmp_path, has_dates):
    leaver = year(1).registers["a"].loc[lambda rows: rows["person"] == LEAVER].iloc[0]

    def namesake(rows):
        new = [leaver[FIRST], leaver[LAST], leaver[SEX], None, "77777", None, "new"]
        rows.loc[rows["person"] == NEWCOMER, [FIRST, LAST, SEX, BORN, POSTCODE, "pin", "id"]] = new
        return rows

    second = year(2).changed(namesake)
    if not has_dates:
        fields = {name: kind for name, kind in second.settings["fields"].items() if name != BORN}
        second = replace(second, settings=second.settings | {"fields": fields, "linkage": {}})
    found = records(second.run(tmp_path / "2", quick, chain.first), quick)
    assert id_of(found, NEWCOMER) != id_of(chain.found[0], LEAVER)
    assert (id_of(found, MOVER) == id_of(chain.found[0], MOVER)) is has_dates


def test_a_run_whose_step_has_no_model_can_follow(chain, quick, tmp_path):
    second = year(2).changed(lambda rows: rows.assign(**{POSTCODE: None}), "b")
    linkage = {"trusted": ["pin"], "blocking": [[POSTCODE]]}
    second = replace(second, settings=second.settings | {"linkage": linkage})
    found = records(second.run(tmp_path / "2", quick, chain.first), quick)
    assert fates(chain.found[0], found)[1:] == (1, 0)  # Only a model could find the mover.


def stored(out, change):
    manifest = json.loads((out / "manifest.json").read_text())
    (out / "manifest.json").write_text(json.dumps(manifest | change))


@pytest.mark.parametrize(
    ("harm", "said"),
    [
        (shutil.rmtree, "does not exist"),
        (lambda out: (out / "manifest.json").unlink(), "is no run folder"),
        (lambda out: (out / "manifest.json").write_text("{"), "has a damaged manifest.json"),
        (lambda out: stored(out, {"status": "running"}), "is being written"),
        (lambda out: stored(out, {"format_version": 99}), "newer release"),
        (lambda out: stored(out, {"stages": []}), "Finish that run first"),
        (lambda out: shutil.rmtree(out / "work"), "has lost its work/ folder"),
        (
            lambda out: next(out.glob("work/review/rows/[!.]*.parquet")).write_bytes(b"?"),
            "damaged or altered",
        ),
    ],
)
def test_a_folder_that_cannot_be_followed_is_refused_before_any_work(chain, tmp_path, harm, said):
    harm(followed := shutil.copytree(chain.first, tmp_path / "before"))
    with pytest.raises(undercount.InputError, match=f"^follows: .*{said}"):
        undercount.run(chain.config | {"follows": followed}, tmp_path / "out")
    assert not (tmp_path / "out/work/prepared").exists()


def test_a_run_follows_neither_itself_nor_a_run_of_other_fields(chain, tmp_path):
    (tmp_path / "alias").symlink_to(chain.first)
    with pytest.raises(undercount.InputError, match="this run's own folder"):
        undercount.run(chain.config | {"follows": tmp_path / "alias"}, chain.first)
    other = {"follows": chain.first, "fields": {BORN: "text", "x": "name"}, "linkage": {}}
    with pytest.raises(undercount.InputError, match="nobody can be recognised"):
        undercount.run(chain.config | other, tmp_path / "out")


@pytest.mark.parametrize("release", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_a_folder_of_an_earlier_format_is_followed(quick, tmp_path, release):
    case = unpack("complete", tmp_path, quick, release)
    before = contents(case.out)
    with up_to_the_ids():
        undercount.run(
            case.config, tmp_path / "next", overrides={"follows": case.out}, spark=quick, stage="prepare"
        )
    assert contents(case.out) == before
    now, then = (persons(out, quick) for out in (tmp_path / "next", case.out))
    # The registers are the same, so a row that begins with the same record is the same person.
    assert len(same := now.merge(then, on="row")) > 0.9 * len(then)
    assert same["person_id_x"].equals(same["person_id_y"])


@pytest.fixture(scope="module")
def country(quick):
    return [Year.of(LivingCountry(3_000, 5, 5), quick, number) for number in (2025, 2026)]


@pytest.mark.slow
@pytest.mark.parametrize("trouble", TROUBLES)
def test_a_countrys_people_keep_their_ids(country, quick, tmp_path, trouble):
    first = TROUBLES[trouble][0](country[0]).run(tmp_path / "1", quick)
    second = TROUBLES[trouble][1](country[1]).run(tmp_path / "2", quick, first)
    both, lost, passed = fates(records(first, quick), records(second, quick))
    assert lost <= 0.005 * both
    assert passed <= 0.0005 * both
