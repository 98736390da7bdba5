"""The review's tasks, one per sampled record and candidate, as a file and as a page."""

from importlib.resources import files

import pandas as pd

from undercount.clerical.check import ROUND_ID, Check
from undercount.clerical.page import offline_page
from undercount.clerical.tasks import tasks_file
from undercount.clerical.tasks_index import Ref, TaskIndex

REVIEW = Check(
    name="review",
    mark_column="match",
    has_candidates=True,
    title="Linkage review",
    page_assets=files("undercount.clerical.review") / "page_assets",
)


def tasks_csv(candidates: pd.DataFrame, *, review_id: str, earlier_answers: bytes | None = None) -> bytes:
    return tasks_file(REVIEW, candidates, fingerprint=review_id, earlier_answers=earlier_answers)


def review_page(candidates: pd.DataFrame, *, review_id: str) -> str:
    return offline_page(REVIEW, candidates, fingerprint=review_id)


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
        REVIEW, table, fingerprint=review_id, round_id=_checked(round_id), earlier_answers=earlier_answers
    )


def second_look_page(
    candidates: pd.DataFrame, records: pd.DataFrame, *, review_id: str, round_id: str
) -> str:
    table = _tasks_of(candidates, records)
    return offline_page(REVIEW, table, fingerprint=review_id, round_id=_checked(round_id))


def _tasks_of(candidates: pd.DataFrame, records: pd.DataFrame) -> pd.DataFrame:
    rows = TaskIndex(REVIEW, candidates).rows
    ids = records[["register", "record_id"]].astype(str).drop_duplicates().itertuples(index=False)
    return candidates.iloc[[position for record in ids for position in rows[Ref(*record)].values()]]


def _checked(round_id: str) -> str:
    if not ROUND_ID.fullmatch(round_id):
        raise ValueError(f"round_id must be lower-case hexadecimal text, not {round_id!r}")
    return round_id
