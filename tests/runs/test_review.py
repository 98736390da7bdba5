"""The review without a truth column."""

import shutil
import subprocess
import sys

import pandas as pd
import pytest

import undercount
from tests.clerical.browser import answer_in_browser
from tests.people import BORN, FIRST, LAST, NAMES, PEOPLE, POSTCODE
from tests.runs.conftest import Case
from tests.runs.reviewer import choose, fill_in
from undercount.cli.main import main

BY_PEOPLE = "review={size: 120, show: [remark]}"
POINTS, ENOUGH = {FIRST: 2, LAST: 2, BORN: 3, POSTCODE: 2}, 4
TRAPS = {0: "=1+1", 1: "<script>alert(1)</script>", 2: "@SUM(A1)"}


@pytest.fixture(scope="module")
def linked(finished, quick, tmp_path_factory):
    case = Case(shutil.copytree(finished.folder, tmp_path_factory.mktemp("review") / "case"), quick)
    for n, trap in TRAPS.items():
        table = pd.read_csv(case.folder / f"{n}.csv", dtype=str).drop(columns="person")
        table.assign(remark=trap).to_csv(case.folder / f"{n}.csv", index=False)
    case.exit_code = main(["run", str(case.config), "--out", str(case.out), "--set", BY_PEOPLE])
    return case


@pytest.fixture
def waiting(linked, tmp_path):
    return Case(shutil.copytree(linked.folder, tmp_path / "case"), linked.spark)


def test_without_answers_the_run_waits_and_marks_its_estimate_uncorrected(linked, waiting, finished):
    result = waiting.run(BY_PEOPLE)
    assert (linked.exit_code, result.status) == (3, "awaiting-review")
    assert result.to_dict()["correction"] == "none"
    assert result.estimate == pytest.approx(finished.result.to_dict()["uncorrected"])
    assert "UNCORRECTED" in result.summary()
    assert "review.answers" in result.summary()
    assert waiting.run(BY_PEOPLE, "review.answers=answers/*.csv", stage="review").status == "awaiting-review"
    with pytest.raises(undercount.InputError, match=r"answers\.csv does not exist"):
        waiting.run(BY_PEOPLE, "review.answers=answers.csv")


def test_tasks_hold_the_linkers_choice_without_a_hint_and_keep_text_as_text(linked):
    tasks = pd.read_csv(linked.out / "review/tasks.csv", dtype=str)
    rows = pd.read_parquet(linked.out / "linked")
    own = tasks[(tasks["register"] == NAMES[2]) & (tasks["candidate_register"] == NAMES[0])]
    chosen = own["record_id"].map(
        rows.dropna(subset=f"{NAMES[2]}_id").set_index(f"{NAMES[2]}_id")[f"{NAMES[0]}_id"]
    )
    is_chosen = own["candidate_id"] == chosen
    assert is_chosen.sum() == own.loc[chosen.notna(), "record_id"].nunique() > 20
    assert own.groupby("record_id").cumcount()[is_chosen].value_counts(normalize=True).max() < 0.5
    assert own.groupby("record_id").size().max() == 5
    assert not {"rank", "likeness", "partner"} & set(tasks)
    assert set(own["candidate:remark"]) == {"'=1+1"}
    assert TRAPS[1] not in (linked.out / "review/review.html").read_text()


def test_answers_through_the_page_redo_only_the_weights_onward(waiting):
    remarks = set()

    def decide(record, candidates):
        remarks.update(each["remark"] for each in [record, *candidates])
        return choose(record, candidates, POINTS, ENOUGH)

    exported = answer_in_browser(waiting.out / "review/review.html", decide)
    result = waiting.run(BY_PEOPLE, f"review.answers={exported}")

    assert remarks == set(TRAPS.values())
    assert (result.to_dict()["correction"], waiting.built()[0][0]) == ("by-pattern", "weight")
    assert set(result.figures.awaited) <= {"review/second_look"}
    assert abs(result.estimate - PEOPLE) < 3 * result.se


def test_answers_in_place_survive_a_larger_sample_and_unsure_ones_count_each_way(waiting):
    path = waiting.out / "review/tasks.csv"
    filled = fill_in(path, POINTS, ENOUGH)
    doubted = filled["record_id"].isin(filled.loc[filled["match"] == "1", "record_id"].unique()[:8])
    filled.loc[doubted & (filled["match"] == "1"), "match"] = "?"
    filled.to_csv(path, index=False, sep=";", encoding="utf-8-sig")
    written = path.read_bytes()

    result = waiting.run(BY_PEOPLE, "review.size=150", f"review.answers={path}")

    larger = pd.read_csv(path, dtype=str, keep_default_na=False)
    columns = ["register", "record_id", "candidate_id", "match"]
    assert len(filled[columns].merge(larger[columns])) == len(filled)
    assert len(larger.merge(filled[["register", "record_id"]].drop_duplicates())) == len(filled)
    assert larger.groupby("register")["record_id"].nunique().tolist() == [150, 150]
    assert [file.read_bytes() for file in (waiting.out / "review/earlier").glob("*.csv")] == [written]
    review = result.to_dict()["review"]
    assert review["answers"]["unsure"] == 8
    assert review["unsure"]["as_same_person"] < review["unsure"]["as_different"]
    assert "link" not in {stage for stage, _ in waiting.built()}


def test_the_figure_alone_needs_no_spark_and_a_whole_run_then_adds_the_rest(waiting):
    filled = fill_in(waiting.out / "review/tasks.csv", POINTS, ENOUGH)
    # With three more looks at every record, no second look is left to wait for.
    rounds = [filled.assign(review_id=filled["review_id"] + later) for later in ("", "-a", "-b", "-c")]
    pd.concat(rounds).to_csv(waiting.folder / "answers.csv", index=False)
    script = "import sys; from undercount.cli.main import main; sys.exit(main() or 'pyspark' in sys.modules)"
    arguments = [
        waiting.config,
        "--out",
        waiting.out,
        "--set",
        BY_PEOPLE,
        "--set",
        "review.answers=answers.csv",
    ]
    subprocess.run([sys.executable, "-c", script, "run", *arguments, "--figure-only"], check=True)

    figure = waiting.read("estimate.json")
    assert abs(figure["estimate"] - PEOPLE) < 3 * figure["se"]
    assert (figure["correction"], waiting.read("manifest.json")["status"]) == ("by-pattern", "partial")
    assert not (waiting.out / "linked").exists()
    assert not (waiting.out / "report.html").exists()

    assert waiting.run(BY_PEOPLE, "review.answers=answers.csv").to_dict() == figure
    assert [stage for stage, _ in waiting.built()] == ["weight", "report", "report"]
    linked, table = pd.read_parquet(waiting.out / "linked"), pd.read_csv(waiting.out / "table.csv")
    assert linked["population_weight"].sum() == pytest.approx(figure["estimate"])
    patterns = table[list(NAMES)].astype(str).sum(axis=1)
    assert linked.groupby("pattern")["weight"].sum().to_dict() == pytest.approx(
        table.groupby(patterns)["count"].sum().to_dict()
    )


def test_an_added_partner_who_does_not_exist_is_named_by_file_and_line(waiting):
    filled = fill_in(waiting.out / "review/tasks.csv", POINTS, ENOUGH)
    alone = filled[
        (filled.groupby("record_id")["match"].transform("max") == "0") & (filled["candidate_id"] != "")
    ]
    stranger = alone[:1].assign(candidate_id="nobody", match="1")
    pd.concat([stranger, filled]).to_csv(waiting.folder / "answers.csv", index=False)
    with pytest.raises(undercount.InputError, match=r"answers\.csv, line 2: register .* has no record"):
        waiting.run(BY_PEOPLE, "review.answers=answers.csv")


def test_planning_asks_for_more_reviews_the_smaller_the_target(copy, finished):
    def plan(target):
        return undercount.plan_review(copy.config, target, copy.out, spark=copy.spark)

    se = copy.run().se
    floor = finished.result.to_dict()["variance"]["capture"] ** 0.5
    assert plan("5%").sizes == dict.fromkeys(NAMES[1:], 250)
    assert sum(plan((se + floor) / 2).sizes.values()) > 500
    assert copy.read("manifest.json")["status"] == "complete"


@pytest.mark.slow
def test_a_hidden_identifier_answers_where_it_can(copy):
    for n in range(3):
        table = pd.read_csv(copy.folder / f"{n}.csv", dtype=str)
        table.assign(number=table["number"].mask(table.index % 25 == 0)).to_csv(
            copy.folder / f"{n}.csv", index=False
        )
    result = copy.run("review={identifier: number, size: 400}")

    assert result.status == "complete"
    assert abs(result.estimate - PEOPLE) < 3 * result.se
    assert "That assumes" in result.summary()
    answered = sum(step["reviewed"] for step in result.to_dict()["steps"])
    left_for_people = pd.read_csv(copy.out / "review/tasks.csv", dtype=str)["record_id"].nunique()
    assert 700 < answered == 800 - left_for_people < 800
