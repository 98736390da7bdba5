"""The screen and the second look, in whole runs. Answers are simulated from the truth column."""

import pandas as pd
import pytest

import undercount
from tests.people import NAMES, PEOPLE, population, settings
from undercount.review.reviewers import simulated as simulated_reviewer
from undercount.schemas.bands import LOWEST_SCORE

BY_PEOPLE = ("review={size: 250}", "review.answers=[answers.csv, out/review/second_look.csv]")


def sampled(case):
    return set(pd.read_parquet(case.out / "work/review/sample.parquet")["key"])


def truly(case, name):
    person = pd.concat(pd.read_csv(case.folder / f"{n}.csv", dtype=str) for n in range(3))
    person, tasks = person.set_index("record id")["person"], pd.read_csv(case.out / name, dtype=str)
    return tasks.assign(match=(tasks["record_id"].map(person) == tasks["candidate_id"].map(person)) * 1)


def test_missed_links_score_high_and_strangers_like_the_decoys(finished):
    first, second = (pd.read_parquet(finished.out / f"work/prepared/{n}/records") for n in (0, 1))
    scores = pd.read_parquet(finished.out / "work/review/scores").query("step == 1").merge(second)
    missed = scores["truth"].isin(first["truth"]) & ~scores["decoy"]
    assert (scores.loc[missed, "score"] > 0).mean() > 0.9
    assert (scores.loc[~missed, "score"] > 0).mean() < 0.01
    assert scores["score"].min() == LOWEST_SCORE
    assert finished.result.figures.steps[0].screen.missed_links == pytest.approx(missed.sum(), rel=0.3)


@pytest.mark.slow
def test_steps_that_leave_no_free_row_or_no_unlinked_record_still_give_a_table(quick, tmp_path):
    people = population(600).assign(**{"record id": range(600)})
    frames = dict(zip(NAMES, (people[:400], people[:500], people[100:450]), strict=True))
    # One register then holds everybody, which leaves the model nothing to estimate.
    with pytest.raises(undercount.NoEstimateError):
        undercount.run(settings(), tmp_path, overrides=["review.size=60"], frames=frames, spark=quick)
    assert set(pd.read_parquet(tmp_path / "work/review/scores")["step"]) == {1, 2}
    assert pd.read_csv(tmp_path / "table.csv")["count"].sum() == pytest.approx(500)


@pytest.mark.slow
def test_a_sample_outlives_other_covariates_and_the_removal_of_its_setting(copy, finished):
    copy.run("review.screen=150", stage="review")
    drawn = sampled(copy)
    assert drawn != sampled(finished)
    assert 200 < copy.read("work/receipts/screen.json")["summary"]["rows_out"] < 400

    copy.run("covariates=[]", "review.show=[number]", "review.size=260")

    assert drawn < sampled(copy)


@pytest.fixture
def overlooked(monkeypatch):
    """For each simulated look at a record whose partner is shown, whether the reviewer missed it."""
    look, slips = simulated_reviewer.simulated_look, []

    def watched(reviewer, tasks, truth, shown, random):
        verdicts = look(reviewer, tasks, truth, shown, random)
        partners = truth[truth["task"].isin(tasks) & (truth["partner"] >= 0)].merge(shown)
        slips.extend(~partners["task"].drop_duplicates().isin(verdicts.merge(partners)["task"]))
        return verdicts

    monkeypatch.setattr(simulated_reviewer, "simulated_look", watched)
    return slips


def test_a_simulated_reviewer_slips_looks_again_and_is_named(copy, overlooked):
    result = copy.run(slipping := "review.simulate={overlooks: 0.1, accepts: 0.05}")
    slipped = sum(overlooked) / len(overlooked)
    assert abs(slipped - 0.1) < 3 * (0.1 * 0.9 / len(overlooked)) ** 0.5
    plan = undercount.plan_review(copy.config, "5%", copy.out, overrides=[slipping], spark=copy.spark)
    assert plan.current_se > 0.99 * result.se
    reviewers = result.figures.review.reviewers
    assert result.status == "complete"
    assert abs(result.estimate - PEOPLE) < 3 * result.se
    assert abs(reviewers.slips["overlooks"].rate - slipped) < 3 * reviewers.slips["overlooks"].se
    assert abs(reviewers.slips["overlooks"].rate - 0.1) < 3 * reviewers.slips["overlooks"].se
    assert reviewers.looked_twice > 0
    assert "sees only the tasks, overlooks 10%" in (copy.out / "report.html").read_text()
    with pytest.raises(undercount.InputError, match="needs `truth`"):
        copy.run("review={simulate: {overlooks: 0.1}}")


@pytest.mark.slow
def test_from_a_provisional_figure_through_second_looks_in_place_to_the_gate(copy):
    waiting = copy.run(BY_PEOPLE[0])
    assert abs(waiting.figures.provisional.estimate - PEOPLE) < (waiting.estimate - PEOPLE) / 2
    assert waiting.estimate == pytest.approx(waiting.uncorrected)
    assert "not for publication" in waiting.summary()

    answers = truly(copy, "review/tasks.csv")
    linked = pd.read_parquet(copy.out / "linked").dropna(subset=[f"{name}_id" for name in NAMES])
    overlooked = answers["record_id"][answers["record_id"].isin(linked[f"{NAMES[2]}_id"])].unique()[:2]
    answers.loc[answers["record_id"].isin(overlooked), "match"] = 0
    answers.to_csv(copy.folder / "answers.csv", index=False)
    first = copy.run(*BY_PEOPLE)
    again = truly(copy, "review/second_look.csv")
    assert first.figures.awaited == ("review/second_look",)
    assert set(overlooked) < set(again["record_id"])
    assert first.figures.second_look_range[0] < first.estimate < first.figures.second_look_range[1]
    assert f"{again['record_id'].nunique()} records wait" in first.summary()

    looks = first.figures.review.reviewers.looks
    for _ in range(4):
        if (path := copy.out / "review/second_look.csv").exists():
            (again := truly(copy, "review/second_look.csv")).to_csv(path, index=False)
            looks += again["record_id"].nunique()
            last = copy.run(*BY_PEOPLE)
    assert not list((copy.out / "review").glob("second_look.*"))
    assert last.figures.review.reviewers.looks == looks
    assert last.figures.review.answers["unsure"] == 0
    assert abs(last.estimate - PEOPLE) < 3 * last.se
    assert copy.run(*BY_PEOPLE).to_dict() == last.to_dict()
    assert not copy.built()

    strict = answers.assign(
        match=answers["match"] * answers["record_id"].isin(linked.filter(like="_id").stack())
    )
    # A wrong rule is repeated at every look, and the gates wait until none is left to ask.
    rounds = [strict.assign(review_id=strict["review_id"] + f"-{n}" * bool(n)) for n in range(6)]
    pd.concat(rounds).to_csv(copy.folder / "strict.csv", index=False)
    with pytest.raises(undercount.UndercountError, match=r"gates\.agrees_with_decoys"):
        copy.run(BY_PEOPLE[0], "review.answers=strict.csv", "gates.agrees_with_decoys=true")
