"""Who gave an answer and when, from the columns that a page exports or that people add to the tasks."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from undercount.clerical.answers.times import Time, read_time
from undercount.files.names import squeeze

REVIEWER, AUDITOR, EXPORTED_AT = "reviewer", "auditor", "exported_at"
STAMP_COLUMNS = (REVIEWER, AUDITOR, "part", EXPORTED_AT, "answered_at", "seconds")
_PART = re.compile(r"([1-9]\d{0,3}) of ([1-9]\d{0,3})", re.ASCII)
_SECONDS = re.compile(r"\d{1,9}([.,]\d+)?([eE][-+]?0?\d)?", re.ASCII)


@dataclass(frozen=True)
class Stamp:
    """All of it may be missing. None of it can change what a mark says, so what is unreadable is left out."""

    name: str = ""
    part: tuple[int, int] | None = None
    exported: Time | None = None
    answered: Time | None = None
    seconds: float | None = None

    @classmethod
    def of(cls, cells: Mapping[str, str]) -> "Stamp":
        part, seconds = _PART.fullmatch(cells.get("part", "")), cells.get("seconds", "")
        return cls(
            name_in(cells),
            (int(part[1]), int(part[2])) if part else None,
            read_time(cells.get(EXPORTED_AT, "")),
            read_time(cells.get("answered_at", "")),
            float(seconds.replace(",", ".")) if _SECONDS.fullmatch(seconds) else None,
        )

    @cached_property
    def person(self) -> str:
        """The name without its letter case and spacing."""
        return squeeze(self.name)

    def is_by_another(self, other: "Stamp") -> bool:
        """Whether two answers that both stand are known to be independent, even where they agree."""
        if self.person and other.person:
            return self.person != other.person
        return bool(self.answered and other.answered and not self.answered.may_be(other.answered))


def name_in(cells: Mapping[str, str]) -> str:
    return cells.get(REVIEWER) or cells.get(AUDITOR, "")
