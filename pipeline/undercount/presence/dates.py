"""How the registers' dates lie to the night and to each other. Days count from the night."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from undercount.presence import tuning
from undercount.registers.layout import Layout
from undercount.registers.profile.facts import RegisterFacts
from undercount.schemas.night import Reach


class Window(NamedTuple):
    """The days from `first` to `last` of the history at `position`, whose changes stand for those beyond."""

    position: int
    first: int
    last: int

    @property
    def days(self) -> int:
        return self.last - self.first + 1


@dataclass(frozen=True)
class Dates:
    """Registers go by their positions.

    Attributes:
        histories: Those whose ends are deaths and departures.
        memberships: Those with `valid` whose ends only mean that a person left the register.
    """

    histories: dict[int, Reach]
    memberships: tuple[int, ...]
    snapshots: dict[int, int]
    events: dict[int, Reach]

    @classmethod
    def of(
        cls, layout: Layout, facts: Sequence[RegisterFacts], histories: Sequence[str] | None = None
    ) -> "Dates":
        """Without `histories`, every register with `valid` is one."""
        assert layout.night
        registers = list(enumerate(layout.registers))
        reaches = {n: own.reach for n, own in enumerate(facts) if own.reach}
        valid = [n for n, each in registers if each.valid]
        trusted = [n for n in valid if histories is None or layout.names[n] in histories]
        return cls(
            {n: reaches[n] for n in trusted},
            tuple(n for n in valid if n not in trusted),
            {n: (each.as_of - layout.night).days for n, each in registers if each.as_of and not each.valid},
            {n: reaches[n] for n, each in registers if each.event_date},
        )

    @property
    def history_pattern(self) -> int:
        return sum(1 << n for n in self.histories)

    @property
    def last_year(self) -> Window | None:
        """Of the history that goes on longest."""
        return max(self._spans(last=True), key=lambda window: window.last, default=None)

    @property
    def first_year(self) -> Window | None:
        """Of the history that begins earliest."""
        return min(self._spans(last=False), key=lambda window: window.first, default=None)

    def _spans(self, *, last: bool) -> list[Window]:
        # An extract that is cut at its first day has everyone enter on it.
        return [
            Window(n, max(own.first + 1, own.last - tuning.YEAR + 1), own.last)
            if last
            else Window(n, own.first, min(own.last, own.first + tuning.YEAR - 1))
            for n, own in self.histories.items()
            if own.first is not None and own.last is not None and own.last - own.first >= tuning.MOVE_GAP
        ]
