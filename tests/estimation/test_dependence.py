import pandas as pd
import pytest

from undercount import fit


def test_two_lists_with_a_fixed_odds_ratio():
    """Gerritse et al. (2015): the people on neither list are the odds ratio times n10 n01 / n11."""
    estimate = fit(pd.DataFrame({"A": [1, 1, 0], "B": [1, 0, 1], "count": [400, 600, 100]}))
    found = estimate.to_pandas("dependence")
    assert found["odds_ratio"].tolist() == pytest.approx([0.5, 2 / 3, 1, 1.5, 2])
    assert found["estimate"].tolist() == pytest.approx([1175, 1200, 1250, 1325, 1400])
    assert "1,400 at 2" in estimate.summary()


def test_a_table_alone_says_that_over_coverage_was_not_measured():
    estimate = fit(pd.DataFrame({"A": [1, 1, 0], "B": [1, 0, 1], "count": [400, 600, 100]}))
    assert estimate.to_dict()["overcoverage"] is None
    assert "Over-coverage  not measured" in estimate.summary()
