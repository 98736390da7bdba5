"""Reads the auditors' files into independent looks at each sampled record."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from undercount.clerical.answers.files import File
from undercount.clerical.answers.guards import check_audit
from undercount.clerical.answers.marks import NO, YES
from undercount.clerical.answers.progress import Work, progress, work_in
from undercount.clerical.answers.replacing import standing, unexplained_differences
from undercount.clerical.answers.sheets import Copies, Sheet, Source, read_sheets
from undercount.clerical.audit.tasks import AUDIT
from undercount.clerical.audit.true_values import Statement, attach_values, settle_values, statements_in
from undercount.clerical.editions import ASKED, CarryOver, Edition, as_handed_out
from undercount.clerical.questions import Question
from undercount.clerical.tasks_index import Ref, TaskIndex

_RECORD = ["register", "record_id"]


@dataclass(frozen=True)
class AuditAnswers:
    looks: pd.DataFrame
    """Each independent mark: `register`, `record_id`, `look` from 0, and `resident`, which is NA for `?`.

    Second looks come after the first round; beyond that, files count in the order of their names.
    """
    authors: pd.DataFrame
    """The `person` who gave each of those."""
    progress: pd.DataFrame
    warnings: list[str]
    carry_over: CarryOver
    true_values: pd.DataFrame
    """`row`, `covariate` and `value` for each resident and question: a level, `?`, or None if unanswered."""


def read_answers(
    editions: Sequence[Edition], files: Sequence[list[File]], questions: Sequence[Question] = ()
) -> AuditAnswers:
    """The answers to all editions of the tasks that count for the last. `files` has each edition's rows."""
    looks, warnings, answered, valid = [], [], set[Ref](), set[Ref]()
    work: list[Work] = []
    statements: list[Statement] = []
    for number, (edition, own) in enumerate(zip(editions, files, strict=True)):
        for table, rows in as_handed_out(edition, own):
            index = TaskIndex(AUDIT, table)
            sheets = read_sheets(rows, index)
            said = attach_values(sheets, rows, index, questions, number)
            sheets, more_warnings = _standing(sheets, rows, index)
            said += statements_in(sheets, number)
            found = _marks(sheets, index)
            warnings += more_warnings
            work += work_in(sheets)
            if edition is not editions[-1]:
                answered.update(record for record, *_ in found)
                found = [each for each in found if each[0] in edition.unchanged]
                valid.update(record for record, *_ in found)
                said = [each for each in said if each.record in edition.unchanged]
            looks += found
            statements += said
    sampled = editions[-1].index.rows.keys()
    residents = _residents(looks, editions[-1])
    true_values, of_values = settle_values(statements, residents, questions, len(editions) - 1)
    lacking = set(true_values.loc[true_values["value"].isna(), "row"])
    without_value = {record for record, row in residents.items() if row in lacking}
    carry_over = CarryOver(
        open=frozenset((record, None) for record in (sampled - valid) | without_value),
        answered=len(answered),
        counting=len(sampled & valid),
        new_candidates=0,
        changed=len(answered - valid),
        left_sample=len(valid - sampled),
    )
    marks = pd.DataFrame(
        [(*record, mark, person) for record, mark, person in looks if record in sampled],
        columns=[*_RECORD, "resident", "person"],
    )
    marks.insert(2, "look", marks.groupby(_RECORD).cumcount())
    return AuditAnswers(
        marks.drop(columns="person").astype({"resident": "boolean"}),
        marks.drop(columns="resident"),
        progress(work, TaskIndex(AUDIT, editions[-1].table.query(ASKED))),
        warnings + of_values,
        carry_over,
        true_values,
    )


def _residents(looks: list[tuple[Ref, bool | None, str]], edition: Edition) -> dict[Ref, int]:
    """The row of each sampled record that at least half of its firm looks call a resident's."""
    votes, rows = Counter((record, mark) for record, mark, _ in looks), edition.table["row"].tolist()
    return {
        record: rows[own[None]]
        for record, own in edition.index.rows.items()
        if votes[record, True] >= max(votes[record, False], 1)
    }


def _standing(sheets: list[Sheet], files: list[File], index: TaskIndex) -> tuple[list[Sheet], list[str]]:
    """The answers that stand, and the warnings."""
    warnings = [warning for file in files for warning in file.warnings] + check_audit(sheets, index.groups)
    sheets, replacements = standing(sheets)
    return sheets, warnings + replacements + unexplained_differences(sheets)


def _marks(sheets: list[Sheet], index: TaskIndex) -> list[tuple[Ref, bool | None, str]]:
    """Each independent mark of each record, with the person who gave it."""
    sources = [Source(sheet, _is_resident(sheet)) for sheet in sheets]
    copies, marks = Copies(sources), []
    for record in index.rows:
        # A `?` gives way to a 1 or 0 in a copy of its sheet, such as a later export.
        firm = [each for each in sources if record in each.looks]
        holders = (
            s
            for s in sources
            if s in firm or (record in s.sheet.marked and not copies.count(record, s, firm))
        )
        marks += [
            (record, each.looks.get(record), each.sheet.opinions[record].stamp.person)
            for each in copies.independent(record, tuple(holders))
        ]
    return marks


def _is_resident(sheet: Sheet) -> dict[Ref, bool]:
    by_line = sorted(sheet.marked.items(), key=lambda entry: entry[1].line)
    return {record: YES in own.kinds for record, own in by_line if own.kinds & {YES, NO}}
