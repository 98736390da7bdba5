"""Fellegi-Sunter weights for the candidate search, apart from the linker's model.

A table of pairs has, for each column, its `Resemblance`, and `share_<column>`: how common the value is.
"""

from enum import IntEnum

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# Links are cleaner than the pairs that the linker missed, so no kind of error may look impossible.
_UNSEEN_ERRORS = 0.01
_PRIOR_PAIRS = 5


class Resemblance(IntEnum):
    UNKNOWN = 0
    SAME = 1
    ONE_EDIT = 2
    TWO_EDITS = 3
    CONTAINED = 4
    SWAPPED = 5
    MOSTLY_SAME = 6
    SAME_END = 7
    SAME_START = 8
    FAINT = 9
    DIFFERENT = 10


def level_counts(levels: pd.Series, weights: Floats | None = None) -> Floats:
    counts = np.bincount(levels, weights, minlength=len(Resemblance)).astype(float)
    counts[Resemblance.UNKNOWN] = 0
    return counts


def field_bits(pairs: pd.DataFrame, column: str, matches: Floats, chance: Floats) -> Floats:
    """The evidence of one column, given the `level_counts` of one person's pairs and of chance pairs.

    Manual: review.md#weights
    """
    u = (chance + 0.5) / (chance.sum() + 1)
    guess = u / 2 + (np.arange(len(u)) == Resemblance.SAME) / 2
    m = (matches + _PRIOR_PAIRS * guess) / (matches.sum() + _PRIOR_PAIRS)
    m = (1 - _UNSEEN_ERRORS) * m + _UNSEEN_ERRORS * u
    level, share = pairs[column].to_numpy(), pairs[f"share_{column}"].to_numpy()
    # Whoever shares a common value also makes its misspellings common.
    by_chance = np.select(
        [level == Resemblance.SAME, level < Resemblance.FAINT],
        [share, np.maximum(u[level], m[level] * share)],
        u[level],
    )
    return np.where(level == Resemblance.UNKNOWN, 0.0, np.log2(m[level] / by_chance))
