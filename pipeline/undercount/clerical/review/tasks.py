"""The review's tasks, one per sampled record and candidate."""

from importlib.resources import files

import pandas as pd

from undercount.clerical.answers.marks import NO, YES, spelt
from undercount.clerical.check import Check
from undercount.clerical.tasks_index import Ref, TaskIndex

REVIEW = Check(
    name="review",
    words=spelt({YES: "same match", NO: "different none"}),
    has_candidates=True,
    page_assets=files("undercount.clerical.review") / "page_assets",
)


def tasks_of(candidates: pd.DataFrame, records: pd.DataFrame) -> pd.DataFrame:
    """The tasks of `records` (`register`, `record_id`), in that order."""
    rows = TaskIndex(REVIEW, candidates).rows
    ids = records[["register", "record_id"]].astype(str).drop_duplicates().itertuples(index=False)
    return candidates.iloc[[position for record in ids for position in rows[Ref(*record)].values()]]
