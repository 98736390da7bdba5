"""From the look-alikes of a sample of records to the duplicates that are left in each register."""

import math

import numpy as np
import pandas as pd

from undercount.exchange.counts import LinkageCounts
from undercount.exchange.coverage import Duplicates

SAMPLED_RECORDS = 20_000


def estimate_duplicates(counts: LinkageCounts, look_alikes: pd.DataFrame) -> list[Duplicates]:
    """A record counts k / (k + 1) for k compatible look-alikes, less q / (1 - q) / 2 for each distinct one.

    q is the chance that the rows of two different people share no other register.
    Manual: coverage.md#duplicates-that-are-left
    """
    by_pattern, found = counts.rows.groupby("pattern")["rows"].sum(), []
    for position, name in enumerate(counts.registers):
        rows = by_pattern[by_pattern.index.to_numpy() >> position & 1 == 1]
        others, records = rows.index.to_numpy() ^ 1 << position, int(rows.sum())
        share = rows.to_numpy() / records
        odds = 1 / max(share @ (others & others[:, None] > 0) @ share, 1e-3) - 1
        own = look_alikes[look_alikes["position"] == position]
        value = own["compatible"] / (own["compatible"] + 1) - own["distinct"] * odds / 2
        fraction = min(SAMPLED_RECORDS / records, 1)
        of_sample = (1 - fraction) * (own["records"] @ value**2 + 1 / 4) / fraction**2
        # Whether two look-alikes' rows share a register is chance, however many records are sampled.
        of_chance = (own["records"] @ own["distinct"] / 2 / fraction + 1) * odds * (1 + odds)
        found.append(
            Duplicates(
                register=name,
                sampled=min(records, SAMPLED_RECORDS),
                estimate=float(np.clip(own["records"] @ value / fraction, 0, records)),
                se=math.sqrt(of_sample + of_chance),
            )
        )
    return found


def duplicate_warnings(found: list[Duplicates], se: float) -> list[str]:
    """For those that are beyond chance, and could move the estimate by half its standard error `se`."""
    return [
        f"Register {each.register!r} still holds about {each.estimate:,.0f} duplicates (se {each.se:,.0f}). "
        f"They can add up to {each.change:,.0f} people, beside a standard error of {se:,.0f}; see "
        "`deduplicate`."
        for each in found
        if each.estimate > 3 * each.se and (each.change or 0) > se / 2
    ]
