import numpy as np
import pandas as pd
import pytest

from undercount.correction.lost_partners import lost_partners, partner_ranks

SAMPLE = pd.DataFrame({"key": [9, 17, 25, 33, 41], "linked_0": [8, 16, -1, -1, -1]})
CANDIDATES = pd.DataFrame(
    {"task": [9, 17, 17, 25, 33, 41], "partner": [8, 16, 48, 24, 32, 40], "rank": [3, 1, 2, 4, 1, 1]}
)
CONFIRMED = pd.DataFrame({"task": [9, 17, 25, 33, 41], "partner": [8, 48, 24, 56, -1]})


def test_only_partners_that_the_linker_did_not_choose_have_a_rank():
    np.testing.assert_array_equal(
        partner_ranks(CANDIDATES, SAMPLE, CONFIRMED), [np.nan, 2, 4, np.inf, np.nan]
    )


def test_candidates_stored_without_ranks_give_no_allowance():
    ranks = partner_ranks(pd.DataFrame({"record_id": ["a"]}), SAMPLE, CONFIRMED)
    assert lost_partners(pd.Series([10] * 5), ranks, 5) == (0, 0)


def test_the_manuals_formula_and_partners_added_by_hand():
    ranks = [1] * 44 + [3] * 6 + [np.nan] * 30
    lost = 500 * 0.25 * (6 + 2) / (50 * 0.75 + 2 / 0.06)
    se = (lost + lost**2 * (0.16 + 1.16 / 8)) ** 0.5
    assert lost_partners(pd.Series([10] * 80), pd.Series(ranks), 32) == pytest.approx((lost, se))
    assert lost_partners(pd.Series([10] * 81), pd.Series([*ranks, np.inf]), 32).links == pytest.approx(
        lost - 10
    )


@pytest.mark.parametrize("shown", [2, 5, 20])
def test_a_large_review_recovers_the_tail_that_the_model_assumes(shown):
    evenly = (np.arange(100_000) + 0.5) / 100_000
    # A fifth are not first, and a share k ** -0.4 of those lie beyond rank k.
    ranks = np.ceil((0.2 / evenly) ** 2.5)
    seen = pd.Series(ranks).where(ranks <= shown)
    found = lost_partners(pd.Series(1.0, seen.index), seen, shown)
    assert found.links == pytest.approx(20_000 / shown**0.4, rel=0.01)
