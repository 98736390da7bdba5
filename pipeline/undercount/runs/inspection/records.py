"""A stored run's records and links, fetched a few at a time."""

from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from undercount.engines.frames import from_driver
from undercount.errors import InputError
from undercount.files.names import match_name
from undercount.linkage.spark.one_to_one import DECISIONS
from undercount.linkage.spark.stored_links import decisions_among, records_among, with_value
from undercount.registers.spark.clean.multivalued import with_pieces
from undercount.runs.context import schema_of
from undercount.runs.folder.receipts import Linked
from undercount.runs.folder.stored_run import StoredRun
from undercount.schemas.bands import GIVEN_BAND
from undercount.schemas.verdicts import NO_RECORD, REGISTER_BITS

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


class Decision(NamedTuple):
    record: int
    row: int
    """NO_RECORD if the record was not linked. Its `score` is then that of its best pair."""
    score: float | None
    is_given: bool


class Found(NamedTuple):
    key: int
    merged: list[str]
    """The ids of all the register's rows that became this record, if there are several."""


def position_of(key: int) -> int:
    return key % 2**REGISTER_BITS


def split_reference(text: str, names: list[str], option: str) -> tuple[int, str]:
    """A register's name and an id can both hold a colon. The message does not repeat the id."""
    for at in reversed([at for at, sign in enumerate(text) if sign == ":"]):
        if (name := match_name(text[:at], names)) and text[at + 1 :]:
            return names.index(name), text[at + 1 :]
    raise InputError(f"{option}: write REGISTER:ID, where the register is one of {', '.join(names)}")


class Records:
    """Records go by their keys, and a row by the key of the record that began it."""

    def __init__(self, stored: StoredRun) -> None:
        self._stored, self._layout = stored, stored.layout
        self._frames: dict[int, DataFrame] = {}
        self._decisions: dict[int, DataFrame] = {}
        self._values: dict[int, dict[str, str | None]] = {}

    def register(self, position: int) -> "DataFrame":
        """With what the linker saw, and the fields as they were written."""
        if position not in self._frames:
            layout, records = self._layout, self._stored.records(position)
            seen = [item.column for item in [*layout.fields, *layout.derived, *layout.trusted]]
            wanted = ["key", "id", *seen, *(item.as_written for item in layout.fields)]
            records = records.select(*(column for column in wanted if column in records.columns))
            self._frames[position] = records
        return self._frames[position]

    def with_columns(self, records: "DataFrame", columns: Collection[str]) -> "DataFrame":
        return with_pieces(records, self._layout.fields, columns)

    def links(self, step: int) -> "DataFrame":
        if step not in self._decisions:
            is_given = self._stored.summary(f"link-{step}", Linked).linkage.given
            schema = f"{DECISIONS}, {GIVEN_BAND} string" if is_given else DECISIONS
            self._decisions[step] = self._stored.read_rows(f"work/links/{step}", schema)
        return self._decisions[step]

    def find(self, position: int, record_id: str, option: str) -> Found:
        merged = []
        if self._stored.has(name := f"duplicates/{position + 1}"):
            sources = self._stored.read_rows(name, "id string, source_id string")
            record_id = next(iter(with_value(sources, "source_id", record_id, "id")), record_id)
            merged = sorted(set(with_value(sources, "id", record_id, "source_id")))
        if not (keys := with_value(self.register(position), "id", record_id, "key")):
            raise InputError(
                f"{option}: register {self._layout.names[position]!r} has no record with this id in this "
                "run. Write it as linked/ does. A row that the register's filter removed is no record"
            )
        return Found(keys[0], merged if len(merged) > 1 else [])

    def values(self, keys: Collection[int]) -> list[dict[str, str | None]]:
        """Each record's columns."""
        for position, own in _by_register(set(keys) - self._values.keys()).items():
            found = records_among(self.register(position), own).to_dict("records")
            self._values |= {record["key"]: record for record in found}
        return [self._values[key] for key in keys]

    def labels(self, keys: Collection[int]) -> list[str]:
        names = self._layout.names
        return [f"{names[position_of(k)]}:{v['id']}" for k, v in zip(keys, self.values(keys), strict=True)]

    def frame(self, position: int, keys: Collection[int], rows: Collection[int]) -> "DataFrame":
        """Some records of a register, each with its `row`, as a small table in the engine."""
        whole = self.register(position)
        table = pd.DataFrame(self.values(keys), columns=whole.columns).assign(row=list(rows))
        return from_driver(whole.sparkSession, table, f"{schema_of(whole)}, `row` long")

    def decisions(self, keys: Iterable[int]) -> dict[int, Decision]:
        """By record. One of the first register has none, nor has one without a pair near the threshold."""
        found = (self._decided(n, "record", own) for n, own in _by_register(keys).items() if n)
        return {each.record: each for own in found for each in own}

    def takers(self, step: int, rows: Collection[int]) -> dict[int, Decision]:
        """By row, the link that it got at this step."""
        return {each.row: each for each in self._decided(step, "row", rows)}

    def rows_of(self, keys: Collection[int]) -> list[int]:
        linked = {key: each.row for key, each in self.decisions(keys).items() if each.row != NO_RECORD}
        return [linked.get(key, key) for key in keys]

    def members(self, rows: Collection[int], before: int) -> dict[int, list[int]]:
        """Each row's records of the registers before a step, in their order."""
        members = {row: [row] for row in rows}
        for step in range(1, before):
            for row, link in self.takers(step, rows).items():
                members[row].append(link.record)
        return members

    def _decided(self, step: int, column: str, keys: Collection[int]) -> list[Decision]:
        found = decisions_among(self.links(step), column, keys).to_dict("records") if keys else []
        return [
            Decision(
                d["record"], d["row"], None if pd.isna(d["score"]) else d["score"], bool(d.get(GIVEN_BAND))
            )
            for d in found
        ]


def _by_register(keys: Iterable[int]) -> dict[int, list[int]]:
    found: dict[int, list[int]] = {}
    for key in keys:
        found.setdefault(position_of(key), []).append(key)
    return found
