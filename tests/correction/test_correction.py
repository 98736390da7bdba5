import re
from itertools import count

import numpy as np
import pandas as pd
import pytest

from tests.correction.toy import Toy, link_badly, random_toy, totals
from undercount.correction.weights import correct_counts
from undercount.errors import InputError

A, B, C = 1, 2, 4
ORDER = [A | B | C, A | B, A | C, A, B | C, B, C]
SHAPES = [
    {},
    {"registers": 2, "lacking": 0},
    {"registers": 2, "lacking": 1},
    {"lacking": 1, "groups": ("sex",)},
    {"lacking": 2, "unknown": 0.1},
    {"registers": 4, "lacking": 0, "unknown": 0.2, "groups": ("age",)},
    {"registers": 8, "unknown": 0.05, "people": 250},
]


@pytest.fixture(scope="module")
def worked_example():
    """Step two splits 40 of the 400 people on A and B; C links 4 of them to each half."""
    people, rows = count(), []
    whole = {(0, 1, 2): 72, (0, 1): 288, (0, 2): 80, (0,): 320, (1, 2): 20, (1,): 80, (2,): 20}
    for registers, size in whole.items():
        rows += [dict.fromkeys(registers, next(people)) for _ in range(size)]
    for first, second, size in [((0,), (1,), 32), ((0, 2), (1,), 4), ((0,), (1, 2), 4)]:
        for person in [next(people) for _ in range(size)]:
            rows += [dict.fromkeys(first, person), dict.fromkeys(second, person)]
    return Toy(rows)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("none", [72, 288, 84, 356, 24, 116, 20]),
        ("pooled", [82.994, 317.140, 79.222, 320.744, 17.784, 82.117, 20]),
        ("by-pattern", [80, 320, 80, 320, 20, 80, 20]),
    ],
)
def test_worked_example(worked_example, method, expected):
    result = correct_counts(worked_example.counts, *worked_example.review(), method=method)
    assert [totals(result)[pattern] for pattern in ORDER] == pytest.approx(expected, abs=5e-4)
    first = result.weights.query("step == 1").set_index("pattern")["weight"]
    weights = [1, 1, 1] if method == "none" else [400 / 360, 400 / 440, 100 / 140]
    assert first[[A | B, A, B]].tolist() == pytest.approx(weights)
    assert [(step.precision, step.recall) for step in result.steps] == [(1, 0.9), (1, 1)]


@pytest.mark.parametrize("size", [20, 80])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_register_totals_survive_in_the_estimate_and_every_replicate(shape, size):
    toy = random_toy(size, **shape)
    result = correct_counts(toy.counts, *toy.review(size), replicates=30)
    tables = np.vstack([result.cells["count"], result.replicates])
    assert (tables >= 0).all()
    for register in range(toy.registers):
        on = (result.cells["pattern"].to_numpy() >> register & 1) == 1
        assert tables[:, on].sum(axis=1) == pytest.approx(result.cells["uncorrected"][on].sum())


@pytest.mark.parametrize("method", ["by-pattern", "pooled"])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_weighted_rows_and_adjustments_add_up_to_the_table(shape, method):
    toy = random_toy(2, **shape)
    result = correct_counts(toy.counts, *toy.review(40), method=method, replicates=2)
    last = result.weights[result.weights["step"] == toy.registers - 1]
    rows = toy.counts.rows.merge(last, how="left").eval("weight = weight * rows")
    summed = pd.concat([rows, result.adjustments]).set_index(["pattern", "stratum"])["weight"]
    expected = result.cells.set_index(["pattern", "stratum"])["count"]
    assert summed.reindex(expected.index, fill_value=0).tolist() == pytest.approx(expected.tolist(), abs=1e-6)
    on_last = result.cells[result.cells["pattern"] >= 1 << (toy.registers - 1)]
    assert on_last["count"].sum() == pytest.approx(on_last["uncorrected"].sum())


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_reviewing_every_record_gives_the_true_totals_and_no_variance(shape):
    toy = random_toy(3, **shape)
    result = correct_counts(toy.counts, *toy.review(), replicates=5)
    assert totals(result) == pytest.approx(toy.true_totals())
    assert np.abs(result.replicates - result.cells["count"].to_numpy()).max() < 1e-6
    assert not [warning for warning in result.warnings if "more links" in warning]


@pytest.mark.parametrize(("registers", "lacking"), [(2, None), (2, 0), (4, None)])
def test_reviewing_every_record_gives_the_true_strata(registers, lacking):
    random = np.random.default_rng(4)
    rows = link_badly(random.random((600, registers)) < 0.6, np.tile([0.3, 0.05], 300), 0.3, seed=4)
    toy = Toy(rows, ("sex",), lambda person, register: (None if register == lacking else "FM"[person % 2],))
    cells = correct_counts(toy.counts, *toy.review(), replicates=2).cells.query("count > 0")
    found = {(p, toy.strata[x]): n for p, x, n in cells[["pattern", "stratum", "count"]].itertuples(False)}
    assert found == pytest.approx(toy.true_cells())


@pytest.mark.parametrize("method", ["by-pattern", "pooled"])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_no_errors_means_weights_of_one_but_not_certainty(shape, method):
    toy = random_toy(5, missed=0, false=0, **shape)
    result = correct_counts(toy.counts, *toy.review(50), method=method, replicates=20)
    assert result.weights["weight"].tolist() == pytest.approx([1] * len(result.weights))
    assert result.adjustments.empty
    assert result.replicates.sum(axis=1).std() > 0.1


@pytest.mark.parametrize("shape", [{}, {"lacking": 1}, {"groups": ("sex",), "unknown": 0.1}], ids=str)
def test_the_updates_agree_on_two_registers(shape):
    toy = random_toy(6, registers=2, **shape)
    review = toy.review(60)
    results = [correct_counts(toy.counts, *review, method=m, replicates=2) for m in ("by-pattern", "pooled")]
    assert totals(results[0]) == pytest.approx(totals(results[1]))


@pytest.mark.parametrize("lacking", [0, 1])
def test_a_register_without_a_covariate_never_gains_it(lacking):
    toy = random_toy(7, registers=2, lacking=lacking)
    cells = correct_counts(toy.counts, *toy.review(80), replicates=10).cells
    alone = cells[cells["pattern"] == 1 << lacking]
    assert toy.counts.strata["sex"][alone["stratum"]].isna().all()


@pytest.mark.slow
def test_totals_are_unbiased_and_replicates_have_their_variance():
    toy = random_toy(8, people=2500)
    results = [correct_counts(toy.counts, *toy.review(300, s), replicates=40, seed=s) for s in range(100)]
    estimates = pd.DataFrame([totals(result) for result in results])
    errors = estimates - pd.Series(toy.true_totals())
    assert (errors.mean().abs() < 3.5 * errors.sem()).all()
    stated = np.mean([result.replicates.sum(axis=1).var(ddof=1) for result in results])
    # A variance from 100 draws is itself uncertain by 14%, and unseen errors add a little.
    assert 0.7 < stated / estimates.sum(axis=1).var() < 1.8


@pytest.mark.parametrize("missed", [(0.2, 0.2, 0.2), (0.35, 0.05, 0.2)], ids=["equal", "unequal"])
def test_missed_links_go_to_the_strata_that_lost_them(missed):
    """Spreading by the number of unlinked records would put most of them in the badly covered stratum."""
    random = np.random.default_rng(9)
    level = np.arange(9000) % 3
    on = random.random((9000, 2)) < np.column_stack([np.array([0.9, 0.3, 0.6])[level], np.full(9000, 0.7)])
    rows = link_badly(on, np.array(missed)[level], 0, seed=9)
    toy = Toy(rows, ("region",), lambda person, register: (str(person % 3),))
    results = [correct_counts(toy.counts, *toy.review(700, seed), replicates=2) for seed in range(15)]
    both = np.mean([result.cells.query("pattern == 3")["count"] for result in results], axis=0)
    assert both == pytest.approx(np.bincount(level[on.all(axis=1)]), rel=0.025)


@pytest.mark.parametrize("groups", [(), ("sex",)])
def test_a_falsely_linked_record_returns_to_its_own_stratum(groups):
    """New people are mostly women, and the rows free to take them mostly men's."""
    random = np.random.default_rng(14)
    sex = np.arange(6000) % 2
    on = random.random((6000, 2)) < np.column_stack([np.array([0.3, 0.9])[sex], np.full(6000, 0.5)])
    toy = Toy(link_badly(on, 0, 0.5, seed=14), ("sex",), lambda person, register: ("FM"[person % 2],), groups)
    results = [correct_counts(toy.counts, *toy.review(1500, seed), replicates=2) for seed in range(15)]
    new = np.mean([result.cells.query("pattern == 2")["count"] for result in results], axis=0)
    assert new == pytest.approx(np.bincount(sex[on[:, 1] & ~on[:, 0]]), abs=15)


def test_many_small_strata_are_spread_by_their_links():
    level = np.arange(9000) % 300
    random = np.random.default_rng(10)
    on = random.random((9000, 2)) < np.column_stack([np.where(level < 150, 0.9, 0.3), np.full(9000, 0.7)])
    toy = Toy(link_badly(on, 0.2, 0, seed=10), ("area",), lambda person, register: (f"{person % 300:03}",))
    results = [correct_counts(toy.counts, *toy.review(400, seed), replicates=2) for seed in range(15)]
    poor = np.mean([r.cells.query("pattern == 3 and stratum >= 150")["count"].sum() for r in results])
    assert poor == pytest.approx(on[level >= 150].all(axis=1).sum(), rel=0.05)


def test_precision_and_recall_count_a_link_to_the_wrong_person_twice():
    rows = [{0: p, 1: p} for p in range(16)]
    rows += [{0: 20, 1: 21}, {0: 21}, {0: 22, 1: 23}, {0: 24}, {1: 24}, {1: 25}]
    toy = Toy(rows)
    (step,) = correct_counts(toy.counts, *toy.review()).steps
    assert (step.links, step.false_links, step.missed_links) == (18, 2, 2)
    assert (step.precision, step.recall) == pytest.approx((16 / 18, 16 / 18))


def test_links_beyond_the_earlier_register_become_new_people_with_a_warning():
    rows = [{0: p, 1: p} for p in range(20)] + [{0: 20}, {1: 20}] + [{1: p} for p in range(100, 130)]
    toy = Toy(rows)
    design, answers = toy.review()
    result = correct_counts(toy.counts, design, answers.assign(true_pattern=1))
    assert totals(result) == pytest.approx({A | B: 21, B: 30})
    assert "30 more links from B" in result.warnings[0]


@pytest.mark.parametrize(("rejected", "said"), [(2, []), (20, ["10%"])])
def test_a_strict_review_gets_a_warning(rejected, said):
    toy = Toy([{0: p, 1: p} for p in range(200)] + [{1: p} for p in range(200, 300)])
    design, answers = toy.review()
    answers.loc[answers.query("observed > 0").index[:rejected], ["true_pattern", "link_correct"]] = 0, False
    assert re.findall(r"\d+%", " ".join(correct_counts(toy.counts, design, answers).warnings)) == said


def test_a_review_that_stops_at_the_first_partner_gets_a_warning():
    toy = Toy([dict.fromkeys(range(3), person) for person in range(200)])
    design, answers = toy.review()
    answers.loc[answers.query("step == 2").index[:30], "true_pattern"] = A
    assert "15% of the links of C" in correct_counts(toy.counts, design, answers).warnings[0]


def test_unanswered_records_reweight_their_class():
    toy = Toy(
        [{0: p, 1: p} for p in range(50)] + [{0: p} for p in range(50, 90)] + [{1: p} for p in range(70, 110)]
    )
    design, answers = toy.review()
    answers.loc[answers.query("observed == 0 and true_pattern == 0").index[:10], "true_pattern"] = pd.NA
    assert totals(correct_counts(toy.counts, design, answers))[A | B] == pytest.approx(50 + 40 * 20 / 30)


def test_a_class_without_answers_is_named():
    toy = random_toy(11)
    design, answers = toy.review(100)
    largest = design.loc[design["class_records"].idxmax()]
    answers.loc[answers["review_class"] == largest["review_class"], "true_pattern"] = pd.NA
    warnings = correct_counts(toy.counts, design, answers).warnings
    assert [each.code for each in warnings if largest["class_name"] in each] == ["review"]

    answers.loc[(answers["step"] == largest["step"]) & (answers["observed"] > 0), "true_pattern"] = pd.NA
    with pytest.raises(InputError, match="has no answers in class"):
        correct_counts(toy.counts, design, answers)
    steps = correct_counts(toy.counts, design, answers, method="none").steps
    assert [step.recall is None for step in steps] == [largest["step"] == s for s in (1, 2)]


def test_a_tiny_class_without_answers_borrows_with_a_warning():
    bands = iter(["likely"] * 10 + ["firm"] * 390 + ["no candidate"] * 100)
    rows = [{0: p, 1: p} for p in range(400)] + [{1: p} for p in range(400, 500)]
    toy = Toy([*rows, {0: 999}], band=lambda observed, correct: next(bands))
    design, answers = toy.review(20)
    tiny = design.query("band == 'likely'").iloc[0]
    result = correct_counts(toy.counts, design, answers[answers["review_class"] != tiny["review_class"]])
    assert tiny["class_name"] in result.warnings[0]
    assert totals(result) == pytest.approx(toy.true_totals())


def test_answers_that_do_not_fit_the_design_are_refused():
    toy = random_toy(12)
    design, answers = toy.review()
    with pytest.raises(InputError, match="repeated"):
        correct_counts(toy.counts, design, pd.concat([answers, answers.head(1)]))
    with pytest.raises(InputError, match="not linked before"):
        correct_counts(toy.counts, design, answers.assign(true_pattern=7))
    with pytest.raises(InputError, match="needs the review's answers"):
        correct_counts(toy.counts, design, None)


def test_the_order_of_the_answers_changes_nothing():
    toy = random_toy(13, unknown=0.1)
    design, answers = toy.review(80)
    first = correct_counts(toy.counts, design, answers, replicates=10, seed=1)
    second = correct_counts(toy.counts, design[::-1], answers[::-1], replicates=10, seed=1)
    np.testing.assert_allclose(first.replicates, second.replicates, atol=1e-8)
