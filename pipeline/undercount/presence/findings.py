"""What the night removed from the combined file, and what the registers' dates cannot tell."""

import numpy as np
import pandas as pd

from undercount.doubts import Doubt
from undercount.presence import tuning
from undercount.presence.dates import Dates
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.night import LATER, LEFT, NIGHT, NightCounts, captures, is_absent


def count_night(date: str, counts: LinkageCounts, table: pd.DataFrame, dates: Dates) -> NightCounts:
    """`table` has `pattern`, `stratum`, `unborn`, `disputed` and `rows`."""
    status, rows = counts.strata[NIGHT].to_numpy()[table["stratum"]], table["rows"]
    pattern, captured = table["pattern"].to_numpy(), captures(counts.strata, table)
    is_removed = is_absent(counts.strata)[table["stratum"]] | table["unborn"].to_numpy()
    uncounted = np.where(is_removed, pattern, pattern & ~captured)
    return NightCounts(
        date=date,
        left=int(rows[status == LEFT].sum()),
        arrived_later=int(rows[status == LATER].sum()),
        born_later=int(rows[table["unborn"]].sum()),
        seen_again=int(rows[(uncounted & dates.history_pattern > 0) & ~is_removed].sum()),
        disputed=int(rows[table["disputed"]].sum()),
        records={name: int(rows[uncounted >> n & 1 == 1].sum()) for n, name in enumerate(counts.registers)},
        histories=[counts.registers[n] for n in dates.histories],
    )


def history_warnings(names: list[str], night: NightCounts, dates: Dates, people: int) -> list[str]:
    warnings: list[str] = [
        f"Most people whose rows end in {names[n]} are still seen on another register, so those ends were "
        "taken to mean that they left that register, and not the country."
        for n in dates.memberships
    ]
    if night.disputed:
        text = (
            f"{night.disputed:,} people have died or left by one history, while their row in another is "
            "still open. They were removed, as an open row may only lack the news. If a register's rows "
            "also end for other reasons, select its rows with `filter` in place of `valid`."
        )
        warnings.append(Doubt("night", text, night.disputed))
    last = max((own.last for own in dates.histories.values() if own.last is not None), default=0)
    if last < -tuning.MOVE_GAP:
        text = (
            f"The last changes in {' and '.join(night.histories)} are {-last:,} days before the night, so "
            "people who died or left since are still counted. Use a later extract, or audit residence. If "
            "the extract is later and nothing changed, give its date as `as_of`."
        )
        warnings.append(Doubt("night", text, _turnover(people, -last)))
    return warnings


def first_register_doubts(counts: LinkageCounts, table: pd.DataFrame, dates: Dates) -> list[Doubt]:
    """A later register that keeps those who left the first may lack the news, or they never left the country.

    No audit can tell, as it does not sample the rows that were removed. `table` is that of `count_night`.
    """
    if 0 not in dates.histories:
        return []
    dated_rows = {*dates.histories, *dates.memberships, *dates.events}
    lists = [n for n in range(len(counts.registers)) if n not in dated_rows]
    recent = sum(1 << n for n in lists if dates.snapshots.get(n, 0) > -tuning.YEAR)
    first = table[table["pattern"] & 1 > 0]
    left = first[counts.strata[NIGHT].to_numpy()[first["stratum"]] == LEFT]
    held = int(left["rows"][(left["pattern"] & recent > 0) | left["disputed"]].sum())
    if held <= max(left["rows"].sum() / 2, tuning.MOST_UNREPORTED * first["rows"].sum()):
        return []
    name = counts.registers[0]
    text = (
        f"{held:,} people were removed because their rows in {name} ended, though another register still "
        f"holds them. Few countries lose so many unreported. If rows in {name} also end for other reasons "
        "than death and departure, the figure is too low: list a register of the whole population first."
    )
    return [Doubt("night", text, held)]


def unreached_warnings(counts: LinkageCounts, dates: Dates) -> list[Doubt]:
    """For the registers with days of which no history tells, and for which no rate can stand in."""
    first, last, rows = dates.first_year, dates.last_year, counts.rows
    known = (min(first.first, 0), max(last.last, 0)) if first and last else (0, 0)
    days = {} if first else {n: abs(day) for n, day in dates.snapshots.items()}
    for n, own in dates.events.items():
        beyond = max(known[0] - (own.first or 0), 0) + max((own.last or 0) - known[1], 0)
        # Events are spread over those days, so half of them count.
        days[n] = beyond // 2 if beyond > tuning.MOVE_GAP else 0
    if not (days := {n: own for n, own in days.items() if own}):
        return []
    people = sum(_turnover(rows["rows"][rows["pattern"] & 1 << n > 0].sum(), own) for n, own in days.items())
    names = " and ".join(counts.registers[n] for n in days)
    text = (
        f"No history of entries and exits covers the dates of {names}. "
        "Who died or left between an earlier date and the night, or arrived between the night and a later "
        "one, cannot be known, and is counted. That makes the figure too high. Add a register with `valid` "
        "that covers those dates, or audit residence."
    )
    return [Doubt("night", text, people)]


def _turnover(people: float, days: int) -> float:
    return people * tuning.TURNOVER * days / tuning.YEAR
