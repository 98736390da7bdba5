"""Transfers in a fit's strata and margins, and beside a stored table."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from undercount import fit
from undercount.estimation.table.stored import COMPANION_FILE, companion_bytes, own_table
from undercount.estimation.table.transfers import Transfer, Transfers
from undercount.files.csv_export import csv_bytes

STRATA = pd.DataFrame({"region": ["01", "01", "02", "02"], "sex": list("FMFM")}, dtype=object)
# Each stratum has 900 people on the lists, of 1,000.
TABLE = pd.DataFrame({"A": [1, 1, 0], "B": [1, 0, 1], "count": [400, 400, 100]}).merge(STRATA, how="cross")
PLAIN = own_table(TABLE, ["A", "B"], list(STRATA))
# A tenth of region 01 lives in 02, give or take 3%.
LEAVING = np.outer([0.1, 0.07, 0.13], [1, 1, 0, 0])
MOVES = Transfers(STRATA, np.full(4, 900.0), (Transfer("region", LEAVING, np.tile([0.0, 0, 1, 1], (3, 1))),))
MOVED = replace(PLAIN, transfers=MOVES)


def margins(table, **options):
    figures = fit(table, model="independence", **options).figures
    return figures, {"".join(each.levels.values()): each for each in figures.margins}


def test_only_the_moved_covariate_changes():
    (plain, before), (moved, after) = margins(PLAIN), margins(MOVED)
    assert replace(moved, strata=[], margins=[]) == replace(plain, strata=[], margins=[])
    assert (after["F"], after["M"]) == (before["F"], before["M"])
    assert (after["01"].estimate, after["02"].estimate) == pytest.approx((1800, 2200))
    assert after["01"].observed == pytest.approx(1620)
    assert after["01"].se == pytest.approx(np.hypot(before["01"].se, 60))
    assert np.ptp(after["01"].sampling_interval) == pytest.approx(2 * 1.96 * after["01"].se, rel=0.02)
    assert [each.estimate for each in moved.strata] == pytest.approx([900, 900, 1100, 1100])


def test_a_fit_with_fewer_covariates_moves_the_same_people():
    assert margins(MOVED, covariates=["region"])[1]["01"].estimate == pytest.approx(1800)
    assert margins(MOVED, covariates=["sex"])[1] == margins(PLAIN, covariates=["sex"])[1]


def test_an_outside_total_is_not_moved_twice():
    figures, after = margins(MOVED, known=pd.DataFrame({"region": ["02"], "total": [2200], "se": [5]}))
    assert after["02"].estimate == pytest.approx(2200, abs=30)
    assert (figures.known.figures[0].value, figures.known.figures[0].se) == (2200, 5)


@pytest.mark.parametrize("replicates", [None, TABLE["count"].to_numpy() + np.array([[1], [-1]])])
def test_the_transfers_are_stored_beside_the_table(tmp_path, replicates):
    about = {"lists": ["A", "B"], "covariates": list(STRATA), "fit_options": {}, "transfers": MOVES}
    (tmp_path / "table.csv").write_bytes(csv_bytes(TABLE))
    (tmp_path / COMPANION_FILE).write_bytes(companion_bytes(TABLE, replicates, **about))
    assert margins(tmp_path)[1] == margins(replace(MOVED, replicates=replicates))[1]
