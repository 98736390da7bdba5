"""Fields on which strangers agree together, as those who share a postcode also share their town."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from undercount.linkage import tuning
from undercount.registers.profile.sample import LEAST_TELLING_BLOCK, MISSING, Sample, mixed

# Duplicates are taken to agree on any two fields at least this often.
_DUPLICATES_AGREE = 0.5
_LEAST_PAIRS = 50
_LEAST_LISTED_SHARE = 0.01


class Association(NamedTuple):
    parent: str
    """A more selective field."""
    agreement: float
    """How often a record agrees on the field with a stranger who shares its parent's value."""


Associations = Mapping[str, Association]
# Blocking, training and the search for duplicates all ask about the same samples.
_found: WeakKeyDictionary[Sample, dict[tuple[str, ...], dict[str, Association]]] = WeakKeyDictionary()


def find_associations(sample: Sample, columns: Sequence[str]) -> dict[str, Association]:
    """Gives each field the parent whose agreement tells most of its own, if any does.

    Manual: linkage.md#among-strangers
    """
    found, known = _found.setdefault(sample, {}), tuple(c for c in columns if c in sample.hashes)
    if known not in found:
        found[known] = _associations(sample, known)
    return dict(found[known])


def _associations(sample: Sample, columns: Sequence[str]) -> dict[str, Association]:
    values = {column: sample.hashes[column].to_numpy() for column in columns}
    chance = {column: _agreement(own[own != MISSING]) for column, own in values.items()}
    ordered = sorted(values, key=lambda column: (chance[column], column))
    both = {pair: _agreement(mixed(_known(values, *pair))) for pair in combinations(ordered, 2)}
    # Duplicates make most fields seem to go together. They show in those that strangers hardly ever share.
    apart = {(f, g): chance[f] * chance[g] for f, g in both}
    rare = [max(both[pair] - apart[pair], 0) for pair in both if apart[pair] * sample.records < 1]
    by_duplicates = float(np.median(rare) if rare else min(both.values(), default=0)) / _DUPLICATES_AGREE
    best: dict[str, tuple[float, str]] = {}
    for (parent, child), joint in both.items():
        # The child must follow from the parent, or go with it in more people than a household has.
        least = min(tuning.HOUSEMATES / sample.records, tuning.FOLLOWING_SHARE * chance[parent])
        if (joint := joint - by_duplicates) < least:
            continue
        known = _known(values, parent, child)
        if_independent = _agreement(known[0]) * _agreement(known[1])
        excess, bits = joint - if_independent, np.log2(joint / if_independent)
        if excess > least and excess * len(known[0]) ** 2 / 2 > _LEAST_PAIRS and bits > tuning.LEAST_BITS:
            best[child] = max(best.get(child, (0.0, "")), (joint * bits, parent))
    return {
        child: Association(parent, _usual_share(*_known(values, parent, child)))
        for child, (_, parent) in best.items()
    }


def groups_of(associations: Associations) -> list[list[str]]:
    """The sets of fields that associations join."""
    return joined_up((each.parent, column) for column, each in associations.items())


def joined_up(links: Iterable[Iterable[str]]) -> list[list[str]]:
    """Merges the sets that have a member in common."""
    groups: list[set[str]] = []
    for link in map(set, links):
        groups = [*(g for g in groups if not g & link), link.union(*(g for g in groups if g & link))]
    return sorted(map(sorted, groups))


def listed_shares(sample: Sample, child: str, association: Association) -> pd.Series:
    """The value's share among those who have its parent's, where that is far from the usual one.

    It is indexed by the two values' `mixed` hash, commonest first.
    """
    if not {child, association.parent} <= set(sample.hashes):
        return pd.Series(dtype=float)
    values = {column: sample.hashes[column].to_numpy() for column in (association.parent, child)}
    sizes = _sizes(*_known(values, association.parent, child))
    share = sizes["both"] / sizes["parent"]
    unusual = np.abs(np.log2(share / association.agreement)) > tuning.LEAST_BITS
    listed = share[unusual & (sizes["parent"] >= LEAST_TELLING_BLOCK)]
    if len(listed) < _LEAST_LISTED_SHARE * len(sizes):
        return pd.Series(dtype=float)
    order = sizes.loc[listed.index].assign(share=listed).drop_duplicates("hash")
    return order.sort_values(["both", "hash"], ascending=False).set_index("hash")["share"]


def conditional_shares(
    sample: Sample, child: str, association: Association, hashes: pd.DataFrame
) -> np.ndarray:
    """The `listed_shares` of records with these `hashes`, or else the usual one."""
    both = mixed([hashes[column].to_numpy(np.int64) for column in (association.parent, child)])
    return listed_shares(sample, child, association).reindex(both).fillna(association.agreement).to_numpy()


def _known(values: Mapping[str, np.ndarray], one: str, other: str) -> list[np.ndarray]:
    known = (values[one] != MISSING) & (values[other] != MISSING)
    return [values[one][known], values[other][known]]


def _agreement(values: np.ndarray) -> float:
    sizes = pd.Series(values).value_counts(sort=False).to_numpy(float)
    return float(((sizes * (sizes - 1)).sum() + 1) / (len(values) * (len(values) - 1) + 2))


def _sizes(parent: np.ndarray, child: np.ndarray) -> pd.DataFrame:
    """For each record, the records that share its parent's value, and those that share both."""
    both = mixed([parent, child])
    codes = {"parent": pd.factorize(parent)[0], "both": pd.factorize(both)[0]}
    return pd.DataFrame({name: np.bincount(own)[own] for name, own in codes.items()} | {"hash": both})


def _usual_share(parent: np.ndarray, child: np.ndarray) -> float:
    """A mean over records. One over pairs would speak only of the largest blocks."""
    sizes = _sizes(parent, child).query("parent > 1")
    return float(f"{((sizes['both'] - 1) / (sizes['parent'] - 1)).mean():.6g}")
