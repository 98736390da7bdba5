"""Sorts the rows of answers files into sheets: what one person says in one round."""

from collections.abc import Mapping
from dataclasses import dataclass

from undercount.clerical.answers.marks import UNSURE, read_mark
from undercount.clerical.answers.rounds import Source, split_rounds
from undercount.clerical.answers.rows import Row
from undercount.clerical.audit.tasks import AUDIT
from undercount.clerical.check import FIRST_ROUND
from undercount.clerical.tasks_index import Ref

# Second looks are scattered over the sample, so this many rows on end are a share of the first round.
_LEAST_STRETCH = 10


@dataclass(eq=False)
class Sheet(Source[str]):
    file: str
    labelled: bool
    marks: dict[Ref, str]
    """The firm ones, and `?`."""
    lines: dict[Ref, int]
    """In the file's order, marked or not."""

    def place(self, record: Ref) -> str:
        return f"{self.file}, line {self.lines[record]}"


def read_sheets(files: Mapping[str, list[Row]], row_of: Mapping[Ref, int]) -> list[Sheet]:
    """The sheets that have marks: the first round's, then the second looks, each in the files' order.

    `row_of` gives the position of each record's combined row in the sample.
    """
    sheets = [
        sheet
        for name, rows in files.items()
        for round_id, part in split_rounds(rows).items()
        for sheet in _unpasted(part, name, round_id)
        if sheet.marks
    ]
    for sheet in sheets:
        if not sheet.labelled:
            sheet.second_look = _asks_again(sheet, sheets, row_of)
            sheet.round_id = None if sheet.second_look else FIRST_ROUND
    return sorted(sheets, key=lambda sheet: sheet.second_look)


def _unpasted(rows: list[Row], name: str, round_id: str | None) -> list[Sheet]:
    """A record's second mark comes from a second sheet that was pasted below the first."""
    sheets: list[Sheet] = []
    above = None
    for row in rows:
        doubled, above = (row.record, row.mark) == above, (row.record, row.mark)
        if row.record is None or doubled:
            continue
        sheet = next((sheet for sheet in sheets if not row.mark or row.record not in sheet.marks), None)
        if sheet is None:
            sheet = Sheet(round_id, bool(round_id), set(), {}, name, round_id is not None, {}, {})
            sheets.append(sheet)
        sheet.records.add(row.record)
        sheet.lines.setdefault(row.record, row.line)
        if row.mark:
            sheet.lines[row.record] = row.line
            sheet.marks[row.record] = mark = read_mark(row.mark, AUDIT, sheet.place(row.record))
            if mark != UNSURE:
                sheet.looks[row.record] = mark
    return sheets


def _asks_again(sheet: Sheet, sheets: list[Sheet], row_of: Mapping[Ref, int]) -> bool:
    """Without its labels, a second look is known by holding just some of the records that others marked."""
    earlier = {
        record for other in sheets if other is not sheet and not other.round_id for record in other.marks
    }
    rows = {row_of[record] for record in sheet.records}
    is_stretch = len(rows) >= _LEAST_STRETCH and max(rows) - min(rows) < len(rows)
    return sheet.records < earlier and not is_stretch
