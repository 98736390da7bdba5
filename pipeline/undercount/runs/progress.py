"""Lines of progress during a long task, with the time that is left."""

import contextlib
import logging
import math
import statistics
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from undercount.runs.context import Run
from undercount.runs.folder.receipts import Prepared
from undercount.runs.task import Task

logger = logging.getLogger(__name__)

_EVERY_SECONDS = 15.0
# Microseconds on two cores, from the rehearsal. Only their ratios matter once a task has been timed.
_PER_RECORD = {
    "prepare": 12, "link": 4, "classes": 4.5, "screen": 3, "sample": 0.5, "candidates": 2, "audit": 1.2,
    "persons": 5, "lots": 1.5, "linked": 0.8, "population": 3.5,
}  # fmt: skip
_PER_CELL = {"weight": 230, "tabulate": 70, "replicates": 40, "estimate": 840, "report": 100}
_SLOWER_WITH_LISTS, _LISTS_FACTOR = ("link", "screen", "candidates", "audit"), 2
_FIXED_SECONDS = 3.0
# The usual pace counts for as much as a task of this length.
_PRIOR_SECONDS = 10.0
_BYTES_PER_RECORD = 50


@dataclass(frozen=True)
class Workload:
    """Manual: performance.md#the-time-left"""

    records: Sequence[float]
    cells: float = 0
    has_lists: bool = False
    deduplicated: Sequence[int] = ()
    rows: Sequence[float] = ()
    """As read, where several can make one record."""

    def usual_seconds(self, task: str) -> float:
        kind, _, number = task.partition("-")
        if task in _PER_CELL or not (task in _PER_RECORD or number.isdigit()):
            return _PER_CELL.get(task, 0) * self.cells / 1e6
        records, factor = sum(self.records), _LISTS_FACTOR if self.has_lists else 1
        if kind == "link":
            records = max(self.records[: int(number)]) + self.records[int(number)]
        elif kind == "prepare":
            rows = (self.rows or self.records)[int(number)]
            records = rows * (1 + 2 * factor if int(number) in self.deduplicated else 1)
        return (
            _FIXED_SECONDS + _PER_RECORD[kind] * records * (factor if kind in _SLOWER_WITH_LISTS else 1) / 1e6
        )

    def seconds(self, tasks: Sequence[str], timed: Mapping[str, float]) -> list[float]:
        """Spark's tasks go at the pace of those `timed`. The driver's gain nothing from a cluster."""
        on_spark = [task for task in timed if task not in _PER_CELL]
        taken, usual = (sum(map(of, on_spark)) for of in (timed.__getitem__, self.usual_seconds))
        pace = (taken + _PRIOR_SECONDS) / (usual + _PRIOR_SECONDS)
        return [self.usual_seconds(task) * (1 if task in _PER_CELL else pace) for task in tasks]


@contextlib.contextmanager
def progress(run: Run, ahead: Sequence[Task]) -> Iterator[None]:
    """While the first of the tasks `ahead` is built."""
    stop, start = threading.Event(), time.monotonic()
    names = [task.name for task in ahead if task.name != "audit" or run.config.audit]
    timed = {name: receipt.seconds for name, receipt in run.receipts.items()}
    workload = _workload(run)
    expected = workload.seconds(names, timed) if workload else []

    def report() -> None:
        while not stop.wait(_EVERY_SECONDS):
            with contextlib.suppress(Exception):
                text, left = time_left(time.monotonic() - start, expected)
                logger.info("  %s%s", text, "" if left else _spark_tasks(run), extra={"seconds_left": left})

    reporter = threading.Thread(target=report, daemon=True)
    reporter.start()
    try:
        yield
    finally:
        stop.set()
        reporter.join()


def time_left(elapsed: float, expected: Sequence[float]) -> tuple[str, int | None]:
    """A line for the first of the tasks whose seconds are `expected`, and the seconds left for them all."""
    text = f"{int(elapsed // 60)}:{int(elapsed % 60):02} gone"
    if not expected:
        return text, None
    own, later = expected[0] - elapsed, sum(expected[1:])
    if own <= 0:
        text += ", which is longer than expected"
        return f"{text}; {_roughly(later)} to follow" if later else text, None
    text += f"; {_roughly(own)} left"
    return f"{text}, then {_roughly(later)} to follow" if later else text, round(own + later)


def _roughly(seconds: float) -> str:
    if seconds < 55:
        return f"about {10 * math.ceil(seconds / 10)} s"
    return f"about {seconds / 60:.0f} min" if seconds < 6000 else f"about {seconds / 3600:.1f} h"


def _workload(run: Run) -> Workload | None:
    """None while nothing tells the registers' size."""
    prepared = {
        n: run.summary(f"prepare-{n}", Prepared).facts
        for n in run.positions
        if f"prepare-{n}" in run.receipts
    }
    sizes = [each.bytes for each in run.inputs.fingerprints]
    known = {n: size / _BYTES_PER_RECORD for n, size in enumerate(sizes) if size}
    known |= {n: facts.rows_read for n, facts in prepared.items()}
    if not known:
        return None
    levels = (
        len({level for facts in prepared.values() for level in facts.levels.get(item.column, ())}) or 1
        for item in run.layout.attributes
    )
    rows = [known.get(n, statistics.mean(known.values())) for n in run.positions]
    records = [prepared[n].records if n in prepared else rows[n] for n in run.positions]
    return Workload(
        rows=rows,
        records=records,
        cells=min(math.prod(levels), max(records)) * (2 ** len(records) - 1),
        has_lists=any(item.separator for item in run.layout.fields),
        deduplicated=[
            n
            for n, each in enumerate(run.config.registers)
            if each.deduplicate and each.deduplicate.probabilistic
        ],
    )


def _spark_tasks(run: Run) -> str:
    done, total = run.engine.backend.tasks_done() if run.engine.started else (0, 0)
    return f"; Spark has done {done:,} of its present {total:,} tasks" if total else ""
