"""Secondary suppression: what else must go so that a small count cannot be worked out from totals."""

import math
from collections.abc import Sequence

import numpy as np

from undercount.report.rules import NEGLIGIBLE, Rules

# With more small cells than this, each linear programme protects several, at some cost in cells withheld.
_MOST_PROGRAMMES = 32
_ALREADY_WITHHELD = 1e-3


def disguises(tables: np.ndarray, totals: np.ndarray, costs: np.ndarray, rules: Rules) -> np.ndarray:
    """Changes to the cells, one in each row, such that every small cell is not small under one of them.

    Whoever withholds each cell and total that some change moves publishes figures that the changed tables
    fit as well as the true one. The changes come from one linear programme after another, each as cheap as
    it can be given what is already withheld.

    Args:
        tables: Versions of the same cells, one in each row. A change applies to all of them at once, since
            a reader knows that they share their totals.
        totals: A 0/1 row for each total that might be published.
        costs: The loss of withholding each total, where a cell costs 1.
    """
    # Zeros are published, so they never move, and a reader knows that a withheld cell holds somebody.
    filled = tables.max(axis=0) > NEGLIGIBLE
    found = _changes(tables[:, filled], totals[:, filled], costs, rules) if rules.small(tables).any() else []
    changes = np.zeros((len(found), len(filled)))
    changes[:, filled] = np.reshape(found, (len(found), filled.sum()))
    return changes


def _changes(tables: np.ndarray, totals: np.ndarray, costs: np.ndarray, rules: Rules) -> list[np.ndarray]:
    from scipy.optimize import linprog

    small = rules.small(tables)
    waiting, cells = small.any(axis=0), tables.shape[1]
    needed = np.where(small, rules.min_cell - tables, 0).max(axis=0)
    most_down = np.maximum(tables.min(axis=0) - 1, 0)
    cell_costs = np.where(waiting, _ALREADY_WITHHELD, 1 + tables.max(axis=0) / tables.max())
    prices, free = np.concatenate([cell_costs, costs]), np.full(len(totals), np.inf)
    moved = np.hstack([totals, -np.eye(len(totals))])
    # Raising too many at once would take more people than the other cells can spare.
    batch = max(
        min(math.ceil(waiting.sum() / _MOST_PROGRAMMES), int(most_down.sum() / 3 / rules.min_cell)), 1
    )
    changes = []
    while waiting.any():
        targets = np.zeros(cells, bool)
        targets[np.argsort(-needed * waiting, kind="stable")[: min(batch, waiting.sum())]] = True
        lower = np.concatenate([needed * targets, np.zeros(cells + 2 * len(totals))])
        upper = np.concatenate([np.full(cells, np.inf), free, most_down * ~targets, free])
        # Always feasible: at worst the targets rise and every total with them.
        solution = linprog(
            np.tile(prices, 2),
            A_eq=np.hstack([moved, -moved]),
            b_eq=np.zeros(len(totals)),
            bounds=np.column_stack([lower, upper]),
        )
        up, down = solution.x.reshape(2, -1)
        change = np.where(abs(up - down) > NEGLIGIBLE / 2, up - down, 0)
        prices[change != 0] = _ALREADY_WITHHELD
        waiting &= ~targets & (change[:cells] < needed - NEGLIGIBLE)
        changes.append(change[:cells])
    return changes


def withheld_parts(tables: np.ndarray, rules: Rules) -> np.ndarray:
    """Which parts of one published total to withhold, in any version of it (the rows of `tables`).

    The smallest other parts join the small ones until any of them could be as large as the least cell.
    """
    hidden = rules.small(tables).any(axis=0)
    if not hidden.any():
        return hidden
    needed = np.where(rules.small(tables), rules.min_cell - tables, 0).max(axis=0)
    room = np.maximum(tables.min(axis=0) - 1, 0)
    lacking = (needed + room)[hidden].max() - room[hidden].sum()
    for part in np.argsort(room, kind="stable"):
        if lacking > NEGLIGIBLE and not hidden[part] and room[part]:
            hidden[part] = True
            lacking -= room[part]
    return hidden


def pooled_bins(starts: Sequence[float], counts: list[float], rules: Rules) -> list[tuple[float, float, int]]:
    """A histogram's bins of width 1 as (from, to, count), with neighbours joined until none is small."""
    bins: list[tuple[float, float, float]] = []
    for start, count in zip(starts, counts, strict=True):
        if not count:
            continue
        first, _, before = bins.pop() if bins and rules.small(bins[-1][2]) else (start, start, 0)
        bins.append((first, start + 1, before + count))
    if len(bins) > 1 and rules.small(bins[-1][2]):
        (first, _, before), (_, last, count) = bins[-2:]
        bins[-2:] = [(first, last, before + count)]
    return [(first, last, rules.rounded(count)) for first, last, count in bins if not rules.small(count)]
