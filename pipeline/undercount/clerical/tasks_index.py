"""The sampled records and their candidates, as the tasks file, the page and the answers refer to them."""

import hashlib
import json
from typing import NamedTuple

import pandas as pd

ID_COLUMNS = ["register", "record_id", "candidate_register", "candidate_id"]
MATCH, REVIEW_ID, TASK = "match", "review_id", "task"


class Ref(NamedTuple):
    """A record of a register."""

    register: str
    id: str


class TaskIndex:
    """Looks up the rows of a table of candidates. The row of a record without any has the candidate None."""

    def __init__(self, candidates: pd.DataFrame) -> None:
        self.rows: dict[Ref, dict[Ref | None, int]] = {}
        ids = candidates[ID_COLUMNS].itertuples(index=False, name=None)
        for position, (register, record_id, other_register, other_id) in enumerate(ids):
            candidate = None if pd.isna(other_id) else Ref(str(other_register), str(other_id))
            self.rows.setdefault(Ref(str(register), str(record_id)), {})[candidate] = position

    def shown(self, record: Ref) -> list[Ref]:
        return [candidate for candidate in self.rows[record] if candidate]

    def by_register(self) -> dict[str, list[Ref]]:
        """Each step's records, in the order in which reviewers meet them."""
        steps: dict[str, list[Ref]] = {}
        for record in self.rows:
            steps.setdefault(record.register, []).append(record)
        return steps


def shown_columns(candidates: pd.DataFrame) -> list[str]:
    return [name.removeprefix("record:") for name in candidates.columns if name.startswith("record:")]


def task_key(record: Ref, candidate: Ref | None) -> str:
    """Names a row even after a spreadsheet has rounded its ids; the letter keeps it from being a number."""
    return "t" + hashlib.sha256(json.dumps([record, candidate]).encode()).hexdigest()[:12]


def review_label(review_id: str) -> str:
    """The review's fingerprint in a form that a spreadsheet leaves alone."""
    return f"r{review_id}"
