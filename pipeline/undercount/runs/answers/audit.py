"""Gathers the audit's answers, from the truth column or from people's files."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from undercount.clerical.audit.answers import AuditAnswers, read_answers
from undercount.clerical.audit.tasks import AUDIT
from undercount.clerical.audit.true_values import TRUE_VALUES
from undercount.clerical.editions import files_by_edition
from undercount.doubts import Doubt
from undercount.errors import UnansweredError
from undercount.overcoverage.audit.auditors import rates_so_far, row_looks
from undercount.overcoverage.audit.findings import Findings, describe, simulated_audit, weigh_audit
from undercount.overcoverage.audit.sample_design import classes_of, registers_in
from undercount.review.tuning import REPLICATES
from undercount.runs.answers.editions import editions_of
from undercount.runs.answers.files import parsed_answers
from undercount.runs.answers.team import Team, numbered
from undercount.runs.answers.true_values import known_values, missing_value_doubts, questions_for_people
from undercount.runs.context import Run
from undercount.runs.stages.audit import AUDITED, DESIGN, LOOKED_UP, RECORDS
from undercount.sampling.stratified import MOST_UNANSWERED
from undercount.schemas.coverage_summaries import AuditClassTally, AuditSummary


@dataclass(frozen=True)
class Audited:
    findings: Findings | None
    """None while the answers are awaited."""
    summary: AuditSummary
    warnings: list[str]
    still_open: float
    """The summed design weights of the unanswered rows, if any answers were carried over."""
    team: Team | None
    true_values: pd.DataFrame
    """`row`, `covariate` and `value`, a level as the table labels it. Ghosts and unknowns have no row."""


def awaits_audit(run: Run) -> bool:
    if not run.config.audit or run.config.audit.truth:
        return False
    marks, people = run.once(_marks, run)
    unanswered = 1 - marks["row"].nunique() / run.read_table(RECORDS)["row"].nunique()
    lacks_values = any(doubt.code == "audit" for doubt in _value_doubts(run, people))
    return round(unanswered, 9) > MOST_UNANSWERED or lacks_values


def gather_audit(run: Run) -> Audited | None:
    if (audit := run.config.audit) is None:
        return None
    design, audited, seed = run.read_table(DESIGN), run.read_table(AUDITED), run.config.seed
    marks, people = run.once(_marks, run)
    warnings = [*people.warnings, *_value_doubts(run, people)] if people else []
    # Rows on a clean register are audited for their values alone.
    marks = marks[marks["row"].isin(audited["row"])]
    findings, still_open = None, 0.0
    if audit.simulate:
        findings = simulated_audit(audit.simulate, design, audited, row_looks(marks), seed)
    elif len(marks):
        try:
            findings = weigh_audit(design, audited, row_looks(marks), seed, fallible=not audit.truth)
        except UnansweredError as error:
            if audit.truth:
                raise
            warnings = [*warnings, Doubt("audit", str(error))]
    if people and people.carry_over.counting:
        weights = classes_of(design).eval("class_rows / class_sample")
        marked = marks.groupby("row")["position"].nunique()
        is_open = audited["row"].map(marked).fillna(0) < registers_in(audited["pattern"])
        still_open = float(audited.loc[is_open, "audit_class"].map(weights).sum())
    classes, totals = classes_of(design), findings and findings.totals
    answered, ghosts = (totals.answered, totals.found) if totals else np.zeros((2, len(classes)))
    summary = AuditSummary(
        source="truth" if audit.truth else "people",
        awaiting=findings is None,
        sampled=len(audited),
        answered=int(answered.sum()),
        unresolved=int(totals.unresolved.sum()) if totals else 0,
        classes=[
            AuditClassTally(
                name=each.class_name,
                rows=each.class_rows,
                sampled=each.class_sample,
                answered=int(n),
                ghosts=float(x),
            )
            for each, n, x in zip(classes.itertuples(), answered, ghosts, strict=True)
        ],
        second_look=len(findings.second_look.rows) if findings and findings.second_look else 0,
        slip_rate=totals.verdicts.slip_rate if totals else None,
        looks=int(totals.verdicts.looks.sum()) if totals else None,
        simulated=describe(audit.simulate) if audit.simulate else None,
    )
    team = None
    if people and any(people.progress.index):
        rates = totals.verdicts.rates if totals else None
        if not rates and len(marks):
            rates = rates_so_far(audited, row_looks(marks), REPLICATES, seed)
        team = Team.of(AUDIT, people.progress, marks, rates)
    true_values = known_values(people.true_values) if people else pd.DataFrame(columns=TRUE_VALUES)
    return Audited(findings, summary, warnings, still_open, team, true_values)


def _value_doubts(run: Run, people: AuditAnswers | None) -> list[Doubt]:
    if people is None or people.true_values.empty:
        return []
    return missing_value_doubts(people.true_values, run.read_table(RECORDS))


def audit_looks(run: Run) -> pd.DataFrame | None:
    """What the auditors or the truth column said, as `schemas.tables.AUDIT_LOOKS`."""
    marks = run.once(_marks, run)[0] if run.config.audit else ()
    return row_looks(marks) if len(marks) else None


def _marks(run: Run) -> tuple[pd.DataFrame, AuditAnswers | None]:
    """Also the answers that they come from, if people gave them."""
    if run.config.audit and run.config.audit.truth:
        return run.read_table(LOOKED_UP), None
    if not (files := parsed_answers(run, AUDIT)):
        return pd.DataFrame(columns=["row"]), None
    records, editions = run.read_table(RECORDS), editions_of(run, AUDIT)
    answers = read_answers(editions, files_by_edition(files, editions), questions_for_people(run))
    marks = answers.looks.merge(numbered(answers.authors))
    marks = marks.merge(records[["register", "record_id", "row", "pattern", "position"]])
    return marks, answers
