"""The review's tasks, one per sampled record and candidate, as a file and as a page."""

from importlib.resources import files

import pandas as pd

from undercount.clerical.answers.marks import NO, YES, spelt
from undercount.clerical.check import Check
from undercount.clerical.page import offline_page
from undercount.clerical.tasks import tasks_file
from undercount.clerical.tasks_index import Ref, TaskIndex

REVIEW = Check(
    name="review",
    words=spelt({YES: "same match", NO: "different none"}),
    has_candidates=True,
    title="Linkage review",
    page_assets=files("undercount.clerical.review") / "page_assets",
)


def tasks_csv(candidates: pd.DataFrame, *, review_id: str, earlier_answers: bytes | None = None) -> bytes:
    return tasks_file(REVIEW, candidates, fingerprint=review_id, earlier_answers=earlier_answers)


def review_page(candidates: pd.DataFrame, *, review_id: str, follows: bool = False) -> str:
    return offline_page(REVIEW, candidates, fingerprint=review_id, follows=follows)


def second_look_csv(
    candidates: pd.DataFrame,
    records: pd.DataFrame,
    *,
    review_id: str,
    round_id: str,
    earlier_answers: bytes | None = None,
) -> bytes:
    """The tasks of `records` (`register`, `record_id`), in that order, to be answered afresh.

    `earlier_answers` is this round's file so far. Marks of another round in it raise InputError.
    """
    table = _tasks_of(candidates, records)
    return tasks_file(
        REVIEW, table, fingerprint=review_id, round_id=round_id, earlier_answers=earlier_answers
    )


def second_look_page(
    candidates: pd.DataFrame, records: pd.DataFrame, *, review_id: str, round_id: str
) -> str:
    table = _tasks_of(candidates, records)
    return offline_page(REVIEW, table, fingerprint=review_id, round_id=round_id)


def _tasks_of(candidates: pd.DataFrame, records: pd.DataFrame) -> pd.DataFrame:
    rows = TaskIndex(REVIEW, candidates).rows
    ids = records[["register", "record_id"]].astype(str).drop_duplicates().itertuples(index=False)
    return candidates.iloc[[position for record in ids for position in rows[Ref(*record)].values()]]
