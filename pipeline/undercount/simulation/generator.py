"""Generates registers of a known population, on Spark and at any size.

Every value is a hash of the person's number, so the same seed gives the same files on any cluster.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from undercount.engines.frames import from_driver, uniform

FIELDS = {
    "first_name": "name",
    "last_name": "name",
    "birth_date": "date",
    "sex": "category",
    "postcode": "code",
}
_SYLLABLES = [consonant + vowel for consonant in "bdfghjklmnprstvz" for vowel in ("a", "e", "i", "or")]
PEOPLE_PER_POSTCODE = 12
_BIRTH_DAYS = 90 * 365
PEOPLE_PER_AREA = 40
# The first fifth of the areas are the city, where a survey samples this many times as densely.
CITY_SHARE, _OVERSAMPLING = 0.2, 3
_TITLES, _PARTICLES = ("Dr.", "Mr", "Mrs", "Prof."), ("van der", "de", "bin", "von")
_MIDDLE_NAMES = ("Maria", "Jan", "Ali", "Anne", "Lee", "Jose", "Marie", "Paul", "Rose", "Omar")


@dataclass(frozen=True)
class RegisterModel:
    """Coverage on the logit scale, and the chance that a field is mistyped or missing.

    `keeps` is the chance that the register still holds someone who has left.
    """

    name: str
    base: float
    male: float
    young: float
    typos: float = 0.05
    gaps: float = 0.025
    moved: float = 0.12
    city: float = 0.0
    keeps: float = 0.0


REGISTERS = (
    RegisterModel("population", base=1.7, male=-0.3, young=-0.7, keeps=0.8),
    RegisterModel("health", base=1.2, male=-0.5, young=-0.5, keeps=0.3),
    RegisterModel("tax", base=0.3, male=0.3, young=0.2, keeps=0.05),
)
SURVEY = RegisterModel("survey", base=2.0, male=0.0, young=0.0, moved=0.02)


def generate_register(
    spark: SparkSession, people: int, model: RegisterModel, seed: int = 0, *, departed: int = 0
) -> DataFrame:
    """`id`, `person` (the truth), the FIELDS, and `age_group`, for those whom the register covers.

    With people who have `departed` it also has `resident` (the truth) and `contacts`, a sign of life.
    """
    population = generate_people(spark, people, seed, departed)
    if not departed:
        return recorded_by(population, people, model, seed)
    population = population.withColumns(residence(F.col("person") < people, seed))
    return recorded_by(population, people, model, seed, "resident", "contacts")


def residence(is_resident: Column, seed: int) -> dict[str, Column]:
    """The truth, and a sign of life that goes with it."""
    contacts = uniform(F.col("person"), F.lit(f"{seed} contacts")) * F.when(is_resident, 12).otherwise(1.3)
    return {"resident": is_resident.cast("int"), "contacts": F.floor(contacts)}


def generate_survey(
    spark: SparkSession, people: int, areas: int, model: RegisterModel = SURVEY, seed: int = 0
) -> DataFrame:
    """The residents of a stratified sample of `areas` who respond, with `zone`, `area` and `weight`."""
    drawn = sample_areas(spark, people, areas, seed)
    sample = generate_people(spark, people, seed).join(F.broadcast(drawn), "area")
    return recorded_by(sample, people, model, seed, "zone", "area", "weight")


def sample_areas(spark: SparkSession, people: int, areas: int, seed: int) -> DataFrame:
    every = np.arange(math.ceil(people / PEOPLE_PER_AREA))
    in_city, random = every < _city_areas(people), np.random.default_rng(seed)
    of_city = round(
        areas * _OVERSAMPLING * in_city.sum() / (_OVERSAMPLING * in_city.sum() + (~in_city).sum())
    )
    zones = [
        pd.DataFrame(
            {"area": random.choice(own, size, replace=False), "zone": zone, "weight": len(own) / size}
        )
        for zone, own, size in (
            ("city", every[in_city], of_city),
            ("country", every[~in_city], areas - of_city),
        )
    ]
    return from_driver(spark, pd.concat(zones), "area long, zone string, weight double")


def _city_areas(people: int) -> int:
    return math.ceil(CITY_SHARE * people / PEOPLE_PER_AREA)


def recorded_by(population: DataFrame, people: int, model: RegisterModel, seed: int, *more: str) -> DataFrame:
    """A column `reach`, if there is one, adds to the logit. Of `more`, a `street` is mistyped."""

    def chance(purpose: str) -> Column:
        return uniform(F.col("person"), F.lit(f"{seed} {model.name} {purpose}"))

    gaps, typos = model.gaps, model.typos
    reach = F.col("reach") if "reach" in population.columns else F.lit(0)
    logit = reach + model.base + model.male * (F.col("sex") == "M").cast("int")
    logit += model.young * (F.col("age_group") == "under 35").cast("int")
    logit += model.city * (F.col("area") < _city_areas(people)).cast("int")
    coverage = F.when(F.col("person") < people, 1 / (1 + F.exp(-logit))).otherwise(model.keeps)
    covered = population.where(chance("covered") < coverage)
    moved = F.when(chance("moved") < model.moved, postcode_at(chance("address"), people))
    covered = covered.withColumn("postcode", F.coalesce(moved, "postcode"))

    def recorded(field: str, alphabet: str, position: Column | None = None) -> Column:
        value = F.col(field)
        if position is None:
            position = (chance(f"{field} position") * F.length(value)).cast("int") + 1
        letter = F.substr(
            F.lit(alphabet), (chance(f"{field} letter") * len(alphabet)).cast("int") + 1, F.lit(1)
        )
        fate = chance(field)
        mistyped = F.when(fate < gaps + typos, F.overlay(value, letter, position))
        return F.when(fate >= gaps, mistyped.otherwise(value)).alias(field)

    letters = "abcdefghijklmnopqrstuvwxyz"
    date_digit = F.when(chance("digit") < 0.5, 4).otherwise(10)
    # A one-to-one scramble of the person's number, so that ids neither repeat nor give the truth away.
    number = (F.col("person") * 48_271 + sum(model.name.encode()) * 7_919) % 2_147_483_647
    return covered.select(
        F.concat(F.lit(model.name[0].upper()), number).alias("id"),
        "person",
        recorded("first_name", letters),
        recorded("last_name", letters),
        recorded("birth_date", "123456789", date_digit),
        F.when(chance("sex") >= gaps, F.col("sex")).alias("sex"),
        recorded("postcode", "0123456789"),
        "age_group",
        *(recorded(name, letters) if name == "street" else name for name in more),
    )


def generate_people(spark: SparkSession, people: int, seed: int, departed: int = 0) -> DataFrame:
    def chance(purpose: str, of: str = "person") -> Column:
        return uniform(F.col(of), F.lit(f"{seed} {purpose}"))

    households = F.floor((F.col("person") + 2 * uniform(F.col("person"), F.lit(seed))) / 2.4)
    population = spark.range(people + departed).toDF("person").withColumns({"household": households})
    population = population.withColumns(
        {
            "age_days": (chance("age") * _BIRTH_DAYS).cast("int"),
            "sex": F.when(chance("sex") < 0.5, "F").otherwise("M"),
        }
    )
    family = F.when(chance("own name") < 0.25, chance("surname")).otherwise(chance("surname", "household"))
    return population.select(
        "person",
        name_at(chance("first name"), 3_000, F.col("sex")).alias("first_name"),
        name_at(family, max(people // 10, 5_000), F.lit("surname")).alias("last_name"),
        F.date_sub(F.lit("2025-01-01").cast("date"), F.col("age_days")).cast("string").alias("birth_date"),
        "sex",
        postcode_at(chance("postcode", "household"), people).alias("postcode"),
        F.when(F.col("age_days") < 35 * 365, "under 35").otherwise("35 and over").alias("age_group"),
        F.floor(F.col("person") / PEOPLE_PER_AREA).alias("area"),
    )


def name_at(chance: Column, stock: int, kind: Column) -> Column:
    """Names are skewed as real ones are: the n-th commonest has a share that goes with 1 / (n + 20)."""
    rank = F.floor(20 * F.exp(chance * math.log(1 + stock / 20)))
    syllables = F.array(*map(F.lit, _SYLLABLES))
    picked = [
        F.get(syllables, F.pmod(F.xxhash64(rank, kind, F.lit(n)), F.lit(len(_SYLLABLES))).cast("int"))
        for n in range(4)
    ]
    return F.initcap(F.concat(*picked[:3], F.when(rank > 2_000, picked[3]).otherwise("")))


def postcode_at(chance: Column, people: int) -> Column:
    area = F.floor(chance * max(people // PEOPLE_PER_POSTCODE, 1))
    letters = F.translate(
        F.lpad(F.conv(F.pmod(F.xxhash64(area), F.lit(20**3)).cast("string"), 10, 20), 3, "0"),
        "0123456789",
        "KLMNPRSTVW",
    )
    return F.concat(F.lpad(F.pmod(area, F.lit(10_000)).cast("string"), 4, "0"), letters)


@dataclass(frozen=True)
class Untidy:
    """The numbers are shares of the records, or of the people who have such a name.

    Attributes:
        long_names: People with a middle name, a particle or a second surname. Each register writes these in
            full, shortened or not at all, and adds titles.
        former_names: People who changed their surname. A register has either, and with `lists` both.
        lists: `last_name` and `postcode` are arrays, with former values.
        whole: One column `name`, in mixed order, in place of the parts.
        repeated: `full_name` beside the parts.
        year_only: `birth_year` in place of the date.
    """

    exchanged: float = 0.0
    long_names: float = 0.0
    former_names: float = 0.0
    lists: bool = False
    whole: bool = False
    repeated: bool = False
    year_only: bool = False


def untidy(register: DataFrame, faults: Untidy, seed: int = 0) -> DataFrame:
    """Rewrites a generated register's names and addresses in the ways that real registers differ."""

    def chance(purpose: str, of: str = "id") -> Column:
        return uniform(F.col(of), F.lit(f"{seed} {purpose}"))

    def one_of(words: tuple[str, ...], purpose: str, of: str = "person") -> Column:
        return F.get(F.array(*map(F.lit, words)), (chance(purpose, of) * len(words)).cast("int"))

    def other_surname(purpose: str) -> Column:
        digits = (chance(purpose, "person") * 9e4 + 1e4).cast("int").cast("string")
        return F.initcap(F.translate(digits, "0123456789", "aeioukmnrs"))

    def has(purpose: str, written: float) -> Column:
        return (chance(purpose, "person") < faults.long_names) & (chance(purpose) < written)

    def joined(name: Column, *words: Column) -> Column:
        return F.when(name.isNotNull(), F.concat_ws(" ", *words))

    first, last, middle = F.col("first_name"), F.col("last_name"), one_of(_MIDDLE_NAMES, "middle name")
    middle = F.when(has("middle", 0.4), middle).when(
        has("middle", 0.7), F.concat(middle.substr(1, 1), F.lit("."))
    )
    title = F.when(chance("title") < faults.long_names / 4, one_of(_TITLES, "which title", "id"))
    particle = F.when(has("particle", 0.6), one_of(_PARTICLES, "which particle"))
    first = joined(first, title, first, middle)
    last = joined(last, particle, last, F.when(has("second surname", 0.5), other_surname("second")))
    former = F.when(chance("married", "person") < faults.former_names, other_surname("former"))
    surname = F.when(former.isNotNull() & (chance("old name") < 0.5), former).otherwise(last)
    exchanged = chance("exchanged") < faults.exchanged
    values = {
        "first_name": F.when(exchanged, surname).otherwise(first),
        "last_name": F.when(exchanged, first).otherwise(surname),
    }
    if faults.lists:
        earlier = F.concat(F.floor(chance("earlier address") * 1e4).cast("string"), F.lit("ZZ"))
        values["last_name"] = F.array_compact(F.array(last, former))
        values["postcode"] = F.array_compact(F.array(earlier, "postcode"))
    register, order = register.withColumns(values), chance("order")
    if faults.repeated:
        register = register.withColumn("full_name", F.concat_ws(" ", "first_name", "last_name"))
    if faults.whole:
        name = F.when(order < 0.4, F.concat_ws(" ", "first_name", "last_name"))
        name = name.when(order < 0.7, F.concat_ws(" ", "last_name", "first_name"))
        name = name.otherwise(F.concat_ws(", ", F.upper(F.concat_ws(" ", "last_name")), "first_name"))
        register = register.withColumn("name", name).drop("first_name", "last_name")
    if faults.year_only:
        register = register.withColumn("birth_year", F.substring("birth_date", 1, 4)).drop("birth_date")
    return register
