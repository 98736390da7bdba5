"""Audit: sample the combined rows, and write the tasks that ask whether their people are residents."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from undercount.clerical.answers.marks import NO, YES, find_mark
from undercount.clerical.audit.answers import read_answers
from undercount.clerical.audit.tasks import AUDIT
from undercount.config.sections import Size
from undercount.errors import InputError
from undercount.overcoverage.audit.sample_design import classes_of, design_audit
from undercount.overcoverage.tuning import FEWEST_PER_CLASS
from undercount.registers.layout import RESIDENT
from undercount.runs.answers.editions import stored_editions, unchanged_file
from undercount.runs.answers.files import page_file, tasks_file
from undercount.runs.answers.handing_out import Handout, carry_over_task, hand_out
from undercount.runs.answers.true_values import questions_for_people
from undercount.runs.context import Run
from undercount.runs.folder.receipts import Summary, TasksWritten
from undercount.runs.stages.classes import COUNTS, combined_rows
from undercount.runs.stages.households import store_housemates
from undercount.runs.stages.review import EXAMPLE_TASKS, MOST_TASKS
from undercount.runs.stages.screen import screened_counts, screened_mark, search_free_rows
from undercount.runs.task import Task
from undercount.schemas.counts import LinkageCounts

DESIGN, AUDITED, RECORDS, LOOKED_UP = (
    f"work/audit/{name}.parquet" for name in ("design", "rows", "records", "looked_up")
)
HOUSEMATES = "work/audit/housemates.parquet"


class _Inputs(NamedTuple):
    screened: str
    size: Size
    clean_pattern: int
    groups: list[str]
    score: str | None
    seed: int
    covariates: tuple[str, ...] = ()


def tasks(run: Run) -> list[Task]:
    def inputs() -> _Inputs:
        config, audit = run.config, run.config.audit
        assert audit
        return _Inputs(
            screened_mark(run),
            audit.size,
            config.clean_pattern,
            audit.groups,
            audit.score,
            config.seed,
            tuple(audit.covariates),
        )

    handed_out = (unchanged_file(AUDIT), tasks_file(AUDIT), page_file(AUDIT))
    outputs = (DESIGN, AUDITED, RECORDS, LOOKED_UP, HOUSEMATES, *handed_out)
    title, build = "drawing the audit's sample", partial(_draw, run)
    return [
        Task("review", "audit", title, inputs, outputs, build, TasksWritten, lambda: bool(run.config.audit)),
        carry_over_task(run, _handout(run), "audit"),
    ]


def _handout(run: Run) -> Handout:
    return Handout(
        AUDIT, lambda editions, files: read_answers(editions, files, questions_for_people(run)).carry_over
    )


def _draw(run: Run, inputs: _Inputs, built: str) -> Summary:
    from undercount.overcoverage.spark.audit_rows import (
        auditable_rows,
        audited_records,
        count_auditable,
        draw_rows,
    )

    config, counts, audit = run.config, screened_counts(run), run.config.audit
    assert audit
    stratum_keys = run.folder.read_json(COUNTS)["stratum_keys"]
    registers = [run.records(n) for n in run.positions]
    run.engine.expect_rows(run.classified.rows_out)
    rows = auditable_rows(combined_rows(run), registers, run.layout, audit, inputs.clean_pattern, run.keep)
    design = design_audit(
        counts, count_auditable(rows, stratum_keys), None if inputs.size == "all" else inputs.size
    )
    size = int(classes_of(design)["class_sample"].sum())
    if size > (most := config.limits.review_records if audit.truth else MOST_TASKS):
        raise InputError(f"audit.size asks for {size:,} rows; the most is {most:,}")
    audited = draw_rows(rows, design, stratum_keys, len(registers), inputs.seed)
    records = audited_records(_earlier_first(run, audited), registers, run.layout)
    run.write_table(design, f"{built}/{DESIGN}")
    run.write_table(_with_found_rows(run, counts, audited), f"{built}/{AUDITED}")
    run.write_table(records, f"{built}/{RECORDS}")
    if audit.truth:
        run.write_table(_true_marks(run, records), f"{built}/{LOOKED_UP}")
    shown = records if size <= MOST_TASKS else records.head(EXAMPLE_TASKS)
    store_housemates(run, f"{built}/{HOUSEMATES}", shown["key"])
    warning = (
        f"The audit has so many classes that, with {FEWEST_PER_CLASS} rows of each, it exceeds audit.size."
    )
    return TasksWritten(
        blank=hand_out(run, _handout(run), shown, built),
        warnings=[warning] if inputs.size != "all" and size > inputs.size else [],
        rows_in=int(design["rows"].sum()),
        rows_out=size,
    )


def _earlier_first(run: Run, audited: pd.DataFrame) -> pd.DataFrame:
    """When the sample grows, new rows among the answered ones would look passed over."""
    latest = stored_editions(run, AUDIT)[-1:]
    if not latest or latest[0].origin.links != run.classified.review_id:
        return audited
    place = pd.Index(latest[0].table["row"].unique()).get_indexer(audited["row"])
    return audited.iloc[np.argsort(np.where(place < 0, np.inf, place), kind="stable")].reset_index(drop=True)


def _with_found_rows(run: Run, counts: LinkageCounts, audited: pd.DataFrame) -> pd.DataFrame:
    """Searches as the screen does, for the earlier rows that blocking kept from the audited records."""
    from undercount.engines.frames import among
    from undercount.review.spark.screen import linkable_rows

    found = audited[["row", "pattern", "stratum", "audit_class"]].copy()
    for step in filter(counts.is_screened, counts.steps):
        assert counts.screen
        earlier, on = 2**step - 1, audited["pattern"] & 2**step > 0
        barred = (audited["pattern"] | run.config.clean_pattern) & earlier
        records = pd.DataFrame({"key": audited[f"key_{step}"], "barred": barred})[on & (barred < earlier)]
        if len(records):
            drawn = among(run.records(step), "key", records["key"])
            best = search_free_rows(run, counts, step, drawn, len(records))
            rows = linkable_rows(records, best, counts.screen.thresholds[step])
            found[f"found_{step}"] = rows.reindex(found.index, fill_value=0)
    return found


def _true_marks(run: Run, records: pd.DataFrame) -> pd.DataFrame:
    from undercount.review.spark.lookup import labels_of

    labels = labels_of([run.labels(n, RESIDENT) for n in records["position"].unique()], records["key"])
    marks = labels.map(lambda label: find_mark(label, AUDIT), na_action="ignore")
    if (unread := labels.notna() & marks.isna()).any():
        register = records.loc[unread, "register"].iloc[0]
        raise InputError(f"audit.truth: register {register!r} has values other than 1 (a resident) and 0")
    resident = marks.map({YES: True, NO: False}).astype("boolean")
    return records[["row", "pattern", "position"]].assign(look=0, resident=resident)
