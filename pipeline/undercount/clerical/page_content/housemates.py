"""The housemates that a task shows, without what would tell how the linker decided that task."""

from collections.abc import Collection, Mapping, Sequence
from string import ascii_uppercase
from typing import NamedTuple, TypedDict

import pandas as pd

from undercount.clerical.tasks_index import Ref


class ShownMate(TypedDict):
    values: list[str]
    linked: bool | None
    """None where it is withheld."""
    letter: str
    """Shared by housemates who are linked to each other."""
    shownAs: str
    """The key of its own row, if it has one in this task."""


class Household(TypedDict):
    others: int
    mates: list[ShownMate]


class _Mate(NamedTuple):
    ref: Ref
    row: str
    is_linked: bool
    values: list[str]


class Housemates:
    def __init__(self, table: pd.DataFrame, columns: list[str]) -> None:
        """`table` is a check's housemates.parquet."""
        table = table.dropna(subset="mate_id")
        values = shown_cells(table.reindex(columns=[f"value:{name}" for name in columns]))
        facts = table[["register", "id", "size", "mate_id", "mate_row", "mate_is_linked"]]
        self._mates: dict[Ref, list[_Mate]] = {}
        self._sizes: dict[Ref, int] = {}
        for (register, own, size, mate, row, is_linked), cells in zip(facts.to_numpy(), values, strict=True):
            person, ref = Ref(str(register), str(own)), Ref(str(register), str(mate))
            if ref != person:
                self._sizes[person] = int(size)
                entry = _Mate(ref, "" if pd.isna(row) else row, bool(is_linked), cells)
                self._mates.setdefault(person, []).append(entry)

    def of_task(self, keys: Mapping[Ref, str], judged: Collection[Ref]) -> dict[Ref, Household]:
        """The households of the records on one screen, which come with the `keys` of their rows.

        `judged` are the record and all its candidates, also those that are not asked again. One of them can
        be another's housemate, as twins are. Whether that one is linked, and to whom, is the linker's answer
        to the task, so it is withheld.
        """
        households = {person: self._mates[person] for person in keys if person in self._mates}
        letters = _letters([mate for own in households.values() for mate in own if mate.ref not in judged])

        def shown(mate: _Mate) -> ShownMate:
            if mate.ref in judged:
                return ShownMate(values=mate.values, linked=None, letter="", shownAs=keys.get(mate.ref, ""))
            letter = letters.get(mate.row, "")
            return ShownMate(values=mate.values, linked=mate.is_linked, letter=letter, shownAs="")

        return {
            person: Household(others=max(self._sizes[person] - 1, len(own)), mates=list(map(shown, own)))
            for person, own in households.items()
        }


def _letters(mates: Sequence[_Mate]) -> dict[str, str]:
    """For each combined row that has housemates from several registers."""
    registers: dict[str, set[str]] = {}
    for mate in mates:
        registers.setdefault(mate.row, set()).add(mate.ref.register)
    rows = [row for row, own in registers.items() if row and len(own) > 1]
    return {row: ascii_uppercase[n % 26] + str(n // 26 or "") for n, row in enumerate(rows)}


def shown_cells(table: pd.DataFrame) -> list[list[str]]:
    return [["" if pd.isna(cell) else str(cell).strip() for cell in row] for row in table.to_numpy(object)]
