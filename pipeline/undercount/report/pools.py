"""Groups the withheld strata into pools whose sums say nothing of any one member.

A stand-in of fixed size for each of thousands of strata would put the totals far out.
"""

from typing import NamedTuple

import numpy as np

from undercount.report.grid import numbered
from undercount.report.rules import Rules

LEAST_POOL = 10


class Pools(NamedTuple):
    number: np.ndarray
    """Each stratum's pool, or -1."""
    summed: np.ndarray
    """Whether that pool keeps its true sum of each pattern."""
    people: np.ndarray
    """If not, the stratum's stand-in."""


def pools_of(members: np.ndarray, people: np.ndarray, levels: np.ndarray, rules: Rules) -> Pools:
    pools = Pools(np.full(len(people), -1), np.zeros(len(people), bool), np.zeros(len(people)))
    if not members.any():
        return pools
    pool, most = _by_place(levels[members], int(levels.max(axis=0).argmax())), rules.min_cell - 1

    def sums() -> tuple[np.ndarray, ...]:
        """Between the last two, any member could hold anything from 1 to the most that is small."""
        size = np.bincount(pool)[pool]
        return size, np.bincount(pool, people[members])[pool], size - 1 + most, (size - 1) * most + 1

    size, total, least, _ = sums()
    pool = np.where(total <= least, pool.max() + 1, pool)
    size, total, least, greatest = sums()
    pools.number[members] = pool
    pools.summed[members] = (size >= LEAST_POOL) & (least < total) & (total < greatest)
    pools.people[members] = np.where(
        size >= LEAST_POOL, np.clip(total, least, greatest) / size, rules.stand_in
    )
    return pools


def _by_place(levels: np.ndarray, widest: int) -> np.ndarray:
    """By region, say, where one has enough members; then by age and sex; then all the rest together."""
    pool = np.full(len(levels), -1)
    for columns in (levels[:, [widest]], np.delete(levels, widest, axis=1), levels[:, :0]):
        waiting = np.flatnonzero(pool < 0)
        alike = numbered(columns[waiting])
        enough = np.bincount(alike)[alike] >= LEAST_POOL
        pool[waiting[enough]] = pool.max() + 1 + alike[enough]
    # The last few join the largest pool, if there is one.
    return np.where(pool < 0, np.bincount(pool[pool >= 0], minlength=1).argmax(), pool)
