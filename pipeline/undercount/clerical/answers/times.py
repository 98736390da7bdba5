"""The times in an export, which a spreadsheet may have rounded or written in its own way."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from dateutil import parser

_MILLISECOND, _MINUTE = timedelta(milliseconds=1), timedelta(minutes=1)
_SERIAL = re.compile(r"\d{5}([.,](?P<fraction>\d+))?")
_SERIAL_ZERO = datetime(1899, 12, 30, tzinfo=UTC)
_CLOCK = re.compile(r"\d:\d\d(?P<seconds>:\d\d(?P<fraction>[.,]\d+)?)?")
_YEAR_FIRST = re.compile(r"\d{4}")
_DATE = re.compile(r"\d+[-/. ]+\w+[-/. ]+\d+|[^\W\d]+ \d+, \d+")


@dataclass(frozen=True)
class Time:
    """One of the `readings` give or take the `slack`. 1/2/2030 has two: month first, then day first."""

    readings: tuple[datetime, ...]
    slack: timedelta

    @property
    def is_exact(self) -> bool:
        return not self.slack and len(self.readings) == 1

    def is_before(self, other: "Time") -> bool:
        """However the two are read. Dates that are written alike are one day."""
        gap = max(self.slack, other.slack, _MILLISECOND)
        if [each.date() for each in self.readings] == [each.date() for each in other.readings]:
            return self.readings[0] + gap <= other.readings[0]
        return max(self.readings) + gap <= min(other.readings)

    def may_be(self, other: "Time") -> bool:
        """Whether both can be the same moment. A day alone tells too little."""
        gap = max(self.slack, other.slack, _MILLISECOND)
        return gap <= _MINUTE and any(abs(a - b) < gap for a in self.readings for b in other.readings)


@lru_cache(maxsize=2**16)
def read_time(cell: str) -> Time | None:
    """None for what has no whole date, such as the `30:23.1` that a spreadsheet can leave."""
    if serial := _SERIAL.fullmatch(cell):
        slack = timedelta(days=10 ** -len(serial["fraction"] or ""))
        moment = _SERIAL_ZERO + timedelta(days=float(cell.replace(",", ".")))
        return Time((moment,), max(slack, 2 * _MILLISECOND))
    if not _DATE.search(cell):
        return None
    try:
        orders = [False] if _YEAR_FIRST.match(cell) else [False, True]
        found = [parser.parse(cell, dayfirst=each) for each in orders]
        readings = dict.fromkeys(each.replace(tzinfo=each.tzinfo or UTC).astimezone(UTC) for each in found)
    except (ValueError, OverflowError):
        return None
    return Time(tuple(readings), _slack(cell))


def _slack(cell: str) -> timedelta:
    if not (clock := _CLOCK.search(cell)):
        return timedelta(days=1)
    if not clock["seconds"]:
        return _MINUTE
    return timedelta(0) if len(clock["fraction"] or "") > 3 else timedelta(seconds=1)
