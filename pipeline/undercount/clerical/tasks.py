"""Writes a check's tasks as a file that people fill in with a spreadsheet."""

import pandas as pd

from undercount.clerical.answers.rows import Row, RowReader, parse_lines
from undercount.clerical.check import FIRST_ROUND, TASK, Check, file_name
from undercount.clerical.questions import ANSWERED, asked_covariates
from undercount.clerical.tasks_index import Ref, TaskIndex, shown_columns, task_key
from undercount.errors import InputError
from undercount.files.csv_export import csv_bytes
from undercount.files.names import fold


def tasks_file(
    check: Check,
    table: pd.DataFrame,
    *,
    fingerprint: str,
    round_id: str = FIRST_ROUND,
    earlier_answers: bytes | None = None,
) -> bytes:
    """One row per task, with its values side by side and empty columns for the mark and true values.

    `earlier_answers` is the file that this one replaces. Whatever people wrote in it is carried over: marks,
    added rows, columns of notes, and answers for records that have left the sample. InputError is raised if
    it cannot be read, answers other data, or is a second look with another round's marks. The caller must
    then keep it.
    """
    index = TaskIndex(check, table)
    if check.group_column:
        # Padded, so that sorting a sheet by this column brings back the random order.
        numbers, width = pd.factorize(table["row"])[0] + 1, len(str(len(index.groups)))
        table = table.assign(**{check.group_column: [f"person {number:0{width}}" for number in numbers]})
    values = [f"{side}:{name}" for name in shown_columns(table) for side in check.sides]
    given = [*check.id_columns, *filter(None, [check.group_column]), *values]
    asked = [ANSWERED + name for name in asked_covariates(table)]
    columns = [*given, check.mark_column, *asked, check.label_column, TASK]
    label = check.label(fingerprint, round_id)
    source = table[given].astype(object).to_dict("records")
    tasks: dict[Ref | None, list[dict[str, object]]] = {}
    unmarked: dict[tuple[Ref | None, Ref | None], dict[str, object]] = {}
    for record, rows in index.rows.items():
        for candidate, position in rows.items():
            task = {**source[position], check.label_column: label, TASK: task_key(record, candidate)}
            tasks.setdefault(record, []).append(task)
            unmarked[record, candidate] = task

    file = file_name(round_id)
    earlier = parse_lines(earlier_answers, file, check) if earlier_answers else {}
    for row in RowReader(index, fingerprint).read(earlier, file):
        if not (written := _written(row, check)):
            continue
        # Under this round's label, another round's mark would pass for a fresh answer.
        other_round = bool(row.mark) and row.round_id not in (None, round_id)
        if other_round and round_id:
            raise InputError(
                f"{file}, line {row.line}: these answers belong to another round. "
                "Move the file to the other answers files, under a name of its own."
            )
        columns += [name for name in written if name not in columns]
        if not other_round and (row.record, row.candidate) in unmarked:
            unmarked.pop((row.record, row.candidate)).update(written)
        else:
            # Its group's name may by now be that of other records.
            kept = {name: cell for name, cell in row.cells.items() if name != check.group_column}
            tasks.setdefault(row.record, []).append({**kept, **_restored_ids(row, check)})
    sheet = pd.DataFrame([task for group in tasks.values() for task in group], columns=columns, dtype=object)
    return csv_bytes(sheet)


def _written(row: Row, check: Check) -> dict[str, str]:
    """The cells that people, not this module, filled in."""
    return {
        name: cell
        for name, cell in row.cells.items()
        if cell
        and name not in (*check.id_columns, check.group_column, check.label_column, TASK)
        and not fold(name).startswith(tuple(f"{side}:" for side in check.sides))
    }


def _restored_ids(row: Row, check: Check) -> dict[str, str]:
    if row.record is None:
        return {}
    return dict(zip(check.id_columns, (*row.record, *(row.candidate or ("", ""))), strict=False))
