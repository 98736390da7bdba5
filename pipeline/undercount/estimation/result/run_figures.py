"""A run's estimate.json: the figures of its fit, with those of its linkage, review and comparisons."""

from typing import Any, Self

from undercount.estimation.result.figures import Absent, FitFigures
from undercount.files.stored import Stored
from undercount.schemas.change import Change, with_levels
from undercount.schemas.coverage_summaries import AuditSummary, Duplicates, SurveySummary
from undercount.schemas.night import NightCounts, Reach
from undercount.schemas.person_counts import PersonCounts
from undercount.schemas.places import Disagreement, Placed
from undercount.schemas.release import Release
from undercount.schemas.step_summaries import (
    HiddenFalseLinks,
    MeanWeight,
    Provisional,
    ReviewSummary,
    ScopeCounts,
    StepLinkage,
    StepQuality,
)


class ReviewFigures(ReviewSummary):
    unsure: dict[str, float | None] | None
    """The estimate with all unsure answers decided one way, and the other."""


class AuditFigures(AuditSummary):
    unaudited: float | None = None
    """The same model's estimate with the non-residents left in."""
    unresolved_range: tuple[float, float] | None = None
    """The estimate with all unresolved rows counted as non-residents, and as residents."""
    second_look_range: tuple[float, float] | None = None
    """The estimate if the answers that await a second look all turn out one way, and the other."""


class RegisterCounts(Stored):
    name: str
    rows_read: int
    removed_by_filter: int
    removed_as_totals: int = 0
    merged_as_duplicates: int
    records: int
    reach: Reach | None = None
    """Of a register with dated rows. Its `merged_as_duplicates` are a person's rows of other dates."""


class Comparison(Stored):
    """Another estimator's figure. Where there is none, the note says why."""

    name: str
    estimate: float | None
    note: str | None


class Scenario(Stored):
    """The fit under assumed shares of erroneous captures and missed links. A run gives it no interval."""

    name: str
    register: str
    incomplete_erroneous: float
    incomplete_missed: float
    complete_erroneous: float
    complete_missed: float
    removed: float
    linked: float
    estimate: float | None
    observed: float | None
    unobserved: float | None
    se: float | Absent | None = Absent.KEY
    interval: tuple[float, float] | Absent | None = Absent.KEY
    note: str | None


class RunFigures(FitFigures):
    awaiting_review: bool
    steps: list[StepQuality]
    weights: list[MeanWeight]
    review: ReviewFigures
    registers: list[RegisterCounts]
    scope: ScopeCounts | None
    linkage: list[StepLinkage]
    estimators: list[Comparison]
    scenarios: list[Scenario | Comparison]
    second_look_range: tuple[float, float] | None = None
    """The estimate if the answers that await a second look all turn out one way, and the other."""
    provisional: Provisional | None = None
    hidden_false_links: list[HiddenFalseLinks] | None = None
    audit: AuditFigures | None = None
    survey_design: SurveySummary | None = None
    duplicates: list[Duplicates] | None = None
    night: NightCounts | None = None
    persons: PersonCounts | None = None
    """Of a run that follows another."""
    disagreement: list[Disagreement] | None = None
    places: list[Placed] | None = None
    release: Release | None = None
    """Formats 1 and 2 gave no verdict."""
    change: Change | None = None
    """Since the run that this one follows, once both have their answers."""

    @classmethod
    def from_dict(cls, stored: Any) -> Self:
        if isinstance(stored, dict) and stored.get("change"):
            stored = stored | {"change": with_levels(stored["change"])}
        return super().from_dict(stored)

    @property
    def awaited(self) -> tuple[str, ...]:
        return tuple(self.release.awaits) if self.release else ()
