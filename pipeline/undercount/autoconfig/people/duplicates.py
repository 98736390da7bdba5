"""Recognises a register of events or with many duplicates, and chooses how to merge its rows."""

from dataclasses import dataclass

import pandas as pd

from undercount.autoconfig import tuning
from undercount.autoconfig.columns.column import Column
from undercount.autoconfig.columns.heads import Head
from undercount.autoconfig.columns.roles import CAN_BE_SEVERAL
from undercount.autoconfig.columns.variables import Variable
from undercount.autoconfig.people.same_person import People
from undercount.files.names import squeeze

_FEWEST = 5
_NEAR_ROWS = 20


@dataclass(frozen=True)
class Merging:
    share: float
    """The share of the rows that repeat a person."""
    by: Column | None
    by_name: str
    """What the configuration calls that column."""
    probabilistic: bool
    is_id: bool = False
    """Whether `by` can be the register's id too."""


def choose_merging(
    register: int, head: Head, variables: list[Variable], *, is_history: bool = False
) -> Merging | None:
    """How to merge the register's rows, if at all. Also marks the fields that vary within a person.

    In a history even a few repeats must be merged, or a mover's closed row would pass for an exit.
    """
    people, fields = People(register, variables), [variable for variable in variables if variable.kind]
    taken = {squeeze(variable.name) for variable in variables if variable.kind or variable.shown}
    numbers = {
        (column, variable.name if variable.kind else column.name): people.repeats(column)
        for variable in variables
        if (column := variable.columns.get(register)) and variable.is_identifier
        if not (column.obstacle or column.is_listed or column.is_rounded or column.is_truth)
        if variable.kind or squeeze(column.name) not in taken
    }
    sound = {
        key: own
        for key, own in numbers.items()
        if own.is_personal
        if _share(own.groups, head) > tuning.MANY_DUPLICATES or (is_history and len(own.rows))
    }
    labels, by_chance = people.alike
    least = tuning.MANY_DUPLICATES if people.name and people.birth else tuning.MANY_DUPLICATES_IF_VAGUE

    def are_many(labels: pd.Series) -> bool:
        return int(labels.duplicated().sum()) > 5 * by_chance and _share(labels, head) > least

    if sound:
        # On a tie, prefer the register's own number: a shared one may be needed as the truth of test data.
        best = max(
            sound,
            key=lambda k: (
                len(sound[k].rows) * (1 - tuning.WRONG_MERGE_COST * sound[k].strangers),
                not k[0].role,
            ),
        )
        (column, name), repeats = best, sound[best]
        groups = repeats.groups
        # Rows that have different numbers are not to be merged for their likeness.
        left = labels.drop(repeats.rows, errors="ignore")
        unnumbered = left[left.isin(left[~left.index.isin(groups.index)])]
        is_id = len(groups) == len(column.cells) and not repeats.strangers
        merging = Merging(_share(groups, head), column, name, are_many(unnumbered), is_id)
    else:
        ways = [people.alike_with(column) for column, _ in numbers]
        if are_many(labels):
            ways.append(labels)
        groups = max(ways, key=lambda way: _share(way, head), default=labels[:0])
        if (share := _share(groups, head)) <= (0 if is_history else tuning.MANY_DUPLICATES):
            return None
        merging = Merging(share, None, "", probabilistic=True)
    for variable in fields:
        if (
            register in variable.columns
            and variable.role in CAN_BE_SEVERAL | {None}
            and not variable.shared_id
        ):
            rows = variable.columns[register].values.groupby(groups).agg(["size", "nunique"])
            variable.changes |= bool(
                (rows["nunique"] > 1).sum() > tuning.MANY_DUPLICATES * (rows["size"] > 1).sum()
            )
    return merging


def _share(labels: pd.Series, head: Head) -> float:
    """The share of the register's rows that repeat a label.

    A head shows few of the repeats that lie anywhere in a long file, but all of those that lie together.
    """
    gaps = pd.Series(labels.index, labels.index).groupby(labels).diff().dropna()
    if len(gaps) < _FEWEST:
        return 0.0
    far = int((gaps > _NEAR_ROWS).sum())
    unseen = far * (head.size / len(head.rows) - 1) if far >= 4 * _FEWEST else 0
    return float((len(gaps) + unseen) / (len(head.rows) + unseen))
