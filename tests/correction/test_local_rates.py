"""Local error rates, against the perfect linkage of simulated regions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.correction.screened import as_records
from undercount.config.sections import Simulate
from undercount.correction.local_rates.evidence import Mixture
from undercount.correction.local_rates.shrinkage import shrink
from undercount.correction.weights import correct_counts
from undercount.review.reviewers.judging import judge
from undercount.review.reviewers.simulated import simulated_look
from undercount.studies.coverage import region_scenarios
from undercount.studies.simulate.error_model import ErrorModel, Gaps, StepRates
from undercount.studies.simulate.populations import crossed, log_linear
from undercount.studies.simulate.screening import BANDS, USUAL, with_screen

SCENARIOS = region_scenarios()
TWO_LISTS = SCENARIOS["regions, two lists"].errors


def reviewed(errors, seed, screen=True):
    random = np.random.default_rng(seed)
    linked = errors.link(random)[0]
    if screen:
        linked = with_screen(linked, {1: USUAL}, None, random)
    return linked, *linked.review({1: 200}, random)


def misses(linked, made, by):
    """By level, the corrected count of people less the perfect linkage's, and its standard error."""
    level = linked.counts.strata[by].to_numpy()
    tables = pd.DataFrame(np.vstack([made.cells["count"], made.replicates]).T)
    tables = tables.groupby(level[made.cells["stratum"]]).sum()
    true = linked.perfect["count"].groupby(level[linked.perfect["stratum"]]).sum()
    return (tables.pop(0) - true).to_numpy(), tables.std(axis=1).to_numpy()


def trials(name, seeds):
    return pd.DataFrame(
        [row for n in range(seeds) for row in SCENARIOS[name].trial(np.random.default_rng(n))]
    )


def test_sixty_regions_with_200_answers_get_intervals_that_hold_and_are_narrow():
    mean = trials("regions, two lists", 6).groupby("part")[["covered", "width"]].mean()
    assert mean.loc["regions", "covered"] >= 0.9
    assert mean.loc["poorest", "covered"] >= 0.85
    assert mean.loc["regions", "width"] < 7


@pytest.mark.parametrize(
    ("name", "seeds"),
    [("regions, no screen", 4), ("regions, no screen or bands", 8), ("regions, B lacks them", 2)],
)
def test_intervals_hold_where_little_shows_the_local_rates(name, seeds):
    assert trials(name, seeds).query("part == 'regions'")["covered"].mean() >= 0.85


def test_equal_rates_leave_regions_no_wider_apart_than_chance_does():
    equal = replace(
        TWO_LISTS, steps=(replace(TWO_LISTS.steps[0], missed=np.full(60, 0.07), falsely=np.zeros(60)),)
    )
    linked, *review = reviewed(equal, 0)
    made = correct_counts(linked.counts, *review)
    both = made.replicates[:, made.cells["pattern"] == 3]
    # 7% of a region's 1,120 links is 78 missed ones, with a binomial standard deviation of 8.5.
    assert (both - both.mean(axis=1, keepdims=True)).std(axis=0).mean() < 8.5


def test_margins_of_crossed_covariates_hold_and_totals_ignore_them():
    ages = log_linear(150_000, [0.8, 0.7], covariate="age", levels=dict.fromkeys("abcdef", 1 / 6))
    population = crossed(ages, "region", [f"{n:02}" for n in range(40)])
    missed = np.outer(np.geomspace(2, 0.5, 6), np.geomspace(0.02, 0.12, 40)).ravel()
    linked, design, answers = reviewed(ErrorModel(population, (StepRates(missed, missed / 20, BANDS),)), 0)
    made = correct_counts(linked.counts, design, answers)
    for by in ("age", "region"):
        error, se = misses(linked, made, by)
        assert np.sqrt(np.mean((error / se) ** 2)) < 1.5
    # Equal rates would miss the first age's 1,650 missed links by half.
    assert abs(misses(linked, made, "age")[0][0]) < 400

    nameless = replace(linked.counts, strata=pd.DataFrame({"cell": np.arange(240).astype(str)}, dtype=object))
    other = correct_counts(nameless, design, answers, replicates=2)
    totals = [each.cells.groupby("pattern")["count"].sum().tolist() for each in (made, other)]
    assert totals[0] == pytest.approx(totals[1])


def test_reviewers_who_slip_still_give_local_intervals_that_hold():
    linked, design, answers = reviewed(TWO_LISTS, 0)
    sample, truth, shown = as_records(answers)
    slipping = Simulate(overlooks=0.03, accepts=0.01)
    looks = simulated_look(slipping, sample["key"].tolist(), truth, shown, np.random.default_rng(0))
    judged = judge(linked.counts, design, sample, answers, looks.assign(look=0), None, 0)
    assert (judged.answers["share"] % 1 > 0).any()
    made = correct_counts(linked.counts, design, judged.answers, fallibility=judged.fallibility)
    error, se = misses(linked, made, "region")
    assert np.mean(np.abs(error) < 1.96 * se) >= 0.9


def test_classes_that_part_errors_from_the_rest_count_them_and_classes_alike_say_nothing():
    records, share = np.array([[30.0, 10], [970, 990]]), np.full(2, 0.02)
    seen, mean, *_ = Mixture(records, np.array([1 - 1e-9, 1e-9])).evidence(share, 1)
    assert seen * 0.98 == pytest.approx([30, 10], rel=1e-4)
    assert mean * 0.98 == pytest.approx([20, 20], rel=1e-4)
    assert Mixture(records, share).evidence(share, 1) == pytest.approx(0, abs=1e-9)


def test_shrinkage_recovers_the_spread_between_levels():
    """With gamma factors of shape 4 and five errors expected, the posterior is Gamma(4 + found, 9)."""
    random, expected = np.random.default_rng(0), np.full(5000, 5.0)
    true = random.gamma(4, 1 / 4, 5000)
    found, nothing = random.poisson(expected * true), (0 * expected,) * 3
    mean, variance = shrink(nothing, (found, expected, 1 + 0 * expected), scale=0.8, telling=True)
    assert np.abs(mean - (4 + found) / 9).mean() < 0.07
    # The variance is raised by the prior's share.
    assert np.mean(variance * mean**2) == pytest.approx((1 + 4 / 9) * np.mean((mean - true) ** 2), rel=0.2)


def test_one_poor_level_among_many_alike_keeps_its_rate():
    expected = np.full(200, 30.0)
    found = np.append(np.random.default_rng(0).poisson(expected[1:]), 150)
    mean, _ = shrink((found, expected, expected / 30), (0 * expected,) * 3, scale=0.8, telling=True)
    assert mean[-1] == pytest.approx(5, rel=0.1)


def test_tables_in_units_of_weight_are_no_surer_of_local_rates():
    linked, design, answers = reviewed(TWO_LISTS, 0, screen=False)
    counts = linked.counts
    heavy = replace(counts, rows=counts.rows.eval("rows = rows * 50"))
    plain = correct_counts(counts, design, answers, replicates=2)
    weighted = correct_counts(
        heavy, design.eval("records = records * 50"), answers.assign(share=50.0), replicates=2
    )
    assert weighted.cells["count"].to_numpy() / 50 == pytest.approx(plain.cells["count"].to_numpy(), abs=0.5)


def test_links_missed_by_a_register_without_the_region_may_lie_in_any():
    without_b = Gaps(np.array([[False], [True]]), np.array([[p != 2, p == 2] for p in range(4)], float))
    linked, *review = reviewed(replace(TWO_LISTS, gaps=without_b), 0)
    made = correct_counts(linked.counts, *review)
    both = (made.cells["pattern"] == 3).to_numpy()
    true = linked.perfect.query("pattern == 3")["count"].to_numpy()
    error = made.cells["count"].to_numpy()[both] - true
    assert np.mean(np.abs(error) < 1.96 * made.replicates[:, both].std(axis=0)) >= 0.9
