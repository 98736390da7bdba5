"""Replays the steps' updates, for the estimate and for each replicate."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from undercount.correction.compatible_strata import Strata
from undercount.correction.duplicate_removal import Surplus
from undercount.correction.local_rates.allocate_to_strata import Spread
from undercount.correction.survey import Deviations
from undercount.correction.updates import StepUpdate, transfer, without_negatives
from undercount.review.errors.totals import StepErrors
from undercount.schemas.counts import LinkageCounts

Method = Literal["by-pattern", "pooled", "none"]

# Less than this is rounding error, not people.
NEGLIGIBLE = 1e-7
# Replicates are replayed in batches of about this many cells, to bound memory.
BATCH_CELLS = 1_000_000


class Moves(NamedTuple):
    """A step's records by earlier pattern and stratum.

    `of` gives those that stay and those that arrive in the chosen replicates. Replicate 0 is the estimate.
    """

    as_linked: np.ndarray
    of: Callable[[slice], tuple[np.ndarray, np.ndarray]]

    @classmethod
    def by_errors(
        cls, errors: StepErrors, drawn: np.ndarray, strata: Strata, random: np.random.Generator
    ) -> "Moves":
        spread = Spread(errors, strata, len(drawn) - 1, random)
        return cls(spread.as_linked, lambda chosen: spread.move(drawn, chosen))

    @classmethod
    def none(cls, as_linked: np.ndarray, replicates: int) -> "Moves":
        def of(chosen: slice) -> tuple[np.ndarray, np.ndarray]:
            staying = np.tile(as_linked, (len(range(replicates + 1)[chosen]), 1, 1))
            return staying, np.zeros_like(staying)

        return cls(as_linked, of)

    def surveyed(self, as_linked: np.ndarray, design: Deviations) -> "Moves":
        """Scaled to a survey's `as_linked`, and with the replicates of its design."""
        scale = as_linked.sum() / self.as_linked.sum()

        def of(chosen: slice) -> tuple[np.ndarray, np.ndarray]:
            staying, arriving = self.of(chosen)
            return scale * staying + design.tables(chosen), scale * arriving

        return Moves(as_linked, of)


class Replication:
    def __init__(
        self,
        moves: Sequence[Moves],
        strata: Strata,
        rows: list[np.ndarray],
        method: Method,
        replicates: int,
        duplicates: Sequence[Surplus] = (),
    ) -> None:
        self._duplicates = {each.step: each for each in duplicates}
        self._moves, self._rows, self._replicates = moves, rows, replicates
        self._update = StepUpdate.pooled if method == "pooled" else StepUpdate.by_pattern
        # A survey's weights can exceed the rows of a small cell.
        self._steps = [
            StepUpdate(strata, np.maximum(earlier, step.as_linked), step.as_linked)
            for earlier, step in zip(rows, moves, strict=False)
        ]
        self._blanking = strata.blanking(rows[-1])

    def estimate(self) -> tuple[list[np.ndarray], list[float]]:
        """The table after each register, and each step's surplus of links."""
        tables, surpluses = self._run(slice(0, 1))
        return [table[0] for table in tables], [surplus[0] for surplus in surpluses]

    def replicate(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`cells` and whichever others a replicate fills, with the replicates' counts in them."""
        batch = max(BATCH_CELLS // self._rows[-1].size, 1)
        batches, used = [], np.zeros(self._rows[-1].size, bool)
        used[cells] = True
        for start in range(1, self._replicates + 1, batch):
            table = self._run(slice(start, start + batch))[0][-1]
            table = table.reshape(len(table), -1)
            filled = (table > NEGLIGIBLE).any(axis=0)
            batches.append((start - 1, np.packbits(filled), table[:, filled]))
            used |= filled
        cells = np.flatnonzero(used)
        replicated = np.zeros((self._replicates, len(cells)))
        while batches:
            start, packed, values = batches.pop()
            replicated[start : start + len(values), np.unpackbits(packed)[cells] > 0] = values
        return cells, replicated

    def _run(self, chosen: slice) -> tuple[list[np.ndarray], list[np.ndarray]]:
        tables = [np.tile(self._rows[0], (len(range(self._replicates + 1)[chosen]), 1, 1))]
        if 0 in self._duplicates:
            tables[0][:, 1:] = without_negatives(tables[0][:, 1:] - self._duplicates[0].tables(chosen))
        surpluses = []
        for number, (step, moves) in enumerate(zip(self._steps, self._moves, strict=True), 1):
            staying, arriving = moves.of(chosen)
            own = self._duplicates.get(number)
            repeated = own.tables(chosen) if own else np.zeros((1, 1, 1))
            table, surplus = self._update(
                step, tables[-1], staying, arriving - repeated, repeated.sum(axis=(1, 2), keepdims=True)
            )
            tables.append(table)
            surpluses.append(surplus)
        tables[-1] = transfer(tables[-1], self._blanking)
        return tables, surpluses


def rows_by_step(counts: LinkageCounts, strata: int) -> list[np.ndarray]:
    """The combined file's rows by pattern and stratum, as it stood after each register."""
    pattern, stratum, rows = (counts.rows[name].to_numpy(np.int64) for name in ("pattern", "stratum", "rows"))
    tables = []
    for step in range(len(counts.registers)):
        patterns = 2 << step
        table = np.bincount(pattern % patterns * strata + stratum, rows, patterns * strata)
        table[:strata] = 0
        tables.append(table.reshape(patterns, strata))
    return tables
