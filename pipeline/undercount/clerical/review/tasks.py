"""The review's tasks, one per sampled record and candidate, as a file and as a page."""

from importlib.resources import files

import pandas as pd

from undercount.clerical.check import Check
from undercount.clerical.page import offline_page
from undercount.clerical.tasks import tasks_file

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
