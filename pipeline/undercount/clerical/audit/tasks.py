"""The audit's tasks, one per record of a sampled row of the combined file."""

from importlib.resources import files

from undercount.clerical.answers.marks import NO, UNSURE, YES, spelt
from undercount.clerical.check import Check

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
    group_column="linked_as",
    page_assets=files("undercount.clerical.audit") / "page_assets",
)
