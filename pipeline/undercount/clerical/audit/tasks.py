"""The audit's tasks, one per record of a sampled row, as a file and as a page."""

from importlib.resources import files

import pandas as pd

from undercount.clerical.answers.marks import NO, UNSURE, YES, spelt
from undercount.clerical.check import FIRST_ROUND, Check
from undercount.clerical.page import offline_page
from undercount.clerical.tasks import tasks_file

LINKED_AS = "linked_as"
AUDIT = Check(
    name="audit",
    # Not "moved" or "absent": such a person may still live in the country.
    words=spelt(
        {
            YES: "r resident",
            NO: "g gone ghost nonresident non-resident notresident notaresident left emigrated abroad "
            "dead died deceased",
            UNSURE: "unresolved untraced",
        }
    ),
    has_candidates=False,
    group_column=LINKED_AS,
    title="Residence audit",
    page_assets=files("undercount.clerical.audit") / "page_assets",
)


def tasks_csv(
    records: pd.DataFrame, *, audit_id: str, round_id: str = FIRST_ROUND, earlier_answers: bytes | None = None
) -> bytes:
    """`records` has `register`, `record_id`, the combined `row`, and each value to show as `record:<name>`.

    A `round_id` makes it a second look. What people wrote in `earlier_answers` is carried over.
    """
    return tasks_file(
        AUDIT, _labelled(records), fingerprint=audit_id, round_id=round_id, earlier_answers=earlier_answers
    )


def audit_page(
    records: pd.DataFrame, *, audit_id: str, round_id: str = FIRST_ROUND, follows: bool = False
) -> str:
    return offline_page(AUDIT, _labelled(records), fingerprint=audit_id, round_id=round_id, follows=follows)


def _labelled(records: pd.DataFrame) -> pd.DataFrame:
    """Padded, so that sorting a sheet by the label brings back the random order."""
    numbers, rows = pd.factorize(records["row"])
    width = len(str(len(rows)))
    return records.assign(**{LINKED_AS: [f"person {number + 1:0{width}}" for number in numbers]})
