"""Answers outlive the links. They are simulated from the truth, and handed in as people's files."""

import pandas as pd
import pytest

import undercount
from tests.clerical.browser import answer_in_browser
from tests.people import BORN, FIRST, LAST, NAMES, POSTCODE, population, register
from tests.runs.office import REVIEWED, blockers
from tests.runs.reviewer import choose

PAIR = ["register", "record_id", "candidate_register", "candidate_id"]
ALL_REVIEWED = 2 * REVIEWED


@pytest.fixture
def office(answered, tmp_path):
    return answered.copied(tmp_path)


def reviewed(result):
    return sum(step.reviewed for step in result.figures.steps)


def deliver_late(office, position, people):
    """Adds these people to a register, as another one has them."""
    late = people.assign(**{"record id": [f"late{position}{n}" for n in range(len(people))]})
    office.deliver(position, pd.concat([office.register(position), late]))
    return late


def without_partner(office):
    """Reviewed records of the second register whose people are not on the first."""
    first = office.tasks("review").query("register == @NAMES[1]").groupby("record_id")["match"].max()
    own, earlier = office.register(1), office.register(0)
    return own[
        own["record id"].isin(first.index[first == 0]) & ~own["person"].isin(earlier["person"])
    ].dropna()


def test_late_records_leave_the_answers_and_only_what_is_new_is_asked(office, tmp_path, caplog):
    before, audited = office.tasks("review"), office.tasks("audit")
    partnered = without_partner(office)[:3]
    late = deliver_late(office, 0, partnered)

    result = office.run()

    new = office.tasks("review")
    assert reviewed(result) >= 0.95 * ALL_REVIEWED
    assert result.figures.audit.answered >= 0.95 * audited["linked_as"].nunique()
    assert f"answers carry over for {reviewed(result)} of {ALL_REVIEWED} records" in caplog.text
    assert new.merge(before, on=PAIR).empty
    assert office.tasks("audit").merge(audited, on=PAIR[:2]).empty
    assert new["record_id"].nunique() == ALL_REVIEWED - reviewed(result)

    office.answer_tasks()
    assert office.finish().ready
    found = pd.read_parquet(office.out / "work/review/candidates.parquet").merge(
        new.query("match == 1")[PAIR]
    )
    assert set(found["candidate_id"]) & set(late["record id"])


@pytest.mark.parametrize("change", ["linkage.threshold=0.6", f"linkage.blocking=[['{BORN}'], ['{LAST}']]"])
def test_other_links_give_the_figure_of_a_review_begun_afresh(unanswered, tmp_path, change):
    office, afresh = unanswered.copied(tmp_path), unanswered.copied(tmp_path / "afresh")
    office.answer_tasks()
    carried = reviewed(office.run(change, figure_only=True))
    afresh.out = afresh.folder / "other"
    afresh.run(change, figure_only=True)

    for each in (office, afresh):
        each.answer_tasks()
    result, expected = (each.run(change, figure_only=True) for each in (office, afresh))

    assert carried >= (0.8 if "threshold" in change else 0.5) * ALL_REVIEWED
    assert reviewed(result) == ALL_REVIEWED
    assert (result.estimate, result.se) == pytest.approx((expected.estimate, expected.se))


def test_a_corrected_value_voids_the_answers_about_that_record_alone(office):
    before, health = office.tasks("review"), office.register(1)
    record = without_partner(office)["record id"].iloc[0]
    health.loc[health["record id"] == record, POSTCODE] = "99999"
    office.deliver(1, health.assign(**{FIRST: health[FIRST].str.upper()}))

    result = office.run(figure_only=True)

    again = office.tasks("review").merge(before[PAIR])
    assert record in set(again["record_id"])
    assert ((again["record_id"] == record) | (again["candidate_id"] == record)).all()
    assert reviewed(result) >= 0.95 * ALL_REVIEWED


def test_new_tasks_are_waited_for_though_they_are_under_a_tenth_of_the_sample(office):
    deliver_late(office, 0, without_partner(office)[:3])
    result = office.run(figure_only=True)
    assert all(step.reviewed >= 0.9 * REVIEWED for step in result.figures.steps)
    assert (result.status, "review" in blockers(result)) == ("awaiting-review", True)


def test_answers_that_are_named_only_after_the_change_still_count(office):
    deliver_late(office, 0, without_partner(office)[:3])
    office.run("review.answers=[]", figure_only=True)
    assert office.tasks("review")["record_id"].nunique() == ALL_REVIEWED

    result = office.run(figure_only=True)

    assert office.tasks("review")["record_id"].nunique() == ALL_REVIEWED - reviewed(result) < 20
    exported = answer_in_browser(
        office.out / "review/review.html", lambda *shown: choose(*shown, {FIRST: 2, LAST: 2, BORN: 3}, 4)
    )
    assert exported.name.startswith("answers-review-")
    office.hand_in("review", pd.read_csv(exported, dtype=str))
    assert reviewed(office.run(figure_only=True)) == ALL_REVIEWED


def test_tasks_filled_in_where_they_lie_outlive_two_changes(unanswered, tmp_path):
    office, in_place = unanswered.copied(tmp_path), "review.answers=out/review/tasks.csv"
    late = without_partner(office)[:4]
    for position, people in ((0, late), (2, late[~late["person"].isin(office.register(2)["person"])])):
        office.tasks("review").to_csv(office.out / "review/tasks.csv", index=False)
        assert reviewed(office.run(in_place, "audit=null", figure_only=True)) == ALL_REVIEWED
        deliver_late(office, position, people)
        assert reviewed(office.run(in_place, "audit=null", figure_only=True)) >= 0.9 * ALL_REVIEWED


def test_going_back_gives_the_first_figure_again(office, answered):
    office.run("linkage.threshold=0.99", figure_only=True)
    result = office.run()
    assert (result.ready, len(office.tasks("review"))) == (True, 0)
    assert (result.estimate, result.se) == pytest.approx((answered.result.estimate, answered.result.se))


def test_another_seed_is_refused_by_name_and_nothing_is_lost(office, answered):
    with pytest.raises(undercount.InputError, match=r"seed 1, but `seed` is now 2.*go back to `seed: 1`"):
        office.run("seed=2")
    assert office.run().to_dict() == answered.result.to_dict()
    assert {stage for stage, _ in office.built()} <= {"report"}


def test_answers_for_other_people_under_the_same_ids_are_refused(office):
    tasks = (office.out / "review/tasks.csv").read_bytes()
    for position in range(len(NAMES)):
        office.deliver(position, register(population(seed=2).assign(resident=1), position))
    with pytest.raises(undercount.InputError, match="for other data: 400 of the 400 records"):
        office.run()
    assert (office.out / "review/tasks.csv").read_bytes() == tasks
    assert not (office.out / "publishable.csv").exists()
    with pytest.raises(undercount.InputError, match="for other data: no tasks of this run folder"):
        undercount.run(office.config, office.folder / "other", spark=office.spark)
