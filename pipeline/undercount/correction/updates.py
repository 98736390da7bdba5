"""The two weight updates. Tables are indexed by replicate, earlier pattern and stratum."""

import numpy as np
from scipy import sparse

from undercount.correction.compatible_strata import Strata
from undercount.ratios import ratio


class StepUpdate:
    """Adds one register to a corrected table.

    Both updates return the new table, with twice the patterns, and by replicate the links that the
    earlier registers had no room for. `repeated` is by replicate the duplicates that `arriving` leaves out.
    """

    def __init__(self, strata: Strata, earlier_rows: np.ndarray, as_linked: np.ndarray) -> None:
        self._earlier_rows, self._as_linked = earlier_rows, as_linked
        self._group = strata.group
        unlinked = earlier_rows - as_linked
        unlinked[0] = 0
        self._partners = strata.partners(strata.free_partners(unlinked, as_linked))

    def by_pattern(
        self,
        incoming: np.ndarray,
        staying: np.ndarray,
        arriving: np.ndarray,
        repeated: np.ndarray | float = 0,
    ) -> tuple[np.ndarray, np.ndarray]:
        """n(h, on) = as linked - moved out + moved in, and n(h, off) = n(h) before this step - n(h, on).

        Every cell is estimated, so a person split at an earlier step is repaired too.
        Manual: method.md#by-pattern-the-default
        """
        present, taken = self._place(staying, arriving, repeated)
        wanted = present[:, 1:].sum(axis=2, keepdims=True)
        people = incoming[:, 1:].sum(axis=2, keepdims=True)
        fits = np.minimum(ratio(people, wanted), 1)
        surplus = _cap_links(present, taken, fits, np.maximum(people - wanted, 0))
        absent = incoming - taken
        absent[:, 0] = 0
        if self._partners is not None:
            # A stratum that is short draws first on the strata that could hold the same people.
            short = np.minimum(absent, 0)
            absent += transfer(short, self._partners[0]) - short
        return np.concatenate([without_negatives(absent), present], axis=1), surplus

    def pooled(
        self,
        incoming: np.ndarray,
        staying: np.ndarray,
        arriving: np.ndarray,
        repeated: np.ndarray | float = 0,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Zult et al. (2021), equation (9), with M the estimated true links and L the weight linked.

        In each group, linked rows are scaled by M / L, unlinked earlier rows by (n - M) / (n - L), and new
        rows by (records - M) / (records - links). Manual: method.md#pooled
        """
        present, taken = self._place(staying, arriving, repeated)
        wanted = present[:, 1:].sum(axis=(1, 2), keepdims=True)
        fits = np.minimum(ratio(incoming.sum(axis=(1, 2), keepdims=True), wanted), 1)
        surplus = _cap_links(present, taken, fits, np.zeros_like(fits))
        linked = (incoming * ratio(self._as_linked, self._earlier_rows))[:, 1:]
        left = without_negatives(self._by_group(incoming[:, 1:] - taken[:, 1:]))
        new = np.broadcast_to(self._as_linked[:1], present[:, :1].shape)
        parts = [
            np.zeros_like(new),
            self._scaled(np.maximum(incoming[:, 1:] - linked, 0), left, incoming[:, 1:]),
            self._scaled(new, self._by_group(present[:, :1]), present[:, :1]),
            self._scaled(linked, self._by_group(present[:, 1:]), present[:, 1:]),
        ]
        return np.concatenate(parts, axis=1), surplus

    def _place(
        self, staying: np.ndarray, arriving: np.ndarray, repeated: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The new records by true pattern: in their own final stratum, and in their partners' stratum."""
        to_partner, to_joined = self._partners or (None, None)
        present = without_negatives(staying + transfer(arriving, to_joined))
        # Clipping a pattern whose total was negative must not change the register's size.
        present *= ratio(self._as_linked.sum() - repeated, present.sum(axis=(1, 2), keepdims=True))
        if to_partner is None:
            return present, present.copy()
        taken = np.maximum(staying + transfer(arriving, to_partner), 0)
        return present, taken * ratio(present.sum(axis=2, keepdims=True), taken.sum(axis=2, keepdims=True))

    def _by_group(self, table: np.ndarray) -> np.ndarray:
        totals = np.zeros((self._group.max() + 1, len(table)))
        np.add.at(totals, self._group, table.sum(axis=1).T)
        return totals.T

    def _scaled(self, table: np.ndarray, totals: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        """`table` scaled to each group's total; in a group where it is empty, `otherwise` is."""
        table = np.where(self._by_group(table)[:, None, self._group] > 1e-9, table, otherwise)
        return table * ratio(totals, self._by_group(table))[:, None, self._group]


def transfer(table: np.ndarray, matrix: sparse.csr_array | None) -> np.ndarray:
    """Move each replicate's mass from cell to cell."""
    if matrix is None:
        return table
    return (table.reshape(len(table), -1) @ matrix).reshape(table.shape)


def _cap_links(present: np.ndarray, taken: np.ndarray, fits: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Move, in place, the linked records beyond the share that fits to the patterns with `room`.

    A small pattern overflows by sampling noise alone. Calling that overflow new people would inflate the
    total at every step, so only what no pattern can hold becomes new.
    """
    surplus = (present[:, 1:] * (1 - fits)).sum(axis=1, keepdims=True)
    total = np.maximum(surplus.sum(axis=2, keepdims=True), room.sum(axis=1, keepdims=True))
    moved = surplus * ratio(room, total)
    new = np.maximum(surplus[:, 0] - moved.sum(axis=1), 0)
    present[:, 0] += new
    present[:, 1:] = present[:, 1:] * fits + moved
    taken[:, 1:] = taken[:, 1:] * fits + moved
    return new.sum(axis=1)


def without_negatives(table: np.ndarray) -> np.ndarray:
    """Keep the totals over the last axis, charging negative cells to the others pro rata."""
    positive = np.maximum(table, 0)
    total = np.maximum(table.sum(axis=-1, keepdims=True), 0)
    return positive * ratio(total, positive.sum(axis=-1, keepdims=True))
