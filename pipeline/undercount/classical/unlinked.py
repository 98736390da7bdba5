"""A register's unlinked records in a table, and the table once some of them are removed or linked."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from undercount.classical import tuning
from undercount.classical.linked_table import LinkedTable
from undercount.doubts import LEAST_NAMED
from undercount.errors import InputError, NoEstimateError
from undercount.files.cells import level_text
from undercount.files.names import find_column, fold, match_name, optional_column
from undercount.files.numbers import to_numbers
from undercount.ratios import ratio

# Lets a pattern that has no link yet receive one when the others are full.
LEAST_WEIGHT = 1e-9


@dataclass(frozen=True)
class Unlinked:
    """One register's unlinked records: the table's entries that hold them, and how many lack a key."""

    table: LinkedTable
    bit: int
    entries: np.ndarray
    incomplete: np.ndarray

    @classmethod
    def of(
        cls, table: LinkedTable, register: str | None, keys: pd.DataFrame | float, source: str
    ) -> "Unlinked":
        """`keys` is the share with an incomplete key, or a table of it such as a run's unlinked.csv."""
        lists = list(table.layout.lists)
        if (name := lists[-1] if register is None else match_name(register, lists)) is None:
            raise InputError(f"There is no register {register!r}; there are {', '.join(lists)}.")
        bit = 1 << lists.index(name)
        table = table.with_room_on(bit)
        entries = np.flatnonzero((table.layout.pattern == bit) & (table.counts > 0))
        share = (
            _incomplete_shares(table, entries, name, keys, source) if isinstance(keys, pd.DataFrame) else keys
        )
        return cls(table, bit, entries, share * table.counts[entries])

    @property
    def register(self) -> str:
        return self.table.layout.lists[self.bit.bit_length() - 1]

    @property
    def complete(self) -> np.ndarray:
        return self.table.counts[self.entries] - self.incomplete

    def redefine(self, erroneous: np.ndarray, missed: np.ndarray) -> np.ndarray:
        """The table's counts after so many records of each entry are removed, and so many are linked.

        A missed link joins a row that lacks this register and agrees on the covariates that both know. It
        falls on patterns and strata as the register's found links do, as far as there are rows to join.
        """
        counts = self.table.counts.copy()
        counts[self.entries] -= erroneous + missed
        pattern, codes = self.table.layout.pattern, self.table.codes
        free = np.flatnonzero((pattern & self.bit == 0) & (counts > 0))
        joined, links = self._joined(free)
        # Records with a known stratum have the fewest possible partners, so they go first.
        masks, mask_of = np.unique(codes[self.entries] < 0, axis=0, return_inverse=True)
        for position in np.argsort(masks.sum(axis=1), kind="stable"):
            own = mask_of.ravel() == position
            known = np.vstack([codes[self.entries[own]], codes[free]])[:, ~masks[position]]
            group = np.unique(known, axis=0, return_inverse=True)[1].ravel()
            wanted = np.bincount(group[: own.sum()], missed[own], group.max() + 1)
            moved = _share_out(wanted, group[own.sum() :], links, counts[free])
            # What is left may join rows with an unknown covariate, as those could be in any stratum.
            vague = (codes[free] < 0).any(axis=1) * (counts[free] - moved)
            moved += _share_out(
                np.array([wanted.sum() - moved.sum()]), np.zeros(len(free), int), links, vague
            )
            if (short := wanted.sum() - moved.sum()) > 0.5 + 1e-3 * missed.sum():
                raise NoEstimateError(
                    f"{short:,.0f} of the {missed.sum():,.0f} missed links of {self.register} cannot be "
                    "placed: the other registers have too few rows left in their strata."
                )
            counts[free] -= moved
            np.add.at(counts, joined, moved)
            # The few records that find no partner in a small stratum stay unlinked.
            counts[self.entries[own]] += missed[own] * max(short, 0) / max(wanted.sum(), LEAST_WEIGHT)
        return np.where(counts > 1e-9, counts, 0.0)

    def _joined(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each free entry's rows go once they are linked, and its weight in sharing the links out."""
        layout, counts = self.table.layout, self.table.counts
        totals, pattern = self.table.totals, layout.pattern[free]
        groups = {tuple(row): layout.cells + index for index, row in enumerate(layout.groups.tolist())}
        joined = free + self.bit
        for position in np.flatnonzero(free >= layout.cells):
            key = pattern[position] | self.bit, *layout.groups[free[position] - layout.cells, 1:]
            joined[position] = groups[key]
        # A sparse stratum borrows the odds of a link from the pattern as a whole.
        pooled = counts[free] * totals[pattern | self.bit] / totals[pattern]
        return joined, counts[joined] + tuning.POOLED_ODDS_WEIGHT * pooled + LEAST_WEIGHT * counts[free]


def _share_out(wanted: np.ndarray, group: np.ndarray, weights: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Shares each group's amount over its members by weight; what one has no room for goes to the rest."""
    given, is_open = np.zeros(len(room)), room > 0
    while is_open.any():
        left = np.maximum(wanted - np.bincount(group, given, len(wanted)), 0)
        total = np.bincount(group, weights * is_open, len(wanted))
        offer = given + weights * is_open * ratio(left, total)[group]
        given, full = np.minimum(offer, room), is_open & (offer > room)
        if not full.any():
            break
        is_open &= ~full
    return given


def _incomplete_shares(
    table: LinkedTable, entries: np.ndarray, name: str, keys: pd.DataFrame, source: str
) -> np.ndarray:
    """Each entry's share of incomplete keys, by whichever of the table's covariates `keys` has."""
    columns = [str(column) for column in keys.columns]
    complete, incomplete = (
        to_numbers(keys[find_column(columns, kind, source)], source).to_numpy(float)
        for kind in ("complete", "incomplete")
    )
    if not (np.minimum(complete, incomplete) >= 0).all():
        raise InputError(f"{source}: complete and incomplete must be counts, with none empty or negative.")
    own = np.ones(len(keys), bool)
    if registers := optional_column(columns, "register", source):
        own = keys[registers].astype(str).map(fold).to_numpy() == fold(name)
    covariates = {name: optional_column(columns, name, source) for name in table.layout.covariates}
    shared = {covariate: column for covariate, column in covariates.items() if column}
    found: dict[tuple, np.ndarray] = {}
    values = zip(*(map(level_text, keys[column][own]) for column in shared.values()), own[own], strict=True)
    for (*key, _), *pair in zip(values, complete[own], incomplete[own], strict=True):
        found[tuple(key)] = found.get(tuple(key), 0) + np.array(pair)
    wanted = [table.layout.values(codes) for codes in table.codes[entries]]
    pairs = np.reshape([found.get(tuple(one[c] for c in shared), [0, 0]) for one in wanted], (-1, 2))
    total, counted = sum(pair.sum() for pair in found.values()), table.counts[entries].sum()
    if abs(total - counted) > 0.5 + 1e-6 * counted:
        raise InputError(
            f"{source} does not belong to this table: it has {total:,.0f} records on {name} alone, "
            f"and the table {counted:,.0f}."
        )
    if not pairs.sum(axis=1).all():
        lacking, people = wanted[at := pairs.sum(axis=1).argmin()], table.counts[entries][at]
        where = ", ".join(f"{covariate}={lacking[covariate] or 'unknown'}" for covariate in shared)
        where = where if people >= LEAST_NAMED else "a small stratum"
        raise InputError(f"{source} has no records of {name} for {where}, but the table has.")
    return pairs[:, 1] / pairs.sum(axis=1)
