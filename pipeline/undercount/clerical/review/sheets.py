"""Sorts the rows of answers files into sheets: what one file says in one round."""

from collections.abc import Mapping
from dataclasses import dataclass

from undercount.clerical.answers.rounds import split_rounds
from undercount.clerical.answers.rows import Row
from undercount.clerical.check import FIRST_ROUND
from undercount.clerical.review.opinions import Opinion, read_opinions, read_shorthand
from undercount.clerical.tasks_index import Ref, TaskIndex


@dataclass(eq=False)
class Sheet:
    round_id: str | None
    """None for a file without labels."""
    opinions: dict[Ref, Opinion]
    """In the file's order, marked or not."""
    second_look: bool = False

    @property
    def marked(self) -> dict[Ref, Opinion]:
        return {record: opinion for record, opinion in self.opinions.items() if opinion.marks}


def read_sheets(files: Mapping[str, list[Row]], index: TaskIndex) -> list[Sheet]:
    """The sheets that have marks: the first round's, then the second looks, each in the files' order."""
    sheets = [
        Sheet(round_id, read_opinions(part, name, index))
        for name, rows in files.items()
        for round_id, part in split_rounds(rows).items()
    ]
    sheets = [sheet for sheet in sheets if sheet.marked]
    for sheet in sheets:
        sheet.second_look = (
            _asks_again(sheet, sheets, index) if sheet.round_id is None else bool(sheet.round_id)
        )
        read_shorthand(sheet.opinions, index, second_look=sheet.second_look)
    return sorted(sheets, key=lambda sheet: (sheet.second_look, sheet.round_id != FIRST_ROUND))


def marks_by_record(sheets: list[Sheet]) -> dict[Ref, list[Opinion]]:
    marked: dict[Ref, list[Opinion]] = {}
    for sheet in sheets:
        for record, opinion in sheet.marked.items():
            marked.setdefault(record, []).append(opinion)
    return marked


def by_round(sheets: list[Sheet]) -> dict[str | None, list[Sheet]]:
    rounds: dict[str | None, list[Sheet]] = {}
    for sheet in sheets:
        rounds.setdefault(sheet.round_id, []).append(sheet)
    return rounds


def _asks_again(sheet: Sheet, sheets: list[Sheet], index: TaskIndex) -> bool:
    """Without its labels, a second look is known by holding just some of the records that others marked."""
    others = [other for other in sheets if other is not sheet and not other.round_id]
    earlier = {record for other in others for record in other.marked if index.shown(record)}
    own = {record for record in sheet.opinions if index.shown(record)}
    # A share of a record's rows, cut from the same tasks, repeats none of them.
    return own < earlier and any(
        sheet.opinions[record].rows & other.opinions[record].rows
        for other in others
        for record in own & other.opinions.keys()
    )
