"""`init` on evidence that the registers hold in different shapes."""

import numpy as np
import pandas as pd
import pytest

import undercount
from tests.autoconfig.cases import age_on, guess, kinds, population, register, shapes
from tests.people import true_quality
from undercount.config import load_config

ALL = population()
NAME = ("first_name", "surname")
BORN = ALL["born"].dt
PARTS = {
    "house_number": ALL["number"],
    "street": ALL["street"] + " Road",
    "city": ALL["town"],
    "zip": ALL["zip"],
}
WHOLE = ALL["number"] + " " + ALL["street"] + " Rd, " + ALL["town"] + " " + ALL["zip"]


def out_by_one(ages):
    return (ages.astype(int) + np.random.default_rng(0).choice([-1, 0, 0, 0, 0, 1], len(ages))).astype(str)


@pytest.mark.parametrize(("header", "day", "order"), [("age", "2024-03-31", 1), ("vanus", "2019-12-31", -1)])
def test_the_day_of_the_ages_is_inferred(tmp_path, header, day, order):
    dated, aged = (
        register(ALL, 1, *NAME, "dob"),
        register(ALL, 2, *NAME, **{header: age_on(day, ALL["born"])}),
    )
    config = guess(tmp_path, *[dated, aged][::order])
    assert kinds(config)[header] == "age"
    assert shapes(config, order < 0) == {header: {"from": "dob", "at": day}}
    assert config.review.show == ["dob"]


def test_ages_of_two_days_meet_a_date_in_parts(tmp_path):
    parts = register(ALL, 1, *NAME, jahr=BORN.year, monat=BORN.month, tag=BORN.day)
    early, late = (
        register(ALL, year, *NAME, Alter=age_on(f"{year}-06-30", ALL["born"])) for year in (2020, 2025)
    )
    config = guess(tmp_path, parts, early, late)
    assert shapes(config, 0) == {
        "Alter": {"year": "jahr", "month": "monat", "day": "tag", "at": "2020-06-30"}
    }
    assert shapes(config, 2) == {"Alter": {"from": "Alter", "add": -5}}


def test_other_small_numbers_are_no_age(tmp_path):
    config = guess(tmp_path, register(ALL, 1, *NAME, "dob"), register(ALL, 2, *NAME, floor=ALL["number"]))
    assert (list(config.fields), config.review.show) == (list(NAME), ["dob", "floor"])


def test_parts_are_joined_only_to_meet_a_whole_date(tmp_path):
    parts = register(ALL, 1, "surname", v1=BORN.strftime("%b"), v2=BORN.day, v3=BORN.year).drop(columns="id")
    config = guess(tmp_path, parts, register(ALL, 2, "surname", "dob"), parts[::2])
    assert kinds(config) == {"surname": "name", "dob": "date"}
    assert shapes(config, 0) == shapes(config, 2) == {"dob": {"year": "v3", "month": "v1", "day": "v2"}}
    (tmp_path / "run.yaml").unlink()
    assert list(guess(tmp_path, parts, parts[::2]).fields) == ["surname", "v1", "v2", "v3"]


@pytest.mark.parametrize("headers", [["address", *PARTS], ["v0", "v1", "v2", "v3", "v4"]])
def test_a_whole_address_is_split(tmp_path, headers):
    parts = register(ALL, 1, *NAME, **dict(zip(headers[1:], PARTS.values(), strict=True)))
    config = guess(tmp_path, register(ALL, 2, *NAME, **{headers[0]: WHOLE}), parts)
    expected = zip(headers[1:], ["house_number", "street", "town", "postcode"], strict=True)
    assert shapes(config, 0) == {name: {"from": headers[0], "part": part} for name, part in expected}
    assert config.review.show == headers[:1]


def test_a_whole_address_meets_a_first_line(tmp_path):
    line = register(ALL, 1, *NAME, "zip", address=ALL["number"] + " " + ALL["street"] + " Rd")
    config = guess(tmp_path, line, register(ALL, 2, *NAME, address=WHOLE))
    parts = {name: shape["part"] for name, shape in shapes(config, 1).items() if isinstance(shape, dict)}
    assert parts == {"zip": "postcode", "address": "street_and_number"}


def test_an_address_that_cannot_be_split_meets_the_joined_parts(tmp_path):
    whole = ALL["zip"] + ALL["town"] + ALL["street"] + "Road" + ALL["number"]
    config = guess(tmp_path, register(ALL, 1, *NAME, **PARTS), register(ALL, 2, *NAME, address=whole))
    assert shapes(config, 0) == {"address": {"join": ["zip", "city", "street", "house_number"]}}
    assert (list(config.fields), config.review.show) == ([*NAME, "address"], [])


@pytest.mark.parametrize(
    ("short", "long", "length"),
    [
        (ALL["zip"], ALL["zip"] + "-" + ALL["ssn"].str[:4], 5),
        (ALL["zip"].str[:4], ALL["zip"].str[:4] + " " + ALL["street"].str[:2].str.upper(), 4),
        (ALL["zip"] + "-1234", ALL["zip"] + "1234", None),
    ],
    ids=["ZIP+4", "Dutch", "both long"],
)
def test_a_long_postcode_is_cut_to_the_short_one(tmp_path, short, long, length):
    config = guess(tmp_path, register(ALL, 1, *NAME, postcode=short), register(ALL, 2, *NAME, postcode=long))
    assert config.fields["postcode"].length == length


def test_hangul_meets_romanised_parts_and_whole_names(tmp_path):
    western = register(ALL, 3, "dob", name=ALL["given"] + " " + ALL["family"])
    parts = register(ALL, 1, "dob", v1=ALL["family"], v2=ALL["given"])
    config = guess(tmp_path, parts, register(ALL, 2, "dob", 성명=ALL["hangul"]), western)
    assert [config.fields[name].spelling for name in ("v1", "v2")] == ["korean", "korean"]
    assert shapes(config, 1)["v1"] == {"from": "성명", "part": "family_name"}
    assert shapes(config, 2)["v2"] == {"from": "name", "part": "given_name", "family_first": False}


def test_a_former_name_beside_romanised_parts_is_a_further_value(tmp_path):
    former = ALL["family"].sample(frac=1, random_state=0).reset_index(drop=True)
    parts = register(ALL, 1, "dob", surname=ALL["family"], first_name=ALL["given"], maiden_name=former)
    config = guess(tmp_path, parts, register(ALL, 2, "dob", name=ALL["hangul"]))
    assert (config.fields["surname"].several, shapes(config, 0)) == (
        True,
        {"surname": ["surname", "maiden_name"]},
    )


def test_a_name_that_is_run_together_meets_the_joined_parts(tmp_path):
    together = register(ALL, 2, "dob", name=(ALL["surname"] + ALL["first_name"]).str.upper())
    config = guess(tmp_path, register(ALL, 1, *NAME, "dob"), together)
    assert kinds(config) == {"dob": "date", "name": "name"}
    assert shapes(config, 0) == {"name": {"join": ["surname", "first_name"]}}


def test_a_suffix_is_compared_however_it_is_spelled(tmp_path):
    suffix = pd.Series(["Jr", "Sr", *[""] * 8] * 40)
    own = register(ALL, 1, *NAME, "dob", gen=suffix.replace({"Jr": "Junior", "Sr": "Sr."}))
    within = register(ALL, 2, "first_name", "dob", surname=(ALL["surname"] + " " + suffix).str.strip())
    config = guess(tmp_path, own, within)
    assert config.registers[0].recode == {"gen": {"JR": ["Junior"], "SR": ["Sr."]}}
    assert shapes(config, 1) == {"gen": {"from": "surname", "part": "suffix"}}


@pytest.mark.parametrize(("moved", "compared"), [(0, False), (0.15, True)])
def test_only_a_true_repeat_is_left_out(tmp_path, moved, compared):
    random = np.random.default_rng(0)
    birth = pd.Series(random.integers(1, 21, len(ALL)))
    home = birth.mask(random.random(len(ALL)) < moved, random.integers(1, 21, len(ALL)))
    config = guess(tmp_path, *(register(ALL, seed, "dob", NASCREG=birth, IREG=home) for seed in (1, 2)))
    assert ("IREG" in config.fields) == compared


def test_reviewers_see_what_may_help_and_no_id_or_truth(tmp_path):
    helpful = {"mother": ALL["street"], "occupation": ALL["town"].str[:3]}
    useless = {
        "household_id": ALL["number"],
        "true_town": ALL["town"],
        "income": ALL["zip"],
        "wave": ALL["sex"].str.len(),
    }
    own = register(ALL, 1, *NAME, "ssn", "person", ref="X/" + ALL["ssn"], **helpful, **useless)
    config = guess(tmp_path, own, register(ALL, 2, *NAME, "ssn", "sex", true_town=ALL["town"]))
    assert list(config.fields) == [*NAME, "ssn"]
    assert config.review.show == [*helpful, "sex"]


@pytest.mark.parametrize("key", ["truth", "identifier"])
def test_a_shared_number_that_answers_the_review_leaves_the_linker(tmp_path, caplog, key):
    plain = guess(tmp_path, *(register(ALL, seed, *NAME, "dob") for seed in (1, 2)))
    (tmp_path / "run.yaml").unlink()
    numbered = guess(tmp_path, *(register(ALL, seed, *NAME, "dob", "ssn") for seed in (1, 2)))
    assert (numbered.fields["ssn"].kind, ["ssn"] in numbered.linkage.blocking) == ("code", True)
    hidden = load_config(tmp_path / "run.yaml", [f"review.{key}=ssn"])
    assert (hidden.fields, hidden.linkage) == (plain.fields, plain.linkage)
    assert ("'ssn' is review.truth, so it is left out" in caplog.text) == (key == "truth")


@pytest.mark.parametrize("fault", ["rounded", "rows in one order", "each register's own"])
def test_numbers_that_are_no_evidence(tmp_path, fault):
    a, b = (register(ALL, seed, *NAME, "dob", person_id=ALL["ssn"] + "000") for seed in (1, 2))
    if fault == "rounded":
        b["person_id"] = b["person_id"].map(lambda number: f"{int(number):.2E}")
    elif fault == "rows in one order":
        a = b = a.assign(person_id=range(1, len(a) + 1))
    else:
        b["person_id"] = "7" + b["person_id"].str[::-1]
    config = guess(tmp_path, a.drop(columns="id"), b.drop(columns="id"))
    assert (list(config.fields), config.review.show) == ([*NAME, "dob"], [])


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["age", "date parts", "ZIP+4", "address", "Hangul", "run together"])
def test_the_evidence_links_people_whom_the_rest_cannot_tell_apart(quick, tmp_path, shape):
    """Besides it, the registers share only the sex and a code, which most people share with another."""
    people = population(2000)
    born, name = people["born"].dt, {"first_name": people["first_name"], "surname": people["surname"]}
    whole = people["street"] + "weg " + people["number"] + ", " + people["zip"] + " Berlin"
    one, other = {
        "age": (
            {"dob": born.strftime("%d/%m/%Y")},
            {"age": out_by_one(age_on("2024-09-30", people["born"]))},
        ),
        "date parts": ({"dob": people["dob"]}, {"d": born.day, "m": born.month_name(), "y": born.year}),
        "ZIP+4": ({"zip": people["zip"] + "-" + people["ssn"].str[:4]}, {"zip": people["zip"]}),
        "address": ({"Anschrift": whole}, {"Strasse": people["street"] + "weg", "Hausnr": people["number"]}),
        "Hangul": ({"name": people["hangul"]}, {"surname": people["family"], "first_name": people["given"]}),
        "run together": (name, {"name": people["first_name"] + people["surname"]}),
    }[shape]
    code = "K" + people["ssn"].str[-2:] + people["ssn"].str[3]
    guess(
        tmp_path, register(people, 1, "sex", code=code, **one), register(people, 2, "sex", code=code, **other)
    )
    undercount.run(tmp_path / "run.yaml", tmp_path / "out", overrides=["audit=null"], spark=quick)
    linked = pd.read_parquet(tmp_path / "out/linked")
    a, b = (linked[column].str[3:] for column in ("r0_id", "r1_id"))
    assert (a == b).sum() > 0.9 * max(len(set(a.dropna()) & set(b.dropna())), (a.notna() & b.notna()).sum())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "shown"),
    [("age_only", "birth_date"), ("address_parts", "street"), ("zip4", "zip"), ("korean", "name")],
)
def test_a_reported_shape_is_linked(shared, quick, tmp_path, case, shown):
    files = [shared / f"faults/registers/{case}/{name}.csv" for name in "ab"]
    undercount.init(files, out=tmp_path / "run.yaml")
    overrides = ["audit=null", "review.truth=person", "review.simulate={}"]
    undercount.run(tmp_path / "run.yaml", tmp_path / "out", overrides=overrides, spark=quick)
    labels = {file.stem: pd.read_csv(file, dtype=str).set_index("id")["person"] for file in files}
    precision, recall = true_quality(tmp_path / "out", labels)[0]
    assert precision >= 0.99
    assert recall >= 0.97
    assert pd.read_csv(tmp_path / "out/review/tasks.csv")[f"candidate:{shown}"].notna().mean() > 0.9


@pytest.mark.parametrize(
    ("middle", "own_column", "shown"),
    [(" Dr J. ", False, []), (" Maria ", False, ["full_name"]), (" Maria ", True, [])],
)
def test_a_whole_name_is_shown_if_it_says_more_than_its_parts(tmp_path, middle, own_column, shown):
    made = {"full_name": ALL["first_name"] + middle + ALL["surname"]}
    made |= {"middle_name": pd.Series(middle.strip(), ALL.index)} if own_column else {}
    config = guess(tmp_path, *(register(ALL, seed, *NAME, "dob", **made) for seed in (1, 2)))
    assert config.review.show == shown
