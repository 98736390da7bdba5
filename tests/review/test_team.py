"""Rates of slips by person. `benchmarks/team.py` has the same studies over many seeds."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import beta

from tests.review.teams import AUDITORS, REVIEWERS, audit_trial, first_looks, review_case, review_trial
from undercount.review.reviewers.team import TeamPrior, without_repeats


def test_the_one_who_overlooks_partners_is_named_and_the_estimate_is_no_worse():
    trials = pd.DataFrame(row for seed in range(6) for row in review_trial(REVIEWERS["overlooks"], seed, [0]))
    assert trials["named"].sum() >= 5
    assert not trials["others_named"].any()
    assert (trials["error"].abs() < 3 * trials["se"]).all()
    # A careful person's rejection of a sure link is more credible than the team's, and can double one error.
    assert (trials["se"] / trials["pooled_se"]).median() < 1.1


@pytest.mark.parametrize("team", ["careful", "alike"])
def test_nobody_is_named_among_equals(team):
    (found,) = review_trial(REVIEWERS[team], 0, [0])
    assert (found["named"], found["others_named"]) == (False, False)
    assert abs(found["error"] - found["pooled_error"]) < 0.5 * found["pooled_se"]


def test_an_auditor_who_rejects_residents_is_named_before_and_after_a_second_look():
    for found in audit_trial(AUDITORS["rejects"], 0, [0, 1]):
        assert (found["named"], found["others_named"]) == (True, False)
    assert abs(found["error"]) < 3 * found["se"] < 1500


def test_auditors_who_only_repeat_themselves_leave_the_doubt_in_the_interval():
    (found,) = audit_trial(AUDITORS["rejects"], 1, [1], same_person=True)
    assert abs(found["error"]) < 3 * found["se"] < 2000


def test_one_name_changes_nothing():
    case = review_case(0)
    looks, _ = first_looks(case, REVIEWERS["alike"], np.random.default_rng(0))
    looks = pd.concat([looks, looks[looks["author"] == 0].assign(look=1)])
    one, none = (
        case.weigh(looks.assign(author=-looks["author"].clip(upper=1))),
        case.weigh(looks.drop(columns="author")),
    )
    assert one.answers.equals(none.answers)
    assert (one.second_look, one.reviewers) == (none.second_look, none.reviewers)


def test_people_who_repeat_themselves_confirm_nothing_and_the_asking_ends():
    case = review_case(1)
    looks, _ = first_looks(case, REVIEWERS["overlooks"], np.random.default_rng(1))
    first = case.weigh(looks)
    repeats = looks[looks["task"].isin(first.second_look.keys)]
    last = case.weigh(pd.concat([looks, *(repeats.assign(look=n) for n in range(1, 6))]))
    assert first.second_look.keys
    assert last.answers.equals(first.answers)
    assert set(last.second_look.keys).isdisjoint(first.second_look.keys)


def test_a_change_of_mind_and_another_persons_look_stay():
    looks = pd.DataFrame(
        {"task": 1, "look": range(6), "author": [0, 0, 0, 1, -1, -1], "partner": [8, 8, -1, 8, 8, 8]}
    )
    assert without_repeats(looks, "task", "partner")["look"].tolist() == [0, 2, 3, 4, 5]


def test_many_answers_give_a_persons_own_rate_and_few_the_teams():
    slips, occasions = np.array([300, 20, 20, 20, 20, 0]), np.array([1000, 1000, 1000, 1000, 1000, 3])
    prior, random = TeamPrior(0.05), np.random.default_rng(0)
    draws = np.array(
        [prior.draw(np.array([slips, occasions - slips])[..., None], random) for _ in range(500)]
    )
    assert (draws[:, 0].mean(), draws[:, 0].std()) == pytest.approx((0.3, beta(300, 700).std()), abs=0.004)
    assert np.median(draws[:, 5]) == pytest.approx(0.02, abs=0.005)


def test_a_simulated_team_passes_second_looks_on():
    case = review_case(2)
    looks, judged = case.play(overlooks=0.3, colleagues=[{}] * 5, second_looks=1)[-1]
    given = looks.drop_duplicates(["task", "look"])
    assert given.query("look == 0")["author"].value_counts().tolist() == [150] * 6
    assert given["look"].max() == 1
    assert not given.duplicated(["task", "author"]).any()
    assert judged.rates.standing_out.tolist() == [True] + [False] * 5
