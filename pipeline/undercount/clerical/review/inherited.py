"""Finds the answers of the run before that still hold. It compares what was shown, since ids may change."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import pandas as pd

from undercount.clerical.editions import shown_values
from undercount.clerical.review.tasks import REVIEW
from undercount.clerical.tasks_index import Ref, shown_columns
from undercount.review.tuning import REFRESH_RUNS
from undercount.schemas.step_summaries import CarriedAnswers
from undercount.schemas.tables import AUTHOR, LOOKS
from undercount.schemas.verdicts import NO_RECORD, REGISTER_BITS

Fate = Literal["carried", "afresh", "changed", "new_candidates", "not_answered_before"]
LOOK_COLUMNS = [*LOOKS.columns, AUTHOR]
_Likeness = tuple[str, ...]


@dataclass(frozen=True)
class EarlierReview:
    """Records and partners go by that run's keys.

    Attributes:
        lots: Each sampled record's lot, by its key.
        candidates: Its table of tasks, with `task` and `partner`, and whether each row was `judged`.
        before: For each register, those that were linked before it.
    """

    lots: pd.Series
    candidates: pd.DataFrame
    looks: pd.DataFrame
    before: Mapping[str, Collection[str]]


@dataclass(frozen=True)
class Inherited:
    """In this run's keys.

    Attributes:
        looks: Those that hold, also for the records that are asked afresh.
        tasks: `task`, `partner`, the record's `fate`, and whether the looks that hold `saw` the candidate.
    """

    looks: pd.DataFrame
    tasks: pd.DataFrame

    @property
    def settled(self) -> pd.Series:
        """The records that nobody is asked about."""
        return self.tasks.loc[self.tasks["fate"] == "carried", "task"].drop_duplicates()

    @property
    def summary(self) -> CarriedAnswers:
        fates = Counter(self.tasks.drop_duplicates("task")["fate"])
        return CarriedAnswers(
            carried=fates["carried"],
            new=fates.total() - fates["carried"],
            afresh=fates["afresh"],
            changed=fates["changed"],
            new_candidates=fates["new_candidates"],
            not_answered_before=fates["not_answered_before"],
        )


class _Candidate(NamedTuple):
    key: int
    ref: Ref
    likeness: _Likeness
    """Its register and the values shown."""


class _Task(NamedTuple):
    record: _Candidate
    candidates: list[_Candidate]


def inherit(
    earlier: EarlierReview | None,
    lots: pd.Series,
    candidates: pd.DataFrame,
    excess: pd.Series,
    generation: int,
) -> Inherited:
    """`excess` has the bits by which each row of `candidates` is worth a look. `generation` counts the runs.

    Manual: years.md#answers-that-carry-over
    """
    fates: dict[int, Fate] = {}
    looks: list[tuple[int, ...]] = []
    seen: set[tuple[int, int]] = set()
    if earlier is not None:
        columns = [name for name in shown_columns(candidates) if name in shown_columns(earlier.candidates)]
        before = _tasks(earlier.candidates, columns)
        key_of, said = {lot: key for key, lot in earlier.lots.items()}, _looks_by_task(earlier.looks)
        pairs = list(zip(candidates["task"], candidates["partner"], strict=True))
        excess_of = dict(zip(pairs, excess, strict=True))
        likeness_of = dict(zip(pairs, candidates["likeness"].fillna(0).clip(0), strict=True))
        unjudged = _pairs(earlier.candidates[~earlier.candidates["judged"]])
        for key, task in _tasks(candidates, columns).items():
            if (was := key_of.get(lots[key])) not in said or was not in before:
                continue
            same = _same_candidates(before[was], task) | {NO_RECORD: NO_RECORD}
            named = {partner for _, partner, _ in said[was]}
            if not columns or before[was].record.likeness != task.record.likeness or named - same.keys():
                fates[key] = "changed"
                continue
            judged = {now for then, now in same.items() if then in named or (was, then) not in unjudged}
            searched = earlier.before[task.record.ref.register]
            # In a register where the partner has been found, a new candidate competes with that record.
            found = {same[partner] for partner in _upheld(said[was])}
            to_beat = {
                each.ref.register: likeness_of[key, each.key] for each in task.candidates if each.key in found
            }
            if any(
                excess_of[key, each.key] > to_beat.get(each.ref.register, 0)
                or each.ref.register not in searched
                for each in task.candidates
                if each.key not in judged
            ):
                fates[key] = "new_candidates"
                continue
            is_due = ((lots[key] >> REGISTER_BITS) + generation) % REFRESH_RUNS == 0
            fates[key] = "afresh" if is_due else "carried"
            looks += [(key, look, same[partner], author) for look, partner, author in said[was]]
            seen |= {(key, partner) for partner in judged}
    tasks = candidates[["task", "partner"]].reset_index(drop=True)
    return Inherited(
        pd.DataFrame(looks, columns=LOOK_COLUMNS, dtype="int64"),
        tasks.assign(
            fate=[fates.get(key, "not_answered_before") for key in tasks["task"]],
            saw=[pair in seen for pair in zip(tasks["task"], tasks["partner"], strict=True)],
        ),
    )


def _upheld(looks: list[tuple[int, int, int]]) -> list[int]:
    """The partners that most of a record's looks named."""
    count = len({look for look, _, _ in looks})
    return [partner for partner, times in Counter(each for _, each, _ in looks).items() if 2 * times > count]


def _pairs(candidates: pd.DataFrame) -> set[tuple[int, int]]:
    return set(zip(candidates["task"], candidates["partner"], strict=True))


def _looks_by_task(looks: pd.DataFrame) -> dict[int, list[tuple[int, int, int]]]:
    found: dict[int, list[tuple[int, int, int]]] = {}
    for task, look, partner, author in looks[LOOK_COLUMNS].itertuples(index=False):
        found.setdefault(task, []).append((look, partner, author))
    return found


def _tasks(table: pd.DataFrame, columns: list[str]) -> dict[int, _Task]:
    values, tasks = shown_values(REVIEW, table), dict[int, _Task]()

    def described(key: int, ref: Ref) -> _Candidate:
        return _Candidate(key, ref, (ref.register, *(values[ref][name] for name in columns)))

    for task, partner, *ids in table[["task", "partner", *REVIEW.id_columns]].itertuples(index=False):
        record, candidate = Ref(*map(str, ids[:2])), Ref(*map(str, ids[2:]))
        own = tasks.setdefault(task, _Task(described(task, record), []))
        if partner != NO_RECORD:
            own.candidates.append(described(partner, candidate))
    return tasks


def _same_candidates(before: _Task, now: _Task) -> dict[int, int]:
    """The present key of each earlier candidate that is shown as it was. Look-alikes need their id too."""
    counts = (Counter(each.likeness for each in task.candidates) for task in (before, now))
    repeated = {likeness for count in counts for likeness, times in count.items() if times > 1}

    def mark(candidate: _Candidate) -> tuple[_Likeness, Ref | None]:
        return candidate.likeness, candidate.ref if candidate.likeness in repeated else None

    present = {mark(each): each.key for each in now.candidates}
    return {each.key: present[mark(each)] for each in before.candidates if mark(each) in present}
