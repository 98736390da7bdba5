"""How far a level's unseen moves stray from what its seen moves suggest, as a survey shows it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from undercount.place import tuning

_ERRORS = np.arange(0.005, 1.5, 0.01)


class LevelErrors(NamedTuple):
    """Relative standard errors of the unseen moves out of a level, and of those into it."""

    leavers: float = tuning.LEVEL_ERROR
    arrivals: float = tuning.LEVEL_ERROR


def measure_level_errors(surveyed: pd.DataFrame) -> LevelErrors:
    """`surveyed` is one covariate's `CHECKED`. A move is seen if a register has the true value."""
    is_own = surveyed["true"] == surveyed["own"]
    moves = surveyed.assign(
        origin=surveyed["own"].mask(is_own, surveyed["other"]),
        unseen=surveyed["weight"] * (~is_own & (surveyed["true"] != surveyed["other"])),
    ).dropna(subset="origin")
    return LevelErrors(*(_level_error(moves, side) for side in ("origin", "true")))


def _level_error(moves: pd.DataFrame, side: str) -> float:
    """The posterior's root mean square. Only what a level's clusters have in common counts as its own.

    Manual: place.md#how-far-a-level-strays
    """
    clusters = moves.groupby([side, "cluster"])[["weight", "unseen"]].sum().query("weight > 0")
    if not 0 < clusters["unseen"].sum() < clusters["weight"].sum():
        return tuning.LEVEL_ERROR
    share = clusters["unseen"].sum() / clusters["weight"].sum()
    excess = (clusters["unseen"] - share * clusters["weight"]) / (share * (1 - share))
    terms = pd.DataFrame({"weight": clusters["weight"], "excess": excess})
    sums, squares = terms.groupby(side).sum(), (terms**2).groupby(side).sum()
    pairs = (sums**2 - squares)[terms.groupby(side).size() > 1]
    if len(pairs) < tuning.FEWEST_TO_REGRESS:
        return tuning.LEVEL_ERROR
    by_chance = squares["excess"].sum() / squares["weight"].sum()
    noise = (by_chance * squares["weight"] / (sums["weight"] * np.sqrt(pairs["weight"]))).dropna().to_numpy()
    # The common share is itself fitted to these levels.
    found = ((pairs["excess"] / pairs["weight"]).to_numpy() + noise) * len(pairs) / (len(pairs) - 1)
    variance = _ERRORS[:, None] ** 2 + noise
    score = -((np.log(variance) + found / variance).sum(axis=1) + (_ERRORS / tuning.LEVEL_ERROR) ** 2) / 2
    return float(np.sqrt(np.average(_ERRORS**2, weights=np.exp(score - score.max()))))
