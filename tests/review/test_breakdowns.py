"""Precision and recall by threshold, and errors by group, against known truth."""

import numpy as np
import pandas as pd
import pytest

from tests.correction.toy import random_toy
from tests.review.scored_pairs import ScoredPairs
from undercount.correction.link_quality import step_quality
from undercount.review.design.sample_design import design_sample
from undercount.review.errors.by_group import MOST_LEVELS, errors_by_group
from undercount.review.errors.by_threshold import quality_by_threshold
from undercount.review.errors.totals import step_errors
from undercount.review.reviewers.fallibility import Fallibility

WEIGHTS = (-4, -2, 0, 2, 4, 8, 12)


@pytest.fixture(scope="module")
def pairs():
    return ScoredPairs(0)


def accuracy(estimates, errors, truth):
    """Arrays by seed and figure. By figure: the bias, the coverage, and the stated error over the true."""
    misses = np.array(estimates) - np.array(truth)
    rmse = np.sqrt((misses**2).mean(axis=0))
    stated = np.sqrt(np.mean(np.square(errors), axis=0))
    covered = (abs(misses) <= 1.96 * np.array(errors)).mean(axis=0)
    return pd.DataFrame(
        {"bias": misses.mean(axis=0), "rmse": rmse, "coverage": covered, "width": stated / rmse.clip(1e-9)}
    )


def threshold_study(pairs, size, seeds):
    weights = [weight for weight in WEIGHTS if weight >= 0 or pairs.screened]
    truth = [figure for weight in weights for figure in pairs.quality(pairs.threshold + weight)]
    linkage, estimates, errors = pairs.linkage, [], []
    for found, answers in pairs.reviews(size, seeds):
        curve = {round(each.match_weight): each for each in quality_by_threshold(found, answers, linkage)}
        points = [curve[pairs.threshold + weight] for weight in weights]
        estimates.append([figure for each in points for figure in (each.precision, each.recall)])
        errors.append([figure for each in points for figure in (each.precision_se, each.recall_se)])
    index = pd.MultiIndex.from_product([weights, ["precision", "recall"]])
    return accuracy(estimates, errors, truth).set_index(index)


def group_study(pairs, size, seeds):
    estimates, errors = [], []
    for found, _ in pairs.reviews(size, seeds):
        rows = errors_by_group(found, pairs.counts.strata["region"])
        estimates.append([each.false_rate for each in rows] + [each.missed_rate for each in rows])
        errors.append([each.false_rate_se for each in rows] + [each.missed_rate_se for each in rows])
    index = pd.MultiIndex.from_product([["false", "missed"], range(pairs.regions)])
    return accuracy(estimates, errors, pd.concat(pairs.rates())).set_index(index)


def test_a_full_review_gives_what_linking_again_gives(pairs):
    ((errors, answers),) = pairs.reviews(None, [0])
    for point in quality_by_threshold(errors, answers, pairs.linkage)[::2]:
        truth = pairs.quality(point.match_weight)
        if point.match_weight >= 0:
            assert (point.precision, point.recall) == pytest.approx(truth)
            assert point.links == len(pairs.links(point.match_weight))
        else:
            # Which free row a record would take is assumed.
            assert (point.precision, point.recall) == pytest.approx(truth, abs=0.003)
        assert (point.precision_se, point.recall_se) == pytest.approx((0, 0), abs=1e-9)
    false, missed = pairs.rates()
    rows = errors_by_group(errors, pairs.counts.strata["region"])
    assert [row.false_rate for row in rows] == pytest.approx(false.tolist())
    assert [row.missed_rate for row in rows] == pytest.approx(missed.tolist())


@pytest.mark.parametrize("slipping", [False, True])
def test_the_threshold_used_and_a_group_of_everybody_repeat_the_steps_own_figures(slipping):
    pairs = ScoredPairs(1, 4000, threshold=np.log2(9))
    ((errors, answers),) = pairs.reviews(300, [0])
    if slipping:
        shares = np.random.default_rng(0).normal(1, 0.1, (50, len(answers)))
        shares[:, ~errors.answers.wrong] = 1
        design, fallibility = design_sample(pairs.counts, {1: 300}), Fallibility(shares, {}, {1: (20, 8)})
        errors = next(step_errors(pairs.counts, design, answers, fallibility))
    step = step_quality(errors.classes, errors)
    own = pytest.approx((step.precision, step.precision_se, step.recall, step.recall_se))
    (used,) = [point for point in quality_by_threshold(errors, answers, pairs.linkage) if point.used]
    assert (used.threshold, used.links) == pytest.approx((0.9, step.links))
    assert (used.precision, used.precision_se, used.recall, used.recall_se) == own
    (row,) = errors_by_group(errors, pd.Series(["all"] * pairs.regions, name="country"))
    assert (1 - row.false_rate, row.false_rate_se, 1 - row.missed_rate, row.missed_rate_se) == own


def test_a_sample_without_scores_gives_no_curve(pairs):
    ((errors, answers),) = pairs.reviews(100, [0])
    assert quality_by_threshold(errors, answers.drop(columns="link_score"), pairs.linkage) is None


def test_without_a_screen_no_lower_threshold_is_tried():
    pairs = ScoredPairs(0, 2000, screened=False)
    ((errors, answers),) = pairs.reviews(100, [0])
    assert quality_by_threshold(errors, answers, pairs.linkage)[0].used


def test_missed_links_have_no_rate_by_what_the_register_lacks():
    toy = random_toy(2, registers=2, lacking=1)
    (errors,) = step_errors(toy.counts, *toy.review())
    by_sex, by_age = (errors_by_group(errors, toy.counts.strata[name]) for name in ("sex", "age"))
    assert [(row.level, row.missed_rate) for row in by_sex] == [("F", None), ("M", None)]
    assert all(row.false_rate > 0 for row in by_sex)
    assert all(row.missed_rate > 0 for row in by_age)


def test_errors_of_unknown_level_are_shared_out_and_not_lost(pairs):
    ((errors, _),) = pairs.reviews(None, [0])
    # The poor region has no name.
    rows = errors_by_group(errors, pd.Series(["a", "a", "b", "b", None], name="part"))
    recall = step_quality(errors.classes, errors).recall
    assert np.mean([row.missed_rate for row in rows]) == pytest.approx(1 - recall, rel=0.01)


def test_ten_thousand_regions_give_the_largest_and_the_rest_together():
    toy = ScoredPairs(0, 10_150, regions=10_000, screened=False)
    ((errors, _),) = toy.reviews(500, [0])
    rows = errors_by_group(errors, toy.counts.strata["region"])
    assert len(rows) <= MOST_LEVELS + 1
    assert rows[-1].level is None
    assert all(row.level < "R00150" for row in rows[:-1])
    assert sum(row.links for row in rows) == errors.classes.links.sum()


def assert_sound(study, seeds, widest):
    # Errors too rare for any of the reviews to meet are a bias of up to 0.05 points.
    assert (abs(study["bias"]) < 3.5 * study["rmse"] / len(seeds) ** 0.5 + 0.0005).all()
    assert study["coverage"].mean() > 0.9
    assert study["width"].median() < widest


def test_the_errors_are_honest(pairs):
    seeds = range(40)
    assert_sound(threshold_study(pairs, 500, seeds).loc[0:], seeds, 1.5)
    assert_sound(group_study(pairs, 500, seeds), seeds, 1.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("records", "regions", "screened"), [(20_000, 5, True), (20_000, 5, False), (60_000, 30, True)]
)
def test_over_many_reviews(records, regions, screened):
    pairs, seeds = ScoredPairs(9, records, regions, screened=screened), range(3000, 3200)
    curve, groups = threshold_study(pairs, 500, seeds), group_study(pairs, 500, seeds)
    print(curve.round(4), groups.groupby(level=0).agg(["min", "mean", "max"]).round(4).T, sep="\n")
    assert_sound(curve.loc[0:], seeds, 1.5)
    assert_sound(groups, seeds, 2)
    assert (abs(curve["bias"]) < 0.003).all()
