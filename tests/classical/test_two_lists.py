import math

import numpy as np
import pandas as pd
import pytest

from tests.classical.capture_tables import frame, two_lists
from undercount import classical
from undercount.errors import InputError, NoEstimateError

COUNTS = (400, 300, 100)


def test_petersen_and_chapman_follow_their_formulas():
    petersen = classical.petersen(*COUNTS)
    assert petersen.estimate == pytest.approx(700 * 500 / 400)
    assert petersen.se**2 == pytest.approx(700 * 500 * 300 * 100 / 400**3)
    assert classical.chapman(*COUNTS).estimate == pytest.approx(701 * 501 / 401 - 1)
    assert classical.chapman(0, 9, 4).estimate == pytest.approx(49)
    with pytest.raises(NoEstimateError):
        classical.petersen(0, 9, 4)


def test_sequences_are_strata_that_stand_alone():
    counts = [400, 10], [300, 30], [100, 50]
    assert [s["estimate"] for s in classical.petersen(*counts).strata] == pytest.approx([875, 240])
    assert classical.chapman(*counts).estimate == pytest.approx(701 * 501 / 401 + 41 * 61 / 11 - 2)


@pytest.mark.parametrize(
    ("estimator", "false_link", "by_list"),
    [
        (classical.ding_fienberg, 0.04, (0.04, 0)),
        (classical.di_consiglio_tuoto, 0.04, (0.04, 0.04)),
        (classical.de_wolf, (0.01, 0.06), (0.01, 0.06)),
    ],
)
def test_each_recovers_the_population_from_its_own_expected_counts(estimator, false_link, by_list):
    strata = [two_lists(5000, 0.8, 0.5, 0.9, *by_list), two_lists(2000, 0.4, 0.6, 0.9, *by_list)]
    counts = np.array([list(stratum.values()) for stratum in strata]).T
    result = estimator(*counts, recall=0.9, false_link=false_link)
    assert [stratum["estimate"] for stratum in result.strata] == pytest.approx([5000, 2000])
    perfect, petersen = estimator(*COUNTS, recall=1, false_link=0), classical.petersen(*COUNTS)
    assert (perfect.estimate, perfect.se, perfect.interval) == (875, petersen.se, petersen.interval)


def test_di_consiglio_tuoto_equals_equations_1_to_3_of_bakker_et_al():
    (x11, x12, x21), alpha, beta = COUNTS, 0.93, 0.03
    top = 2 * beta * x11 + beta * x12 + beta * x21 - x11
    t1, t2 = top / ((2 * beta - alpha) * (x11 + x21)), top / ((2 * beta - alpha) * (x11 + x12))
    printed = sum(COUNTS) / (t1 + t2 - (alpha * t1 * t2 + beta * (t1 + t2 - 2 * t1 * t2)))
    result = classical.di_consiglio_tuoto(*COUNTS, recall=alpha, false_link=beta)
    assert (result.estimate, result.uncorrected) == pytest.approx((printed, 875))


def test_racinskij_gives_the_papers_equations_1_and_4():
    result = classical.racinskij(*COUNTS, reviewed=140, false_negatives=7, false_positives=2)
    y = np.repeat([1, -1, 0], [7, 2, 131])
    size = 700 * 500 / (400 + 700 * y.mean())
    p1, p2 = 700 / size, 500 / size
    review = 700**2 * (1 - 0.2) / 140 * y.var(ddof=1)
    assert result.estimate == pytest.approx(size)
    assert result.se**2 == pytest.approx(size * (1 - p1) * (1 - p2) / (p1 * p2) + review / (p1 * p2) ** 2)


def test_df_plus_scales_the_overlap_and_has_a_ratio_estimators_variance():
    result = classical.df_plus(*COUNTS, reviewed=140, linked=75, false_negatives=7, false_positives=2)
    linked, matched = np.repeat([[1, 1], [1, 0], [0, 1], [0, 0]], [73, 2, 7, 58], axis=0).T
    ratio = 80 / 75
    variance = 0.8 * (matched - ratio * linked).var(ddof=1) / (140 * linked.mean() ** 2)
    assert result.estimate == pytest.approx(875 / ratio)
    assert result.to_dict()["variance"]["review"] == pytest.approx((875 / ratio**2) ** 2 * variance)


def test_a_rematch_without_errors_changes_nothing_and_warns():
    result = classical.racinskij(*COUNTS, reviewed=50, false_negatives=0, false_positives=0)
    assert result.estimate == pytest.approx(875)
    assert "fewer than five errors" in result.warnings[0]


def test_each_stratum_can_have_its_own_rematch():
    counts = {"11": 400, "10": 300, "01": 100}
    table = pd.concat([frame(counts, sex="f"), frame(counts, sex="m")])
    samples = pd.DataFrame(
        {"sex": ["m", "f"], "reviewed": 140, "false_negatives": [7, 3], "false_positives": 2}
    )
    result = classical.correct(table, method="racinskij", by_stratum=samples)
    alone = [classical.racinskij(*COUNTS, reviewed=140, false_negatives=n, false_positives=2) for n in (3, 7)]
    assert [s["estimate"] for s in result.strata] == pytest.approx([one.estimate for one in alone])
    assert result.se == pytest.approx(math.hypot(*(one.se for one in alone)))


def test_the_review_size_is_the_least_that_reaches_the_target():
    size, p1, p2 = 100_000, 0.9, 0.8
    missed, false = 0.05 * size * p1 * p2, 0.02 * size * p1 * (1 - p2)
    y = np.repeat([1, -1, 0], np.round([missed, false, size * p1 - missed - false]).astype(int))

    def se(n):
        review = len(y) ** 2 * (1 - n / len(y)) / n * y.var(ddof=1)
        return math.sqrt(size * (1 - p1) * (1 - p2) / (p1 * p2) + review / (p1 * p2) ** 2)

    counts = two_lists(size, p1, p2, 0.95, 0.02).values()
    needed = classical.review_size(*counts, recall=0.95, false_link=0.02, target_se=500)
    assert se(needed) <= 500 < se(needed - 1)
    with pytest.raises(InputError, match=r"with perfect linkage it is 52\.7"):
        classical.review_size(*counts, recall=0.95, false_link=0.02, target_se=50)


def test_a_pilot_that_just_meets_the_target_needs_its_own_size():
    table = frame({"11": 400, "10": 300, "01": 100})
    sample = {"reviewed": 140, "false_negatives": 7, "false_positives": 2}
    se = classical.correct(table, method="racinskij", rematch=sample).se
    assert (
        classical.correct(table, method="racinskij", rematch=sample, target_se=se + 1e-6).review_size == 140
    )


def test_impossible_results_are_explained():
    with pytest.raises(NoEstimateError, match=r"571\.4 true matches, but second has only 500"):
        classical.ding_fienberg(*COUNTS, recall=0.7, false_link=0)
    with pytest.raises(NoEstimateError, match="more false links than the 10 links"):
        classical.di_consiglio_tuoto(10, 300, 100, recall=0.9, false_link=0.1)
    with pytest.raises(InputError, match="first list has only 700"):
        classical.racinskij(*COUNTS, reviewed=701, false_negatives=1, false_positives=1)
    with pytest.raises(InputError, match="must include the false positives"):
        classical.df_plus(*COUNTS, reviewed=70, linked=1, false_negatives=1, false_positives=2)


def test_an_interval_can_reach_below_a_corrected_count_of_observed_people():
    result = classical.racinskij(684, 216, 116, reviewed=90, false_negatives=5, false_positives=1)
    # It stops at that count's own lower limit, which lies between these.
    assert result.estimate - 1.96 * result.se <= result.interval[0] < result.observed - result.se
