"""How many of a register's records agree on every field, and how many would by chance alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from undercount.errors import InputError
from undercount.registers.layout import ColumnSpec
from undercount.registers.profile.sample import LEAST_TELLING_BLOCK, MISSING, Sample, chance_agreement

# Fields are correlated, so strangers agree more often than independence predicts, but not this many times.
_BEYOND_CHANCE = 5
# If more than this share of the records agree by chance, duplicates cannot be told from strangers.
_MOST_BY_CHANCE = 0.001
# Up to this share of repeated rows, subtracting the measured duplicates gave a sound estimate.
_MOST_REPEATS = 0.15
_FEWEST_REPEATED = 20


class Repeats(NamedTuple):
    """Among the `records` that have every field: the pairs that agree on all, and those due to chance."""

    records: float
    pairs: float
    by_chance: float

    @property
    def are_beyond_chance(self) -> bool:
        return self.pairs > _BEYOND_CHANCE * self.by_chance

    @property
    def could_be_strangers(self) -> bool:
        return self.by_chance > _MOST_BY_CHANCE * self.records and not self.are_beyond_chance


def telling_columns(sample: Sample, columns: Sequence[str]) -> list[str]:
    """A weak field that is often empty, like a middle initial, hides more duplicates than it rules out."""
    return [
        column
        for column in columns
        if column in sample.hashes
        and ((sample.hashes[column] == MISSING).mean() < 0.1 or chance_agreement([sample], column) < 0.02)
    ]


def count_alike(sample: Sample, columns: Sequence[str]) -> Repeats:
    """Counts the pairs that agree on every field, and estimates how many are different people.

    For each pair that differs in just one field, u / (1 - u) pairs (at most one) agree on it by chance,
    where u is that field's chance agreement. This allows for any correlation among the other fields.
    Manual: coverage.md#strangers-who-agree-throughout
    """
    if not (columns := telling_columns(sample, columns)):
        every = sample.records**2 / 2
        return Repeats(sample.records, every, every)
    hashes = sample.hashes.loc[(sample.hashes[columns] != MISSING).all(axis=1), columns]
    complete = Sample(round(len(hashes) * sample.scale), hashes)
    pairs, every = complete.pairs_within(columns), complete.records**2 / 2
    agreement = [chance_agreement([sample], column) for column in columns]
    by_chance = every * float(np.prod(agreement))
    for column, chance in zip(columns, agreement, strict=True):
        rest = [other for other in columns if other != column]
        nearly = (complete.pairs_within(rest) if rest else every) - pairs
        by_chance = max(by_chance, nearly * min(chance / (1 - chance), 1))
    return Repeats(complete.records, pairs, by_chance)


def _repeated_share(sample: Sample, columns: Sequence[str]) -> float:
    """Among records that have these fields, the share that repeats an earlier record's values."""
    if not (columns := telling_columns(sample, columns)):
        return 0.0
    sizes = sample.block_sizes(columns)
    if (sizes > 1).sum() < _FEWEST_REPEATED:
        return 0.0
    # A pair is seen only if both records are sampled, so small groups are scaled up and large ones not.
    return float((sizes - 1) @ np.where(sizes < LEAST_TELLING_BLOCK, sample.scale, 1) / sizes.sum())


def refuse_events(names: Sequence[str], samples: Sequence[Sample], fields: Sequence[ColumnSpec]) -> None:
    """Stops at registers that hold too many people more than once for a link of one record to one."""
    found = []
    for name, sample in zip(names, samples, strict=True):
        lasting = [item for item in fields if item.is_lasting and item.column in sample.hashes]
        # An event may come with another address each time. Names alone are shared by too many.
        choices = [[item.column for item in fields]]
        if {item.kind for item in lasting} == {"name", "date"} and len(lasting) > 2:
            choices.append([item.column for item in lasting])
        shares = [
            share
            for columns in choices
            if (share := _repeated_share(sample, columns)) > _MOST_REPEATS
            and count_alike(sample, columns).are_beyond_chance
        ]
        if share := max(shares, default=0):
            # In a thin sample, the pairs of a person's many rows can outnumber the rows.
            found.append(f"{name!r} ({f'about {share:.0%}' if share <= 0.5 else 'over half'} of its rows)")
    if found:
        raise InputError(
            f"Too many rows repeat a person in register {' and '.join(found)}: it seems to list events, or "
            "to be full of duplicates. Linking needs one record a person. Give the register `deduplicate: "
            "{by: <the column with a person's number>}`, or `deduplicate: probabilistic` if it has none. If "
            "those rows are different people, compare a field that tells them apart, or set "
            "`accept: [duplicates]`"
        )
