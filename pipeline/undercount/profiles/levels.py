"""A covariate's levels across the registers: their spelling, their number, and whether they line up."""

from collections import Counter

from undercount.config.expressions import columns_in
from undercount.errors import InputError
from undercount.files.names import match_name
from undercount.profiles.facts import RegisterFacts
from undercount.profiles.layout import Item, Layout

_LEAST_NAMED_LEVEL = 10


def level_labels(registers: list[RegisterFacts], column: str) -> dict[str, str]:
    """Each level, in upper case, to the spelling that most records give it."""
    spellings = sum((Counter(register.levels.get(column, {})) for register in registers), Counter())
    labels: dict[str, str] = {}
    for spelling in sorted(spellings, key=lambda spelling: (-spellings[spelling], spelling)):
        labels.setdefault(spelling.upper(), spelling)
    return labels


def check_levels(layout: Layout, registers: list[RegisterFacts]) -> list[str]:
    """Refuses a table that would be too large, and warns of levels that do not line up."""
    cells, warnings = 2 ** len(registers) - 1, []
    for item, spec in zip(layout.attributes, layout.config.attributes, strict=True):
        sources = [r for r in registers if r.has(item.column) and r.name in (spec.registers or [r.name])]
        if not sources:
            raise InputError(f"covariate {item.name!r} is empty in every register that it is taken from")
        labels = level_labels(sources, item.column)
        cells *= len(labels)
        if cells > layout.config.limits.table_cells:
            raise InputError(
                f"covariate {item.name!r} has {len(labels):,} levels, which takes the table past "
                f"limits.table_cells ({layout.config.limits.table_cells:,}); recode or band it"
            )
        partial = [
            r.name
            for r in layout.config.registers
            if r.covers and match_name(item.name, columns_in(r.covers))
        ]
        warnings += _unshared_levels(item, [r for r in sources if r.name not in partial], labels)
    return warnings


def _unshared_levels(item: Item, registers: list[RegisterFacts], labels: dict[str, str]) -> list[str]:
    counts = {register.name: Counter[str]() for register in registers}
    for register in registers:
        for spelling, records in register.levels[item.column].items():
            counts[register.name][spelling.upper()] += records
    for name, own in counts.items():
        for other, theirs in counts.items():
            # A rare level can be absent by chance, and might be someone's misplaced name.
            least = _LEAST_NAMED_LEVEL * max(1, own.total() / theirs.total())
            if absent := [
                labels[level] for level in sorted(own) if own[level] >= least and not theirs[level]
            ]:
                listed = ", ".join(map(repr, absent[:5])) + (" and more" if len(absent) > 5 else "")
                return [
                    f"The levels of {item.name!r} do not line up: {name} has {listed}, which {other} lacks. "
                    "If they mean the same, use `recode`."
                ]
    return []
