"""Which columns tell who lives together. Chosen on the driver, from the registers' samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from undercount.registers.layout import ColumnSpec, Layout
from undercount.registers.profile.facts import RegisterFacts
from undercount.registers.profile.sample import MISSING, Sample, chance_agreement, combined_hashes, mixed
from undercount.review.candidates import tuning

_NAMES = ("first name", "last name", "whole name")
_PLACES = ("address", "street", "house number", "postcode", "town")
_FEWEST_RELATIVES = 10
_NOTICEABLE_SHARE = 0.01
# A column that is empty this often may be one that only some addresses have, such as a flat's number.
_OFTEN_EMPTY = 0.2


class Part(NamedTuple):
    item: ColumnSpec
    may_be_empty: bool = False


Address = tuple[Part, ...]


@dataclass(frozen=True)
class Households:
    ways: Sequence[list[Address]] = ()
    """For each register, the ways to tell its households, if any. Pages use the first, and the search all."""
    addresses: frozenset[str] = frozenset()
    """The columns that are part of some register's address."""

    @property
    def positions(self) -> list[int]:
        """The registers whose households are known."""
        return [position for position, own in enumerate(self.ways) if own]


def find_households(
    layout: Layout, facts: Sequence[RegisterFacts], samples: Sequence[Sample], roles: Mapping[str, str | None]
) -> Households:
    """`roles` has what each shown column's name says that it holds. Manual: candidates.md#households"""
    found = [addresses_by_values(sample, layout.fields, roles) for sample in samples]
    ways, columns = [], set()
    for position, (known, sample) in enumerate(zip(facts, samples, strict=True)):
        # A register that holds few people of each household shows too few relatives of its own.
        others = ([a for a in each if all(known.has(part.item.column) for part in a)] for each in found)
        shown = [item for item in layout.shown if known.has(item.column)]
        addresses = found[position] or next(filter(None, others), addresses_by_names(sample, shown, roles))
        columns |= {part.item.column for address in addresses for part in address}
        numbered: list[Address] = [
            (Part(item),) for item in layout.household_items(position) if known.has(item.column)
        ]
        ways.append(numbered or addresses)
    return Households(ways, frozenset(columns))


def addresses_by_values(
    sample: Sample, fields: Sequence[ColumnSpec], roles: Mapping[str, str | None]
) -> list[Address]:
    """The fields that best bring relatives together and keep strangers apart, if any do so well enough.

    Then the best without each of those in turn, which a typing error in it leaves whole.
    """
    fields = [item for item in fields if item.column in sample.hashes]
    names = [item.column for item in fields if item.kind == "name" or roles[item.column] in _NAMES]
    relatives, options = _Relatives(sample, names), []
    for item in fields:
        values = sample.hashes[item.column]
        if item.is_lasting or item.is_age or roles[item.column] not in (None, *_PLACES):
            continue
        # A parent's surname brings relatives together too.
        if any((values == sample.hashes[name])[values != MISSING].mean() > 0.5 for name in names):
            continue
        options.append(Part(item))
        if (values == MISSING).mean() > _OFTEN_EMPTY:
            options.append(Part(item, may_be_empty=True))
    best = relatives.best_address(options)
    spare = [relatives.best_address([o for o in options if o.item != part.item]) for part in best]
    # The same number in the next street costs the search little, but would mislead a reviewer.
    telling = {part for address in spare for part in address if relatives.parts_strangers(best, part)}
    whole = tuple(part for part in options if part in best or part in telling)
    return [address for address in dict.fromkeys([whole, best, *spare]) if address]


def addresses_by_names(
    sample: Sample, items: Sequence[ColumnSpec], roles: Mapping[str, str | None]
) -> list[Address]:
    """For registers in which surnames do not show families, and for columns that are only shown."""
    named = {roles[item.column]: item for item in reversed(items) if roles[item.column] in _PLACES}
    if not ("address" in named or ("house number" in named and named.keys() & {"street", "postcode"})):
        return []
    if "postcode" in named:
        named.pop("town", None)
    homes = combined_hashes(sample.hashes, [item.column for item in named.values()])
    if len(homes) and homes.map(homes.value_counts()).median() > tuning.LARGEST_HOUSEHOLD:
        return []
    return [tuple(Part(item) for item in items if item in named.values())]


class _Relatives:
    """Counts the pairs at an address that share some names. Duplicates share all, and do not count."""

    def __init__(self, sample: Sample, names: list[str]) -> None:
        # Files often list a family together, which must not decide who is paired.
        order = np.argsort(pd.util.hash_pandas_object(sample.hashes, index=False).to_numpy())
        self._values = {column: sample.hashes[column].to_numpy()[order] for column in sample.hashes}
        tokens = [token for token in self._values if token.split("_")[0] in names]
        usual = [token for token in tokens if (self._values[token] != MISSING).mean() > 0.5]
        self._chance = {token: chance_agreement([sample], token) for token in usual}
        self._least = max(tuning.LEAST_RELATIVES * len(sample.hashes) / sample.scale, _FEWEST_RELATIVES)
        self._among = cache(self._count)

    def best_address(self, options: list[Part]) -> Address:
        # Neither a street nor a number says much alone, so pairs are tried from the start.
        tried: list[Address] = [*combinations(options, 1), *combinations(options, 2)]
        best: Address = ()
        while (better := max([best, *tried], key=self._merit)) != best:
            best = better
            tried = [tuple(o for o in options if o in (*best, part)) for part in options]
        count, share = self._among(best)
        return best if count >= self._least and share >= tuning.LEAST_RELATED_SHARE else ()

    def parts_strangers(self, address: Address, part: Part) -> bool:
        return self._among((*address, part))[1] > self._among(address)[1] + _NOTICEABLE_SHARE

    def _merit(self, address: Address) -> float:
        """To show a stranger as a housemate is worse than to miss one whose address is mistyped."""
        count, share = self._among(address)
        return count * share**2

    def _count(self, address: Address) -> tuple[float, float]:
        """Their number and share. Each record is paired with just one other, or halls would prevail."""
        required = [self._values[part.item.column] != MISSING for part in address if not part.may_be_empty]
        if not (required and self._chance):
            return 0.0, 0.0
        homes = mixed([self._values[part.item.column] for part in address])
        known = np.flatnonzero(np.all(required, axis=0))
        known = known[np.argsort(homes[known], kind="stable")]
        together = homes[known[1:]] == homes[known[:-1]]
        one, other = known[1:][together], known[:-1][together]
        beyond_chance = []
        for token, chance in self._chance.items():
            ours, theirs = self._values[token][one], self._values[token][other]
            both = (ours != MISSING) & (theirs != MISSING)
            agreement = (ours == theirs)[both].sum() / max(both.sum(), 1)
            beyond_chance.append(max(agreement - chance, 0) / (1 - chance))
        share = float(np.ptp(beyond_chance))
        return share * len(one), share
