"""The verdict of whole runs. Answers are simulated from the truth, and handed in as people's files."""

import html
import re

import pandas as pd
import pytest

import undercount
from tests.people import PEOPLE
from tests.report.sums import added_up
from tests.runs.office import blockers
from undercount.cli.main import main


def assert_one_verdict(case, result, ready):
    release, page = case.read("estimate.json")["release"], (case.out / "report.html").read_text()
    box = html.unescape(re.search(r'<aside id="verdict".*?</aside>', page, re.DOTALL)[0])
    assert release["ready"] == result.ready == ready == (not release["blockers"])
    assert case.read("manifest.json")["release"] == release
    assert ("NOT fit to publish" in result.summary(), "Fit to publish" in result.summary()) == (
        not ready,
        ready,
    )
    assert ("Not fit to publish" in box, "Fit to publish" in box) == (not ready, ready)
    assert page.index('id="verdict"') < page.index('class="figure"')
    assert "The estimate" in added_up(page)
    for each in release["blockers"]:
        assert each["message"] in result.summary()
        assert f"<code>{each['code']}</code>" in box
    assert [(case.out / name).exists() for name in ("publishable.csv", "draft.csv")] == [ready, not ready]


def test_a_run_without_answers_is_a_draft(unanswered, tmp_path):
    assert_one_verdict(unanswered, unanswered.result, ready=False)
    assert blockers(unanswered.result)[:2] == ["review", "audit"]
    with pytest.raises(undercount.InputError, match="not fit to publish"):
        undercount.write_report(unanswered.result, tmp_path / "publishable.csv")


def test_right_answers_make_it_fit_to_publish(answered):
    assert_one_verdict(answered, answered.result, ready=True)
    assert abs(answered.result.estimate - PEOPLE) < 3 * answered.result.se < 0.05 * PEOPLE


@pytest.mark.parametrize(
    ("check", "share"), [("review", 0.02), ("review", 0.5), ("audit", 0.02), ("audit", 0.8)]
)
def test_work_that_is_only_begun_withdraws_the_table_and_is_waited_for(answered, tmp_path, check, share):
    office, unit = answered.copied(tmp_path), "record_id" if check == "review" else "linked_as"
    for file in (office.folder / check).iterdir():
        file.unlink()
    units = (tasks := office.tasks(check))[unit].unique()
    office.hand_in(check, tasks[tasks[unit].isin(units[: round(share * len(units))])])

    result = office.run()

    assert_one_verdict(office, result, ready=False)
    assert (result.status, blockers(result)[0]) == ("awaiting-review", check)
    assert office.run(stage="review").status == "awaiting-review"


def test_the_last_few_tasks_need_no_answer(unanswered, tmp_path):
    office = unanswered.copied(tmp_path)
    for check, unit in (("review", "record_id"), ("audit", "linked_as")):
        tasks = office.tasks(check)
        office.hand_in(check, tasks[tasks[unit].isin(tasks[unit].unique()[:-12])])
    assert not {"review", "audit"} & set(blockers(office.run(figure_only=True)))


def test_a_second_look_is_waited_for_while_it_could_move_the_figure(unanswered, tmp_path):
    office = unanswered.copied(tmp_path)
    tasks, audit = office.tasks("review"), office.tasks("audit")
    on_all = audit["linked_as"].value_counts().pipe(lambda size: size.index[size == 3])
    office.hand_in("review", tasks)
    office.hand_in("audit", audit.assign(resident=audit["resident"].mask(audit["linked_as"] == on_all[0], 0)))

    result = office.run()

    reach = max(abs(end - result.estimate) for end in result.figures.audit.second_look_range)
    assert reach > result.se / 2
    assert blockers(result) == ["second-look"]
    assert "audit/second_look.html in a browser" in result.summary()
    assert_one_verdict(office, result, ready=False)
    assert main(["estimate", str(office.config), "--out", str(office.out)]) == 3
    assert office.finish().ready


def test_a_second_look_that_nobody_can_settle_is_not_asked_for_ever(unanswered, tmp_path):
    office = unanswered.copied(tmp_path)
    tasks, audit = office.tasks("review"), office.tasks("audit")
    on_all = audit["linked_as"].value_counts().idxmax()
    overlooked = tasks["record_id"].isin(tasks.query("match == 1")["record_id"].unique()[:4])
    office.hand_in("review", tasks.assign(match=tasks["match"].mask(overlooked, 0)))
    office.hand_in("audit", audit.assign(resident=audit["resident"].mask(audit["linked_as"] == on_all, 0)))
    assert office.run(figure_only=True).figures.awaited == ("review/second_look", "audit/second_look")

    for _ in range(10):
        for work in (awaited := office.run(figure_only=True).figures.awaited):
            check, name = work.split("/")
            column = "match" if check == "review" else "resident"
            office.hand_in(check, office.tasks(check, name).assign(**{column: "?"}))
        if not awaited:
            break
    assert not awaited


def test_an_office_can_accept_that_over_coverage_was_not_measured(answered, tmp_path):
    office = answered.copied(tmp_path)
    result = office.finish("audit=null")
    assert blockers(result) == ["overcoverage"]
    assert "accept: [overcoverage]" in result.summary()
    draft = pd.read_csv(office.out / "draft.csv")

    result = office.run("audit=null", "accept=[overcoverage, model]")

    assert_one_verdict(office, result, ready=True)
    assert [task for _, task in office.built()] == ["fitting the model", "writing the report"]
    assert result.to_dict()["release"]["accepted"] == ["overcoverage"]
    assert "has accepted this assumption" in (office.out / "report.html").read_text()
    pd.testing.assert_frame_equal(pd.read_csv(office.out / "publishable.csv"), draft)


def test_a_run_that_leaves_the_correction_out_must_say_so(answered, tmp_path):
    result = answered.copied(tmp_path).run("correction=none", figure_only=True)
    assert "uncorrected" in blockers(result)


def test_simulated_answers_are_never_waited_for_and_never_ready(finished):
    assert (finished.result.status, blockers(finished.result)) == ("complete", ["simulated", "overcoverage"])
    assert_one_verdict(finished, finished.result, ready=False)


@pytest.mark.parametrize(
    ("code", "message"),
    [(code, "cannot be accepted") for code in ("simulated", "review", "audit", "second-look")]
    + [("overcover", "'overcoverage'")],
)
def test_unfinished_work_cannot_be_accepted(unanswered, code, message):
    with pytest.raises(undercount.InputError, match=message):
        unanswered.run(f"accept=[{code}]")
