"""People whose true value of a covariate is not the table's. They are moved between strata after the fit."""

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from undercount.estimation.epsilons import TINY

_KEY = b"covariates"


def blocks_of(strata: pd.DataFrame, covariate: str) -> np.ndarray:
    """Numbers the blocks: the sets of strata that differ in this covariate alone."""
    others = [name for name in strata if name != covariate]
    return strata.groupby(others).ngroup().to_numpy() if others else np.zeros(len(strata), int)


@dataclass(frozen=True)
class Transfer:
    """One covariate's, by stratum. The first row of an array is the estimate, and the rest are replicates.

    Attributes:
        leaving: The share of the stratum's people who belong in another of its block.
        arriving: A block's leavers are shared among its strata in proportion to this.
    """

    covariate: str
    leaving: np.ndarray
    arriving: np.ndarray

    def net(self, people: np.ndarray, block: np.ndarray, row: int = 0) -> np.ndarray:
        """What each stratum gains. It sums to zero in every block. Manual: place.md#the-transfers"""
        arriving = self.arriving[row] * (people > 0).astype(float)
        places = np.bincount(block, arriving)[block]
        leavers = people * self.leaving[row] * (places > 0)
        return np.bincount(block, leavers)[block] * arriving / np.where(places > 0, places, 1) - leavers


@dataclass(frozen=True)
class Transfers:
    """`strata` has the levels, with a column for each covariate. `people` are those on the registers."""

    strata: pd.DataFrame
    people: np.ndarray
    each: tuple[Transfer, ...]

    def net(self, people: np.ndarray, row: int = 0) -> np.ndarray:
        """What each stratum gains from all covariates, for these people by stratum. Row 0 is the estimate."""
        gains = (own.net(people, blocks_of(self.strata, own.covariate), row) for own in self.each)
        return sum(gains, np.zeros(len(people)))

    def pooled(self, covariates: Sequence[str]) -> "Transfers | None":
        """Those of a table that keeps only these covariates. None if nobody is moved in it."""
        kept = [own for own in self.each if own.covariate in covariates]
        if not kept or not set(covariates) <= set(self.strata):
            return None
        if len(covariates) == self.strata.shape[1]:
            return Transfers(self.strata[list(covariates)], self.people, self.each)
        number = self.strata.groupby(list(covariates)).ngroup().to_numpy()
        people, pooled = np.bincount(number, self.people), []
        for own in kept:
            block, rows = blocks_of(self.strata, own.covariate), range(len(own.leaving))
            left = np.array([np.bincount(number, self.people * row) for row in own.leaving])
            net = np.array([np.bincount(number, own.net(self.people, block, row)) for row in rows])
            pooled.append(Transfer(own.covariate, left / np.maximum(people, TINY), np.maximum(left + net, 0)))
        strata = self.strata[list(covariates)].iloc[np.unique(number, return_index=True)[1]]
        return Transfers(strata.reset_index(drop=True), people, tuple(pooled))

    def to_bytes(self) -> bytes:
        """Parquet, by stratum: `level_<n>`, `people`, and the lists `leaving_<n>` and `arriving_<n>`."""
        import pyarrow as pa
        import pyarrow.parquet as pq

        names = list(self.strata)
        columns = {f"level_{n}": pa.array(self.strata[name], pa.string()) for n, name in enumerate(names)}
        columns["people"] = pa.array(self.people)
        for own in self.each:
            for side, rows in (("leaving", own.leaving), ("arriving", own.arriving)):
                lists = pa.FixedSizeListArray.from_arrays(rows.T.ravel(), len(rows))
                columns[f"{side}_{names.index(own.covariate)}"] = lists
        file = io.BytesIO()
        table = pa.table(columns).replace_schema_metadata({_KEY: json.dumps(names)})
        pq.write_table(table, file, compression="zstd")
        return file.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        import pyarrow as pa
        import pyarrow.parquet as pq

        table = pq.ParquetFile(pa.BufferReader(data)).read()
        names = json.loads(table.schema.metadata[_KEY])

        def rows(column: str) -> np.ndarray:
            return table[column].combine_chunks().flatten().to_numpy().reshape(len(table), -1).T.copy()

        return cls(
            pd.DataFrame(
                {name: table[f"level_{n}"].to_pylist() for n, name in enumerate(names)}, dtype=object
            ),
            table["people"].to_numpy(),
            tuple(
                Transfer(name, rows(f"leaving_{n}"), rows(f"arriving_{n}"))
                for n, name in enumerate(names)
                if f"leaving_{n}" in table.column_names
            ),
        )
