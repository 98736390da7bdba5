"""Which strata can hold the same person, when some covariate values are unknown."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse

from undercount.estimation.table.layout import distinct, locate
from undercount.registers.layout import IN_SCOPE
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.night import NIGHT, is_absent

UNKNOWN = -1


class Strata:
    """The strata as integer codes, and every pair of them that agrees wherever both are known.

    Attributes:
        codes: Stratum by column; `UNKNOWN` where the value is.
        likelihood_ratio: For each such pair, one over the frequency of the values that both know: how much
            likelier than chance the two are to describe one person. None when nothing is unknown.
    """

    def __init__(self, counts: LinkageCounts) -> None:
        self.counts, self.size = counts, max(len(counts.strata), 1)
        self.columns = list(counts.strata.columns)
        self.codes = np.zeros((self.size, len(self.columns)), np.int64)
        for position, column in enumerate(self.columns):
            self.codes[:, position] = pd.factorize(counts.strata[column], sort=True)[0]
        if NIGHT in self.columns:
            # An absent person's other records are in scope until a link finds them.
            scope = self.columns.index(IN_SCOPE)
            self.codes[is_absent(counts.strata), scope] = self.codes[:, scope].max()
        self.group = counts.group_of_stratum().to_numpy()
        self.ungrouped = [i for i, column in enumerate(self.columns) if column not in counts.groups]
        self.likelihood_ratio: sparse.csr_array | None = None
        if (self.codes == UNKNOWN).any():
            rows = counts.rows
            people = np.bincount(rows["stratum"].to_numpy(np.int64), rows["rows"].to_numpy(float), self.size)
            self._own, self._other, self._ratio = self._compatible_pairs(people + 1e-9)
            own, other = self.codes[self._own], self.codes[self._other]
            self._joined = self._find(np.where(other == UNKNOWN, own, other), self._other)
            shape = (self.size, self.size)
            self.likelihood_ratio = sparse.csr_array((self._ratio, (self._own, self._other)), shape=shape)

    def table(self, step: int, pattern: np.ndarray, stratum: np.ndarray, mass: np.ndarray) -> np.ndarray:
        """The mass by earlier pattern and stratum."""
        table = np.bincount(pattern * self.size + stratum, mass, self.size << step)
        return table.astype(float).reshape(-1, self.size)

    def pooled(self, table: np.ndarray) -> np.ndarray:
        """Counts by pattern and stratum, each stratum with its share of the strata compatible with it."""
        if self.likelihood_ratio is None:
            return table
        return (self.likelihood_ratio @ table.T).T / self.likelihood_ratio.diagonal()

    def free_partners(self, unlinked: np.ndarray, linked: np.ndarray) -> np.ndarray:
        """The unlinked rows by pattern and stratum, weighted by their chance to have a partner.

        Most absent people's rows are unlinked because they went long ago. A missed link leads to one of them
        only as often as a link that was made.
        """
        if NIGHT not in self.columns:
            return unlinked
        status = self.codes[:, self.columns.index(NIGHT)] - UNKNOWN
        of_status = np.eye(status.max() + 1)[status]
        odds = (linked @ of_status + 1e-9) / (unlinked @ of_status + 1e-9)
        return unlinked * odds[:, status]

    def partners(self, unlinked: np.ndarray) -> tuple[sparse.csr_array, sparse.csr_array] | None:
        """Where records that gain a partner find it, given the unlinked rows by pattern and stratum.

        Two matrices over (pattern, stratum) cells, from the record's cell: to its partner's, and to that of
        the two joined. None when nothing is unknown, for then all three are the same.
        """
        if self.likelihood_ratio is None:
            return None
        chance = unlinked[:, self._other] * self._ratio + 1e-12 * (self._own == self._other)
        pattern, pair = np.nonzero(chance)
        start = pattern * self.size
        origin = start + self._own[pair]
        share = chance[pattern, pair] / np.bincount(origin, chance[pattern, pair])[origin]
        shape = (unlinked.size, unlinked.size)
        return (
            sparse.csr_array((share, (origin, start + self._other[pair])), shape=shape),
            sparse.csr_array((share, (origin, start + self._joined[pair])), shape=shape),
        )

    def blanking(self, rows: np.ndarray) -> sparse.csr_array | None:
        """A matrix over cells that blanks each covariate that no row of the cell's pattern has.

        Undoing a false link would otherwise leave a value on a register that cannot supply it.
        """
        if self.likelihood_ratio is None:
            return None
        stay = np.arange(self.size)
        target = np.tile(stay, (len(rows), 1))
        lacking = ((rows > 0) @ (self.codes != UNKNOWN) == 0) & rows.any(axis=1, keepdims=True)
        for blank in np.unique(lacking[lacking.any(axis=1)], axis=0):
            target[(lacking == blank).all(axis=1)] = self._find(np.where(blank, UNKNOWN, self.codes), stay)
        target += np.arange(len(rows))[:, None] * self.size
        cells = np.arange(rows.size)
        return sparse.csr_array((np.ones(rows.size), (cells, target.ravel())), shape=(rows.size, rows.size))

    def _compatible_pairs(self, people: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        known = self.codes != UNKNOWN
        masks, mask_of = np.unique(known, axis=0, return_inverse=True)
        members = [np.flatnonzero(mask_of.ravel() == mask) for mask in range(len(masks))]
        parts = []
        for a, b in product(range(len(masks)), repeat=2):
            shared = masks[a] & masks[b]
            key = distinct(self.codes[:, shared])[1]
            frequency = np.bincount(key, people) / people[known[:, shared].all(axis=1)].sum()
            left, right = matching_pairs(key[members[a]], key[members[b]])
            own = members[a][left]
            parts.append((own, members[b][right], 1 / frequency[key[own]]))
        own, other, likelihood_ratio = (np.concatenate(part) for part in zip(*parts, strict=True))
        return own, other, likelihood_ratio

    def _find(self, codes: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        found = locate(codes, self.codes)
        return np.where(found < 0, otherwise, found)


def matching_pairs(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of every pair of equal keys: an inner join."""
    order = np.argsort(right, kind="stable")
    first = np.searchsorted(right[order], left, "left")
    matches = np.searchsorted(right[order], left, "right") - first
    position = np.repeat(np.arange(len(left)), matches)
    offset = np.arange(len(position)) - (np.cumsum(matches) - matches)[position]
    return position, order[first[position] + offset]
