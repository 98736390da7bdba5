"""From the look-alikes of a sample of records to the duplicates that are left in each register."""

import math

import numpy as np
import pandas as pd

from undercount.doubts import Doubt
from undercount.exchange.counts import LinkageCounts
from undercount.exchange.coverage import Duplicates
from undercount.exchange.verdicts import register_of

SAMPLED_RECORDS = 20_000
# How often a duplicate is taken to agree on a field, and how much likelier than a relative it must be.
_AGREEMENT, _LEAST_ODDS = 0.8, 4.0
_PRIOR_PAIRS = 10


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
        pairs = _unlike_relatives(look_alikes[register_of(look_alikes["key"]) == position])
        distinct = pairs.groupby("key")["distinct"].sum()
        compatible = pairs.groupby("key").size() - distinct
        value = compatible / (compatible + 1) - distinct * odds / 2
        fraction = min(SAMPLED_RECORDS / records, 1)
        of_sample = (1 - fraction) * ((value**2).sum() + 1 / 4) / fraction**2
        # Whether two people's rows share a register is chance, however many records are sampled.
        of_chance = (distinct.sum() / 2 / fraction + 1) * odds * (1 + odds)
        # Look-alikes are often poor records. If those miss a tenth of their links, the odds can double.
        of_odds = (distinct.sum() * odds / 2 / fraction / 2) ** 2
        found.append(
            Duplicates(
                register=name,
                sampled=min(records, SAMPLED_RECORDS),
                estimate=float(np.clip(value.sum() / fraction, 0, records)),
                se=math.sqrt(of_sample + of_chance + of_odds),
            )
        )
    return found


def _unlike_relatives(pairs: pd.DataFrame) -> pd.DataFrame:
    """The pairs that agree on what relatives do not. The distinct ones show what that is."""
    bits = pairs.drop(columns=["key", "distinct"]).astype(float)
    agrees, differs, distinct = bits > 0, bits < 0, pairs["distinct"]
    among_relatives = (agrees[distinct].sum() + 0.5) / ((agrees | differs)[distinct].sum() + _PRIOR_PAIRS)
    among_relatives = among_relatives.clip(upper=_AGREEMENT)
    evidence = agrees @ np.log(_AGREEMENT / among_relatives)
    evidence += differs @ np.log((1 - _AGREEMENT) / (1 - among_relatives))
    return pairs[evidence >= math.log(_LEAST_ODDS)]


def duplicate_warnings(found: list[Duplicates], se: float) -> list[str]:
    """For those that are beyond chance, and could move the estimate by half its standard error `se`.

    Without duplicates, the look-alikes that were counted would be strangers, whose number is chance too.
    """
    return [
        Doubt(
            "duplicates",
            f"Register {each.register!r} still holds about {each.estimate:,.0f} duplicates "
            f"(se {each.se:,.0f}). They can add up to {each.change:,.0f} people, beside a standard error of "
            f"{se:,.0f}. Merge them with `deduplicate`.",
            each.change,
        )
        for each in found
        if each.estimate > 3 * math.sqrt(each.se**2 + each.estimate) and (each.change or 0) > se / 2
    ]
