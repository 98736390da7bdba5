"""What the dates of registers say of census night. Days count from the night, which is day 0."""

import numpy as np
import pandas as pd

from undercount.files.stored import Stored

NIGHT = "(night)"
"""A column of the strata: what the histories say of a row. It is unknown for a row that is on none."""
HELD, LEFT, LATER, LAPSED = "held", "left", "later", "lapsed "
"""Its values. `LAPSED` is for residents, and is followed by the bit set of the histories that lack them."""


def is_absent(strata: pd.DataFrame) -> np.ndarray:
    """By stratum, whether only a history's dates put it out of scope."""
    return strata[NIGHT].isin([LEFT, LATER]).to_numpy()


def captures(strata: pd.DataFrame, cells: pd.DataFrame) -> np.ndarray:
    """Each cell's `pattern`, without the histories that do not hold its `stratum` on the night."""
    pattern = cells["pattern"].to_numpy(np.int64)
    if NIGHT not in strata:
        return pattern
    lapsed = strata[NIGHT].astype("string").str.extract(rf"^{LAPSED}(\d+)$")[0].fillna("0")
    return pattern & ~lapsed.to_numpy(np.int64)[cells["stratum"].to_numpy(np.int64)]


class Reach(Stored):
    """The first and the last day of which a history knows the changes, or an event register the events."""

    first: int | None
    last: int | None


class NightCounts(Stored):
    """Rows of the combined file. Those that the scope removes are not among them."""

    date: str
    left: int
    """Died or left before the night."""
    arrived_later: int
    born_later: int
    seen_again: int
    """Absent from a history on the night, but kept for what another register shows."""
    disputed: int
    """Removed for one history's exit, while another's row is still open."""
    records: dict[str, int]
    """By register, the records that do not count as captures for any of these reasons."""
    histories: list[str]
    """The registers whose ends are taken for deaths and departures."""
    allowance: float = 0.0
    """The estimated non-residents among people on no history, where no audit measures them."""
    allowance_se: float = 0.0

    @property
    def removed(self) -> int:
        return self.left + self.arrived_later + self.born_later
