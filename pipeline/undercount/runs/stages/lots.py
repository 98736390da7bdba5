"""Lots: the lasting numbers by which a run that follows another draws nearly the same samples."""

import json
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from undercount.runs.context import Run
from undercount.runs.folder.receipts import Chained, Summary
from undercount.runs.folder.stored_run import StoredRun
from undercount.runs.stages.classes import COUNTS, ROWS, combined_rows
from undercount.runs.stages.persons import CHANGES, persons_of
from undercount.runs.task import Task
from undercount.runs.years.chain import chain_of, earlier_positions

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

LOTS, TRANSITIONS = "work/years/lots", "work/years/transitions.parquet"


class _Inputs(NamedTuple):
    persons: str
    earlier_lots: str | None
    chain: list[object]
    same_records: bool
    same_rows: bool


def tasks(run: Run) -> list[Task]:
    def inputs() -> _Inputs:
        followed, chain, config = run.followed, chain_of(run), run.config
        assert followed
        assert chain
        return _Inputs(
            run.fingerprint("persons"),
            followed.fingerprint("lots") if "lots" in followed.receipts else None,
            [chain.seed, chain.generation, chain.labels, chain.answers],
            config.review.same_records,
            not config.audit or config.audit.same_rows,
        )

    title, build = "taking over the samples of the run before", partial(_build, run)
    return (
        [Task("review", "lots", title, inputs, (LOTS, TRANSITIONS), build, Chained)]
        if run.config.follows
        else []
    )


def earlier_mark(run: Run) -> list[str] | None:
    """All that the samples take from the run before: its lots, and its answers if it has come so far."""
    if not (followed := run.followed):
        return None
    answered = [followed.fingerprint("weight")] if "weight" in followed.receipts else []
    return [run.fingerprint("lots"), *answered]


def with_own_lots(run: Run, rows: "DataFrame") -> "DataFrame":
    """Without `follows` the rows stay as they are, and are drawn by their keys."""
    from undercount.change.spark.lots import with_lots

    return with_lots(rows, _stored_lots(run)) if run.config.follows else rows


def _stored_lots(run: Run | StoredRun) -> "DataFrame":
    return run.read_rows(LOTS, ", ".join(["row long", "lot long", *(f"lot_{n} long" for n in run.positions)]))


def _build(run: Run, inputs: _Inputs, built: str) -> Summary:
    from undercount.change.spark import lots

    followed, chain, size = run.followed, chain_of(run), run.classified.rows_out
    assert followed
    assert chain
    run.engine.expect_rows(2 * size)
    earlier = followed.read_rows(ROWS, followed.classified.schema)
    if inputs.earlier_lots:
        earlier = lots.with_lots(earlier, _stored_lots(followed))
    else:
        earlier = lots.with_first_lots(earlier, len(followed.positions))
    persons = persons_of(run)
    changes = run.read_rows(CHANGES, "change string, earlier_person_id string, person_id string")
    relinked = run.keep(lots.relinked_pairs(changes, persons, persons_of(followed)))
    rows = combined_rows(run).select("row", "pattern", "stratum_key", *(f"key_{n}" for n in run.positions))
    paired = run.keep(lots.paired_rows(rows, persons, earlier, earlier_positions(run)))
    followed.confirm_unchanged()
    own = lots.handed_on(
        paired,
        relinked,
        len(run.positions),
        chain.generation,
        records=inputs.same_records,
        rows=inputs.same_rows,
    )
    run.write_rows(own, f"{built}/{LOTS}")
    keys = json.loads(followed.read(COUNTS))["stratum_keys"], run.folder.read_json(COUNTS)["stratum_keys"]
    run.write_table(lots.count_transitions(paired, relinked, size, *keys), f"{built}/{TRANSITIONS}")
    return replace(
        chain,
        earlier_classes=followed.fingerprint("classes"),
        rows_in=followed.classified.rows_out,
        rows_out=size,
    )
