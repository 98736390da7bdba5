"""Reads an answers file and ties each of its rows to a sampled record, and to a candidate if any."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from undercount.clerical.answers.ids import IdMatcher, is_rounded, may_be_damaged
from undercount.clerical.check import FIRST_ROUND, MARK_COLUMNS, ROUND_ID, TASK, Check
from undercount.clerical.tasks_index import Ref, TaskIndex, task_key
from undercount.errors import InputError
from undercount.files.names import find_column, fold, match_name, squeeze
from undercount.files.tables import parse_numbered

_ZERO_LED = re.compile(r"0\d+")


@dataclass(frozen=True)
class Row:
    """A row of an answers file. Its record is None when that is not in the sample."""

    line: int
    record: Ref | None
    candidate: Ref | None
    cells: dict[str, str]
    mark: str
    """As it was typed."""
    round_id: str | None
    """None when the row has no label of this check and data."""


class RowReader:
    """Reads answers files for one sample."""

    def __init__(self, index: TaskIndex, fingerprint: str) -> None:
        self._index = index
        self._labels = {fold(index.check.label(fingerprint)), fold(fingerprint)}
        pairs = [(record, candidate) for record, rows in index.rows.items() for candidate in rows]
        self._tasks = {task_key(*pair): pair for pair in pairs}
        self._earlier: dict[str, set[str]] = {register: set() for register in index.by_register()}
        shown: dict[str, set[str]] = {}
        for record, candidate in pairs:
            if candidate:
                self._earlier[record.register].add(candidate.register)
                shown.setdefault(candidate.register, set()).add(candidate.id)
        self._registers = IdMatcher([*self._earlier, *shown])
        self._candidates = {register: IdMatcher(ids) for register, ids in shown.items()}
        self._records = {
            register: IdMatcher(record.id for record in records)
            for register, records in index.by_register().items()
        }

    def read(self, data: bytes, name: str) -> list[Row]:
        check = self._index.check
        mark, label = check.mark_column, check.label_column
        required = [*check.id_columns, mark]
        table = parse_numbered(data, name, expected=required)
        _refuse_other_check(table.columns, check, name)
        wanted = [*required, *(column for column in (label, TASK) if match_name(column, table.columns))]
        table = table.rename(columns={find_column(table.columns, column, name): column for column in wanted})
        lines = {
            line: dict(zip(table.columns, (value or "" for value in values), strict=True))
            for line, *values in table.itertuples(name=None)
        }
        # Files pasted below one another repeat their header.
        lines = {line: cells for line, cells in lines.items() if squeeze(cells["record_id"]) != "recordid"}
        intact = {
            column: any(_ZERO_LED.fullmatch(cells[column]) for cells in lines.values())
            for column in (f"{side}_id" for side in check.sides)
        }
        rows = []
        for line, cells in lines.items():
            where = f"{name}, line {line}"
            round_id = self._round(cells.get(label, ""))
            if cells[mark] and cells.get(label) and round_id is None:
                raise InputError(
                    f"{where}: these answers are for other data: their {label} belongs to other "
                    "registers or other links. Move the file away, or go back to the inputs and settings "
                    f"that it was made for. If only the linkage changed, delete its {label} column."
                )
            try:
                rows.append(Row(line, *self._resolve(cells, intact, where), cells, cells[mark], round_id))
            except InputError:
                # A row that nobody marked holds nothing to lose.
                if cells[mark]:
                    raise
        return rows

    def _round(self, cell: str) -> str | None:
        if fold(cell) in self._labels:
            return FIRST_ROUND
        label, _, round_id = fold(cell).rpartition("-")
        return round_id if label in self._labels and ROUND_ID.fullmatch(round_id) else None

    def _resolve(
        self, cells: dict[str, str], intact: dict[str, bool], where: str
    ) -> tuple[Ref | None, Ref | None]:
        if not (cells["register"] and cells["record_id"]):
            raise InputError(f"{where}: a marked row needs its register and record_id.")
        register = self._register(cells["register"])
        # A row copied to add a partner keeps its key, so the key counts only where the ids bear it out.
        record, keyed = self._tasks.get(cells.get(TASK, "").lower(), (None, None))
        if record and record.register == register and self._fits(cells["record_id"], record, self._records):
            records = [record]
            if (
                keyed
                and keyed.register == self._register(cells["candidate_register"])
                and self._fits(cells["candidate_id"], keyed, self._candidates)
            ):
                return record, keyed
        elif register in self._records:
            ids = self._records[register].origins(cells["record_id"], intact=intact["record_id"])
            records = [Ref(register, known) for known in ids]
        else:
            records = []
        if not records:
            return None, None

        candidates: set[Ref | None] = {None}
        candidate_id = cells["candidate_id"] if self._index.check.has_candidates else ""
        if candidate_id:
            other = self._candidate_register(register, cells["candidate_register"], where)
            matcher = self._candidates.get(other, IdMatcher([]))
            ids = matcher.origins(candidate_id, intact=intact["candidate_id"])
            candidates = {Ref(other, known) for known in ids}
        pairs = [
            (record, shown) for record in records for shown in candidates & self._index.rows[record].keys()
        ]
        if len(pairs) == 1:
            return pairs[0]
        if pairs or len(records) > 1 or len(candidates) > 1 or is_rounded(candidate_id):
            raise InputError(
                f"{where}: a spreadsheet has rounded or shortened an id, so that it fits more than one "
                f"record. Keep the {TASK} column of tasks.csv, or import the id columns as text."
            )
        if candidates:
            return records[0], candidates.pop()
        return records[0], Ref(other, matcher.padded(candidate_id))

    @staticmethod
    def _fits(cell: str, ref: Ref, matchers: dict[str, IdMatcher]) -> bool:
        if cell == ref.id:
            return True
        if not may_be_damaged(cell, ref.id):
            return False
        origins = matchers[ref.register].origins(cell)
        return not origins or ref.id in origins

    def _register(self, cell: str) -> str:
        names = self._registers.origins(cell, intact=True)
        return names.pop() if len(names) == 1 else cell

    def _candidate_register(self, register: str, cell: str, where: str) -> str:
        if not cell and len(self._earlier[register]) == 1:
            return next(iter(self._earlier[register]))
        other = self._register(cell)
        if not other or other == register or register in self._earlier.get(other, ()):
            raise InputError(f"{where}: candidate_register must name a register linked before {register!r}.")
        return other


def _refuse_other_check(columns: Iterable[str], check: Check, name: str) -> None:
    present = set(map(squeeze, columns))
    # A label says more than a mark's column, which people rename.
    signs = {
        other: (squeeze(f"{other}_id") in present, mark in present) for other, mark in MARK_COLUMNS.items()
    }
    other = max(signs, key=signs.__getitem__)
    if signs[other] > signs[check.name]:
        raise InputError(
            f"{name} is a file of the {other}, not of the {check.name}. "
            f"Name it under {other}.answers, and not under {check.name}.answers."
        )
