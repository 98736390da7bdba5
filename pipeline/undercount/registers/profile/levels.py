"""A covariate's levels across the registers: their spelling, their number, and whether they line up."""

import math
from collections import Counter
from collections.abc import Collection
from itertools import permutations

from undercount.config.expressions import columns_in
from undercount.doubts import LEAST_NAMED, Doubt
from undercount.errors import InputError
from undercount.files.names import match_name
from undercount.registers.layout import ColumnSpec, Layout
from undercount.registers.profile.facts import RegisterFacts
from undercount.registers.profile.personal_values import Levels, refuse_across_registers

_CHANCE = 0.001
UNSHARED = "The levels of"


def level_labels(registers: list[RegisterFacts], column: str) -> dict[str, str]:
    """Each level, in upper case, to the spelling that most records give it.

    A code keeps the leading zeros that any register gives it.
    """
    spellings = sum((Counter(register.levels.get(column, {})) for register in registers), Counter())
    labels: dict[str, str] = {}
    for spelling in sorted(spellings, key=lambda spelling: (-spellings[spelling], spelling)):
        labels.setdefault(spelling.upper(), spelling)
    for register in registers:
        for level, width in (register.widths or {}).get(column, {}).items():
            labels[level] = labels[level].zfill(width)
    return labels


def table_levels(item: ColumnSpec, registers: list[RegisterFacts]) -> list[str]:
    """The labels of the levels in the registers that an attribute is taken from."""
    labels = level_labels(registers, item.column)
    return sorted(labels[level] for level in level_labels(_sources(item, registers), item.column))


def check_levels(layout: Layout, registers: list[RegisterFacts], most_cells: int) -> list[str]:
    """Refuses a table that would be too large or name people, and warns of levels that do not line up."""
    cells = 2 ** len(registers) - 1
    for item in layout.attributes:
        if not (sources := _sources(item, registers)):
            raise InputError(f"covariate {item.name!r} is empty in every register that it is taken from")
        labels = level_labels(sources, item.column)
        cells *= len(labels)
        if cells > most_cells:
            raise InputError(
                f"covariate {item.name!r} has {len(labels):,} levels, which takes the table past "
                f"limits.table_cells ({most_cells:,}); recode or band it"
            )
        levels = {r.name: Levels(r.levels[item.column]) for r in sources}
        refuse_across_registers(layout, item, levels, covering_part(layout, item))
    return level_warnings(layout, registers)


def level_warnings(layout: Layout, registers: list[RegisterFacts]) -> list[str]:
    warnings: list[str] = []
    for item in layout.attributes:
        sources, partial = _sources(item, registers), covering_part(layout, item)
        whole = {r.name: Levels(r.levels[item.column]) for r in sources if r.name not in partial}
        # A sample of areas misses whole regions by design, but no band of ages.
        by_areas = [r.name for r in layout.registers if r.survey and r.survey.cluster]
        may_lack = () if item.attribute.bands else by_areas
        unshared = unshared_levels(item, whole, level_labels(sources, item.column), may_lack)
        # The levels of a correction group only divide the review's sample, which stays a random one.
        warnings += unshared if item in layout.covariates else map(str, unshared)
    return warnings


def _sources(item: ColumnSpec, registers: list[RegisterFacts]) -> list[RegisterFacts]:
    return [r for r in registers if r.has(item.column) and r.name in (item.attribute.registers or [r.name])]


def covering_part(layout: Layout, item: ColumnSpec) -> list[str]:
    return [r.name for r in layout.registers if r.covers and match_name(item.name, columns_in(r.covers))]


def unshared_levels(
    item: ColumnSpec, registers: dict[str, Levels], labels: dict[str, str], may_lack: Collection[str] = ()
) -> list[str]:
    """Warns of levels that one register has and another lacks, for the pair with most such records."""
    worst: Doubt | None = None
    for (name, own), (other, theirs) in permutations(registers.items(), 2):
        if other in may_lack:
            continue
        # A level of n records is absent from the other register with the chance (own / both) ** n.
        by_chance = math.log(_CHANCE / len(labels)) / math.log(own.total / (own.total + theirs.total))
        least = max(by_chance, LEAST_NAMED)
        absent = sorted(level for level, n in own.records.items() if n >= least and not theirs.records[level])
        records = sum(own.records[level] for level in absent)
        if absent and not (worst and records <= (worst.people or 0)):
            listed = ", ".join(repr(labels[level]) for level in absent[:5])
            if len(absent) > 5:
                listed += " and more"
            worst = Doubt(
                "levels",
                f"{UNSHARED} {item.name!r} do not line up: {name} has {listed}, which {other} lacks. If "
                f"they mean the same, use `recode`; if {other} cannot hold them, declare what it `covers`.",
                records,
            )
    return [worst] if worst else []
