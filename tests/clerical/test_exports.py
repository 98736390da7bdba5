"""Exports that say who made them and when: corrections, loaded work, and the progress of a team."""

import io
import random
from datetime import UTC, datetime

import pandas as pd
import pytest

from tests.clerical import test_audit as audit
from tests.clerical.made_up_tasks import IDS, REVIEW, parsed, read, read_answers, statuses
from tests.clerical.test_looks import CANDIDATES, FIRST, counts, marked, partners_of, saved, second
from undercount.clerical.answers.file_names import repeated_downloads, without_staff
from undercount.clerical.answers.times import read_time
from undercount.clerical.tasks_index import Ref, part_of, task_key

START = pd.Timestamp("2030-02-01 09:00:00.123")
OLD, NEW = marked(FIRST, id1="100000"), marked(FIRST, id1="010000")
CORRECTED = {("prd", "id1004")}


def iso(time):
    return f"{time:%Y-%m-%dT%H:%M:%S.%f}"[:-3] + "Z"


def export(tasks, name, hour, *, began=0, part="1 of 1"):
    """Exported `hour` hours after the start. From the hour `began`, a record was answered every 20 s."""
    number = tasks["record_id"].str[2:].astype(int)
    answered = START + pd.to_timedelta(3600 * began + 20 * number, "s")
    return tasks.drop(columns=tasks.filter(like=":").columns).assign(
        reviewer=name,
        part=part,
        exported_at=iso(START + pd.Timedelta(hours=hour)),
        answered_at=answered.map(iso),
        seconds=20.0,
    )


def named(files):
    return read_answers({name: saved(file) for name, file in files.items()}, CANDIDATES, REVIEW)


def among(tasks, numbers):
    return tasks[tasks["record_id"].isin([f"id{n}" for n in numbers])]


@pytest.mark.parametrize("names", [("Zoë Ray", " zoë  RAY"), ("", ""), ("", "Zoë")])
def test_a_later_export_replaces_an_earlier_one_whatever_the_files_are_called(names):
    old, new = export(OLD, names[0], 1), export(among(NEW, range(20)), names[1], 2)
    for files in ([old, new], [new, old], [saved(new) + saved(old)], [old, new, new, pd.concat([old, new])]):
        answers = read(CANDIDATES, *files)
        assert partners_of(answers, "id1") == CORRECTED
        assert (answers.summary["answered"], answers.summary["looks"]) == (30, 30)
        assert ["Later exports replace" in each for each in answers.warnings] == [True]


@pytest.mark.parametrize("seed", range(5))
def test_each_persons_latest_answer_stands_in_any_order_of_any_exports(seed):
    rng, files, latest = random.Random(seed), [], {}
    for hour in range(1, 7):
        person, held, choice = rng.choice("xy"), rng.sample([0, 1, 2, 4, 5, 6], 4), rng.randrange(3)
        tasks = marked(FIRST, **{f"id{n}": "0" * choice + "1" + "0" * (5 - choice) for n in held})
        files.append(export(among(tasks, held), person, hour, began=hour - 1))
        latest |= {(f"id{n}", person): f"id{1000 + 3 * n + choice}" for n in held}
    rng.shuffle(files)
    answers = read(CANDIDATES, *files)
    found = answers.looks.merge(answers.authors)[["record_id", "person", "candidate_id"]]
    assert sorted(map(tuple, found.to_numpy())) == sorted((*key, each) for key, each in latest.items())


def test_a_later_doubt_replaces_a_firm_answer_and_a_partner_added_by_hand_is_kept():
    old = export(marked(FIRST, id2="000000"), "Ann", 1)
    added = among(old, [2])[:1].assign(candidate_id="new", match="1", task="", reviewer="", exported_at="")
    new = export(marked(FIRST, id1="??????", id2="000000"), "Ann", 2)
    answers = read(CANDIDATES, pd.concat([old, added]), new)
    assert (statuses(answers)["id1"], partners_of(answers, "id2")) == ("unsure", {("prd", "new")})
    assert answers.partners.query("candidate_id == 'new'")["place"].str.startswith("a.csv").all()


@pytest.mark.parametrize("names", [("Ann", "Bob"), ("", "")])
def test_two_people_who_agree_on_everything_are_two(names):
    files = export(FIRST, names[0], 1), export(FIRST, names[1], 2, began=1)
    assert counts(*files) == counts(pd.concat(files)) == (60, 30, 0)
    assert read(CANDIDATES, export(OLD, "Ann", 1), export(NEW, "Bob", 2, began=1)).warnings == []


def test_loaded_answers_count_once_and_follow_their_authors_corrections():
    ann = export(among(OLD, range(10)), "Ann", 1)
    bob = pd.concat(
        [export(among(OLD, range(10)), "Bob", 3), export(among(OLD, range(10, 30)), "Bob", 3, began=2)]
    )
    for files in ([ann, bob], [bob, ann]):
        answers = read(CANDIDATES, *files, export(among(NEW, range(10)), "Ann", 4))
        assert (answers.summary["looks"], partners_of(answers, "id1")) == (30, CORRECTED)
        assert answers.progress["answered"].to_dict() == {"ann": 10, "bob": 20}


REWRITTEN = {
    "seconds": lambda time: f"{time:%Y-%m-%d %H:%M:%S}",
    "day first": lambda time: f"{time:%d.%m.%Y %H:%M}",
    "month first": lambda time: f"{time:%m/%d/%y %I:%M %p}",
    "serial": lambda time: f"{(time - pd.Timestamp('1899-12-30')) / pd.Timedelta(days=1):.8f}".replace(
        ".", ","
    ),
    "typed": lambda time: time,
    "minutes alone": lambda time: f"{time:%M:%S}.1",
}


def rewritten(file, form):
    times = {
        name: pd.to_datetime(file[name].str[:-1]).map(REWRITTEN[form])
        for name in ("exported_at", "answered_at")
    }
    if form != "typed":
        return saved(file.assign(**times))
    file.assign(**times).to_excel(book := io.BytesIO(), index=False)
    return book.getvalue()


@pytest.mark.parametrize("form", REWRITTEN)
def test_times_that_a_spreadsheet_rewrote_never_let_the_old_answer_win(form):
    old, new = export(among(OLD, range(20)), "Ann", 1), export(NEW, "Ann", 2)
    for files in ([rewritten(new, form), old], [new, rewritten(old, form)]):
        assert partners_of(read(CANDIDATES, *files), "id1") == CORRECTED
    answers = read(CANDIDATES, rewritten(new, form), rewritten(export(OLD, "Ann", 1), form))
    if form == "minutes alone":
        assert statuses(answers)["id1"] == "unsure"
        assert "nothing tells which is the later" in answers.warnings[0]
    else:
        assert partners_of(answers, "id1") == CORRECTED
        assert counts(old, rewritten(export(OLD, "Bob", 2), form))[0] == 30
        assert counts(old, rewritten(export(OLD, "Bob", 2, began=1), form))[0] == 50


def test_times():
    exact = read_time("2030-02-01T09:00:00.123Z")
    assert exact.is_exact
    assert exact == read_time("2030-02-01T10:00:00.123+01:00")
    assert read_time("13/2/2030 9:00").readings == (datetime(2030, 2, 13, 9, tzinfo=UTC),)
    assert [read_time(cell) for cell in ("", "30:23.1", "soon", "99/99/9999", "12")] == [None] * 5


def test_exports_without_times_that_a_browser_numbered():
    answers = named({"answers.csv": OLD, "answers (1).csv": NEW})
    assert (answers.summary["looks"], partners_of(answers, "id1")) == (30, CORRECTED)
    assert "answers.csv, line 8 by answers (1).csv, line 8" in answers.warnings[0]
    assert partners_of(named({"answers(9).csv": OLD, "answers(10).csv": NEW}), "id1") == CORRECTED
    assert named({"answers.csv": among(OLD, range(9)), "answers (1).csv": OLD}).warnings == []
    # The number says that one is the later, and the size says the other.
    answers = named({"answers.csv": NEW, "answers (1).csv": among(OLD, range(9))})
    assert (statuses(answers)["id1"], answers.summary["answered"]) == ("unsure", 29)
    answers = named({"answers.csv": OLD, "corrected.csv": NEW})
    assert answers.summary["looks"] == 60
    assert "answers.csv, line 8 against corrected.csv, line 8" in answers.warnings[0]
    assert repeated_downloads(["a (1).csv", "a.csv", "b.csv"]) == [(0, 1), (0, 0), (2, 0)]
    assert repeated_downloads(["a (1).csv", "b.csv"]) == []


def test_an_export_without_times_gives_way_to_its_authors_next_one():
    new = export(among(NEW, range(9)), "Zoë Ray", 1).assign(answered_at="", seconds="")
    answers = named({"in/answers-Zoë_Ray-1of2.csv": OLD, "in/a.csv": new})
    assert (answers.summary["looks"], partners_of(answers, "id1")) == (30, CORRECTED)
    assert named({"in/answers-Bob-1of2.csv": OLD, "in/a.csv": new}).summary["looks"] == 39


def test_a_sheet_that_people_took_turns_at_with_a_name_on_each_records_first_row():
    names = pd.Series(["Ann", "Bob"] * 15, FIRST.drop_duplicates("record_id").index)
    shared = FIRST.assign(**{"Reviewer ": names})
    answers = read(CANDIDATES, shared)
    assert (answers.progress["answered"].to_dict(), answers.warnings) == ({"ann": 15, "bob": 15}, [])
    assert counts(shared, shared[[*IDS, "match"]]) == (30, 0, 0)
    assert counts(pd.concat([FIRST.assign(reviewer="Ann"), FIRST.assign(reviewer="Bob")])) == (60, 30, 0)


def test_progress_and_pace():
    mine = [n for n in range(30) if part_of(task_key(Ref("census", f"id{n}"), None), 2) == 2]
    unsure = FIRST.assign(match=FIRST["match"].mask(FIRST["record_id"] == f"id{mine[0]}", "?"))
    again = among(FIRST, [mine[1], mine[-1]]).assign(review_id=second(id1="000000")["review_id"][0])
    files = export(among(unsure, mine[:-3]), "Ann", 1, part="2 of 2"), export(again, "Ann", 3, began=2)
    files[0]["seconds"] = "2,00E+01"
    row = read(CANDIDATES, *files).progress.loc["ann"]
    assert row[["name", "part", "answered", "in_part"]].tolist() == [
        "Ann",
        "2 of 2",
        len(mine) - 3,
        len(mine),
    ]
    assert row[["open_in_part", "unsure", "second_looks", "own_second_looks"]].tolist() == [2, 1, 2, 1]
    assert row["hours"] == round(20 * (len(mine) - 1) / 3600, 2)
    assert (row["median_seconds"], row["last_answer"][:13]) == (20, "2030-02-01T11")


def test_parts_are_alike_in_size_and_in_register():
    parts = pd.DataFrame(
        {name: [part_of(task_key(Ref(name, str(n)), None), 6) for n in range(6000)] for name in "ab"}
    )
    # Four standard deviations of a binomial count.
    assert (abs(parts.apply(pd.Series.value_counts) - 1000) < 116).all(axis=None)


def test_paths_lose_the_names_of_staff():
    paths = ["in/answers-Zoë_Ray-1of2.csv", "in/ray/zoëray (1).csv", "in/array.csv"]
    files = parsed(dict.fromkeys(paths, saved(export(FIRST, "Zoë Ray", 1))))
    masked = ["in/answers-[name 2]_[name 1]-1of2.csv", "in/[name 3]/[name 4] (1).csv", "in/array.csv"]
    assert list(without_staff(files).values()) == masked


def test_the_audits_exports_follow_the_same_rules():
    wrong = audit.FIRST.assign(resident=["0", *audit.FIRST["resident"][1:]])
    old, new = export(wrong, "Ann", 1), export(audit.FIRST[:21], "Ann", 2)
    assert audit.marks(old, new) == audit.marks(new, old) == audit.marks(pd.concat([old, new])) == audit.TRUTH
    other = export(audit.FIRST, "Bob", 3, began=2).rename(columns={"reviewer": "auditor"})
    assert audit.marks(new, old, other) == {record: mark * 2 for record, mark in audit.TRUTH.items()}
    assert audit.read(new, old, other).progress["answered"].to_dict() == {"ann": 30, "bob": 30}
