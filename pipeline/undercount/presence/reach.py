"""The days that a register's dates reach over, without the strays that typing errors and plans make."""

import pandas as pd

from undercount.presence import tuning

_MONTH = 30


def last_day(rows: pd.Series) -> int | None:
    """`rows` are counted by day. None if no month has two."""
    rows = rows[rows > 0].sort_index()
    days, so_far = rows.index.to_numpy(int), rows.cumsum().to_numpy()
    earlier = days.searchsorted(days - _MONTH, side="right")
    in_month = so_far - (so_far - rows.to_numpy())[earlier]
    if not (in_month > 1).any():
        return None
    # The median over days, and not rows, so that a day on which all were loaded counts once.
    usual = pd.Series(in_month[in_month > 1][-tuning.YEAR :]).median()
    return int(days[(in_month > 1) & (in_month >= tuning.LEAST_ACTIVITY * usual)][-1])


def first_day(rows: pd.Series) -> int | None:
    day = last_day(rows.set_axis(-rows.index))
    return None if day is None else -day
