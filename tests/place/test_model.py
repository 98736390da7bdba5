"""The model of wrong values, on perfect links whose truth is known."""

import numpy as np
import pandas as pd
import pytest

from tests.place.movers import Movers, scores
from undercount.place.checks import count_checks
from undercount.place.signatures import pair_disagreement, prior_log_odds, shown_wrong


def measured(movers, audited=0, **how):
    return pd.concat(movers.measured(seed, audited, **how) for seed in (200, 201, 202))


def first_error(table):
    return np.sqrt(((table["first"] / table["truth"] - 1) ** 2).mean())


def test_the_registers_alone_halve_the_error_and_the_intervals_hold():
    table = measured(Movers())
    holds, error, _ = scores(table)
    assert holds >= 0.9
    assert error < first_error(table) / 2
    assert (table["se"] / table["truth"]).mean() < first_error(table)
    assert table["estimate"].sum() == pytest.approx(table["truth"].sum(), abs=1e-6)


def test_an_audit_gives_intervals_at_most_twice_as_wide_as_they_need_be():
    table = measured(Movers(), 1500)
    holds, error, width = scores(table)
    assert holds >= 0.9
    assert error < first_error(table) / 3
    assert width < 2


def test_a_followed_order_moves_nobody_and_still_holds():
    table = measured(Movers(), followed=True)
    assert (table["estimate"] == table["first"]).all()
    holds, _, width = scores(table)
    assert holds >= 0.9
    assert width < 2


def test_an_audit_of_every_row_leaves_no_error():
    table = Movers(4_000).measured(0, 10**6)
    assert table["estimate"].to_numpy() == pytest.approx(table["truth"], abs=1e-3)
    assert table["se"].max() < 1e-3


def test_disagreement_is_a_share_of_pairs():
    # 90 rows have three equal pairs, 10 have one, and a single value makes no pair.
    assert pair_disagreement(["111-", "122-", "100-"], np.array([90, 10, 50])) == pytest.approx(20 / 300)


def test_further_registers_show_how_often_fewer_are_wrong():
    signatures, people = ["10-", "01-", "11-", "12-"], np.array([5, 5, 90, 10])
    rates = shown_wrong(signatures, people, np.array([[0, 0, 0, 0.8]]))
    assert rates[0] == pytest.approx([0.08, 0.02, 0, 0])


def test_dates_outweigh_a_majority():
    assert prior_log_odds("122s") < 0 < prior_log_odds("122-") < prior_log_odds("122W")


def test_a_survey_counts_by_its_weights_and_its_clusters():
    def checks(clusters):
        true = ["b"] * 10 + ["a"] * 90
        rows = pd.DataFrame(
            {"signature": "11-", "own": "a", "other": None, "true": true, "cluster": clusters}
        )
        return count_checks(rows.assign(rows=1, weight=7.0), ["11-"], pd.Index(["a", "b"]), np.array([9, 1]))

    assert checks(np.arange(100)).neither == pytest.approx([10])
    # Ten clusters that are each all right or all wrong tell as much as ten people.
    assert checks(np.arange(100) // 10).neither == pytest.approx([1])
