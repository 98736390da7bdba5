"""Reads the answers files for a sample, and refuses those that answer other data."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath

from undercount.clerical.answers.marks import NO, find_mark
from undercount.clerical.answers.rows import Row, RowReader
from undercount.clerical.tasks_index import TaskIndex
from undercount.errors import InputError
from undercount.files.names import find_column, squeeze
from undercount.files.tables import parse_table


@dataclass(frozen=True)
class File:
    name: str
    rows: list[Row]
    warnings: list[str]


def read_files(
    files: Mapping[str, bytes], index: TaskIndex, *, fingerprint: str, others: Collection[str] = ()
) -> Iterator[File]:
    """Rows with one of the `others` as their label answer other editions of the tasks, and are left out."""
    reader = RowReader(index, fingerprint, others)
    for name in sorted(files):
        if is_lock_file(name):
            continue
        rows = reader.read(files[name], name)
        _refuse_other_data(rows, name, index)
        warnings = []
        if strays := [row.line for row in rows if row.mark and row.record is None]:
            warnings.append(
                f"{name}: {len(strays)} marked rows are for records outside the sample and were not used "
                f"(the first is line {strays[0]}). Another seed does that, or a smaller "
                f"{index.check.name}.size."
            )
        yield File(name, rows, warnings)


def is_lock_file(name: str) -> bool:
    """A pattern such as *.xlsx also finds the lock file of an open workbook."""
    return PurePosixPath(name).name.startswith("~$")


def has_marks(data: bytes, name: str, mark_column: str = "match") -> bool:
    """Whether overwriting this file could lose answers, as it could when the file cannot be read."""
    try:
        table = parse_table(data, name, expected=["register", "record_id", mark_column])
        marks = table[find_column(table.columns, mark_column, name)]
    except InputError:
        return True
    # Files pasted below one another repeat their header.
    return any(mark and squeeze(mark) != squeeze(mark_column) for mark in marks)


def _refuse_other_data(rows: list[Row], name: str, index: TaskIndex) -> None:
    """Without a fingerprint, a file gives itself away by its records or its candidates."""
    check = index.check
    marked = [row for row in rows if row.mark]
    if not marked or any(row.cells.get(check.label_column) for row in marked):
        return
    outside = sum(row.record is None for row in marked)
    if outside > len(marked) / 2:
        raise InputError(
            f"{name}: {outside} of its {len(marked)} marked rows are for records that are not in the sample. "
            f"These answers are for other data, another seed or a larger {check.name}.size."
        )
    # People add partners that were not shown, but have no reason to add strangers.
    rejected = [
        row.candidate in index.rows[row.record]
        for row in marked
        if row.record and row.candidate and find_mark(row.mark, check) == NO
    ]
    # A file of a few rows cannot reach the count, but gives itself away when none of them fits.
    none_fits = not any(row.record and row.candidate in index.rows[row.record] for row in marked)
    if rejected.count(False) > max(0 if none_fits else 2, len(rejected) / 2):
        raise InputError(
            f"{name}: most of its candidates are not this {check.name}'s. It answers other data."
        )
