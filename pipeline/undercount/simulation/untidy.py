"""Rewrites a generated register's names and addresses in the ways that real registers differ."""

from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import uniform

_TITLES, _PARTICLES = ("Dr.", "Mr", "Mrs", "Prof."), ("van der", "de", "bin", "von")
_MIDDLE_NAMES = ("Maria", "Jan", "Ali", "Anne", "Lee", "Jose", "Marie", "Paul", "Rose", "Omar")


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
