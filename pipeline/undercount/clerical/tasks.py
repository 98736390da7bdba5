"""Writes the review's tasks as a file that people fill in with a spreadsheet."""

import pandas as pd

from undercount.clerical.answers.rows import Row, RowReader
from undercount.clerical.tasks_index import (
    ID_COLUMNS,
    MATCH,
    REVIEW_ID,
    TASK,
    Ref,
    TaskIndex,
    review_label,
    shown_columns,
    task_key,
)
from undercount.files.names import fold
from undercount.files.spreadsheet import csv_bytes


def tasks_csv(candidates: pd.DataFrame, *, review_id: str, earlier_answers: bytes | None = None) -> bytes:
    """One row per sampled record and candidate, with their values side by side and an empty `match`.

    `earlier_answers` is the file that this one replaces. Whatever people wrote in it is carried over: marks,
    added rows, columns of notes, and answers for records that have left the sample. If it cannot be read or
    holds answers for other data, InputError is raised and the caller must leave it in place.
    """
    index = TaskIndex(candidates)
    values = [f"{side}:{name}" for name in shown_columns(candidates) for side in ("record", "candidate")]
    columns = [*ID_COLUMNS, *values, MATCH, REVIEW_ID, TASK]
    label = review_label(review_id)
    source = candidates[[*ID_COLUMNS, *values]].astype(object).to_dict("records")
    tasks: dict[Ref | None, list[dict[str, object]]] = {}
    unmarked: dict[tuple[Ref | None, Ref | None], dict[str, object]] = {}
    for record, rows in index.rows.items():
        for candidate, position in rows.items():
            task = {**source[position], REVIEW_ID: label, TASK: task_key(record, candidate)}
            tasks.setdefault(record, []).append(task)
            unmarked[record, candidate] = task

    earlier = RowReader(index, review_id).read(earlier_answers, "tasks.csv") if earlier_answers else []
    for row in earlier:
        if not (written := _written(row)):
            continue
        columns += [name for name in written if name not in columns]
        if (row.record, row.candidate) in unmarked:
            unmarked.pop((row.record, row.candidate)).update(written)
        else:
            tasks.setdefault(row.record, []).append({**row.cells, **_restored_ids(row)})
    table = pd.DataFrame([task for group in tasks.values() for task in group], columns=columns, dtype=object)
    return csv_bytes(table)


def _written(row: Row) -> dict[str, str]:
    """The cells that people, not this module, filled in."""
    return {
        name: cell
        for name, cell in row.cells.items()
        if cell
        and name not in (*ID_COLUMNS, REVIEW_ID, TASK)
        and not fold(name).startswith(("record:", "candidate:"))
    }


def _restored_ids(row: Row) -> dict[str, str]:
    if row.record is None:
        return {}
    return dict(zip(ID_COLUMNS, (*row.record, *(row.candidate or ("", ""))), strict=True))
