"""Audit: sample the combined rows, and write the tasks that ask whether their people are residents."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from undercount.clerical.answers.marks import NO, UNSURE, YES, find_mark
from undercount.clerical.audit.answers import read_answers
from undercount.clerical.audit.tasks import AUDIT
from undercount.clerical.questions import HELD, Question
from undercount.config.sections import Size
from undercount.errors import InputError
from undercount.overcoverage.audit.sample_design import classes_of, design_audit
from undercount.overcoverage.tuning import FEWEST_PER_CLASS
from undercount.place.strata import known_strata
from undercount.place.tuning import GUESSED_WRONG
from undercount.registers.layout import RESIDENT
from undercount.registers.profile.levels import level_labels
from undercount.runs.answers.editions import stored_editions, unchanged_file
from undercount.runs.answers.files import page_file, tasks_file
from undercount.runs.answers.handing_out import Handout, carry_over_task, hand_out
from undercount.runs.answers.true_values import questions_for_people, questions_of
from undercount.runs.context import Run
from undercount.runs.folder.receipts import Summary, TasksWritten
from undercount.runs.stages.classes import COUNTS, combined_rows, values_of
from undercount.runs.stages.households import store_housemates
from undercount.runs.stages.lots import earlier_mark, with_own_lots
from undercount.runs.stages.review import EXAMPLE_TASKS, MOST_TASKS
from undercount.runs.stages.screen import screened_counts, screened_mark, search_free_rows, with_fields
from undercount.runs.task import Task
from undercount.runs.years.chain import sample_seed
from undercount.runs.years.earlier_checks import earlier_audit
from undercount.runs.years.files import AUDIT_DESIGN as DESIGN
from undercount.runs.years.files import AUDITED
from undercount.schemas.counts import LinkageCounts

RECORDS, LOOKED_UP = "work/audit/records.parquet", "work/audit/looked_up.parquet"
HOUSEMATES = "work/audit/housemates.parquet"
# With `audit.covariates`, DESIGN and AUDITED leave out the rows on clean registers, and these do not.
WHOLE_DESIGN, AUDITED_VALUES = "work/audit/whole_design.parquet", "work/audit/values.parquet"


class _Inputs(NamedTuple):
    screened: str
    size: Size
    clean_pattern: int
    groups: list[str]
    score: str | None
    seed: int
    covariates: tuple[str, ...] = ()
    earlier: list[str] | None = None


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
            sample_seed(run),
            tuple(audit.covariates),
            earlier_mark(run),
        )

    handed_out = (unchanged_file(AUDIT), tasks_file(AUDIT), page_file(AUDIT))
    outputs = (DESIGN, AUDITED, RECORDS, LOOKED_UP, HOUSEMATES, WHOLE_DESIGN, AUDITED_VALUES, *handed_out)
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
    from undercount.engines.shallow import any_true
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
    rows, clean = combined_rows(run), inputs.clean_pattern
    differ = any_true(each.differ for each in values_of(run, rows, inputs.covariates))
    rows = auditable_rows(
        rows, registers, run.layout, audit, 0 if inputs.covariates else clean, run.keep, differ
    )
    auditable = count_auditable(rows, stratum_keys)
    if (auditable["pattern"] & clean).all():
        # The audit is there for the values alone, and whoever it visits is asked about residence too.
        clean = 0
    wanted, wrong = (
        None if inputs.size == "all" else inputs.size,
        GUESSED_WRONG if inputs.covariates else None,
    )
    design = design_audit(counts, auditable, wanted, clean, wrong, earlier=earlier_audit(run))
    size = int(classes_of(design)["class_sample"].sum())
    if size > (most := config.limits.review_records if audit.truth else MOST_TASKS):
        raise InputError(f"audit.size asks for {size:,} rows; the most is {most:,}")
    audited = draw_rows(with_own_lots(run, rows), design, stratum_keys, len(registers), inputs.seed)
    records = audited_records(_earlier_first(run, audited), registers, run.layout)
    for item in run.layout.asked_covariates:
        held = records[HELD + item.name]
        records[HELD + item.name] = held.map(level_labels(run.facts, item.column)).fillna(held)
    run.write_table(design[design["pattern"] & clean == 0], f"{built}/{DESIGN}")
    doubtful = audited[audited["pattern"] & clean == 0].reset_index(drop=True)
    run.write_table(_with_found_rows(run, counts, doubtful), f"{built}/{AUDITED}")
    if inputs.covariates:
        run.write_table(design, f"{built}/{WHOLE_DESIGN}")
        run.write_table(_audited_values(run, counts, design, audited, records), f"{built}/{AUDITED_VALUES}")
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
    from undercount.engines.frames import from_driver
    from undercount.review.spark.screen import linkable_rows

    found = audited.filter(["row", "lot", "pattern", "stratum", "audit_class"])
    for step in filter(counts.is_screened, counts.steps):
        assert counts.screen
        earlier, on = 2**step - 1, audited["pattern"] & 2**step > 0
        barred = (audited["pattern"] | run.config.clean_pattern) & earlier
        records = pd.DataFrame({"key": audited[f"key_{step}"], "barred": barred})[on & (barred < earlier)]
        if len(records):
            drawn = with_fields(run, from_driver(run.engine.spark, records[["key"]], "key long"), [step])
            best = search_free_rows(run, counts, drawn, {step: len(records)})
            rows = linkable_rows(records, best, counts.screen.thresholds[step])
            found[f"found_{step}"] = rows.reindex(found.index, fill_value=0)
    return found


def _audited_values(
    run: Run, counts: LinkageCounts, design: pd.DataFrame, audited: pd.DataFrame, records: pd.DataFrame
) -> pd.DataFrame:
    """`AUDITED_VALUES`, with the `true` value where a column of test data gives it."""
    from undercount.place.spark.counts import audited_values

    names, rows = run.config.covariate_names, combined_rows(run)
    weights = audited["audit_class"].map(classes_of(design).eval("class_rows / class_sample"))
    values = values_of(run, rows, [item.name for item in run.layout.asked_covariates])
    table = audited_values(rows, values, known_strata(counts, names), audited[["row"]].assign(weight=weights))
    table["true"] = None
    for question in questions_of(run):
        if question.name in run.layout.true_values:
            own = table["covariate"] == names.index(question.name)
            table.loc[own, "true"] = table.loc[own, "row"].map(_true_levels(run, question, records))
    return table


def _true_levels(run: Run, question: Question, records: pd.DataFrame) -> pd.Series:
    """By row, from its first record that has one."""
    from undercount.review.spark.lookup import labels_of

    item = run.layout.true_values[question.name]
    if not (holders := [n for n in run.positions if run.facts[n].has(item.column)]):
        raise InputError(f"audit.true_values: no register has values in a column {item.name!r}")
    labels = labels_of([run.labels(n, item.column) for n in holders], records["key"]).dropna()
    levels = labels.map(question.read)
    if levels.isna().sum() > len(levels) / 2:
        raise InputError(f"audit.true_values: most values of {item.name!r} are no level of {question.name!r}")
    return levels[levels != UNSURE].groupby(records["row"]).first()


def _true_marks(run: Run, records: pd.DataFrame) -> pd.DataFrame:
    from undercount.review.spark.lookup import labels_of

    is_clean = 2 ** records["position"] & run.config.clean_pattern > 0
    labels = pd.Series("1", records.index, object)
    if len(read := records[~is_clean]):
        labels[~is_clean] = labels_of(
            [run.labels(n, RESIDENT) for n in read["position"].unique()], read["key"]
        )
    marks = labels.map(lambda label: find_mark(label, AUDIT), na_action="ignore")
    if (unread := labels.notna() & marks.isna()).any():
        register = records.loc[unread, "register"].iloc[0]
        raise InputError(f"audit.truth: register {register!r} has values other than 1 (a resident) and 0")
    resident = marks.map({YES: True, NO: False}).astype("boolean")
    return records[["row", "pattern", "position"]].assign(look=0, resident=resident)
