"""Numbers groups of rows by their levels, of which any can be unknown."""

import numpy as np
import pandas as pd


def group_numbers(levels: pd.DataFrame) -> np.ndarray:
    """From zero, in the order of first appearance. Without columns, all rows are one group."""
    if levels.columns.empty:
        return np.zeros(len(levels), np.int64)
    return levels.groupby(list(levels), dropna=False, sort=False).ngroup().to_numpy(np.int64)


def positions(levels: pd.DataFrame, among: pd.DataFrame) -> np.ndarray:
    """Of each row of `levels` `among` distinct rows with the same columns, or -1."""
    numbers = group_numbers(pd.concat([among, levels[list(among)]], ignore_index=True))[len(among) :]
    return np.where(numbers < len(among), numbers, -1)
