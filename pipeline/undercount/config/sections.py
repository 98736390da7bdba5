"""The parts of a configuration other than the registers. Rules that span several parts are in `settings`."""

import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    PositiveInt,
    model_validator,
)

from undercount.config.registers import NamePart
from undercount.config.section import Probability, Recode, Rules, Section, Texts
from undercount.fit_options import MIN_CELL, ROUNDING, Noise, RunOptions

Kind = Literal["name", "text", "code", "category", "date", "number"]
NAME_PARTS: tuple[NamePart, NamePart] = ("given_name", "family_name")
# Reviewers pick a candidate with one digit.
MOST_CANDIDATES = 9
# What a blocking rule can name of a field in place of its value: where each piece starts, and its length.
_ENDS_OF_NAMES = {"start": (1, 3), "end": (-3, 3)}
PIECES = dict.fromkeys(("name", *NAME_PARTS), _ENDS_OF_NAMES) | {"date": {"day": (6, 5), "year": (1, 4)}}
# A higher age is a mark such as 999, or comes of a date such as 1900-01-01.
OLDEST = 120


class Compared(Section):
    """A field: its kind, and a Splink comparison in place of the kind's own if wanted."""

    kind: Literal[Kind, NamePart, "age"] = "text"
    comparison: dict[str, Any] | None = None
    missing_values: Texts = []
    several: bool = False
    """Whether a person can have several values, of which any may agree."""
    separator: Annotated[str, Field(min_length=1, max_length=5)] | None = None
    length: PositiveInt | None = None
    """How many of a code's first characters are compared."""
    spelling: Literal["korean"] | None = None
    """The language whose romanisations of one name are taken as the same."""

    @property
    def is_listed(self) -> bool:
        """Whether a record holds a list: of values, or of a name's words."""
        return self.several or self.kind in NAME_PARTS

    @model_validator(mode="after")
    def _can_have_several(self) -> Self:
        self.several = self.several or self.separator is not None
        if self.several and self.kind in ("date", "number", "age"):
            raise ValueError(f"a field of kind {self.kind} cannot have `several` values")
        return self

    @model_validator(mode="after")
    def _options_suit_the_kind(self) -> Self:
        for key, kind in (("length", "code"), ("spelling", "name")):
            if getattr(self, key) and self.kind != kind:
                raise ValueError(f"`{key}` is for a field of kind {kind}")
        return self

    @classmethod
    def expand(cls, given: Any) -> Any:
        if isinstance(given, str):
            return {"kind": given}
        if isinstance(given, dict) and ("comparison_levels" in given or "splink" in given):
            own = {key: value for key, value in given.items() if key in cls.model_fields}
            return own | {"comparison": {key: given[key] for key in given if key not in own}}
        return given


class Derived(Section):
    soundex: str | None = None
    prefix: str | None = None
    length: PositiveInt = 3
    year: str | None = None
    age: str | None = None
    at: datetime.date | None = None
    sql: str | None = None

    @classmethod
    def expand(cls, given: Any) -> Any:
        return {"sql": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _has_one_recipe(self) -> Self:
        if sum(x is not None for x in (self.soundex, self.prefix, self.year, self.age, self.sql)) != 1:
            raise ValueError("give exactly one of `soundex`, `prefix`, `year`, `age` and `sql`")
        return self


class Covariate(Section):
    name: str
    registers: Annotated[Texts, Field(alias="from")] = []
    recode: Recode = {}
    bands: list[int] = []

    @classmethod
    def expand(cls, given: Any) -> Any:
        return {"name": given} if isinstance(given, str | int) else given

    @model_validator(mode="after")
    def _bands_rise(self) -> Self:
        if self.bands != sorted(set(self.bands)):
            raise ValueError("`bands` must rise, like [15, 25, 65]")
        return self


class Linkage(Section):
    blocking: Rules | None = None
    threshold: Probability = 0.5
    trusted: Texts = []
    frozen_models: str | None = None


Size = PositiveInt | Literal["all"]


class Colleague(Section):
    overlooks: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    accepts: Annotated[float, Field(ge=0, le=0.5)] = 0.0


class Simulate(Section):
    shown_only: bool = True
    overlooks: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    accepts: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    second_looks: Annotated[int, Field(ge=0, le=10)] = 3
    colleagues: list[Colleague] = []


class Review(Section):
    size: Size | dict[str, Size] = 1000
    screen: Annotated[int, Field(ge=0, le=2_000_000)] | None = None
    truth: str | None = None
    simulate: Simulate | None = None
    identifier: str | None = None
    answers: Texts = []
    show: Texts = []
    groups: Texts = []
    candidates: Annotated[int, Field(ge=1, le=MOST_CANDIDATES)] | None = None
    same_records: bool = True

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.truth and (self.answers or self.identifier):
            raise ValueError("`truth` answers every record, so remove it to use `answers` or `identifier`")
        if self.simulate and not self.truth:
            raise ValueError("`simulate` plays a reviewer from the truth, so it needs `truth`")
        return self


class SimulateAudit(Section):
    rejects: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    overlooks: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    second_looks: Annotated[int, Field(ge=0, le=10)] = 3


class Audit(Section):
    size: Size = 2000
    clean: Texts = []
    score: str | None = None
    groups: Texts = []
    show: Texts = []
    answers: Texts = []
    truth: str | None = None
    simulate: SimulateAudit | None = None
    same_rows: bool = True
    residence_rule: str | None = None
    """In place of the pages' own text on usual residence."""
    covariates: Texts = []
    """Those whose true value auditors give. Those of `true_values` are among them."""
    true_values: dict[str, Annotated[str, Field(min_length=1)]] = {}
    """For test data: by covariate, the column that holds its true value."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.truth and self.answers:
            raise ValueError("`truth` answers every row, so remove it to use `answers`")
        if self.simulate and not self.truth:
            raise ValueError("`simulate` plays an auditor from the truth, so it needs `truth`")
        return self

    @property
    def design_columns(self) -> list[str]:
        """The names that decide a row's class."""
        return [*self.groups, *filter(None, [self.score])]


class Gates(Section):
    min_recall: Probability | None = None
    min_precision: Probability | None = None
    max_interval_width: Annotated[float, Field(gt=0)] | None = None
    max_change: Annotated[float, Field(gt=0)] | None = None
    earlier_run: str | None = None
    agrees_with_decoys: bool = False
    max_overcoverage: Probability | None = None

    @model_validator(mode="after")
    def _change_has_a_base(self) -> Self:
        if (self.max_change is None) != (self.earlier_run is None):
            raise ValueError("`max_change` and `earlier_run` go together")
        return self


class Limits(Section):
    candidate_pairs: PositiveInt | None = None
    block_pairs: PositiveInt = 10_000_000
    table_cells: PositiveInt = 6_000_000
    field_length: PositiveInt = 500
    review_records: PositiveInt = 500_000


class Disclosure(Section):
    min_cell: Annotated[int, Field(ge=0)] = MIN_CELL
    rounding: PositiveInt = ROUNDING
    max_noise: Annotated[int, Field(ge=0)] = Noise.max_noise
    variance: Annotated[float, Field(gt=0)] = Noise.variance
    threshold: Annotated[int, Field(ge=0)] = Noise.threshold
    ptable: str | None = None
    key_env: Annotated[str, Field(pattern=r"^[A-Za-z_]\w*$")] | None = None

    @property
    def noise(self) -> Noise:
        return Noise(self.max_noise, self.variance, self.threshold)

    @model_validator(mode="after")
    def _has_one_table(self) -> Self:
        if self.ptable:
            self.noise.check_beside_ptable()
        return self


class Annex(Section):
    sex: str | None = None
    age: str | None = None
    region: str | None = None
    boundaries: Annotated[str, Field(min_length=1)] | None = None
    code_property: str | None = None

    @model_validator(mode="after")
    def _property_has_a_file(self) -> Self:
        if self.code_property and not self.boundaries:
            raise ValueError("`code_property` needs `boundaries`, the GeoJSON file that has it")
        return self


class Estimation(Section, RunOptions):  # type: ignore[misc]  # Unlike its base, it is not frozen.
    @model_validator(mode="after")
    def _has_usable_values(self) -> Self:
        self.check_values()
        return self
