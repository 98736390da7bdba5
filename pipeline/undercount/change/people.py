"""The part of the capture error that cancels, because most people are on the same registers in both years."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from undercount.change.year import Domain, Year
from undercount.schemas.tables import TRANSITIONS

_TINY = 1e-12


class Persistence(NamedTuple):
    """By domain: the share of the capture variance that cancels, and of the people who stay in the domain."""

    capture: np.ndarray
    staying: np.ndarray
    unobserved: np.ndarray
    """The share of the people on no register who are so in both years."""


class _Side:
    """One year's view of the transitions. A person adds z = g - 1 to the error, and -1 if on no register."""

    def __init__(self, year: Year, pattern: pd.Series, stratum: pd.Series) -> None:
        self.year, self.stratum, self.has_row = year, stratum.to_numpy(), pattern.to_numpy() > 0
        self.pattern = year.captures[pattern, self.stratum]
        self.present = self.pattern > 0
        self.error = (year.slopes[self.pattern, self.stratum] - 1) * self.present

    def on(self, register: str) -> np.ndarray:
        lists = self.year.figures.lists
        return self.pattern >> lists.index(register) & 1 if register in lists else np.zeros_like(self.pattern)

    @property
    def registers(self) -> np.ndarray:
        return np.sum([self.on(name) for name in self.year.figures.lists], axis=0)


def persistence(old: Year, new: Year, transitions: pd.DataFrame, domains: list[Domain]) -> Persistence:
    """Sums the squared change in each person's error, against the sum of its squares in the two years.

    Manual: years.md#the-people
    """
    # A row that only the linker made or dissolved is the review's error, and no person's coming or going.
    table = TRANSITIONS.check(transitions)[~transitions["relinked"]]
    rows = table["rows"].to_numpy(float)
    before = _Side(old, table["earlier_pattern"], table["earlier_stratum"])
    after = _Side(new, table["pattern"], table["stratum"])
    hidden = _unobserved_in_other(before, after, rows), _unobserved_in_other(after, before, rows)
    found = np.zeros((3, len(domains)))
    for names in dict.fromkeys(tuple(name for name, _ in domain) for domain in domains):
        places = [n for n, domain in enumerate(domains) if tuple(name for name, _ in domain) == names]
        found[:, places] = _by_level((before, after), rows, hidden, [domains[n] for n in places])
    return Persistence(*found)


def unchanged(year: Year) -> pd.DataFrame:
    """The transitions from a run to another with the same links and strata."""
    assert year.counts
    rows = year.counts.rows
    return rows.assign(earlier_pattern=rows["pattern"], earlier_stratum=rows["stratum"], relinked=False)


def _unobserved_in_other(own: _Side, other: _Side, rows: np.ndarray) -> np.ndarray:
    """For each transition that the `other` year lacks, the share who lived here then, on no register.

    People drop off each of their registers as often as those who are still seen on just one other.
    """
    dropping = np.ones(len(rows))
    for register in own.year.figures.lists:
        on, still_on = own.on(register) > 0, other.on(register)
        like = rows * (on & own.present & other.present & (other.registers - still_on == 1))
        dropping[on] *= like @ (1 - still_on) / like.sum() if like.any() else 1
    gone = own.present & ~other.has_row
    expected, found = (np.bincount(own.pattern, rows * each) for each in (dropping * own.present, gone))
    return gone * np.minimum(expected / np.maximum(found, _TINY), 1)[own.pattern]


def _by_level(
    sides: tuple[_Side, _Side], rows: np.ndarray, hidden: tuple[np.ndarray, np.ndarray], domains: list[Domain]
) -> np.ndarray:
    """`Persistence` for domains that are the levels of one set of covariates."""
    size = len(domains)

    def total(level: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(level, values, size + 1)[:size]

    levels = []
    for side in sides:
        assert side.year.counts
        of_strata = _levels(dict(side.year.counts.strata.items()), side.year.captures.shape[1], domains)
        levels.append(np.where(side.present, of_strata[side.stratum], size))
    same = levels[0] == levels[1]
    squares = total(levels[0], rows * same * (sides[1].error - sides[0].error) ** 2)
    apart, left_over, lasting, staying, unobserved = np.zeros(size), [], [], [], []
    for n, (side, level) in enumerate(zip(sides, levels, strict=True)):
        year, error, columns = side.year, side.error, side.year.columns
        squares += total(level, rows * ~same * (hidden[n] * (error + 1) ** 2 + (1 - hidden[n]) * error**2))
        unseen = np.array([max(year.domains[d].estimate - year.domains[d].observed, 0) for d in domains])
        of_table = _levels(columns.values, len(columns.counts), domains)
        apart += unseen + total(of_table, columns.counts * (year.refit.gradient - 1) ** 2)
        left_over.append(np.maximum(unseen - total(levels[1 - n], rows * hidden[1 - n]), 0))
        # Those on no register come and go like the people who weigh most in their estimate.
        like_them, stays = rows * (error**2 + _TINY), same + hidden[n]
        lasting.append(total(level, like_them * stays) / np.maximum(total(level, like_them), _TINY**2))
        staying.append(total(level, rows * stays) / np.maximum(total(level, rows), _TINY))
        unobserved.append(unseen)
    in_both = np.min(np.multiply(left_over, lasting), axis=0)
    squares += np.sum(left_over, axis=0) - 2 * in_both
    return np.array(
        [
            np.clip(1 - squares / np.maximum(apart, _TINY), 0, 1),
            np.mean(staying, axis=0),
            (in_both + _TINY) / (np.mean(unobserved, axis=0) + _TINY),
        ]
    )


def _levels(values: Mapping[str, Iterable[object]], rows: int, domains: list[Domain]) -> np.ndarray:
    """Each row's position among the domains, or their number if it is in none."""
    number = {tuple(level for _, level in domain): n for n, domain in enumerate(domains)}
    own = zip(range(rows), *(values[name] for name, _ in domains[0]), strict=True)
    return np.array([number.get(tuple(row), len(domains)) for _, *row in own])
