"""What the registers and the audit say of each level of a variable, which the weights do not heed."""

import numpy as np
import pandas as pd

from undercount.ratios import ratio
from undercount.tables import tuning


def level_effects(levels: pd.DataFrame) -> pd.DataFrame:
    """`ghosts` and `capture`, each with its `_variance`, for the rows of `tables.spark.sums.level_sums`."""
    ghosts, ghosts_variance = excess_ghosts(levels)
    capture, capture_variance = np.zeros((2, len(levels)))
    known = levels["level"].notna().to_numpy()
    capture[known], capture_variance[known] = capture_effects(levels[known], ghosts[known])
    return pd.DataFrame(
        {
            "ghosts": ghosts,
            "ghosts_variance": ghosts_variance,
            "capture": capture,
            "capture_variance": capture_variance,
        }
    )


def excess_ghosts(levels: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """A level's share of the audit's ghosts over its share of the weight taken out for them, less one.

    Manual: tables.md#levels-that-the-weights-treat-alike
    """
    found, removed = levels["ghosts"].to_numpy(), levels["removed"].clip(lower=0).to_numpy()
    of_found, of_removed = ratio(found, found.sum()), ratio(removed, removed.sum())
    excess, variance = np.zeros((2, len(levels)))
    if (has_any := of_removed > 0).any():
        # A level's ghosts are taken to be at least as likely to be drawn as the weights suppose.
        sampling = np.maximum(of_found, of_removed) * ratio(levels["ghosts_variance"].sum(), found.sum() ** 2)
        excess[has_any], variance[has_any] = _shrunk(
            ratio(of_found, of_removed)[has_any] - 1 if found.any() else excess[has_any],
            ratio(sampling, of_removed**2)[has_any],
            tuning.GHOST_SPREAD,
        )
    return excess, variance


def capture_effects(levels: pd.DataFrame, ghosts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log of a level's people on no register by its own overlaps, over those that its rows carry.

    Manual: tables.md#levels-that-the-weights-treat-alike
    """
    alone, expected_alone = (levels.filter(regex=f"^{name}_\\d").to_numpy() for name in ("on", "expected"))
    once, twice, expected_once, expected_twice = (
        np.maximum(people, 0) + tuning.HALF_PERSON
        for people in (
            alone.sum(axis=1) - ghosts * levels["removed_once"].to_numpy(),
            levels["on_two"].to_numpy() - ghosts * levels["removed_twice"].to_numpy(),
            expected_alone.sum(axis=1),
            levels["expected_two"].to_numpy(),
        )
    )
    effects = np.log(once / expected_once) - np.log(twice / expected_twice)
    # With one register that holds the variable, the step from two registers to one is all there is to go by.
    if (holders := alone.sum(axis=0) > 0).sum() > 1:
        effects += np.log(_unlike(alone[:, holders]) / _unlike(expected_alone[:, holders]))
    return _shrunk(effects, 1 / once + 1 / twice, tuning.CAPTURE_SPREAD)


def _unlike(alone: np.ndarray) -> np.ndarray:
    """The chance that two people who are on one register are not on the same."""
    people = alone + tuning.HALF_PERSON
    return 1 - ((people / people.sum(axis=1, keepdims=True)) ** 2).sum(axis=1)


def _shrunk(effects: np.ndarray, variances: np.ndarray, usual: float) -> tuple[np.ndarray, np.ndarray]:
    """Posterior means and variances, if the levels' effects are normal about zero with an unknown spread.

    Arrays run over the spreads, then over ordinary and outlying levels, then over the levels.
    """
    multiples, prior = np.array(tuning.SPREADS).T[:, :, None, None]
    share, factor = tuning.OUTLYING_LEVELS
    spreads = (usual * multiples * np.array([[1], [factor]])) ** 2
    totals = spreads + variances
    logs = np.log([[1 - share], [share]]) - (np.log(totals) + effects**2 / totals) / 2
    of_level = np.logaddexp.reduce(logs, axis=1, keepdims=True)
    of_spread = of_level.sum(axis=2, keepdims=True) + np.log(prior)
    chances = np.exp(of_spread - np.logaddexp.reduce(of_spread) + logs - of_level)
    kept = spreads / totals
    means = (chances * kept * effects).sum(axis=(0, 1))
    return means, (chances * (kept * variances + (kept * effects - means) ** 2)).sum(axis=(0, 1))
