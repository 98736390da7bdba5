"""Reads the answers files for a sample, and refuses those that answer other data."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath

from undercount.clerical.answers.file_names import with_earlier_authors
from undercount.clerical.answers.marks import NO, find_mark
from undercount.clerical.answers.rows import Lines, Row, RowReader, parse_lines
from undercount.clerical.check import Check
from undercount.clerical.questions import ANSWERED
from undercount.clerical.tasks_index import TaskIndex
from undercount.errors import InputError
from undercount.files.names import find_column, fold, squeeze
from undercount.files.tables import parse_table


@dataclass(frozen=True)
class File:
    name: str
    rows: list[Row]
    warnings: list[str]


def parse_files(
    files: Mapping[str, bytes], check: Check, parse: Callable[[bytes, str, Check], Lines] = parse_lines
) -> dict[str, Lines]:
    """Skips the lock file of an open workbook, which a pattern such as *.xlsx also finds."""
    names = (name for name in files if not PurePosixPath(name).name.startswith("~$"))
    return with_earlier_authors({name: parse(files[name], name, check) for name in names})


def read_files(
    files: Mapping[str, Lines], index: TaskIndex, *, fingerprint: str, others: Collection[str] = ()
) -> Iterator[File]:
    """Rows with one of the `others` as their label answer other editions of the tasks, and are left out."""
    reader = RowReader(index, fingerprint, others)
    for name in sorted(files):
        rows = reader.read(files[name], name)
        _refuse_other_data(rows, name, index)
        warnings = []
        if strays := [row.line for row in rows if row.mark and row.record is None]:
            warnings.append(
                f"{name}: {len(strays)} marked rows are for records outside the sample and were not used "
                f"(the first is line {strays[0]}). The cause may be another seed, or a smaller "
                f"{index.check.name}.size."
            )
        yield File(name, rows, warnings)


def has_marks(data: bytes, name: str, mark_column: str = "match") -> bool:
    """Whether overwriting this file could lose answers, as it could when the file cannot be read."""
    try:
        table = parse_table(data, name, expected=["register", "record_id", mark_column])
        marks = table[find_column(table.columns, mark_column, name)]
    except InputError:
        return True
    filled = [marks, *(table[column] for column in table.columns if fold(column).startswith(ANSWERED))]
    # Files pasted below one another repeat their header.
    return any(cell and squeeze(cell) != squeeze(str(cells.name)) for cells in filled for cell in cells)


def _refuse_other_data(rows: list[Row], name: str, index: TaskIndex) -> None:
    """A file without labels is for other data if its records or its candidates do not fit the tasks."""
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
    # People may add a partner, but never a row that they mark 0: such a row must be among the tasks.
    rejected = [
        row.candidate in index.rows[row.record]
        for row in marked
        if row.record and row.candidate and find_mark(row.mark, check) == NO
    ]
    # Two stray rows are tolerated, unless no row of the file fits.
    none_fits = not any(row.record and row.candidate in index.rows[row.record] for row in marked)
    if rejected.count(False) > max(0 if none_fits else 2, len(rejected) / 2):
        raise InputError(
            f"{name}: most of its candidates are not this {check.name}'s. It answers other data."
        )
