"""Names strata in messages. Those that few people have go unnamed, as a level could be someone's name."""

import numpy as np

from undercount.doubts import LEAST_NAMED
from undercount.estimation.layout import Layout

_MOST_NAMED = 8


def name_strata(
    layout: Layout, chosen: np.ndarray, people: np.ndarray, among: np.ndarray | bool = True
) -> str:
    """The first few, with a level standing for its strata if all those `among` them are chosen."""
    if not layout.covariates:
        return "everyone"
    whole, left = [], chosen.copy()
    for name, levels, codes in zip(layout.covariates, layout.levels, layout.strata.T, strict=True):
        taken = (np.bincount(codes, ~chosen & among) == 0) & (np.bincount(codes, left) > 0)
        taken &= np.bincount(codes, people) >= LEAST_NAMED
        whole += [f"{name}={levels[code]}" for code in np.flatnonzero(taken)]
        left &= ~taken[codes]
    single = np.flatnonzero(left & (people >= LEAST_NAMED))[:_MOST_NAMED]
    names = [*whole, *(name_stratum(layout, stratum, people) for stratum in single)][:_MOST_NAMED]
    more = len(whole) + int(left.sum()) - len(names)
    if not names:
        return "a small stratum" if more == 1 else f"{more:,} small strata"
    return "; ".join(names) + f" and {more:,} more" * (more > 0)


def name_stratum(layout: Layout, stratum: int, people: np.ndarray) -> str:
    """`people` has the observed people of every stratum."""
    if people[stratum] < LEAST_NAMED:
        return "a small stratum"
    return ", ".join(f"{name}={level}" for name, level in layout.values(layout.strata[stratum]).items())
