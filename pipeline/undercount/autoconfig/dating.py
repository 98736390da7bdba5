"""Recognises history rows, events and snapshots, and guesses the night on which to count."""

import datetime
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from undercount.autoconfig import tuning
from undercount.autoconfig.columns.column import Column
from undercount.autoconfig.columns.heads import Head
from undercount.autoconfig.columns.variables import Variable
from undercount.presence.reach import first_day, last_day
from undercount.registers.discovery.dated_columns import validity_columns

# Matched against a name's letters.
_OF_EXTRACT = re.compile(r"extract|asof|snapshot|reference|peil|stichtag")
_OF_EVENT = re.compile(r"event|visit|contact|payment|transaction|admission|claim|activity|seen|filed|consult")
_OF_OFFICE = re.compile(r"updated|created|modified|loaded|import|death|died|expir")
_EPOCH = datetime.date(1970, 1, 1)


@dataclass(frozen=True)
class Dating:
    """How one register is dated. `first` and `last` are the days that its dates reach over."""

    valid: list[Column] = field(default_factory=list)
    event: Column | None = None
    as_of: datetime.date | None = None
    why: str = ""
    """What shows `as_of`."""
    first: datetime.date | None = None
    last: datetime.date | None = None

    @property
    def columns(self) -> list[Column]:
        return [*self.valid, *([self.event] if self.event else [])]


def find_history(register: int, head: Head) -> tuple[Head, Dating]:
    """The head without its validity columns, whose starts would pass for dates of birth."""
    for names in validity_columns(map(str, head.rows.columns)):
        start, end = (Column(register, name, head.rows[name]) for name in names)
        ends = end.cells[(end.cells != "") & ~end.cells.str.contains("9999")]
        is_dated = start.holds_dates and (ends.empty or Column(register, end.name, ends).holds_dates)
        if is_dated and _open_share(start, end) >= tuning.LEAST_OPEN:
            first = first_day(_by_day(end)) if len(ends) else None
            dating = Dating([start, end], first=_date(first), last=_date(last_day(_by_day(start))))
            return replace(head, rows=head.rows.drop(columns=list(names))), dating
    return head, Dating()


def find_other_dates(register: int, variables: list[Variable], *, repeats: bool) -> Dating:
    """A column with the date of the extract, or if people have several rows, with those of their events."""
    unused = [v.columns[register] for v in variables if register in v.columns and not v.kind]
    dates = [column for column in unused if column.is_date and not (column.role or column.is_listed)]
    for column in dates:
        days = column.dates.days()
        if _OF_EXTRACT.search(_letters(column)) and days.nunique() == 1:
            return Dating(as_of=days.iloc[0].date(), why=f"the date in {column.name}")
    events = [
        column
        for column in dates
        if column.dates_an_event and len(column.counts) > 1 and not _OF_OFFICE.search(_letters(column))
    ]
    if not (repeats and events):
        return Dating()
    event = max(events, key=lambda column: (bool(_OF_EVENT.search(_letters(column))), len(column.filled)))
    days = _by_day(event)
    return Dating(event=event, first=_date(first_day(days)), last=_date(last_day(days)))


def guess_night(datings: Sequence[Dating]) -> datetime.date | None:
    """The earliest day on which a snapshot was taken or events end. Else the history's last year's end."""
    ends = [each.as_of or _month_end(each.last) for each in datings if each.as_of or each.event]
    histories = [each for each in datings if each.valid]
    last = min((each.last for each in histories if each.last), default=None)
    if night := min(filter(None, ends), default=None):
        return min(night, _month_end(last) or night)
    if last := _month_end(last):
        year_end = datetime.date(last.year - ((last.month, last.day) != (12, 31)), 12, 31)
        return year_end if all(each.first and each.first <= year_end for each in histories) else last
    days = [day for each in datings for column in each.columns[:1] for day in column.dates.days()]
    return max(days).date() if days else None


def with_later_snapshots(
    datings: list[Dating], variables: list[Variable], night: datetime.date
) -> list[Dating]:
    """A register that holds children born after the night was extracted no earlier than their births."""
    dated = list(datings)
    for birth in (variable for variable in variables if variable.role == "birth date" and variable.kind):
        for register, column in birth.columns.items():
            last = _last_birth(_by_day(column), night) if column.holds_dates else None
            is_later = last and tuning.NEAR_MONTH_END < (last - night).days <= tuning.LATEST_SNAPSHOT
            if is_later and not (dated[register].columns or dated[register].as_of):
                dated[register] = Dating(as_of=_month_end(last), why="from its last dates of birth")
    return dated


def _last_birth(births: pd.Series, night: datetime.date) -> datetime.date | None:
    """The day after which births no longer come at the usual rate. Typing errors scatter some beyond it."""
    start = (night - _EPOCH).days
    usual = births[(births.index > start - tuning.LATEST_SNAPSHOT) & (births.index <= start)].sum()
    later = births[births.index > start].sort_index()
    least = tuning.LEAST_BIRTHS * usual / tuning.LATEST_SNAPSHOT * (later.index.to_numpy() - start)
    surplus = later.cumsum() - least
    # Too early a date would pass true births off as typing errors, so a day that is one birth short will do.
    end = max(surplus.index[surplus >= surplus.to_numpy().max(initial=0) - 1], default=start)
    return _date(last_day(births[births.index <= end]))


def _open_share(start: Column, end: Column) -> float:
    """Of the rows, those that have not ended by the last start."""
    return 1 - float((end.dates.days() <= start.dates.days().max()).sum()) / len(start.cells)


def _letters(column: Column) -> str:
    return "".join(column.words)


def _by_day(column: Column) -> pd.Series:
    days: Iterable[pd.Timestamp] = column.dates.days()
    return pd.Series([(day.date() - _EPOCH).days for day in days], dtype=int).value_counts()


def _date(day: int | None) -> datetime.date | None:
    return None if day is None else _EPOCH + datetime.timedelta(day)


def _month_end(date: datetime.date | None) -> datetime.date | None:
    """Extracts are mostly made to the end of a month, whose last days may have no row."""
    if date is None:
        return None
    end = (pd.Timestamp(date) + pd.offsets.MonthEnd(0)).date()
    return end if (end - date).days <= tuning.NEAR_MONTH_END else date
