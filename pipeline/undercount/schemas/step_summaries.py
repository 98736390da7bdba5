"""What is known of each step once it is linked and reviewed. None of it is a personal value."""

from typing import Literal

from undercount.files.stored import Stored

AnswerSource = Literal["truth", "identifier", "people"]


class MatchWeight(Stored):
    field: str
    level: str
    m: float
    u: float
    match_weight: float


class BlockingCost(Stored):
    rule: str
    pairs: int


class ScoreHistogram(Stored):
    """Records by their score, in bins one bit wide, and the links that no threshold decides."""

    from_: list[float]
    linked: list[int]
    unlinked: list[int]
    trusted: int
    given: int = 0

    @property
    def fixed(self) -> int:
        return self.trusted + self.given


class GivenRows(Stored):
    """What became of the `rows` of a step's files of links made elsewhere.

    They are the `links`, and those that were `repeated`, `empty`, `unknown` or `set_aside`. A row with a
    conflict is counted under its first kind, whether it was used or set aside.
    """

    complete: bool
    """Whether the step made no links of its own."""
    rows: int
    links: int
    repeated: int
    empty: int
    unknown: int
    set_aside: int
    one_to_many: int
    conflicts_between_files: int
    conflicts_with_earlier_links: int
    conflicts_with_trusted: int

    @property
    def problems(self) -> dict[str, int]:
        """The counts, by what a sentence says of those rows."""
        return {
            "have an id that the register lacks": self.unknown,
            "are one-to-many": self.one_to_many,
            "conflict with another file": self.conflicts_between_files,
            "conflict with the links of earlier steps": self.conflicts_with_earlier_links,
            "conflict with a trusted identifier": self.conflicts_with_trusted,
        }


class StepLinkage(Stored):
    register: str
    threshold: float
    prior: float
    frozen: bool
    blocking: list[BlockingCost]
    match_weights: list[MatchWeight]
    scores: ScoreHistogram
    together: list[list[str]] | None = None
    """The groups of fields that count only for what they add to each other."""
    given: GivenRows | None = None


class ClassTally(Stored):
    review_class: int
    name: str
    linked: bool
    records: int
    sampled: int
    reviewed: int
    errors: int
    missed_links: int
    false_links: int


class ScreenSummary(Stored):
    """Error counts estimated from the decoys alone. `doubt`, if any, says why they cannot be trusted."""

    screened: int
    decoys: int
    missed_links: float
    false_links: float
    doubt: str | None
    contradicted: bool = False
    """Whether the decoys are doubted because the review contradicts them."""


class ThresholdQuality(Stored):
    """A step as it would be at another threshold. Below the one `used`, `links` is estimated too."""

    match_weight: float
    threshold: float
    used: bool
    links: float
    precision: float
    precision_se: float
    recall: float
    recall_se: float


class GroupErrors(Stored):
    """False links as a share of a level's links, and missed ones as a share of its true matches.

    A `level` of None is all the smaller levels together. A rate is None if the review cannot tell it.
    """

    covariate: str
    level: str | None
    links: int
    reviewed: int
    false_rate: float | None
    false_rate_se: float | None
    missed_rate: float | None
    missed_rate_se: float | None


class GivenQuality(Stored):
    """Of a step's links made elsewhere. The estimates are None without answers."""

    links: int
    reviewed: int
    precision: float | None
    precision_se: float | None
    false_links: float | None
    false_links_se: float | None


class StepQuality(Stored):
    """The review's estimates are None for a step without answers."""

    register: str
    records: int
    links: int
    sampled: int
    reviewed: int
    precision: float | None
    precision_se: float | None
    recall: float | None
    recall_se: float | None
    missed_links: float | None
    missed_links_se: float | None
    false_links: float | None
    false_links_se: float | None
    classes: list[ClassTally]
    screen: ScreenSummary | None = None
    partners_not_shown: float | None = None
    partners_not_shown_se: float | None = None
    """The part of `missed_links` that no reviewer could find."""
    false_rate_limit: float | None = None
    """The highest rate of false links among the sure ones that the answers alone do not exclude."""
    by_threshold: list[ThresholdQuality] | None = None
    by_group: list[GroupErrors] | None = None
    given: GivenQuality | None = None


class HiddenFalseLinks(Stored):
    """The most false `links` that a step's sure links could hold unseen, and the estimate's `change`."""

    register: str
    rate: float
    links: float
    change: float


class Provisional(Stored):
    """What the decoys suggest while answers are awaited. It is never the published estimate."""

    missed_links: float
    estimate: float


class MeanWeight(Stored):
    """The mean weight of the rows with one pattern, after the step of `register`."""

    register: str
    pattern: str
    rows: int
    weight: float


class RateComparison(Stored):
    """Whether one kind of error differs by a covariate. With too few errors there is no p-value."""

    register: str
    covariate: str
    error: str
    errors_found: int
    rates: dict[str, float]
    p_value: float | None
    adjusted_p_value: float | None
    differs: bool
    advice: str


class SlipRate(Stored):
    rate: float
    se: float


class ReviewerSummary(Stored):
    """The chance of each kind of slip at one look, and how often two looks at one record agree."""

    slips: dict[str, SlipRate]
    looks: int
    looked_twice: int
    agreement: float | None


class SecondLookSummary(Stored):
    """Records `waiting` for a second look, and how many links the `doubtful` ones could add or remove."""

    waiting: int
    doubtful: int
    more_links: float
    fewer_links: float


class ReviewSummary(Stored):
    source: AnswerSource
    answers: dict[str, int]
    """Counts of what the answers files hold; empty without any."""
    error_rates: list[RateComparison]
    reviewers: ReviewerSummary | None = None
    second_look: SecondLookSummary | None = None
    simulated: str | None = None
    """How the simulated reviewer behaves, in words."""


class ScopeCounts(Stored):
    removed: int
    undecided: int
