"""The parts of a configuration. Rules that span several parts are in `settings`."""

import datetime
import zoneinfo
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PositiveInt,
    Tag,
    model_validator,
)

from undercount.files.names import fold, match_name, nearest_hint
from undercount.files.text.fixed_width import span_of
from undercount.fit_options import RunOptions

Kind = Literal["name", "text", "code", "category", "date", "number"]
Format = Literal["csv", "parquet", "orc", "jsonl", "xlsx", "sas7bdat", "xpt", "sav", "dta"]
NamePart = Literal["given_name", "family_name"]
NAME_PARTS: tuple[NamePart, NamePart] = ("given_name", "family_name")
# Reviewers pick a candidate with one digit.
MOST_CANDIDATES = 9
# What a blocking rule can name of a field in place of its value: where each piece starts, and its length.
_ENDS_OF_NAMES = {"start": (1, 3), "end": (-3, 3)}
PIECES = dict.fromkeys(("name", *NAME_PARTS), _ENDS_OF_NAMES) | {"date": {"day": (6, 5), "year": (1, 4)}}
AddressPart = Literal["house_number", "street", "street_and_number", "postcode", "town"]
# A higher age is a mark such as 999, or comes of a date such as 1900-01-01.
OLDEST = 120
EPOCHS = {"spreadsheet": "1899-12-30", "sas": "1960-01-01", "stata": "1960-01-01", "unix": "1970-01-01"}


def _listed(value: Any) -> Any:
    items = [] if value is None else value if isinstance(value, list | tuple) else [value]
    # A mapping that came through another YAML reader has made dates of the likes of 1900-01-01.
    return [item.isoformat() if isinstance(item, datetime.date) else item for item in items]


def _epoch(value: Any) -> Any:
    return EPOCHS.get(value.lower(), value) if isinstance(value, str) else value


def _positions(value: Any) -> str:
    text = "-".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    span_of(text)
    return text


def _zone(name: str) -> str:
    try:
        return zoneinfo.ZoneInfo(name).key
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone; give one like Europe/Amsterdam or UTC") from None


Texts = Annotated[list[str], BeforeValidator(_listed)]
Rule = Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)]
Rules = Annotated[list[Rule], Field(min_length=1, max_length=50)]
Probability = Annotated[float, Field(gt=0, lt=1)]
Recode = dict[str, Texts]


class Section(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True, populate_by_name=True, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        given = cls.expand({} if given is None else given)
        if isinstance(given, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in given:
                if key not in known:
                    raise ValueError(f"unknown key {key!r}; {nearest_hint(str(key), known)}")
        return given

    @classmethod
    def expand(cls, given: Any) -> Any:
        """Turns a short form of the section into the full one."""
        return given


class Jdbc(Section):
    url: str
    table: str
    user: str | None = None
    password_env: str | None = None
    options: dict[str, str] = {}
    partition_by: str | None = None
    partitions: Annotated[int, Field(ge=1, le=1000)] = 8


class Deduplicate(Section):
    by: str | None = None
    probabilistic: bool = False
    blocking: Rules | None = None
    threshold: Probability = 0.5

    @classmethod
    def expand(cls, given: Any) -> Any:
        return {"probabilistic": True} if given == "probabilistic" else given

    @model_validator(mode="after")
    def _has_a_way(self) -> Self:
        if not (self.by or self.probabilistic):
            raise ValueError("give `by: COLUMN`, `probabilistic: true` or both")
        return self


class Survey(Section):
    weight: str
    stratum: str | None = None
    cluster: str | None = None


class Shape(Section):
    """How a register that holds a field in another shape gives it."""

    source: Annotated[str | None, Field(alias="from")] = None
    join: Texts = []
    year: str | None = None
    month: str | None = None
    day: str | None = None
    part: Literal[AddressPart, NamePart, "suffix"] | None = None
    family_first: bool = True
    at: datetime.date | None = None
    """The day on which a date of birth gives the age."""
    add: int = 0

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.source, *self.join, self.year, self.month, self.day) if name]

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if sum(map(bool, (self.source, self.join, self.year))) != 1:
            raise ValueError("give exactly one of `from`, `join` and `year`")
        if (self.month and not self.year) or (self.day and not self.month):
            raise ValueError("`day` needs `month`, and `month` needs `year`")
        if self.part and (self.year or self.at or self.add):
            raise ValueError("`part` is of an address or a name, and not of a date or an age")
        return self


# Messages leave out a tag that has brackets.
Source = Annotated[
    Annotated[str | Annotated[list[str], Field(min_length=1)] | None, Tag("[columns]")]
    | Annotated[Shape, Tag("[shape]")],
    Discriminator(lambda given: "[shape]" if isinstance(given, dict | Shape) else "[columns]"),
]


class GivenLinks(Section):
    """A file of links made elsewhere, and the keys by which a register's file would be read."""

    id: str
    partner_register: Annotated[str, Field(alias="register")]
    partner: str
    complete: bool = False
    """Whether these are all the links between the two registers, so that the run adds none."""
    path: str | None = None
    table: str | None = None
    jdbc: Jdbc | None = None
    format: Format | None = None
    encoding: str | None = None
    delimiter: str | None = None
    backslash_escapes: bool | None = None
    header: bool | list[str] | None = None
    layout: dict[str, Annotated[str, BeforeValidator(_positions)]] = {}
    sheet: Texts = []
    value_labels: bool = True

    def as_register(self, name: str) -> "Register":
        shared = {key: value for key, value in self if key in Register.model_fields}
        return Register.model_construct(name=name, **shared)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if sum(map(bool, (self.path, self.table, self.jdbc))) != 1:
            raise ValueError("give exactly one of `path`, `table` and `jdbc`")
        _check_header(self.header, self.layout)
        return self


def _check_header(header: bool | list[str] | None, layout: dict[str, str]) -> None:
    if isinstance(header, list):
        if layout:
            raise ValueError("`layout` names the columns, so `header` can only be true or false")
        if not header or len(set(map(fold, header))) < len(header):
            raise ValueError("`header` must give each column a name of its own")


class Register(Section):
    name: Annotated[str, Field(min_length=1)]
    id: str | None
    path: str | None = None
    table: str | None = None
    jdbc: Jdbc | None = None
    format: Format | None = None
    columns: dict[str, Source] = {}
    encoding: str | None = None
    delimiter: str | None = None
    backslash_escapes: bool | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    latest_year: Annotated[int, Field(ge=1900, le=2200)] | None = None
    decimal: Literal[".", ","] | None = None
    missing_values: Texts = []
    recode: dict[str, Recode] = {}
    filter: str | None = None
    deduplicate: Deduplicate | None = None
    blocking: Rules | None = None
    threshold: Probability | None = None
    links: Annotated[list[GivenLinks], BeforeValidator(_listed)] = []
    survey: Survey | None = None
    covers: str | None = None
    household: Annotated[str, Field(min_length=1)] | None = None
    valid: Texts = []
    as_of: datetime.date | None = None
    event_date: Annotated[str, Field(min_length=1)] | None = None
    header: bool | list[str] | None = None
    layout: dict[str, Annotated[str, BeforeValidator(_positions)]] = {}
    sheet: Texts = []
    value_labels: bool = True
    optional_columns: Texts = []
    date_epoch: Annotated[datetime.date | None, BeforeValidator(_epoch)] = None
    time_zone: Annotated[str, AfterValidator(_zone)] | None = None

    @classmethod
    def expand(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("linkage"), dict):
            return {key: value for key, value in given.items() if key != "linkage"} | given["linkage"]
        return given

    def sources_of(self, name: str) -> list[str]:
        """The columns of this register that a name in use is read from."""
        given = self.columns.get(match_name(name, self.columns) or "", name)
        return given.columns if isinstance(given, Shape) else _listed(given)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if sum(source is not None for source in (self.path, self.table, self.jdbc)) > 1:
            raise ValueError("give only one of `path`, `table` and `jdbc`")
        return self

    @property
    def has_dated_rows(self) -> bool:
        return bool(self.valid or self.event_date)

    @model_validator(mode="after")
    def _is_dated_in_one_way(self) -> Self:
        if self.valid and (len(self.valid) != 2 or fold(self.valid[0]) == fold(self.valid[1])):
            raise ValueError("`valid` names two columns, like [valid_from, valid_to]")
        if self.event_date and (self.valid or self.as_of):
            raise ValueError("a register with `event_date` can have neither `valid` nor `as_of`")
        if self.survey and self.has_dated_rows:
            raise ValueError(
                "a survey can have neither `valid` nor `event_date`. Leave them out if it asks about the "
                "night, and otherwise give its date as `as_of`"
            )
        if self.valid and not (self.id or self.deduplicate):
            raise ValueError("`valid` needs an `id` or `deduplicate`, to tell which rows are one person's")
        return self

    @model_validator(mode="after")
    def _names_its_columns_once(self) -> Self:
        _check_header(self.header, self.layout)
        return self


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
    min_cell: Annotated[int, Field(ge=0)] = 10
    rounding: PositiveInt = 1


class Estimation(Section, RunOptions):  # type: ignore[misc]  # Unlike its base, it is not frozen.
    @model_validator(mode="after")
    def _has_usable_values(self) -> Self:
        self.check_values()
        return self
