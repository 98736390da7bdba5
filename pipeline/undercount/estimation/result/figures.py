"""The figures of a fit. The fields are the keys of its JSON, in order; see estimation.md#the-result."""

from enum import Enum
from typing import Any, Literal, Self

from undercount.files.stored import Stored
from undercount.schemas.coverage_summaries import Overcoverage

Basis = Literal["estimated", "borrowed", "observed"]
Source = Literal["table", "survey", "stated"]


class Absent(Enum):
    """The default of a key that is left out where it does not apply, and null where it has no value."""

    KEY = "absent"


class Size(Stored):
    estimate: float
    se: float
    interval: tuple[float, float]
    observed: float


class Estimated(Size):
    sampling_interval: tuple[float, float]
    """Given the model: without the range for dependence, and without outside figures."""


class Stratum(Estimated):
    levels: tuple[str | None, ...]
    """One for each covariate. In JSON each stands under its `stratum_key`."""
    basis: Basis


class Margin(Estimated):
    """The total of the strata that share these levels."""

    levels: dict[str, str]
    """By covariate. In JSON each stands under its `stratum_key`."""


class Dependence(Stored):
    """The estimate if the lists depend on each other by this much more than the model says."""

    odds_ratio: float
    estimate: float


class DependenceRange(Stored):
    """The lowest and the highest factor on the people on no list that the intervals allow for."""

    source: Source
    lower: float
    upper: float
    pairs: float | None
    """The dependence that shows: the pairs' median log odds ratio, beyond chance."""

    @property
    def is_empty(self) -> bool:
        return self.lower == self.upper == 1


class KnownFigure(Stored):
    levels: dict[str, str]
    kind: str
    value: float
    se: float
    without: float
    """The table's own figure for it. `estimate` is that with all outside figures."""
    estimate: float


class KnownFigures(Stored):
    estimate_without: float
    interval_without: tuple[float, float]
    p: float
    """Small if they contradict the table."""
    figures: list[KnownFigure]


class RandomEffect(Stored):
    covariates: list[str]
    term: str
    sd: float


class ListCheck(Stored):
    """A list's people, as the other lists estimate them. The figures are None if they give no estimate."""

    list: str
    people: float
    estimate: float | None
    interval: tuple[float, float] | None
    sampling_interval: tuple[float, float] | None
    holds: bool | None


class ChiSquare(Stored):
    name: str
    statistic: float
    df: int
    p: float | None


class OtherModel(Stored):
    against: str
    estimate: float


class NestedTest(ChiSquare, OtherModel):
    """The likelihood ratio test of the fitted model against another."""


class Variance(Stored):
    capture: float
    review: float
    review_share: float
    replicates: int
    audit: float = 0.0
    survey: float = 0.0
    duplicates: float = 0.0
    night: float = 0.0
    """A run tells these four apart. A fit of its table counts them under `review`."""


class Coverage(Stored):
    list: str
    count: float
    coverage: float


class PatternCount(Stored):
    pattern: str
    count: float
    fitted: float


class SearchSummary(Stored):
    criterion: str
    search: str
    searched: int
    without_estimate: int


class RankedModel(Stored):
    model: str
    criterion: float
    delta: float
    estimate: float
    parameters: int
    bootstrap_share: float | None


class BootstrapSummary(Stored):
    size: int
    without_estimate: int
    models: int
    linearised: bool
    seed: int


class Coefficient(Stored):
    term: str
    estimate: float | None
    se: float | None


class Residual(Stored):
    pattern: str
    stratum: dict[str, str | None]
    count: float
    fitted: float
    residual: float


_NOT_IN_FORMAT_1: dict[str, object] = {"unobserved_interval": None, "overcoverage": None, "dependence": []}


class FitFigures(Estimated):
    format_version: int
    unobserved: float
    unobserved_interval: tuple[float, float] | None
    overcoverage: Overcoverage | None
    """None if it was not measured."""
    interval_method: str
    level: float
    model: str
    formula: str
    heterogeneity: str | None
    bias_correction: bool
    separate: bool
    deviance: float
    df: int
    parameters: int
    aic: float
    bic: float
    goodness_of_fit: ChiSquare
    variance: Variance
    lists: list[str]
    covariates: list[str]
    coverage: list[Coverage]
    patterns: list[PatternCount]
    strata: list[Stratum]
    margins: list[Margin]
    dependence: list[Dependence]
    selection: SearchSummary | None
    models: list[RankedModel]
    bootstrap: BootstrapSummary | None
    coefficients: list[Coefficient]
    residuals: list[Residual]
    test: NestedTest | None
    dependence_range: DependenceRange | None = None
    known: KnownFigures | None = None
    random_effects: list[RandomEffect] | None = None
    self_check: list[ListCheck] | None = None
    survey: str | None = None
    """The list that is a weighted survey. `observed` and `coverage` are then of the others alone."""
    correction: str | None = None
    uncorrected: float | Absent | None = Absent.KEY
    inferred: list[str]
    warnings: list[str]

    @property
    def from_the_table(self) -> float:
        """The estimate before any outside figures, which the other fits of the table compare with."""
        return self.known.estimate_without if self.known else self.estimate

    @property
    def uncorrected_estimate(self) -> float | None:
        return None if self.uncorrected is Absent.KEY else self.uncorrected

    def to_dict(self) -> dict[str, Any]:
        stored, keys = super().to_dict(), [stratum_key(name) for name in self.covariates]
        stored["strata"] = [dict(zip(keys, row.pop("levels"), strict=True)) | row for row in stored["strata"]]
        stored["margins"] = [
            {stratum_key(name): level for name, level in row.pop("levels").items()} | row
            for row in stored["margins"]
        ]
        return {"format_version": self.format_version} | stored

    @classmethod
    def from_dict(cls, stored: Any) -> Self:
        try:
            keys = [stratum_key(name) for name in stored["covariates"]]
            strata = [_stratum_fields(row, keys) for row in stored["strata"]]
            named = list(zip(stored["covariates"], keys, strict=True))
            margins = [
                {**_given_the_model(row), "levels": {name: row[key] for name, key in named if key in row}}
                for row in stored.get("margins", [])
            ]
        except (KeyError, TypeError) as error:
            raise ValueError("The covariates or the strata are missing, or do not agree.") from error
        return super().from_dict(
            {**_NOT_IN_FORMAT_1, **_given_the_model(stored), "strata": strata, "margins": margins}
        )


def _given_the_model(size: dict[str, object]) -> dict[str, object]:
    """The intervals of formats 1 and 2 held nothing else."""
    return {"sampling_interval": size.get("interval"), **size}


def _stratum_fields(row: dict[str, object], keys: list[str]) -> dict[str, object]:
    # Before strata had a basis, a covariate of that name stood under it.
    if (key := stratum_key("basis")) in keys and key not in row:
        row = {**row, key: row["basis"], "basis": "estimated"}
    return {"basis": "estimated", **_given_the_model(row), "levels": [row[key] for key in keys]}


def stratum_key(covariate: str) -> str:
    taken = (*Estimated.__dataclass_fields__, "basis")
    return f"{covariate} (covariate)" if covariate in taken else covariate
