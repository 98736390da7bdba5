"""What a finished task leaves on record. None of it is a personal value."""

from collections.abc import Sequence

from undercount.correction.replication import Method
from undercount.exchange.coverage import AuditSummary, Duplicates, Overcoverage, SurveySummary
from undercount.exchange.manifest import InputFingerprint, LeftOut
from undercount.exchange.summaries import MeanWeight, ReviewSummary, ScopeCounts, StepLinkage, StepQuality
from undercount.files.formats import Stored
from undercount.profiles.facts import RegisterFacts


class Summary(Stored):
    warnings: Sequence[str] = ()
    inputs: Sequence[InputFingerprint] = ()
    rows_in: int | None = None
    rows_out: int | None = None


class Prepared(Summary):
    facts: RegisterFacts
    schema: str
    left_out: Sequence[LeftOut] = ()
    reading: int = 1
    """The release of the readers whose records these are. Links made from other records are not reused."""


class Linked(Summary):
    linkage: StepLinkage
    rows_out: int


class Classified(Summary):
    schema: str
    review_id: str
    scope: ScopeCounts | None
    rows_out: int
    duplicates: list[Duplicates] | None = None


class RowsWritten(Summary):
    schema: str


class TasksWritten(Summary):
    blank: str
    """The digest of tasks.csv before anybody wrote in it."""


class Weighted(Summary):
    awaiting: bool
    correction: Method
    steps: list[StepQuality]
    weights: list[MeanWeight]
    review: ReviewSummary
    schema: str | None = None
    """Of linked/, in a folder where this task wrote that too."""
    audit: AuditSummary | None = None
    overcoverage: Overcoverage | None = None
    survey: SurveySummary | None = None

    @property
    def awaits_any(self) -> bool:
        """`awaiting` is of the review alone."""
        return self.awaiting or bool(self.audit and self.audit.awaiting)


class Receipt(Stored):
    stage: str
    title: str
    fingerprint: str
    summary: Summary
    seconds: float
    finished: str
    versions: dict[str, str]
    outputs: dict[str, str | dict[str, int]]
    """Each file's digest, or the sizes of a dataset's parts."""
