"""The audit's arithmetic, against worked examples and known truth."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.overcoverage.made_up import (
    by_pattern,
    counts_of,
    design_of,
    drawn,
    findings_of,
    residents,
    rows_of,
)
from undercount import InputError, fit
from undercount.config.sections import SimulateAudit
from undercount.overcoverage.audit.auditors import judge_looks, row_looks
from undercount.overcoverage.audit.findings import simulated_audit
from undercount.overcoverage.audit.sample_design import classes_of
from undercount.planning.audit_forecast import AuditForecast
from undercount.schemas.coverage_summaries import AuditClassTally, AuditSummary

A, B, AB = 1, 2, 3


def test_the_manuals_example():
    rows = rows_of(
        (A, 0, 0, 1), (B, 0, 0, 1), *((p, 0, 0, 1) for p in range(3, 8)), (A, 0, 0, 355), (A, 0, A, 100)
    )
    design = design_of(rows, 114, clean=0b110, registers=3)
    audited = pd.concat([rows.query("pattern == 1 and gone == 0")[:89], rows.query("gone > 0")[:25]])
    findings = findings_of(design, audited.assign(audit_class=0))
    # 1,000 people, on three independent lists with the chances 0.8, 0.5 and 0.2, and 100 ghosts on the first.
    corrected = {1: 420, 2: 80, 3: 320, 4: 20, 5: 80, 6: 20, 7: 80}
    result = residents(rows, findings, corrected, clean=0b110, registers=3)
    assert findings.totals.variance == pytest.approx([243.53], abs=0.005)
    assert (result.overcoverage.estimate, result.overcoverage.se**2) == pytest.approx(
        (100, 243.53), abs=0.005
    )
    assert [each.rate for each in result.overcoverage.registers] == pytest.approx([100 / 900, 0, 0])
    cells = result.correction.cells
    table = counts_of(rows, 3).keys_of(cells, []).assign(count=cells["count"])
    estimate = fit(table, model="independence", replicates=result.correction.replicates)
    capture = 1000 / (1 / 0.08 - 1 - (4 + 1 + 0.25))
    assert (estimate.estimate, estimate.se) == pytest.approx(
        (1000, (1.2**2 * 243.53 + capture) ** 0.5), abs=0.005
    )


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(1, 7), st.integers(0, 2), st.booleans(), st.integers(1, 30)), min_size=1)
)
def test_an_audit_of_every_row_leaves_exactly_the_residents(groups):
    rows = rows_of(*((pattern, stratum, pattern * ghost, size) for pattern, stratum, ghost, size in groups))
    design = design_of(rows, None, registers=3)
    result = residents(rows, findings_of(design, drawn(rows, design)), registers=3)
    left = rows.assign(left=rows["gone"] == 0).groupby(["pattern", "stratum"])["left"].sum()
    assert result.correction.cells["count"].tolist() == pytest.approx(left.tolist(), abs=1e-6)
    assert (result.overcoverage.estimate, result.overcoverage.se) == pytest.approx(
        ((rows["gone"] > 0).sum(), 0), abs=1e-6
    )


def test_a_larger_audit_holds_a_smaller_one_and_favours_single_rows():
    rows = rows_of((A, 0, 0, 3000), (B, 0, 0, 3), (AB, 0, 0, 3000))
    small, large = (classes_of(design_of(rows, size))["class_sample"] for size in (300, 900))
    assert (small.sum(), large.sum(), small[1]) == (300, 900, 3)
    assert (small <= large).all()
    assert large[0] / large[2] == pytest.approx((0.2 * 0.8 / (0.01 * 0.99)) ** 0.5, rel=0.02)


def test_the_forecast_is_the_variance_times_the_squared_slope():
    rows = rows_of((A, 0, 0, 356), (A, 0, A, 100), (AB, 0, 0, 500), (B, 0, 0, 50))
    tally = AuditClassTally(name="A", rows=456, sampled=114, answered=114, ghosts=25)
    so_far = AuditSummary(
        source="truth", awaiting=False, sampled=114, answered=114, unresolved=0, classes=[tally]
    )
    forecast = AuditForecast(counts_of(rows), design_of(rows, 114, clean=B), so_far, np.full((4, 1), 1.2))
    assert (forecast.variance(114), forecast.variance(456)) == pytest.approx((1.2**2 * 243.53, 0), abs=0.01)


class TestAtTheTruePattern:
    """Of 100 ghosts on both registers, 20 were not linked; nor were 200 of 1,000 residents."""

    rows = rows_of(
        (AB, 0, 0, 800), (AB, 0, AB, 80), (A, 0, 0, 500), (A, 0, A, 20), (B, 0, 0, 300), (B, 0, B, 20)
    )
    corrected = {AB: 1100, A: 300, B: 100}  # noqa: RUF012
    design = design_of(rows, None)

    def test_by_the_search(self):
        audited = drawn(self.rows, self.design)
        findings = findings_of(self.design, audited.assign(found_1=A * (audited["gone"] == B)))
        assert by_pattern(residents(self.rows, findings, self.corrected)) == pytest.approx(
            {AB: 1000, A: 300, B: 100}
        )

    def test_by_the_rate_of_missed_links(self):
        findings = findings_of(self.design, drawn(self.rows, self.design))
        result = residents(self.rows, findings, self.corrected, links=880, missed=220)
        assert by_pattern(result) == pytest.approx({AB: 1000, A: 300, B: 100})
        assert (result.overcoverage.estimate, result.overcoverage.se) == pytest.approx((100, 10))


def test_a_ghost_linked_to_a_resident_leaves_its_own_cell():
    rows = rows_of((AB, 0, 0, 90), (AB, 0, A, 10), (A, 0, 0, 50), (B, 0, 0, 50))
    design = design_of(rows, None)
    result = residents(rows, findings_of(design, drawn(rows, design)), {AB: 90, A: 60, B: 60})
    assert by_pattern(result) == pytest.approx({AB: 90, A: 50, B: 60})


@pytest.mark.parametrize(
    ("marks", "gone"),
    [([0, 0], 5), ([1, 1], 0), ([1, 0], 4), ([0], 5), ([None, 0], 5), ([1, None], 0), ([None, None], None)],
)
def test_a_record_without_a_firm_mark_follows_its_row(marks, gone):
    table = pd.DataFrame({"position": [0, 2][: len(marks)], "resident": pd.array(marks, "boolean")})
    (found,) = row_looks(table.assign(row=7, look=0, pattern=5))["gone"]
    assert pd.isna(found) if gone is None else found == gone


def test_unresolved_rows_reweight_their_class_and_are_counted_each_way():
    rows = rows_of((A, 0, 0, 600), (A, 0, A, 400), (B, 0, 0, 500), (AB, 0, 0, 5000))
    design = design_of(rows, 100, clean=B)
    audited = rows.query("pattern == 1").iloc[540:640].assign(audit_class=0)
    looks = audited[["row"]].assign(look=0, gone=pd.array([0] * 60 + [None] * 20 + [A] * 20, "Int64"))
    result = residents(rows, findings_of(design, audited, looks), clean=B)
    alone = result.variants.assign(count=result.correction.cells["count"]).iloc[0]
    assert alone.to_dict() == pytest.approx(
        {"unaudited": 1000, "count": 750, "unresolved_low": 600, "unresolved_high": 800}
    )
    assert "20% of the audited rows are unresolved" in result.correction.warnings[0]
    assert 250 + 2 * result.overcoverage.se > 400


def test_many_classes_without_ghosts_get_none_from_the_model_of_slips():
    """Sixty classes of 50 rows. Half of the first are ghosts, and ten rows were seen twice, alike."""
    audited = pd.DataFrame({"row": range(3000), "pattern": A, "stratum": 0}).eval("audit_class = row // 50")
    first = audited[["row"]].assign(look=0, gone=A * (audited["row"] < 25))
    looks = pd.concat([first, first[20:30].assign(look=1)]).astype({"gone": "Int64"})
    chance = judge_looks(audited, looks, 200, 0).chance
    assert chance[:50].sum() == pytest.approx(25, abs=1.5)
    assert chance[50:].sum() < 0.5


def test_a_class_without_answers_borrows_only_if_it_is_small():
    rows = rows_of((A, 0, 0, 800), (A, 0, A, 200), (B, 0, 0, 10), (AB, 0, 0, 5000))
    design = design_of(rows, 300)
    audited = drawn(rows, design)
    totals = findings_of(
        design, audited, audited.query("pattern != 2")[["row", "gone"]].assign(look=0)
    ).totals
    assert totals.rate[1] == totals.rate[0] > 0
    assert "'B' has no resolved answer" in totals.warnings[0]
    with pytest.raises(InputError, match=r"no resolved answer in 1 of its classes, such as 'A\+B'"):
        findings_of(design, audited, audited.query("pattern != 3")[["row", "gone"]].assign(look=0))


def test_ghosts_are_placed_in_the_strata_where_the_audit_finds_them():
    sizes = [(800, 200)] * 3 + [(800, 2400)]
    rows = rows_of(
        *(g for s, (n, x) in enumerate(sizes) for g in ((A, s, 0, n), (A, s, A, x), (AB, s, 0, 5000)))
    )
    design, covered = design_of(rows, 600, clean=B), []
    for seed in range(10):
        result = residents(rows, findings_of(design, drawn(rows, design, seed)), clean=B).correction
        covered.append((abs(result.cells["count"] - 800) < 2 * result.replicates.std(axis=0))[:4])
        # Spread by their rows alone, the last stratum would keep 1,650.
        assert result.cells["count"][3] < 1200
    assert np.mean(covered) >= 0.85


class TestAuditorsWhoSlip:
    rows = rows_of((A, 0, 0, 8000), (A, 0, A, 2000), (B, 0, 0, 5000), (AB, 0, 0, 85_000))
    design = design_of(rows, 1500, clean=0)

    def test_a_heavy_surprise_is_asked_again_among_as_many_others(self):
        audited = drawn(self.rows, self.design)
        slip = audited.query("pattern == 3").index[0]
        audited.loc[slip, "gone"] = AB
        again = findings_of(self.design, audited, fallible=True).second_look
        asked = audited.iloc[again.rows]
        assert slip in again.rows
        assert (asked["gone"] == 0).sum() == (asked["gone"] > 0).sum() < 5
        assert again.fewer.sum() == pytest.approx(85_000 / (audited["pattern"] == 3).sum())

    def test_a_large_audit_asks_rows_among_many_ghosts_again_whatever_their_answer(self):
        rows = rows_of((A, 0, 0, 15_000), (A, 0, A, 15_000), (AB, 0, 0, 170_000))
        design = design_of(rows, 6000, clean=0)
        audited = drawn(rows, design)
        assert not len(findings_of(design, audited, fallible=True).second_look.rows)
        audited.loc[audited.query("pattern == 3").index[0], "gone"] = AB
        again = findings_of(design, audited, fallible=True).second_look
        further = audited.iloc[again.rows].query("pattern == 1")
        assert len(further) == pytest.approx(0.04 * 6000, abs=1)
        assert (further["gone"] > 0).mean() == pytest.approx(0.5, abs=0.1)
        assert again.fewer.sum() == pytest.approx(170_000 / (audited["pattern"] == 3).sum())

    def test_second_looks_remove_the_bias(self):
        def ghosts(second_looks, seed):
            audited, auditor = (
                drawn(self.rows, self.design, seed),
                SimulateAudit(rejects=0.02, second_looks=second_looks),
            )
            truth = audited[["row", "gone"]].assign(look=0)
            return simulated_audit(
                auditor, self.design, audited.drop(columns="gone"), truth, seed
            ).totals.ghosts.sum()

        first, last = (np.array([ghosts(looks, seed) for seed in range(6)]) for looks in (0, 3))
        assert first.mean() == pytest.approx(2000 + 0.02 * 98_000, rel=0.15)
        assert abs(last.mean() - 2000) < 3 * last.std(ddof=1) / 6**0.5 < 400
