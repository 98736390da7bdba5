"""The allowance and the correction, on tables whose right answers follow from arithmetic."""

import numpy as np
import pandas as pd
import pytest

from undercount.correction.compatible_strata import Strata
from undercount.correction.replication import rows_by_step
from undercount.correction.updates import StepUpdate
from undercount.correction.weights import Correction
from undercount.presence.allowance import Allowance
from undercount.presence.dates import Dates
from undercount.presence.findings import unreached_warnings
from undercount.presence.reach import first_day, last_day
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.night import HELD, LEFT, NIGHT, Reach

OFF, ON, GONE = range(3)
HISTORY, SNAPSHOT, BOTH = 1, 2, 3
NO_TURNOVER = pd.DataFrame(
    {"pattern": [BOTH], "stratum": ON, "late_arrival": False, "early_exit": False, "rows": 0}
)


def linkage(*rows, ages=("any",)):
    states = [("1", None), ("1", HELD), ("0", LEFT)]
    strata = pd.DataFrame([(scope, age, night) for age in ages for scope, night in states], dtype=object)
    return LinkageCounts(
        ("population", "health"),
        strata.set_axis(["in_scope", "age", NIGHT], axis=1),
        (),
        pd.DataFrame(rows, columns=["pattern", "stratum", "rows"]),
        pd.DataFrame({"step": [1], "observed": 0, "band": "any", "stratum": 0, "records": 1}),
    )


def allowance(counts, day=-100, turnover=NO_TURNOVER, unaudited=None):
    cells = counts.rows.assign(count=1.0 * counts.rows["rows"], uncorrected=counts.rows["rows"])
    corrected = Correction(pd.DataFrame(), pd.DataFrame(), cells, None, [], [])
    dates = Dates({0: Reach(first=-364, last=0)}, (), {1: day}, {})
    return Allowance(counts, corrected, turnover, dates, unaudited, seed=1)


USUAL = (
    (BOTH, ON, 9_800),
    (BOTH, GONE, 200),
    (HISTORY, ON, 900),
    (HISTORY, GONE, 5_000),
    (SNAPSHOT, OFF, 1_000),
)


def test_people_off_the_history_go_at_the_rate_of_those_with_their_pattern():
    found = allowance(linkage(*USUAL))
    assert found.people[0] == pytest.approx(1_000 * 200 / 10_000)
    # Chance among the 1,000, the rate's own error, and that of taking one for the other.
    assert found.people[1:].std() == pytest.approx(np.sqrt(20 + 20**2 / 200 + 6**2), rel=0.2)
    corrected = found.correction()
    assert corrected.cells["count"].tolist() == pytest.approx([9_800, 200, 900, 5_000, 980])
    assert corrected.replicates.mean(axis=0) == pytest.approx(corrected.cells["count"])
    assert corrected.weights["weight"].min() == pytest.approx(0.98)


def test_the_rate_is_that_of_like_people():
    young = (BOTH, ON, 9_900), (BOTH, GONE, 100)
    old = (BOTH, 3 + ON, 9_000), (BOTH, 3 + GONE, 1_000), (SNAPSHOT, 3 + OFF, 1_000)
    assert allowance(linkage(*young, *old, ages=("young", "old"))).people[0] == pytest.approx(100, rel=0.02)


def test_arrivals_after_the_history_ends_follow_its_last_year():
    counts = linkage((BOTH, ON, 9_000), (SNAPSHOT, OFF, 1_000))
    found = allowance(counts, day=73, turnover=NO_TURNOVER.assign(late_arrival=True, rows=450))
    # The history has 365 days, and the first does not count.
    assert found.people[0] == pytest.approx(450 * 73 / 364 / 0.9)


def test_exits_before_the_history_begins_follow_its_first_year():
    counts = linkage((BOTH, ON, 9_000), (SNAPSHOT, OFF, 1_000))
    found = allowance(counts, day=-364 - 73, turnover=NO_TURNOVER.assign(early_exit=True, rows=450))
    assert found.people[0] == pytest.approx(450 * 73 / 365 / 0.9)


def test_what_an_audit_measures_gets_no_allowance():
    assert allowance(linkage(*USUAL), unaudited=0).people[0] == 0
    assert allowance(linkage(*USUAL), unaudited=SNAPSHOT).people[0] == pytest.approx(20)


def test_missed_links_lead_to_the_absent_as_often_as_links_do():
    counts = linkage(*USUAL)
    earlier, rows = rows_by_step(counts, 3)
    as_linked, missed = rows[2:], np.zeros((1, 2, 3))
    missed[0, 1, OFF] = 100
    update = StepUpdate(Strata(counts), earlier, as_linked)
    table, _ = update.by_pattern(earlier[None], as_linked[None] - missed[:, ::-1], missed)
    assert table[0, BOTH] == pytest.approx([0, 9_898, 202], abs=0.01)
    assert table[0, HISTORY] == pytest.approx([0, 802, 4_998], abs=0.01)


def test_a_false_link_to_an_absent_person_gives_a_resident_back():
    counts = linkage(*USUAL)
    moved = Strata(counts).blanking(rows_by_step(counts, 3)[-1]).toarray().argmax(axis=1).reshape(4, 3)
    assert moved[SNAPSHOT, GONE] == 3 * SNAPSHOT + OFF
    assert moved[HISTORY, GONE] == 3 * HISTORY + GONE


def test_snapshots_without_a_history_say_what_cannot_be_known():
    (doubt,) = unreached_warnings(linkage(*USUAL), Dates({}, (), {0: 0, 1: 120}, {}))
    assert doubt.code == "night"
    assert "dates of health. " in doubt
    assert not unreached_warnings(linkage(*USUAL), Dates({}, (), {0: 0, 1: 0}, {}))


def test_stray_dates_do_not_stretch_a_history():
    days = pd.Series(50, range(-400, 91))
    strays = pd.Series(1, [-9_000, 700, 701, 13_000])
    assert (first_day(pd.concat([days, strays])), last_day(pd.concat([days, strays]))) == (-400, 90)
