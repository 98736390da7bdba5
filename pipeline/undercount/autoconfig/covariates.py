"""Chooses the covariates, and finds the registers that hold only some ages."""

import datetime
import math
import re
from dataclasses import dataclass, field, replace

import numpy as np

from undercount.autoconfig import tuning
from undercount.autoconfig.columns.column import Column
from undercount.autoconfig.columns.heads import Head
from undercount.autoconfig.columns.variables import Variable, free_name
from undercount.config.sections import OLDEST
from undercount.doubts import LEAST_NAMED

# Matched against a name's letters.
_REGION = re.compile(
    r"(home|residence|residential)?(municipality|gemeente|gemeinde|commune|comune|kommune?|kunta|municipio"
    r"|gmina|localauthority|region|regio|province|provincie|provincia|county|district|canton)"
    r"(ofresidence)?(code|id|no|nr|name)?"
)
_ORIGIN = re.compile(
    r"citizen(ship)?|nationality|nationaliteit|nationalite|nacionalidad|cittadinanza|staatsangehorigkeit"
    r"|foreign(er|born)?|bornabroad|migra(nt|tion)(status|background)?"
)
_NARROW_BANDS, _BROAD_BANDS = tuple(range(5, 90, 5)), (15, 25, 35, 65)


@dataclass(frozen=True)
class Ages:
    """The derived field `name`, made from the dates of `birth`."""

    name: str
    birth: Variable
    bands: list[int]
    covered: dict[int, tuple[int | None, int | None]] = field(default_factory=dict)
    """The youngest and the oldest age of each register that holds only some; None for no limit."""


@dataclass(frozen=True)
class Covariates:
    sex: Variable | None
    ages: Ages | None = None
    region: Variable | None = None
    origin: Variable | None = None
    """Such as citizenship."""

    @property
    def columns(self) -> list[Variable]:
        return [each for each in (self.region, self.sex, self.origin) if each]

    @property
    def names(self) -> list[str]:
        return [each.name for each in (*self.columns, self.ages) if each]


def choose_covariates(
    variables: list[Variable],
    heads: list[Head],
    people: float,
    night: datetime.date | None,
    survey: int | None,
) -> Covariates:
    """Dated registers or a survey show that the files are for a census, which counts by age and region."""
    sex = next((v for v in variables if v.role == "sex" and v.kind and not v.several), None)
    if night is None and survey is None:
        return Covariates(sex)
    region = _named(
        _REGION, variables, len(heads), min(tuning.MOST_REGIONS, people / tuning.PEOPLE_PER_STRATUM)
    )
    if region and region.kind == "name":
        # A run refuses a covariate that is compared as a person's name.
        region.kind = "text"
    # Every register tends to miss migrants. Only a survey finds them without a covariate.
    origin = _named(_ORIGIN, variables, len(heads), tuning.MOST_ORIGINS) if survey is None else None
    chosen = Covariates(sex, None, region, origin)
    births = (v for v in variables if v.role == "birth date" and v.kind == "date" and 0 in v.registers)
    if not (night and (birth := next(births, None))):
        return chosen
    others = math.prod(variable.levels for variable in chosen.columns)
    is_large = people / others / len(_NARROW_BANDS) >= tuning.PEOPLE_PER_STRATUM
    covered = _covered_ages(birth, heads, night, survey)
    edges = {youngest for youngest, _ in covered.values() if youngest}
    edges |= {oldest + 1 for _, oldest in covered.values() if oldest}
    bands = sorted(edges.union(_NARROW_BANDS if is_large else _BROAD_BANDS))
    return replace(chosen, ages=Ages(free_name("age", variables), birth, bands, covered))


def _named(
    name: re.Pattern[str], variables: list[Variable], registers: int, most_levels: float
) -> Variable | None:
    """The finest that every register has, and whose levels are neither too many nor often misspelt."""

    def serves(column: Column) -> bool:
        return bool(name.fullmatch("".join(column.words))) and not (column.is_listed or column.shape)

    def is_tidy(column: Column) -> bool:
        rare = column.counts[column.counts < LEAST_NAMED].sum()
        return bool(rare <= tuning.MOST_IN_RARE_LEVELS * len(column.filled))

    named = [
        variable
        for variable in variables
        if variable.kind and len(variable.registers) == registers and not variable.further
        if serves(variable.first) and is_tidy(variable.first)
        if 1 < variable.levels <= most_levels
    ]
    return max(named, key=lambda variable: variable.levels, default=None)


def _covered_ages(
    birth: Variable, heads: list[Head], night: datetime.date, survey: int | None
) -> dict[int, tuple[int | None, int | None]]:
    by_age = {n: _by_age(column, night) for n, column in birth.columns.items() if column.holds_dates}
    shares = {n: rows / rows.sum() for n, rows in by_age.items() if rows.sum() and n != survey}
    covered = {}
    for register in shares if len(shares) > 1 else ():
        others = np.max([each for n, each in shares.items() if n != register], axis=0)
        rows, expected = by_age[register], others * by_age[register].sum()
        young, old = _years_missed(rows, expected), _years_missed(rows[::-1], expected[::-1])
        youngest, oldest = young or None, OLDEST - old if old else None
        if heads[register].size > len(heads[register].rows):
            # The first rows of a file can lack any ages because of its order. Only a usual limit is believed.
            youngest, oldest = _within(youngest, tuning.USUAL_YOUNGEST), _within(oldest, tuning.USUAL_OLDEST)
        if youngest or oldest:
            covered[register] = youngest, oldest
    return covered


def _within(age: int | None, usual: tuple[int, int]) -> int | None:
    return age if age and usual[0] <= age <= usual[1] else None


def _by_age(births: Column, night: datetime.date) -> np.ndarray:
    days = births.dates.days()
    has_had_birthday = days.dt.month * 100 + days.dt.day <= night.month * 100 + night.day
    ages = night.year - days.dt.year - (~has_had_birthday).astype(int)
    return np.bincount(ages[ages.between(0, OLDEST)].to_numpy(int), minlength=OLDEST + 1)


def _years_missed(rows: np.ndarray, expected: np.ndarray) -> int:
    """The first years of age in which a register has next to nobody, though the others have many."""
    shortfall = np.cumsum(tuning.LEAST_AT_AN_AGE * expected - rows)
    years = int(shortfall.argmax()) + 1
    missed, held = expected[:years].sum(), rows[:years].sum()
    is_clear = missed >= tuning.FEWEST_MISSED and held <= tuning.MOST_STRAYS * missed
    return years if is_clear and years <= OLDEST else 0
