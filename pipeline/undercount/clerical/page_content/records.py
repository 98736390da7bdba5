"""The tasks in the form that a page's scripts read."""

from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from undercount.clerical.check import Check
from undercount.clerical.page_content.agreement import Agreement
from undercount.clerical.page_content.housemates import Housemates, shown_cells
from undercount.clerical.page_content.levels import RANK
from undercount.clerical.tasks_index import Ref, TaskIndex, group_key, shown_columns, task_key

Entry = dict[str, object]


class ShownRecords:
    def __init__(
        self, check: Check, table: pd.DataFrame, sample: pd.DataFrame, housemates: pd.DataFrame | None
    ) -> None:
        """`table` has the tasks to show, of all those in `sample`."""
        columns = shown_columns(table)
        self._index, self._sample = TaskIndex(check, table), TaskIndex(check, sample)
        self._values = {side: shown_cells(table[[f"{side}:{c}" for c in columns]]) for side in check.sides}
        self._housemates = None if housemates is None else Housemates(housemates, columns)

    def with_candidates(self, agreement: Agreement) -> Iterator[Entry]:
        for record, rows in self._index.rows.items():
            keys = {record: task_key(record, None)} | {c: task_key(record, c) for c in rows if c}
            entries = self._entries(keys, judged={record, *self._sample.shown(record)})
            ours = agreement.standardised(record.register, values := self._own_values(record))
            candidates = []
            for candidate in self._index.shown(record):
                theirs = self._values["candidate"][rows[candidate]]
                levels = agreement.levels(agreement.standardised(candidate.register, theirs), ours)
                candidates.append(
                    entries[candidate] | {"values": theirs, "levels": [RANK[n] for n in levels]}
                )
            yield entries[record] | {"values": values, "candidates": candidates}

    def in_groups(self, held: Sequence[Sequence[str | None]]) -> Iterator[Entry]:
        """`held` has, for each covariate that is asked, the level in each row of the table."""
        for refs in self._index.groups:
            entries = self._entries({ref: task_key(ref, None) for ref in refs}, judged=set(refs))
            members = [
                entries[ref]
                | {
                    "values": self._own_values(ref),
                    "held": [own[self._index.rows[ref][None]] for own in held],
                }
                for ref in refs
            ]
            yield {"key": group_key(refs), "members": members}

    def other_rows(self, tables: Iterable[pd.DataFrame]) -> dict[str, list[str]]:
        """By key, the ids of the tasks in `tables` that are not shown. A browser saves only the keys."""
        check = self._index.check
        pairs = {pair for table in tables for pair in TaskIndex(check, table).pairs()}
        ids = {
            task_key(record, candidate): [*record, *(candidate or ("", ""))][: len(check.id_columns)]
            for record, candidate in pairs - set(self._index.pairs())
        }
        return dict(sorted(ids.items()))

    def _own_values(self, record: Ref) -> list[str]:
        return self._values["record"][next(iter(self._index.rows[record].values()))]

    def _entries(self, keys: dict[Ref, str], judged: set[Ref]) -> dict[Ref, Entry]:
        entries: dict[Ref, Entry] = {ref: {"key": key, **ref._asdict()} for ref, key in keys.items()}
        if self._housemates:
            for ref, household in self._housemates.of_task(keys, judged).items():
                entries[ref]["household"] = household
        return entries
