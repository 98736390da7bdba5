"""What the true values from an audit or a survey say of each class and level."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from undercount.schemas.tables import CHECKED


@dataclass(frozen=True)
class Checks:
    """Effective numbers of rows, which a simple random sample would need to tell as much.

    Attributes:
        own, other, neither: By class, the rows by which of their values is true.
        net, gross: By level, the rows that came to it less those that left it, and their sum.
    """

    own: np.ndarray
    other: np.ndarray
    neither: np.ndarray
    net: np.ndarray
    gross: np.ndarray

    def __add__(self, more: "Checks") -> "Checks":
        return Checks(*(getattr(self, each.name) + getattr(more, each.name) for each in fields(self)))


def count_checks(
    checked: pd.DataFrame, signatures: Sequence[str], levels: pd.Index, sizes: np.ndarray | None = None
) -> Checks:
    """A sample of areas meets the movers to a level only if it has an area there, so give it the `sizes`."""
    checked = CHECKED.check(checked)[checked["signature"].isin(signatures) & (checked["weight"] > 0)]
    of_class, weight = (
        pd.Index(signatures).get_indexer(checked["signature"]),
        checked["weight"].to_numpy(float),
    )
    is_own, is_other = ((checked["true"] == checked[side]).to_numpy(bool) for side in ("own", "other"))

    def by_class(values: np.ndarray) -> np.ndarray:
        return np.bincount(of_class, values, len(signatures))

    # Kish's effective size, for weights that differ within a class.
    rows = checked["rows"].to_numpy(float)
    effective = weight * by_class(weight)[of_class] / by_class(weight**2 / rows)[of_class]
    wrong = by_class(effective * ~is_own)[of_class] / by_class(effective)[of_class]
    by_cluster = pd.Series(effective * (~is_own - wrong)).groupby(checked["cluster"].to_numpy()).sum()
    binomial = effective @ (wrong * (1 - wrong))
    if sizes is not None and binomial:
        effective = effective / max((by_cluster**2).sum() / binomial, 1)

    def by_level(column: str, values: np.ndarray) -> np.ndarray:
        return np.bincount(levels.get_indexer(checked[column]) + 1, values, len(levels) + 1)[1:]

    moved = ~is_own | checked["other"].notna().to_numpy()
    came, reach, leavers = by_level("true", rows * moved), np.ones(len(levels)), rows
    if sizes is not None and moved.any():
        # Leavers are met wherever they went, and arrivals as often as the level's own people.
        usual, per_weight = rows[moved].sum() / weight[moved].sum(), sizes.sum() / weight.sum()
        staying = np.maximum(sizes - per_weight * by_level("own", weight * ~is_own), sizes / 2)
        reach = by_level("true", rows * is_own) * per_weight / np.maximum(staying, 1) / usual
        leavers = usual * weight
    left = reach * (by_level("own", leavers * ~is_own) + by_level("other", leavers * is_own))
    return Checks(
        own=by_class(effective * is_own),
        other=by_class(effective * is_other),
        neither=by_class(effective * ~(is_own | is_other)),
        net=2 * (came - left) / (1 + reach),
        gross=2 * (came + left) / (1 + reach),
    )
