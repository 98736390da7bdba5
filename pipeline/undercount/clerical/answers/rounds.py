"""Tells the rounds of answers apart, and independent answers from copies."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Generic, TypeVar

from undercount.clerical.answers.rows import Row
from undercount.clerical.tasks_index import Ref

Answer = TypeVar("Answer")


@dataclass(eq=False)
class Source(Generic[Answer]):
    """Answers that were given together."""

    round_id: str | None
    """None when no label tells."""
    second_look: bool
    records: set[Ref]
    """Answered or not."""
    looks: dict[Ref, Answer]
    """The firm answers."""


class Copies(Generic[Answer]):
    """Knows which of some sources repeat one another."""

    def __init__(self, sources: Sequence[Source[Answer]]) -> None:
        self._pairs = {frozenset(pair) for pair in combinations(sources, 2) if _are_copies(*pair)}
        self._independent: dict[tuple[Source[Answer], ...], list[Source[Answer]]] = {}

    def count(self, source: Source[Answer], others: Sequence[Source[Answer]]) -> int:
        return sum(frozenset((source, other)) in self._pairs for other in others)

    def independent(self, holders: tuple[Source[Answer], ...]) -> list[Source[Answer]]:
        """Of the sources that answer one record, those that are left when copies count once."""
        if holders not in self._independent:
            kept: list[Source[Answer]] = []
            # A file pasted together from two is a copy of both, and must not stand in for them.
            for source in sorted(holders, key=lambda source: self.count(source, holders)):
                if not self.count(source, kept):
                    kept.append(source)
            self._independent[holders] = sorted(kept, key=holders.index)
        return self._independent[holders]


def split_rounds(rows: list[Row]) -> dict[str | None, list[Row]]:
    """A row that was typed in has no label. It goes with its record's rows, or else with those above."""
    labelled = [row for row in rows if row.round_id is not None]
    of_record = {row.record: row.round_id for row in reversed(labelled)}
    above = labelled[0].round_id if labelled else None
    parts: dict[str | None, list[Row]] = {}
    for row in rows:
        if row.round_id is not None:
            above = of_record[row.record] = row.round_id
        parts.setdefault(of_record.get(row.record, above), []).append(row)
    return parts


def _are_copies(one: Source[Answer], other: Source[Answer]) -> bool:
    if one.round_id is None or other.round_id is None:
        alike = one.records == other.records or one.looks.keys() == other.looks.keys()
    else:
        alike = one.round_id == other.round_id
    shared = one.looks.keys() & other.looks.keys()
    return alike and all(one.looks[record] == other.looks[record] for record in shared)
