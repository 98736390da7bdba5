import numpy as np
import pytest

from undercount.studies import measures


def test_bias_is_paired_and_skips_failures():
    assert measures.bias([11, 23, np.nan], [10, 20, 30]) == pytest.approx((2, 1))
    assert measures.failures([1, np.nan, np.inf]) == 2


def test_a_missing_interval_does_not_cover():
    assert measures.coverage([0, 5, 6, np.nan], [9, 5, 9, np.nan], 5) == (0.5, 0.25)


def test_no_values_give_no_measure():
    for measure in (measures.mean([np.nan]), measures.standard_deviation([1])):
        assert np.isnan(measure).all()


@pytest.mark.parametrize("measure", [measures.mean, measures.standard_deviation])
def test_errors_match_the_spread_over_repeated_studies_of_skewed_estimates(measure):
    values, errors = np.array([measure(row) for row in np.random.default_rng(0).gamma(2, size=(800, 500))]).T
    assert errors.mean() == pytest.approx(values.std(), rel=0.1)
