"""What two runs both know of people."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from undercount.files.names import fold
from undercount.registers.layout import ColumnSpec, Layout, named
from undercount.registers.profile.sample import Sample, chance_agreement


@dataclass(frozen=True)
class SharedColumns:
    """The fields and trusted identifiers are this run's."""

    fields: list[ColumnSpec]
    identifiers: list[ColumnSpec]
    earlier: dict[str, str]
    """For each of their columns, that of the earlier run."""

    @classmethod
    def between(cls, now: Layout, before: Layout) -> "SharedColumns":
        fields = _counterparts(now.fields, before.fields, now, before)
        identifiers = _counterparts(now.trusted, before.trusted, now, before)
        columns = {item.column: other.column for item, other in (fields | identifiers).items()}
        return cls(list(fields), list(identifiers), columns)

    @property
    def steady(self) -> list[ColumnSpec]:
        """The fields that are the same in a record that nobody changed. An age is not."""
        return [item for item in self.fields if not item.is_age]

    def bits(self, samples: Sequence[Sample]) -> dict[str, float]:
        """By column, how much an agreement tells."""
        return {i.column: round(-math.log2(chance_agreement(samples, i.column)), 3) for i in self.steady}


def _counterparts(
    items: list[ColumnSpec], others: list[ColumnSpec], now: Layout, before: Layout
) -> dict[ColumnSpec, ColumnSpec]:
    """Of the same kind, and with the same name or else read from the same column of some register."""
    found = {}
    for item in items:
        alike = [other for other in others if other.kind == item.kind]
        renamed = (other for other in alike if _sources(other, before) & _sources(item, now))
        if other := named(item.name, alike) or next(renamed, None):
            found[item] = other
    return found


def _sources(item: ColumnSpec, layout: Layout) -> set[tuple[str, str]]:
    found = set()
    for register in layout.registers:
        columns = {fold(name): source for name, source in register.columns.items()}
        if isinstance(source := columns.get(fold(item.name), item.name), str):
            found.add((fold(register.name), fold(source)))
    return found
