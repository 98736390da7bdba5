"""Which of last year's answers hold. Every key and id differs between the years."""

import pandas as pd
import pytest

from undercount.clerical.review.inherited import EarlierReview, inherit
from undercount.review.tuning import REFRESH_RUNS

LOT = 8


def tasks(year, record, *candidates):
    rows = [
        {
            "register": "B", "record_id": f"b{year}", "record:name": record, "task": year,
            "candidate_register": register, "candidate_id": f"a{year}-{name}-{n}", "candidate:name": name,
            "partner": 10 * year + n,
        }
        for n, (register, name) in enumerate(candidates)
    ]  # fmt: skip
    return pd.DataFrame(rows)


def inherited(record, candidates, likely=(), generation=1, judged=True):
    """Last year, one look found Ann and one found nobody."""
    before = tasks(1, "Ann", ("A", "Ann"), ("A", "Bo")).assign(judged=[True, judged])
    looks = pd.DataFrame({"task": 1, "look": [0, 1], "partner": [10, -1], "author": -1})
    now = tasks(2, record, *candidates)
    earlier = EarlierReview(pd.Series({1: LOT}), before, looks, {"B": ["A"]})
    now["likeness"] = now["candidate:name"].isin(likely) * 1.0
    return inherit(earlier, pd.Series({2: LOT}), now, now["likeness"], generation)


@pytest.mark.parametrize(
    ("said", "register", "excess", "fate"),
    [
        ([10], "A", 15, "carried"),
        ([10], "A", 41, "new_candidates"),
        ([10], "A", float("inf"), "new_candidates"),
        ([10], "C", 1, "new_candidates"),
        ([10, -1, -1], "A", 1, "new_candidates"),
        ([-1, 10, 10], "A", 15, "carried"),
    ],
)
def test_a_new_candidate_competes_with_the_partner_found_in_its_register(said, register, excess, fate):
    before = tasks(1, "Ann", ("A", "Ann")).assign(judged=True)
    looks = pd.DataFrame({"task": 1, "look": range(len(said)), "partner": said, "author": -1})
    now = tasks(2, "Ann", ("A", "Ann"), (register, "Cy")).assign(likeness=[40, 0])
    earlier = EarlierReview(pd.Series({1: LOT}), before, looks, {"B": ["A", "C"]})
    found = inherit(earlier, pd.Series({2: LOT}), now, pd.Series([45, excess]), 1)
    assert set(found.tasks["fate"]) == {fate}


def test_every_look_carries_over_under_the_new_keys():
    found = inherited("ANN ", [("A", "Cy"), ("A", "Ann")], likely=["Ann"])
    assert found.looks[["task", "look", "partner"]].to_numpy().tolist() == [[2, 0, 21], [2, 1, -1]]
    assert found.settled.tolist() == [2]
    assert found.tasks["saw"].tolist() == [False, True]


@pytest.mark.parametrize(
    ("record", "candidates", "more", "fate"),
    [
        ("Anna", [("A", "Ann")], {}, "changed"),
        ("Ann", [("A", "Anna"), ("A", "Bo")], {}, "changed"),
        ("Ann", [("A", "Ann"), ("A", "Ann")], {}, "changed"),
        ("Ann", [("A", "Ann"), ("A", "Cy")], {"likely": ["Cy"]}, "new_candidates"),
        ("Ann", [("A", "Ann"), ("New", "Cy")], {}, "new_candidates"),
        ("Ann", [("A", "Ann"), ("A", "Bo")], {"likely": ["Bo"], "judged": False}, "new_candidates"),
    ],
)
def test_a_record_is_asked_again_and_its_looks_are_dropped(record, candidates, more, fate):
    found = inherited(record, candidates, **more)
    assert set(found.tasks["fate"]) == {fate}
    assert found.looks.empty


def test_each_answer_is_asked_afresh_once_in_a_round_of_runs_and_keeps_its_looks():
    runs = [inherited("Ann", [("A", "Ann")], generation=n) for n in range(1, REFRESH_RUNS + 1)]
    assert sum(run.summary.afresh for run in runs) == 1
    assert {len(run.looks) for run in runs} == {2}
