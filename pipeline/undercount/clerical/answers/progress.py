"""How far each person has got, and at what pace."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from undercount.clerical.answers.marks import UNSURE
from undercount.clerical.answers.sheets import Opinion, Sheet
from undercount.clerical.tasks_index import Ref, TaskIndex, group_key, part_of


@dataclass(frozen=True)
class Work:
    """One answer that stands."""

    record: Ref
    opinion: Opinion
    second_look: bool
    round_id: str | None


def work_in(sheets: Iterable[Sheet]) -> list[Work]:
    return [
        Work(record, opinion, sheet.second_look, sheet.round_id)
        for sheet in sheets
        for record, opinion in sheet.marked.items()
    ]


def progress(work: Iterable[Work], asked: TaskIndex) -> pd.DataFrame:
    """A row for each person, indexed by `Stamp.person`. Records that are shown together count as one task."""
    tasks = asked.groups or [[record] for record in asked.rows]
    task_of = {record: group_key(group) for group in tasks for record in group}
    people: dict[str, dict[tuple[object, str | None, bool], Work]] = {}
    for each in work:
        task = (task_of.get(each.record, each.record), each.round_id, each.second_look)
        people.setdefault(each.opinion.stamp.person, {}).setdefault(task, each)
    done = {task for own in people.values() for task, _, _ in own}
    rows = {}
    for person, own in sorted(people.items()):
        first = {task: each for (task, _, is_again), each in own.items() if not is_again}
        again = [task for task, _, is_again in own if is_again]
        stamps = [each.opinion.stamp for each in own.values()]
        parts = sorted({part for each in first.values() if (part := each.opinion.stamp.part)})
        given = {key for key in task_of.values() if any(part_of(key, n) == part for part, n in parts)}
        seconds = pd.Series([stamp.seconds for stamp in stamps], dtype=float).dropna()
        times = [at.readings[0] for stamp in stamps if (at := stamp.answered) and len(at.readings) == 1]
        rows[person] = {
            "name": stamps[0].name,
            "part": "; ".join(f"{part} of {n}" for part, n in parts),
            "answered": len(first),
            "in_part": len(given) if parts else None,
            "open_in_part": len(given - done) if parts else None,
            "unsure": sum(UNSURE in each.opinion.kinds for each in first.values()),
            "second_looks": len(again),
            "own_second_looks": len(again) - len(set(again) - first.keys()),
            "median_seconds": round(seconds.median(), 1) if len(seconds) else None,
            "hours": round(seconds.sum() / 3600, 2) if len(seconds) else None,
            "last_answer": f"{max(times):%Y-%m-%dT%H:%MZ}" if times else None,
            "files": "; ".join(sorted({each.opinion.file for each in own.values()})),
        }
    return pd.DataFrame(list(rows.values()), index=list(rows), dtype=object)
