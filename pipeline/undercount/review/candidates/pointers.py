"""The evidence of households: a record's linked housemates point to where its partner may live."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from undercount.review.candidates.weights import Floats
from undercount.schemas.verdicts import register_of


def pointed_members(pointers: pd.DataFrame, members: pd.DataFrame) -> pd.DataFrame:
    """`task`, `key` and `share`: the chance that the partner is this member, if it is any in its register.

    `pointers` has a `task` and a `home` for each link of a housemate. `members` has those homes' `key`s.
    """
    votes = pointers.groupby(["task", "home"]).size().rename("votes").reset_index()
    pairs = votes.merge(members, on="home").sort_values(["task", "key", "home"])
    pairs["votes"] /= pairs.groupby(["task", "home"])["key"].transform("size")
    pairs = pairs.groupby(["task", "key"])["votes"].sum().reset_index()
    total = pairs.groupby(["task", register_of(pairs["key"])])["votes"].transform("sum")
    return pairs[["task", "key"]].assign(share=pairs["votes"] / total)


def household_ratios(pairs: pd.DataFrame, pointed: pd.DataFrame, records: Sequence[int]) -> pd.Series:
    """How much likelier each pair's `key` is than any record of its register, going by households alone.

    It is missing where no housemate of the `task` points into that register.
    """
    position = register_of(pairs["key"]).to_numpy()
    lists = pd.MultiIndex.from_arrays([pointed["task"], register_of(pointed["key"])])
    has_pointer = pd.MultiIndex.from_arrays([pairs["task"], position]).isin(lists)
    share = pairs[["task", "key"]].merge(pointed, how="left")["share"].fillna(0)
    return (share * np.array(records)[position]).where(has_pointer)


def bits_within_household(
    bits: pd.DataFrame, levels: pd.DataFrame, others: pd.Series, places: Collection[str]
) -> pd.DataFrame:
    """What the columns still tell once the household is given. `others` marks pairs of mere housemates.

    A level of resemblance is worth no more than its rarity among those, and the address is worth nothing.
    """
    within = bits.copy()
    for column in bits:
        share = levels[column].map(levels.loc[others, column].value_counts(normalize=True))
        within[column] = 0.0 if column in places else np.fmin(bits[column], -np.log2(share))
    return within


def with_household(weight: Floats, within: Floats, ratio: Floats) -> Floats:
    """The mean of two readings, so that a household and its address never count twice.

    Manual: candidates.md#what-housemates-point-to
    """
    by_household = within + np.log2(ratio, out=np.full(len(ratio), -np.inf), where=ratio > 0)
    return np.where(np.isnan(ratio), weight, np.logaddexp2(weight, by_household) - 1)
