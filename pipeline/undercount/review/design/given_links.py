"""The error rates that the design expects of links made elsewhere."""

import numpy as np
import pandas as pd

from undercount.review import tuning
from undercount.schemas.bands import GIVEN_ERROR


def given_rates(cells: pd.DataFrame) -> np.ndarray:
    """For each cell of given links, its guessed share of false ones. Other cells get NaN.

    Decoys show what our own linker would accept, and nothing of another's errors, so the bands must do.
    Where the fields say little, most true links score low too, so a band's guess falls with its size.
    """
    guess = cells["band"].map(GIVEN_ERROR).astype(float)
    if guess.isna().all():
        return guess.to_numpy()
    records = cells["records"] * guess.notna()
    in_step = records.groupby(cells["step"]).transform("sum")
    in_band = records.groupby([cells["step"], cells["band"]]).transform("sum")
    return np.minimum(guess, tuning.FALSE_PER_GIVEN * in_step / in_band.clip(lower=1)).to_numpy()
