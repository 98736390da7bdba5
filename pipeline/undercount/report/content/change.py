"""The change since the run before, as it may be published. Manual: years.md#in-the-report"""

from collections.abc import Sequence
from typing import NamedTuple

from undercount.report.content.strata import Breakdown
from undercount.report.disclosure.protection import Protection
from undercount.report.disclosure.rules import Rules
from undercount.schemas.change import ACCOUNTS, Change, Difference, MarginChange

_MOST_LEVELS = 60


class Moved(NamedTuple):
    label: str
    change: int
    se: float
    lower: int
    upper: int


class PublishedChange:
    """`total` is None if the change is withheld.

    Two years' figures together could reveal a small count, so all are rounded at least to `min_cell`.
    """

    def __init__(self, change: Change, protection: Protection, margins: Sequence[Breakdown]) -> None:
        self.assumptions, self.changed_settings = change.assumptions, change.changed_settings
        self.old_is_ready = change.old_is_ready
        self.total: Moved | None = None
        base = protection.changes
        if base is None or protection.figures is None:
            return
        if base.small(change.old_least_overlap) and not protection.approximate:
            # This run's rounding was not made to hide a small overlap, and the earlier estimate rests on one.
            return
        self.rules = rules = base.at_least(base.min_cell)
        # An error is rounded up to the ordinary base, as a coarse one would hide what the years share.
        self._errors = protection.totals
        self.total = self._moved("", change, rules)
        self.independent_se = self._errors.error(change.independent_se)
        lines = [(ACCOUNTS[name], rules.rounded(people)) for name, people in change.accounts.items()]
        lines.append(("Rounding", self.total.change - sum(people for _, people in lines)))
        self.accounts = [(label, people) for label, people in lines if people]
        by_levels = {frozenset(margin.levels.items()): margin for margin in change.margins}
        self.margins = [
            (" by ".join(each.covariates), rows)
            for each in margins
            if len(each.parts) <= _MOST_LEVELS and (rows := self._levels(each, by_levels, rules))
        ]

    def _levels(
        self, breakdown: Breakdown, changes: dict[frozenset[tuple[str, str]], MarginChange], rules: Rules
    ) -> list[Moved]:
        """Those that this report shows, and that were not small in the run before."""
        rows = []
        for part in breakdown.shown:
            levels = list(map(str, part.levels))
            margin = changes.get(frozenset(zip(breakdown.covariates, levels, strict=True)))
            if margin and not rules.small(margin.old_observed):
                rows.append(self._moved(", ".join(levels), margin, rules))
        return rows

    def _moved(self, label: str, moved: Difference, rules: Rules) -> Moved:
        return Moved(
            label, rules.rounded(moved.change), self._errors.error(moved.se), *rules.interval(moved.interval)
        )
