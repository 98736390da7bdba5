"""The strata between which people can be moved: those in scope, with a value for every covariate."""

import numpy as np
import pandas as pd

from undercount.correction.tabulation import in_scope_cells
from undercount.schemas.counts import LinkageCounts


def known_strata(counts: LinkageCounts, covariates: list[str]) -> pd.DataFrame:
    keys = in_scope_cells(counts.rows, counts, covariates)[1][covariates]
    return keys.dropna().drop_duplicates().sort_values(covariates, ignore_index=True)


def stratum_numbers(levels: pd.DataFrame, strata: pd.DataFrame) -> np.ndarray:
    """-1 for levels that are no stratum."""
    return pd.MultiIndex.from_frame(strata).get_indexer(pd.MultiIndex.from_frame(levels.astype(object)))


def numbered(table: pd.DataFrame, strata: pd.DataFrame) -> pd.DataFrame:
    """The rows that are in a stratum, with its number in place of the levels `c0`, `c1`, ..."""
    levels = [f"c{n}" for n in range(strata.shape[1])]
    table = table.drop(columns=levels).assign(stratum=stratum_numbers(table[levels], strata))
    return table[table["stratum"] >= 0]


class People:
    """The residents on the registers by pattern and stratum. It does not matter whether a survey met them."""

    def __init__(self, counts: LinkageCounts, cells: pd.DataFrame, strata: pd.DataFrame) -> None:
        self._patterns = 1 << len(counts.registers) - (counts.respondents is not None)

        def summed(table: pd.DataFrame, column: str) -> np.ndarray:
            table, keys = in_scope_cells(table, counts, list(strata))
            stratum, sums = (
                stratum_numbers(keys[list(strata)], strata),
                np.zeros((self._patterns, len(strata) + 1)),
            )
            np.add.at(sums, (table["pattern"].to_numpy() % self._patterns, stratum), table[column].to_numpy())
            sums[0] = 0
            return sums[:, :-1]

        self._people, self._rows = summed(cells, "count"), summed(counts.rows, "rows")
        self.by_stratum = self._people.sum(axis=0)

    def per_row(self, table: pd.DataFrame) -> np.ndarray:
        """The weight of a row with this `pattern` in this `stratum`."""
        weights = self._people / np.maximum(self._rows, 1)
        return weights[table["pattern"].to_numpy(int) % self._patterns, table["stratum"].to_numpy(int)]

    def per_row_anywhere(self, table: pd.DataFrame) -> np.ndarray:
        weights = self._people.sum(axis=1) / np.maximum(self._rows.sum(axis=1), 1)
        return weights[table["pattern"].to_numpy(int) % self._patterns]
