"""An office's second year: new ids, some changes, another seed. Simulated answers are handed in as files."""

import json
import shutil

import pandas as pd
import pytest

import undercount
from tests.compatibility.test_folders import unpack
from tests.people import POSTCODE
from tests.report.sums import _rows
from tests.runs.office import blockers
from undercount.cli.main import main
from undercount.errors import InputError

LEAVERS = {f"P{number}" for number in range(40)}
RECORD = ["register", "record_id"]


def year_after(office, folder, prefix):
    """Beside the earlier answers files. Every id is new, 40 people have left, and 30 records have moved."""
    later = office.copied(folder)
    shutil.rmtree(later.out)
    for position in range(3):
        records = later.register(position)
        records = records[~records["person"].isin(LEAVERS)]
        records.loc[records.index[:10], POSTCODE] = f"0{len(prefix)}999"
        later.deliver(position, records.assign(**{"record id": prefix + records["record id"]}))
    return later, (f"follows={office.out}", "seed=7")


@pytest.fixture(scope="module")
def second(answered, tmp_path_factory):
    office, settings = year_after(answered, tmp_path_factory.mktemp("second"), "n")
    office.waiting, office.asked = office.run(*settings, figure_only=True), office.tasks("review")
    office.answer_tasks()
    office.result = office.finish(*settings)
    return office


def test_only_what_is_new_is_asked_and_the_run_waits_for_it(answered, second):
    carried, sampled = (
        second.result.figures.review.carried,
        sum(s.sampled for s in answered.result.figures.steps),
    )
    assert len(second.asked.drop_duplicates(RECORD)) == carried.new <= 0.4 * sampled
    assert (
        carried.carried + carried.new == sampled == sum(step.reviewed for step in second.result.figures.steps)
    )
    assert min(carried.afresh, carried.changed, carried.not_answered_before) > 0
    assert second.result.figures.review.reviewers.looked_twice >= carried.afresh
    assert {"review", "audit"} <= set(blockers(second.waiting))
    assert second.waiting.figures.change is None


def test_the_audit_asks_about_all_its_rows_and_most_are_the_same(answered, second):
    before, now = (set(each.tasks("audit")["record_id"].str.lstrip("n")) for each in (answered, second))
    assert second.waiting.figures.audit.answered == 0
    assert len(before & now) > 0.6 * len(now)


def test_explain_says_which_answers_were_carried_over(second):
    fates = pd.read_parquet(second.out / "work/review/carried.parquet").groupby("task")["fate"].first()
    sample = pd.read_parquet(second.out / "work/review/sample.parquet").query("step == 2")
    record = f"order:{sample.loc[sample['key'].map(fates) == 'afresh', 'id'].iloc[0]}"
    answers = undercount.explain(second.out, record, rivals=0, spark=second.spark).steps[0].answers
    assert ["carried over" in line for line in (answers[0], answers[-1])] == [True, False]


def test_diff_gives_the_change_of_the_run_and_of_its_report(answered, second, capsys):
    assert main(["diff", str(answered.out), str(second.out), "--json"]) == 0
    change = json.loads(capsys.readouterr().out)
    assert change == second.read("estimate.json")["change"]
    assert change["interval"][0] < -len(LEAVERS) < change["interval"][1]
    assert change["se"] < 0.7 * change["independent_se"]
    seen = LEAVERS & set(pd.concat(map(answered.register, range(3)))["person"])
    assert change["accounts"]["left"] == pytest.approx(-len(seen), abs=6)
    assert sum(change["accounts"].values()) == pytest.approx(change["change"])
    assert sum(margin["change"] for margin in change["margins"]) == pytest.approx(change["change"])
    backwards = undercount.diff(second.out, answered.out)
    assert (backwards.change, backwards.se) == pytest.approx((-change["change"], change["se"]))
    page = (second.out / "report.html").read_text()
    people = [figure for _, _, (figure,) in _rows(page, "change-accounts")]
    assert sum(people[:-1]) == people[-1]
    assert not any(each % 10 for each in people)
    assert "carried over from the run before" in page


def test_diff_needs_no_work_folder_and_refuses_an_altered_or_waiting_run(
    answered, second, unanswered, tmp_path
):
    bare = shutil.copytree(answered.out, tmp_path / "bare", ignore=shutil.ignore_patterns("work"))
    change = undercount.diff(bare, second.out).figures
    assert change.se == pytest.approx(change.independent_se)
    (bare / "estimate.json").write_text(json.dumps(answered.read("estimate.json") | {"estimate": 1}))
    with pytest.raises(InputError, match=r"altered estimate\.json"):
        undercount.diff(bare, second.out)
    with pytest.raises(InputError, match="still awaits"):
        undercount.diff(unanswered.out, second.out)


@pytest.mark.parametrize("release", [1, 2])
def test_diff_takes_the_folders_of_earlier_releases(release, second, tmp_path):
    old = unpack("complete", tmp_path, release=release)
    change = undercount.diff(old.out, second.out)
    assert change.change == pytest.approx(second.result.estimate - old.read("estimate.json")["estimate"])
    assert sum(change.accounts.values()) == pytest.approx(change.change)
    assert undercount.diff(old.out, old.out).change == 0


@pytest.mark.slow
def test_a_third_year_needs_only_the_second_folder_and_no_answers_file(second, tmp_path):
    third, settings = year_after(second, tmp_path, "mm")
    for file in (third.folder / "review").iterdir():
        file.unlink()
    carried = third.run(*settings, figure_only=True).figures.review.carried
    assert carried.carried > max(carried.new * 1.5, second.result.figures.review.carried.new)


@pytest.mark.slow
def test_answers_carry_over_from_a_folder_of_format_2(tmp_path, quick):
    old = unpack("complete", tmp_path, quick, release=2)
    result = undercount.run(
        old.config, tmp_path / "next", overrides=[f"follows={old.out}"], spark=quick, figure_only=True
    )
    assert (
        result.figures.review.carried.carried
        > 0.5 * old.read("estimate.json")["review"]["answers"]["answered"]
    )
