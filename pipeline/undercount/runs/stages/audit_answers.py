"""Gathers the audit's answers, from the truth column or from people's files."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from undercount.audit.auditors import row_looks
from undercount.audit.design import classes_of
from undercount.audit.findings import Findings, describe, simulated_audit, weigh_audit
from undercount.clerical.audit.answers import read_answers
from undercount.clerical.audit.tasks import AUDIT
from undercount.exchange.coverage import AuditClassTally, AuditSummary
from undercount.runs.context import Run
from undercount.runs.stages.answer_files import answer_files
from undercount.runs.stages.audit import AUDITED, DESIGN, LOOKED_UP, RECORDS


@dataclass(frozen=True)
class Audited:
    findings: Findings | None
    """None while the answers are awaited."""
    summary: AuditSummary
    warnings: list[str]


def awaits_audit(run: Run) -> bool:
    return bool(run.config.audit) and _marks(run)[0].empty


def gather_audit(run: Run) -> Audited | None:
    if (audit := run.config.audit) is None:
        return None
    design, audited, (marks, warnings) = run.read_table(DESIGN), run.read_table(AUDITED), _marks(run)
    findings = None
    if audit.simulate:
        findings = simulated_audit(audit.simulate, design, audited, row_looks(marks), run.config.seed)
    elif len(marks):
        findings = weigh_audit(design, audited, row_looks(marks), run.config.seed, fallible=not audit.truth)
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
    return Audited(findings, summary, warnings)


def _marks(run: Run) -> tuple[pd.DataFrame, list[str]]:
    if run.config.audit and run.config.audit.truth:
        return run.read_table(LOOKED_UP), []
    if not (files := answer_files(run, AUDIT)):
        return pd.DataFrame(), []
    records = run.read_table(RECORDS)
    answers = read_answers(files, records, audit_id=run.classified.review_id)
    return answers.looks.merge(
        records[["register", "record_id", "row", "pattern", "position"]]
    ), answers.warnings
