"""One covariate's people by stratum and class. The arrays grow with the levels, and not with their square."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from undercount.estimation.table.transfers import blocks_of
from undercount.place.signatures import disagree
from undercount.schemas.tables import AUDITED_VALUES, VALUE_COUNTS


class Entries(NamedTuple):
    stratum: np.ndarray
    of_class: np.ndarray
    people: np.ndarray


@dataclass(frozen=True)
class Tallies:
    """
    Attributes:
        strata: The levels, with a column for each covariate. `covariate` is the one in question.
        counts: The covariate's `VALUE_COUNTS`, with the `people` that the rows stand for.
        audited: Its `AUDITED_VALUES`, with `people`, for the residents whose `true` value is known.
    """

    strata: pd.DataFrame
    covariate: str
    counts: pd.DataFrame
    audited: pd.DataFrame

    def __post_init__(self) -> None:
        VALUE_COUNTS.check(self.counts)
        AUDITED_VALUES.check(self.audited)

    @cached_property
    def signatures(self) -> list[str]:
        return sorted(self.counts["signature"].unique())

    @cached_property
    def disagree(self) -> np.ndarray:
        return disagree(self.signatures)

    @cached_property
    def levels(self) -> pd.Index:
        return pd.Index(sorted(self.strata[self.covariate].unique()))

    @cached_property
    def level(self) -> np.ndarray:
        return self.levels.get_indexer(self.strata[self.covariate])

    @cached_property
    def block(self) -> np.ndarray:
        return blocks_of(self.strata, self.covariate)

    @cached_property
    def everyone(self) -> Entries:
        return self._entries(self.counts[~self.counts["is_other"]])

    @cached_property
    def people(self) -> np.ndarray:
        return self.by_stratum(self.everyone.stratum, self.everyone.people)

    @cached_property
    def own(self) -> Entries:
        """The people whose true value is not known, in their own stratum."""
        return self._less_audited(self.counts[~self.counts["is_other"]], self.audited["stratum"].to_numpy())

    @cached_property
    def other(self) -> Entries:
        """Those of them who have another value, in the stratum that it would give."""
        return self._less_audited(self.counts[self.counts["is_other"]], self._strata_with("other"))

    @cached_property
    def known_moves(self) -> tuple[np.ndarray, np.ndarray]:
        """By stratum, the audited people who leave it and those who come to it."""
        own, true = self.audited["stratum"].to_numpy(int), self._strata_with("true")
        moved = (true >= 0) & (true != own)
        people = self.audited["people"].to_numpy(float)[moved]
        return self.by_stratum(own[moved], people), self.by_stratum(true[moved], people)

    def by_stratum(self, stratum: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(stratum, values, len(self.strata)).astype(float)

    def by_level_and_class(self, entries: Entries) -> np.ndarray:
        table = np.zeros((len(self.levels), len(self.signatures)))
        np.add.at(table, (self.level[entries.stratum], entries.of_class), entries.people)
        return table

    def _strata_with(self, column: str) -> np.ndarray:
        """The audited rows' strata if they had that value; -1 if there is no such stratum."""
        wanted = [
            self.block[self.audited["stratum"].to_numpy(int)],
            self.levels.get_indexer(self.audited[column]),
        ]
        return pd.MultiIndex.from_arrays([self.block, self.level]).get_indexer(
            pd.MultiIndex.from_arrays(wanted)
        )

    def _less_audited(self, counts: pd.DataFrame, strata: np.ndarray) -> Entries:
        audited = self.audited.assign(stratum=strata, people=-self.audited["people"])[strata >= 0]
        return self._entries(pd.concat([counts, audited]) if len(audited) else counts)

    def _entries(self, counts: pd.DataFrame) -> Entries:
        sums = counts.groupby(["stratum", "signature"], as_index=False)["people"].sum().query("people > 1e-9")
        of_class = pd.Index(self.signatures).get_indexer(sums["signature"])
        return Entries(sums["stratum"].to_numpy(int), of_class, sums["people"].to_numpy(float))
