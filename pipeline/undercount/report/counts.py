"""The counts of people that may be published. Everywhere, None stands for a withheld figure."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from undercount.estimation.columns import Columns
from undercount.estimation.figures import FitFigures, Size
from undercount.estimation.run_figures import RunFigures
from undercount.report.rules import NEGLIGIBLE, Rules
from undercount.report.suppression import disguises, withheld_parts

# What withholding each total costs the reader, in cells.
_OBSERVED_COST, _REGISTER_COST, _LINKS_COST = 10_000, 30, 4


@dataclass(frozen=True)
class Overlap:
    pattern: str
    name: str
    count: int | None
    before: int | None


@dataclass(frozen=True)
class PublishedSize:
    """Of the population, or of the stratum with these levels."""

    levels: Sequence[str | None]
    observed: int | None = None
    unobserved: int | None = None
    estimate: int | None = None
    se: float | None = None
    lower: int | None = None
    upper: int | None = None


class Overlaps:
    """The people on each set of registers, before and after correction, and the totals made of them."""

    def __init__(self, figures: FitFigures, linked: Columns | None, rules: Rules) -> None:
        self._lists, self._rules = figures.lists, rules
        self._patterns = [entry.pattern for entry in figures.patterns]
        self._on = np.array([[digit == "1" for digit in pattern] for pattern in self._patterns])
        self._tables = np.array([[entry.count for entry in figures.patterns]])
        if linked is not None:
            before = np.bincount(linked.patterns, linked.counts, 2 ** len(self._lists))
            self._tables = np.vstack([self._tables, before[[int(p[::-1], 2) for p in self._patterns]]])
        steps = range(1, len(self._lists))
        totals = [np.ones(len(self._on)), *self._on.T, *map(self._linked_at, steps)]
        # A fit alone does not publish the links.
        links_cost = _LINKS_COST if isinstance(figures, RunFigures) else 0.01
        costs = [_OBSERVED_COST] + [_REGISTER_COST] * len(self._lists) + [links_cost] * len(steps)
        self._changes = disguises(self._tables, np.array(totals, float), np.array(costs), rules)
        if len(self._changes) and len(self._lists) == 2:
            # The estimate is n1 * n2 / n11, which would give back the cells from any one of them.
            self._changes = np.vstack([self._changes, [[1, -1, 0], [0, 1, -1]]])
        self.any_withheld = bool(len(self._changes))

    def observed(self) -> tuple[int | None, int | None]:
        return self._total(np.ones(len(self._on), bool))

    def on_register(self, position: int) -> tuple[int | None, int | None]:
        return self._total(self._on[:, position])

    def links_withheld(self, step: int) -> bool:
        return self._moves(self._linked_at(step))

    def link_shifts(self, step: int) -> list[float]:
        """How far the links differ in each table that a reader must not be able to tell from the true one."""
        return (self._changes @ self._linked_at(step)).tolist()

    def pattern_shifts(self, pattern: str) -> list[float]:
        """The same for the rows of a pattern, which may cover only the first registers."""
        return (self._changes @ [own.startswith(pattern) for own in self._patterns]).tolist()

    def comparison_rules(self) -> Rules | None:
        """Petersen's estimate and its kin give back the first step's links, unless rounded far enough.

        None if that would leave nothing of them.
        """
        if not self.links_withheld(1):
            return self._rules
        first, second, both = self._tables[-1] @ np.column_stack([self._on[:, :2], self._linked_at(1)])
        petersen = first * second / max(both, 1)
        coarse = self._rules.coarse(petersen / max(both, 1))
        return coarse if coarse.rounding < petersen / 20 else None

    def small_remainder(self, records: float, position: int, *, links: bool = False) -> bool:
        """Whether a count over all records exceeds the table's by only a few people out of scope."""
        cells = self._linked_at(position) if links else self._on[:, position]
        return bool(self._rules.small(records - self._tables[-1] @ cells))

    def withheld_totals(self) -> set[int]:
        """The true values, to strike them from messages."""
        sums = (np.ones(len(self._on)), *self._on.T, self._linked_at(1))
        totals = [cells for cells in sums if self._moves(cells)]
        return {round(total) for cells in totals for total in self._tables @ cells}

    def rows(self) -> list[Overlap]:
        """Largest first. Withheld rows come last in a fixed order, as a rank would give their size away."""
        hidden, rows = abs(self._changes).sum(axis=0) > 0, []
        for cell, pattern in enumerate(self._patterns):
            count, before = (None, None) if hidden[cell] else self._rounded(self._tables[:, cell])
            rows.append(Overlap(pattern, registers_of(pattern, self._lists), count, before))
        return sorted(rows, key=lambda row: -(0.5 if row.count is None else row.count))

    def _linked_at(self, step: int) -> np.ndarray:
        return self._on[:, step] & self._on[:, :step].any(axis=1)

    def _moves(self, cells: np.ndarray) -> bool:
        return bool((abs(self._changes @ cells) > NEGLIGIBLE).any())

    def _total(self, cells: np.ndarray) -> tuple[int | None, int | None]:
        """After and before correction."""
        return (None, None) if self._moves(cells) else self._rounded(self._tables @ cells)

    def _rounded(self, counts: np.ndarray) -> tuple[int, int | None]:
        return self._rules.rounded(counts[0]), self._rules.rounded(counts[1]) if len(counts) > 1 else None


def registers_of(pattern: str, lists: list[str]) -> str:
    names = [name for digit, name in zip(pattern, lists, strict=False) if digit == "1"]
    return " + ".join(names) if len(names) > 1 else f"{names[0]} only"


def _size(size: Size, rules: Rules, levels: Sequence[str | None] = ()) -> PublishedSize:
    observed, estimate = rules.rounded(size.observed), rules.rounded(size.estimate)
    lower, upper = rules.interval(size.interval)
    return PublishedSize(levels, observed, estimate - observed, estimate, rules.error(size.se), lower, upper)


def total_size(figures: FitFigures, overlaps: Overlaps, rules: Rules) -> PublishedSize:
    # Where few people were seen, the estimate or the interval's lower end would give their number away.
    return PublishedSize(()) if overlaps.observed()[0] is None else _size(figures, rules)


def strata_sizes(
    figures: FitFigures, linked: Columns | None, rules: Rules, *, all_withheld: bool
) -> list[PublishedSize]:
    """Each stratum's size, with its covariates' `levels`. A level that few people have is withheld too."""
    if not (strata := figures.strata):
        return []
    levels = [stratum.levels for stratum in strata]
    tables = [[stratum.observed for stratum in strata]]
    if linked is not None:
        rows = _summed(list(zip(*linked.values.values(), strict=True)), linked.counts.tolist())
        # Only a small count matters here: rows of unknown stratum leave the others short of their people.
        tables.append([rows[own] or after for own, after in zip(levels, tables[0], strict=True)])
    hidden = withheld_parts(np.array(tables), rules) | all_withheld
    people = [_summed(list(column), tables[0]) for column in zip(*levels, strict=True)]
    sizes = []
    for stratum, own, withheld in zip(strata, levels, hidden, strict=True):
        # A rare level may be somebody's name in the wrong column.
        named = [
            None if rules.small(count[level]) else level for level, count in zip(own, people, strict=True)
        ]
        sizes.append(PublishedSize(named) if withheld else _size(stratum, rules, named))
    return sorted(sizes, key=lambda row: None in row.levels)


def _summed(keys: list[Any], counts: list[float]) -> dict[Any, float]:
    sums: dict[Any, float] = defaultdict(float)
    for key, count in zip(keys, counts, strict=True):
        sums[key] += count
    return sums
