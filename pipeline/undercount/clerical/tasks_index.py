"""The sampled records and their candidates, as the tasks file, the page and the answers refer to them."""

import hashlib
import json
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from undercount.clerical.check import Check


class Ref(NamedTuple):
    """A record of a register."""

    register: str
    id: str


Pair = tuple[Ref, Ref | None]
"""A row of the tasks: a record, and its candidate if it has one."""


class TaskIndex:
    """Looks up the rows of a check's table of tasks. A row without a candidate has the candidate None."""

    def __init__(self, check: Check, table: pd.DataFrame) -> None:
        self.check = check
        self.rows: dict[Ref, dict[Ref | None, int]] = {}
        ids = table[check.id_columns].itertuples(index=False, name=None)
        for position, (register, record_id, *other) in enumerate(ids):
            candidate = Ref(*map(str, other)) if other and not pd.isna(other[1]) else None
            self.rows.setdefault(Ref(str(register), str(record_id)), {})[candidate] = position
        self.groups: list[list[Ref]] = []
        """The records that are shown together, in the order of the tasks."""
        if check.group_column:
            records = list(self.rows)
            positions = table.groupby("row").indices
            self.groups = [[records[at] for at in positions[row]] for row in table["row"].unique()]

    def shown(self, record: Ref) -> list[Ref]:
        return [candidate for candidate in self.rows[record] if candidate]

    def needs_mark(self, record: Ref) -> bool:
        """A review has nothing to judge for a record without candidates."""
        return not self.check.has_candidates or bool(self.shown(record))

    def pairs(self) -> list[Pair]:
        """In the order of the table."""
        found = {at: (record, other) for record, own in self.rows.items() for other, at in own.items()}
        return [found[position] for position in sorted(found)]

    def by_register(self) -> dict[str, list[Ref]]:
        """Each register's records, in the order in which reviewers meet them."""
        steps: dict[str, list[Ref]] = {}
        for record in self.rows:
            steps.setdefault(record.register, []).append(record)
        return steps


def group_key(records: Iterable[Ref]) -> str:
    """Names records that are shown together, whatever their order. The page shares out its work by it."""
    return task_key(min(records), None)


def part_of(key: str, parts: int) -> int:
    """The part, from 1, that the page deals a task to. A hash decides, so that all parts are alike."""
    return int(key[1:], 16) % parts + 1


def shown_columns(table: pd.DataFrame) -> list[str]:
    return [name.removeprefix("record:") for name in table.columns if name.startswith("record:")]


def task_key(record: Ref, candidate: Ref | None) -> str:
    """Names a row even after a spreadsheet has rounded its ids; the letter keeps it from being a number."""
    return "t" + hashlib.sha256(json.dumps([record, candidate]).encode()).hexdigest()[:12]
