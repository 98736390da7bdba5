"""Reads an answers file and ties each of its rows to a sampled record, and to a candidate if any."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from undercount.clerical.answers.ids import IdMatcher, is_rounded, may_be_damaged
from undercount.clerical.answers.stamps import STAMP_COLUMNS
from undercount.clerical.check import FIRST_ROUND, MARK_COLUMNS, ROUND_ID, TASK, Check
from undercount.clerical.tasks_index import Ref, TaskIndex, task_key
from undercount.errors import InputError
from undercount.files.names import find_column, fold, match_name, squeeze
from undercount.files.tables import parse_numbered

_ZERO_LED = re.compile(r"0\d+")

Lines = dict[int, dict[str, str]]
"""A file's cells, by line number and column."""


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


def parse_lines(data: bytes, name: str, check: Check) -> Lines:
    required, optional = [*check.id_columns, check.mark_column], (check.label_column, TASK, *STAMP_COLUMNS)
    table = parse_numbered(data, name, expected=required)
    _refuse_other_check(table.columns, check, name)
    wanted = [*required, *(column for column in optional if match_name(column, table.columns))]
    table = table.rename(columns={find_column(table.columns, column, name): column for column in wanted})
    lines = {
        line: dict(zip(table.columns, (value or "" for value in values), strict=True))
        for line, *values in table.itertuples(name=None)
    }
    # Files pasted below one another repeat their header.
    return {line: cells for line, cells in lines.items() if squeeze(cells["record_id"]) != "recordid"}


class RowReader:
    """Reads answers files for one sample."""

    def __init__(self, index: TaskIndex, fingerprint: str, others: Collection[str] = ()) -> None:
        """`others` are the fingerprints of other editions of the tasks, whose rows it passes over."""
        self._index, self._fingerprint = index, fingerprint
        self._labels = {
            fold(text): each for each in (*others, fingerprint) for text in (index.check.label(each), each)
        }
        pairs = index.pairs()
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

    def read(self, lines: Lines, name: str) -> list[Row]:
        check = self._index.check
        mark, label = check.mark_column, check.label_column
        intact = {
            column: any(_ZERO_LED.fullmatch(cells[column]) for cells in lines.values())
            for column in (f"{side}_id" for side in check.sides)
        }
        labels = {line: self._label(cells.get(label, "")) for line, cells in lines.items()}
        rows, edition = [], next((known for known, _ in labels.values() if known), self._fingerprint)
        for line, cells in lines.items():
            where, (known, round_id) = f"{name}, line {line}", labels[line]
            if cells[mark] and cells.get(label) and not known:
                raise InputError(
                    f"{where}: these answers are for other data: no tasks of this run folder have their "
                    f"{label}. Run in the folder that wrote their tasks, where they outlive changes to the "
                    f"data and the links, or take the file out of {check.name}.answers."
                )
            # A row that was typed in has no label, and goes with those above.
            if (edition := known or edition) != self._fingerprint:
                continue
            try:
                rows.append(Row(line, *self._resolve(cells, intact, where), cells, cells[mark], round_id))
            except InputError:
                # A row that nobody marked holds nothing to lose.
                if cells[mark]:
                    raise
        return rows

    def labels_in(self, lines: Lines) -> set[str | None]:
        """The fingerprints that a file's rows name. None stands for one that is not known."""
        cells = {cells.get(self._index.check.label_column) for cells in lines.values()}
        return {self._label(cell)[0] for cell in cells if cell}

    def _label(self, cell: str) -> tuple[str | None, str | None]:
        """The fingerprint and the round that a label names."""
        if fold(cell) in self._labels:
            return self._labels[fold(cell)], FIRST_ROUND
        label, _, round_id = fold(cell).rpartition("-")
        is_known = label in self._labels and ROUND_ID.fullmatch(round_id)
        return (self._labels[label], round_id) if is_known else (None, None)

    def _resolve(
        self, cells: dict[str, str], intact: dict[str, bool], where: str
    ) -> tuple[Ref | None, Ref | None]:
        if not (cells["register"] and cells["record_id"]):
            raise InputError(f"{where}: a marked row needs its register and record_id.")
        register = self._register(cells["register"])
        # A row copied to add a partner keeps its key, so the key counts only if the ids agree with it.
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
    # The label's column decides first, because people rename the mark's column.
    signs = {
        other: (squeeze(f"{other}_id") in present, mark in present) for other, mark in MARK_COLUMNS.items()
    }
    other = max(signs, key=signs.__getitem__)
    if signs[other] > signs[check.name]:
        raise InputError(
            f"{name} is a file of the {other}, not of the {check.name}. "
            f"Name it under {other}.answers, and not under {check.name}.answers."
        )
