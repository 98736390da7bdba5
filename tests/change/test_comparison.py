"""The change between two played years, whose truth is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.change.two_years import SETTINGS, Played, Setting, lives, transitions, trial
from undercount.change.comparison import compare
from undercount.estimation import fit
from undercount.review.design.earlier_design import EarlierDesign
from undercount.review.design.sample_design import design_sample
from undercount.schemas.change import Change

SMALL = Setting(people=30_000, reviews=400, audited=800, ghosts=0.03)


@pytest.fixture(scope="module")
def pair():
    first, second = lives(SMALL, np.random.default_rng(5))
    old = Played(SMALL, first, 1)
    before, new = old.year(), Played(SMALL, second, 2, old)
    return old, new, before, new.year(), transitions(old, new)


def refitted(year, **options):
    table = replace(year.table, fit_options=year.table.fit_options | options)
    return replace(year, figures=replace(fit(table).figures, variance=year.figures.variance), table=table)


def test_the_accounts_add_up_and_count_who_came_and_went(pair):
    old, new, *years = pair
    change, (was, is_now) = compare(*years), (each.people["on"].any(axis=1) for each in (old, new))
    assert sum(change.accounts.values()) == pytest.approx(change.change)
    assert change.accounts["entered"] == (is_now & ~was).sum()
    assert change.accounts["left"] == -(was & ~is_now).sum()
    assert Change.from_dict(change.to_dict()) == change


def test_the_error_grows_as_less_is_shared(pair):
    _, _, before, after, moved = pair
    following, unrelated = compare(before, after, moved), compare(before, after)
    nothing = compare(before, replace(after, seed=1))
    assert following.se < unrelated.se < nothing.se == pytest.approx(nothing.independent_se)
    assert "registers" in unrelated.accounts
    assert "Neither run follows" in unrelated.assumptions[0]


def test_another_model_is_an_account_of_its_own_and_the_interval_holds_the_change_without_it(pair):
    _, _, before, after, moved = pair
    alike = compare(before, after, moved)
    change = compare(before, refitted(after, model="A*B + C + region"), moved)
    assert change.accounts["settings"] == pytest.approx(change.change - alike.change, abs=0.01)
    assert change.accounts["unobserved"] == pytest.approx(alike.accounts["unobserved"], abs=0.01)
    assert change.interval[0] < alike.change < change.interval[1]


def test_what_another_release_made_of_the_same_table_is_put_down_to_the_software(pair):
    _, _, before, after, moved = pair
    earlier = replace(
        before, figures=replace(before.figures, estimate=before.figures.estimate - 40), software={"a": 1}
    )
    assert compare(earlier, after, moved).accounts["software"] == pytest.approx(40, abs=0.01)


def test_a_range_for_dependence_mostly_cancels_if_the_same_people_are_unobserved(pair):
    _, _, before, after, moved = pair
    before, after = (refitted(year, dependence=[0.5, 3]) for year in (before, after))
    own = np.ptp(after.figures.interval)
    assert np.ptp(compare(*pair[2:]).interval) < np.ptp(compare(before, after, moved).interval) < own / 3
    assert np.ptp(compare(before, after).interval) > own


def test_errors_that_were_measured_draw_the_next_sample_to_their_classes(pair):
    old, new, *_ = pair

    def among_links(false_share):
        steps = [
            replace(
                step, classes=[replace(c, false_links=round(false_share * c.reviewed)) for c in step.classes]
            )
            for step in old.corrected.steps
        ]
        design = design_sample(new.counts, {1: 400, 2: 400}, EarlierDesign(old.counts, old.design, steps))
        return design.query("observed > 0").groupby("review_class")["class_sample"].first().sum()

    assert among_links(0.3) > 1.3 * among_links(0)


@pytest.mark.slow
@pytest.mark.parametrize("name", SETTINGS)
def test_intervals_hold_over_many_seeds_and_are_narrow(name):
    trials = pd.DataFrame(row for seed in range(1000, 1100) for row in trial(SETTINGS[name], seed)).query(
        "same_rows"
    )
    assert trials["held"].mean() >= 0.93
    assert trials["margins_held"].mean() >= 0.93
    assert trials["se"].mean() < 1.6 * (trials["error"] ** 2).mean() ** 0.5
    if name == "steady":
        assert (trials["se"] / trials["independent_se"]).mean() <= 0.5
        assert trials["new_answers"].mean() <= 0.4
