"""Shares the answers that an office can give between the review and the audit, before anything is known."""

import math
from typing import NamedTuple

from undercount.autoconfig import tuning
from undercount.config.sections import Audit, Review
from undercount.errors import InputError, whole_number


class Sizes(NamedTuple):
    review: int
    """At each step."""
    audit: int


def share_answers(answers: int | None, steps: int) -> Sizes:
    """Each step gets one part and the audit AUDIT_PARTS, of what the second looks are likely to leave.

    Manual: audit.md#sharing-the-answers
    """
    if answers is None:
        return Sizes(Review.model_fields["size"].default, Audit.model_fields["size"].default)
    whole_number("answers", answers, least=1)
    parts = steps + tuning.AUDIT_PARTS
    part = answers * (1 - tuning.FOR_SECOND_LOOKS) / parts
    if part < tuning.FEWEST_REVIEWED:
        least = math.ceil(tuning.FEWEST_REVIEWED * parts / (1 - tuning.FOR_SECOND_LOOKS))
        raise InputError(
            f"{answers:,} answers are too few for {steps + 1} registers; give at least {least:,}."
        )
    return Sizes(int(part), int(part * tuning.AUDIT_PARTS))
