"""How many of a register's records other registers hold letter for letter, judged from the hashed samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from undercount.profiles.sample import MISSING, Sample

# A field that is empty more often may be one that people lack in every register, like a middle name.
_RARE_GAPS = 0.1


@dataclass(frozen=True)
class Twins:
    """Of the `sampled` records, `found` have a twin in samples that hold this `fraction` of a register."""

    sampled: int
    found: int
    fraction: float

    @property
    def share(self) -> float:
        return min(self.found / self.fraction / max(self.sampled, 1), 1.0)

    def chance_of_so_many(self, share: float) -> float:
        """If only this share of the register had a twin."""
        from scipy.special import bdtrc

        return float(bdtrc(self.found - 1, self.sampled, share * self.fraction))


class Likeness:
    """A twin agrees on every field that both registers have, and has the same gaps."""

    def __init__(self, samples: Sequence[Sample], fields: Sequence[str]) -> None:
        self._samples = samples
        self._fields = [[column for column in fields if column in each.hashes] for each in samples]
        self._has_twin = cache(self._find_twins)
        self._rows = cache(self._hash_rows)

    def twins(self, register: int, sources: Sequence[int], among: np.ndarray | slice = slice(None)) -> Twins:
        found = np.any([self._has_twin(register, source) for source in sources], axis=0)[among]
        return Twins(len(found), int(found.sum()), max(1 / self._samples[source].scale for source in sources))

    def twins_by_gap(self, register: int, sources: Sequence[int]) -> list[Twins]:
        """For each field that is seldom empty, of the records that lack it and no other such field."""
        shared = [c for c in self._fields[register] if all(c in self._fields[source] for source in sources)]
        gaps = self._samples[register].hashes[shared] == MISSING
        gaps = gaps.loc[:, gaps.mean() < _RARE_GAPS]
        alone = gaps.sum(axis=1) == 1
        return [self.twins(register, sources, (gaps[column] & alone).to_numpy()) for column in gaps]

    def patterns(self) -> np.ndarray | None:
        """The rows by pattern if twins alone were linked. None unless the samples are the whole registers."""
        shared = tuple(c for c in self._fields[0] if all(c in own for own in self._fields))
        if not shared or any(each.scale > 1 for each in self._samples):
            return None
        rows = [pd.Series(1 << n, self._rows(n, shared).unique()) for n in range(len(self._samples))]
        return np.bincount(pd.concat(rows).groupby(level=0).sum(), minlength=1 << len(rows)).astype(float)

    def _find_twins(self, register: int, source: int) -> np.ndarray:
        if shared := tuple(column for column in self._fields[register] if column in self._fields[source]):
            theirs = self._rows(source, shared)
            # Where most records have a twin in their own register, the fields do not tell people apart.
            if theirs.duplicated(keep=False).mean() * self._samples[source].scale < 0.5:
                return self._rows(register, shared).isin(theirs).to_numpy()
        return np.zeros(len(self._samples[register].hashes), bool)

    def _hash_rows(self, register: int, columns: tuple[str, ...]) -> pd.Series:
        return pd.util.hash_pandas_object(self._samples[register].hashes[list(columns)], index=False)
