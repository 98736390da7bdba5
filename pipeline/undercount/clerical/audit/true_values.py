"""Reads the true values of covariates that auditors give for residents.

Manual: audit.md#asking-where-people-live
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import pandas as pd

from undercount.clerical.answers.files import File
from undercount.clerical.answers.guards import some
from undercount.clerical.answers.marks import UNSURE, YES, find_mark
from undercount.clerical.answers.rows import Row
from undercount.clerical.answers.sheets import Sheet, Written
from undercount.clerical.answers.stamps import Stamp
from undercount.clerical.questions import Question
from undercount.clerical.tasks_index import Ref, TaskIndex
from undercount.errors import InputError
from undercount.files.names import match_name

TRUE_VALUES = ["row", "covariate", "value"]


@dataclass(frozen=True)
class Statement:
    """What one look says of a record's person."""

    record: Ref
    written: Written
    edition: int
    round_id: str
    person: str

    @property
    def recency(self) -> tuple[int, bool]:
        return self.edition, bool(self.round_id)


def attach_values(
    sheets: list[Sheet], files: list[File], index: TaskIndex, questions: Sequence[Question], edition: int
) -> list[Statement]:
    """Gives each mark of a resident the values on any line of that person in its sheet.

    They then stand or fall with the mark. Returns the values of the lines that have no mark of their own.
    """
    loose = dict(_lines_with_values(files, index, questions))
    group_of = {record: group for group in index.groups for record in group}
    for sheet in sheets:
        for record, opinion in sheet.marked.items():
            _, values = loose.pop((opinion.file, opinion.line), (None, []))
            for linked in filter(None, map(sheet.marked.get, group_of[record])):
                if YES in linked.kinds:
                    linked.values += values
    return [
        Statement(record, written, edition, row.round_id or "", Stamp.of(row.cells).person)
        for row, values in loose.values()
        if row.record
        for record in group_of.get(row.record, [row.record])
        for written in values
    ]


def statements_in(sheets: list[Sheet], edition: int) -> list[Statement]:
    return [
        Statement(record, written, edition, _round_of(sheet), opinion.stamp.person)
        for sheet in sheets
        for record, opinion in sheet.marked.items()
        for written in opinion.values
    ]


def settle_values(
    statements: Iterable[Statement], residents: Mapping[Ref, int], questions: Sequence[Question], edition: int
) -> tuple[pd.DataFrame, list[str]]:
    """TRUE_VALUES for every resident's row and question, and warnings. `edition` is the present one.

    A value is a level, UNSURE, or None while it is unanswered. `residents` has their records' rows.
    """
    by_name = {question.name: question for question in questions}
    said: dict[tuple[int, str], list[tuple[Statement, str]]] = {}
    unread, lapsed = dict[str, Question](), dict[str, None]()
    for each in statements:
        if each.record not in residents:
            continue
        question = by_name[each.written.covariate]
        if level := question.read(each.written.cell):
            said.setdefault((residents[each.record], question.name), []).append((each, level))
        elif each.edition == edition:
            unread.setdefault(each.written.place, question)
        else:
            lapsed[each.written.place] = None
    _refuse_unread(unread)
    values, conflicts = [], []
    for row in dict.fromkeys(residents.values()):
        for name in by_name:
            best = _best_supported(said.get((row, name), []))
            values.append((row, name, next(iter(best)) if len(best) == 1 else None))
            if len(best) > 1:
                conflicts.append(" against ".join(best.values()))
    return pd.DataFrame(values, columns=TRUE_VALUES), _warnings(conflicts, list(lapsed))


def _lines_with_values(
    files: list[File], index: TaskIndex, questions: Sequence[Question]
) -> Iterator[tuple[tuple[str, int], tuple[Row, list[Written]]]]:
    """Beside a 0 or a ?, people write such things as where a ghost went. That is no answer."""
    check, names = index.check, {question.column: question.name for question in questions}
    covariate_of = cache(lambda column: names.get(match_name(column, names) or ""))
    for file in files if questions else []:
        for row in file.rows:
            is_for_other_data = row.round_id is None and row.cells.get(check.label_column)
            if is_for_other_data or (row.mark and find_mark(row.mark, check) != YES):
                continue
            values = [
                Written(covariate, cell, f"{file.name}, line {row.line}")
                for column, cell in row.cells.items()
                if cell and (covariate := covariate_of(column))
            ]
            yield (file.name, row.line), (row, values)


def _round_of(sheet: Sheet) -> str:
    """A second look that has lost its label is a round of its own."""
    return (sheet.round_id or sheet.file) if sheet.second_look else ""


def _best_supported(said: list[tuple[Statement, str]]) -> dict[str, str]:
    """The levels that most looks give, and of those the latest round's, each with a line that has it."""
    firm = [(each, level) for each, level in said if level != UNSURE] or said
    looks = {(each.edition, each.round_id, each.person, level) for each, level in firm}
    votes = Counter(level for *_, level in looks)
    most = max(((votes[level], each.recency) for each, level in firm), default=None)
    return {level: each.written.place for each, level in firm if (votes[level], each.recency) == most}


def _refuse_unread(unread: Mapping[str, Question]) -> None:
    if not unread:
        return
    (place, question), *others = unread.items()
    more = f" Also mend {some([each for each, _ in others])}." if others else ""
    number = "a number in one of its bands, " if question.bands else ""
    raise InputError(
        f"{place}: {question.column} is no level of {question.name}. Write one that the registers have, "
        f"{number}or ? if it is not known. Another spelling of a level can go in the covariate's "
        f"`recode`.{more}"
    )


def _warnings(conflicts: list[str], lapsed: list[str]) -> list[str]:
    warnings = []
    if conflicts:
        warnings.append(
            f"{len(conflicts)} true values differ for one person, and count as unanswered: "
            f"{some(conflicts)}. Keep the right one, or write ? if the records belong to two residents."
        )
    if lapsed:
        warnings.append(
            f"{len(lapsed)} true values in answers to earlier tasks are no level now, and were not used: "
            f"{some(lapsed)}."
        )
    return warnings
