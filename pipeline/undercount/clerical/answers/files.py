"""Reads the answers files for a sample, and refuses those that answer other data."""

from collections.abc import Iterator, Mapping
from pathlib import PurePosixPath

from undercount.clerical.answers.marks import MARKS, NO
from undercount.clerical.answers.rows import Row, RowReader
from undercount.clerical.tasks_index import TaskIndex
from undercount.errors import InputError


def read_files(
    files: Mapping[str, bytes], index: TaskIndex, *, fingerprint: str
) -> Iterator[tuple[str, list[Row], list[str]]]:
    """Each file's name, rows and warnings."""
    reader = RowReader(index, fingerprint)
    for name in sorted(files):
        # A pattern such as *.xlsx also finds the lock file of an open workbook.
        if PurePosixPath(name).name.startswith("~$"):
            continue
        rows = reader.read(files[name], name)
        _refuse_other_data(rows, name, index)
        warnings = []
        if strays := [row.line for row in rows if row.mark and row.record is None]:
            warnings.append(
                f"{name}: {len(strays)} marked rows are for records outside the sample and were not used "
                f"(the first is line {strays[0]})."
            )
        yield name, rows, warnings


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
        if row.record and row.candidate and MARKS.get(row.mark.casefold()) == NO
    ]
    if rejected.count(False) > max(2, len(rejected) / 2):
        raise InputError(
            f"{name}: most of its candidates are not this {check.name}'s. It answers other data."
        )
