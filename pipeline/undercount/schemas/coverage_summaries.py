"""What the residence audit, a survey and the search for duplicates found. None of it is a personal value."""

from typing import Literal

from undercount.doubts import Doubt
from undercount.files.stored import Stored

SAMPLED_RECORDS = 20_000


class RegisterOvercoverage(Stored):
    """Of a register's `records` in scope, the `estimate` that belong to no resident."""

    register: str
    records: float
    estimate: float
    se: float
    rate: float
    clean: bool
    """Declared free of ghosts, and so not audited."""


class Overcoverage(Stored):
    """The non-residents on any register, each counted once."""

    estimate: float
    se: float
    registers: list[RegisterOvercoverage]
    left_in: float = 0.0
    """Those of them who exceed the people of their overlap, and so could not be taken out."""


class AuditClassTally(Stored):
    name: str
    rows: int
    sampled: int
    answered: int
    ghosts: float


class AuditSummary(Stored):
    """Counts of sampled rows. While answers are awaited, nothing has been subtracted."""

    source: Literal["truth", "people"]
    awaiting: bool
    sampled: int
    answered: int
    unresolved: int
    classes: list[AuditClassTally]
    second_look: int = 0
    """The rows that wait for another answer."""
    slip_rate: float | None = None
    """The estimated chance that one look calls a resident gone."""
    simulated: str | None = None
    """How the simulated auditor behaves, in words."""
    looks: int | None = None
    """The firm answers of all rounds."""


class SurveySummary(Stored):
    """`response` is the weighted share of the registers' people that the survey reached."""

    register: str
    respondents: int
    strata: int
    clusters: int
    weight: float
    response: float
    scale: float
    """The factor c on the weights in the table."""


class Duplicates(Stored):
    """The records of a register that are estimated to repeat a person, from `sampled` of them."""

    register: str
    sampled: int
    estimate: float
    se: float
    change: float | None = None
    """What they would add to the population estimate if each stood alone in its row."""
    removed: bool = False
    """Whether they were taken out of the table."""


def duplicate_warnings(found: list[Duplicates], se: float) -> list[str]:
    """Warns of duplicates that were left in, exceed chance, and could move the estimate by half its `se`.

    Chance includes the Poisson variance of the number of different people who happen to look alike.
    """
    return [
        Doubt(
            "duplicates",
            f"Register {each.register!r} still holds about {each.estimate:,.0f} duplicates "
            f"(se {each.se:,.0f}). They can add up to {each.change:,.0f} people, beside a standard error of "
            f"{se:,.0f}. Merge them with `deduplicate`.",
            each.change,
        )
        for each in found
        if not each.removed
        and each.estimate > 3 * (each.se**2 + each.estimate) ** 0.5
        and (each.change or 0) > se / 2
    ]
