"""Arranges a table's rows as cells (pattern by stratum) and groups (the partially classified people).

Every vector of counts in this package is the cells, stratum by stratum, followed by the groups.
"""

import itertools
import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from undercount.errors import InputError
from undercount.estimation.columns import Columns

MOST_CELLS = 2_000_000


@dataclass(frozen=True, eq=False)
class Layout:
    lists: tuple[str, ...]
    covariates: tuple[str, ...]
    levels: list[list[str]]
    # Level numbers, one row for each stratum.
    strata: np.ndarray
    # For each group, its pattern and then its level numbers, -1 where unknown.
    groups: np.ndarray
    # Sparse, groups by cells: where a group's people can belong. None without groups.
    incidence: Any = None
    # For each stratum, the lists that can hold its people, as a bit set. None if all can, everywhere.
    covers: np.ndarray | None = None
    # The strata that are too thin to cost a model its estimate: it may leave them undetermined.
    thin: np.ndarray | bool = False

    @property
    def patterns(self) -> int:
        return (1 << len(self.lists)) - 1

    @property
    def cells(self) -> int:
        return self.patterns * len(self.strata)

    @property
    def size(self) -> int:
        return self.cells + len(self.groups)

    @cached_property
    def covering(self) -> np.ndarray:
        return np.full(len(self.strata), self.patterns) if self.covers is None else self.covers

    @cached_property
    def possible(self) -> np.ndarray:
        """The cells that are not structural zeros."""
        return (np.arange(1, self.patterns + 1) & ~self.covering[:, None] == 0).ravel()

    @cached_property
    def estimable(self) -> np.ndarray:
        """The strata that two or more lists cover. The model describes these alone."""
        return self.covering & (self.covering - 1) > 0

    @cached_property
    def pattern(self) -> np.ndarray:
        """Each entry's lists, as a bit set."""
        of_cells = np.tile(np.arange(1, self.patterns + 1), len(self.strata))
        return np.concatenate([of_cells, self.groups[:, 0]])

    @cached_property
    def block(self) -> np.ndarray:
        """Numbers the combinations of a pattern and a set of unknown covariates."""
        unknown = (self.groups[:, 1:] < 0) @ (1 << np.arange(len(self.covariates)))
        key = np.concatenate([np.zeros(self.cells, int), unknown]) * (self.patterns + 1) + self.pattern
        return np.unique(key, return_inverse=True)[1]

    def shares(self, counts: np.ndarray) -> np.ndarray:
        """For each entry, the share of its pattern's people who lack just the covariates that it lacks."""
        if self.incidence is None:
            return np.ones(self.size)
        of_pattern = np.bincount(self.pattern, counts)[self.pattern]
        shares = (np.arange(self.size) < self.cells).astype(float)
        of_block = np.bincount(self.block, counts)[self.block]
        return np.divide(of_block, of_pattern, out=shares, where=of_pattern > 0)

    def by_pattern(self, counts: np.ndarray) -> np.ndarray:
        return np.bincount(self.pattern, counts, self.patterns + 1)[1:]

    def by_stratum(self, counts: np.ndarray) -> np.ndarray:
        """The cells' sums: groups are left out."""
        return counts[: self.cells].reshape(-1, self.patterns).sum(axis=1)

    def values(self, codes: np.ndarray) -> dict[str, str | None]:
        named = zip(self.covariates, self.levels, codes, strict=True)
        return {name: levels[code] if code >= 0 else None for name, levels, code in named}

    def entry(self, index: int) -> tuple[str, dict[str, str | None]]:
        """An entry's pattern in digits, first list first, and its covariates."""
        codes = (
            self.strata[index // self.patterns] if index < self.cells else self.groups[index - self.cells, 1:]
        )
        return format(self.pattern[index], f"0{len(self.lists)}b")[::-1], self.values(codes)


def without_covariates(lists: tuple[str, ...]) -> Layout:
    return Layout(lists, (), [], np.zeros((1, 0), int), np.zeros((0, 1), int))


def arrange(columns: Columns, used: np.ndarray, source: str) -> tuple[Layout, np.ndarray]:
    """The layout that the `used` rows call for, and each row's place in it (-1 for none)."""
    if not columns.values:
        return without_covariates(columns.lists), columns.patterns - 1
    levels = [sorted(set(v[used]) - {None}, key=_natural) for v in columns.values.values()]
    codes = np.column_stack(
        [_codes(v, known) for v, known in zip(columns.values.values(), levels, strict=True)]
    )
    seen = np.unique(codes[used], axis=0)
    patterns = (1 << len(columns.lists)) - 1
    strata = _strata(seen, [len(known) for known in levels], MOST_CELLS // patterns, source)
    partial = used & (codes < 0).any(axis=1)
    groups, incidence = _groups(columns.patterns[partial], codes[partial] < 0, strata, patterns)
    of_cells = np.column_stack(
        [np.tile(np.arange(1, patterns + 1), len(strata)), strata.repeat(patterns, axis=0)]
    )
    entries = {key: index for index, key in enumerate(map(tuple, np.vstack([of_cells, groups]).tolist()))}
    rows = np.column_stack([columns.patterns, codes]).tolist()
    places = np.array([entries.get(tuple(row), -1) for row in rows])
    return Layout(columns.lists, tuple(columns.values), levels, strata, groups, incidence), places


def _natural(text: str) -> tuple[list[str | int], str]:
    """Sorts 5-9 before 10-14."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split("([0-9]{1,18})", text))], text


def _codes(values: np.ndarray, levels: list[str]) -> np.ndarray:
    codes, distinct = pd.factorize(values)
    number = {level: code for code, level in enumerate(levels)}
    return np.array([*(number.get(value, -2) for value in distinct), -1])[codes]


def _strata(seen: np.ndarray, sizes: list[int], most: int, source: str) -> np.ndarray:
    """Every combination of levels, unless half never occur: then they cannot, as with nested areas."""
    complete = (seen >= 0).all(axis=1)
    strata = seen[complete]
    if 2 * len(strata) > math.prod(sizes):
        strata = np.indices(sizes).reshape(len(sizes), -1).T
    for row in sorted(seen[~complete], key=lambda row: (row < 0).sum()):
        if len(strata) <= most and not ((strata == row) | (row < 0)).all(axis=1).any():
            choices = [range(size) if code < 0 else [code] for code, size in zip(row, sizes, strict=True)]
            strata = np.vstack([strata, list(itertools.islice(itertools.product(*choices), most + 1))])
    if len(strata) > most:
        raise InputError(
            f"{source}: the covariates make more than {most:,} strata, too many for this number of lists. "
            "Use fewer covariates, or merge their values."
        )
    return np.unique(strata, axis=0)


def _groups(
    of_rows: np.ndarray, unknown: np.ndarray, strata: np.ndarray, patterns: int
) -> tuple[np.ndarray, Any]:
    if not len(of_rows):
        return np.zeros((0, 1 + strata.shape[1]), int), None
    from scipy import sparse

    groups: list[list[int]] = []
    rows, cells = [], []
    for pattern, *lacking in np.unique(np.column_stack([of_rows, unknown]), axis=0):
        known, group = np.unique(np.where(lacking, -1, strata), axis=0, return_inverse=True)
        rows.append(len(groups) + group.ravel())
        cells.append(np.arange(len(strata)) * patterns + pattern - 1)
        groups += [[pattern, *codes] for codes in known]
    where = np.concatenate(rows), np.concatenate(cells)
    incidence = sparse.csr_array((np.ones(len(where[0])), where), shape=(len(groups), patterns * len(strata)))
    return np.array(groups), incidence
