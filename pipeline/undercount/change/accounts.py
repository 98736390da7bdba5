"""Where a change comes from, in parts that add up to it."""

import pandas as pd

from undercount.change.year import Year
from undercount.estimation.result.run_figures import RunFigures
from undercount.schemas.change import Account


def accounts(
    old: Year, new: Year, transitions: pd.DataFrame | None, of_methods: dict[Account, float]
) -> dict[Account, float]:
    """Each estimate is its rows, plus the linkage correction, less the ghosts, plus the unobserved.

    `of_methods` are the parts that the fits explain. They come off the change in the unobserved.
    Manual: years.md#the-accounts
    """
    found: dict[Account, float] = {"registers": _rows(new) - _rows(old)}
    if transitions is not None:
        real = transitions[~transitions["relinked"]]
        was = old.captures[real["earlier_pattern"], real["earlier_stratum"]] > 0
        is_now = new.captures[real["pattern"], real["stratum"]] > 0
        entered, left = (float(real["rows"] @ chosen) for chosen in (is_now & ~was, was & ~is_now))
        found = {"entered": entered, "left": 0 - left}
    ghosts, observed = _ghosts(new) - _ghosts(old), new.figures.observed - old.figures.observed
    found |= {"linkage": observed + ghosts - sum(found.values()), "overcoverage": 0 - ghosts}
    unobserved = new.figures.estimate - old.figures.estimate - observed
    found["unobserved"] = unobserved - sum(of_methods.values())
    return found | of_methods


def _rows(year: Year) -> float:
    """The people on the registers, as linked. A survey's respondents are not among them."""
    columns, lists = year.columns, year.figures.lists
    counts = columns.counts if columns.uncorrected is None else columns.uncorrected
    registers = (1 << len(lists) - bool(year.figures.survey)) - 1
    return float(counts @ (columns.patterns & registers > 0))


def _ghosts(year: Year) -> float:
    """Those that the audit found, and those that the registers' dates allow for."""
    found, night = (
        year.figures.overcoverage,
        year.figures.night if isinstance(year.figures, RunFigures) else None,
    )
    return (found.estimate - found.left_in if found else 0.0) + (night.allowance if night else 0.0)
