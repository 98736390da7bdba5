"""The time that a run says is left."""

import logging

import pytest

from undercount.runs import progress
from undercount.runs.progress import Workload, time_left


@pytest.mark.parametrize(
    ("elapsed", "expected", "line", "left"),
    [
        (75, [], "1:15 gone", None),
        (75, [100], "1:15 gone; about 30 s left", 25),
        (60, [420, 600, 6600], "1:00 gone; about 6 min left, then about 2.0 h to follow", 7560),
        (130, [100, 180], "2:10 gone, which is longer than expected; about 3 min to follow", None),
    ],
)
def test_the_line(elapsed, expected, line, left):
    assert time_left(elapsed, expected) == (line, left)


def test_a_quick_cluster_shortens_sparks_tasks_and_not_the_drivers():
    workload, ahead = Workload([3e8, 2e8], cells=1e5), ["link-1", "estimate"]
    usual = workload.seconds(ahead, {})
    quick = workload.seconds(ahead, {"prepare-0": workload.usual_seconds("prepare-0") / 10})
    assert quick == pytest.approx([usual[0] / 10, usual[1]], rel=0.05)


def test_a_history_is_prepared_by_its_rows_and_linked_by_its_records():
    plain, history = Workload([1e7, 1e7]), Workload([1e7, 1e7], rows=[3e7, 1e7])
    tasks = ["prepare-0", "prepare-1", "link-1"]
    ratios = [history.usual_seconds(task) / plain.usual_seconds(task) for task in tasks]
    assert ratios == pytest.approx([3, 1, 1], rel=0.02)


def test_a_run_logs_the_time_left(copy, caplog, monkeypatch):
    monkeypatch.setattr(progress, "_EVERY_SECONDS", 0.02)
    with caplog.at_level(logging.INFO, "undercount"):
        copy.run("correction=pooled", stage="weight")
    assert any(
        getattr(record, "seconds_left", None) and "left" in record.message for record in caplog.records
    )
