"""Life courses: one row a person, with the day of each event, and what they say of any one day.

Relatives agree because they hash the same household number, so there is no join and no window.
"""

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from undercount.engines.frames import kept_apart
from undercount.simulation.generator import CITY_SHARE
from undercount.simulation.places import Places
from undercount.simulation.scenario import FIRST_DAY, LAST_DAY, NEVER, YEAR, Scenario

# A household has a head, perhaps a partner, and up to four children, in this order.
SLOTS, HEAD, PARTNER = 6, 0, 1
_COUPLES, _MARRIED, _DIVORCED, _OWN_SURNAME = 0.65, 0.8, 0.3, 0.08
# Residents at the end of 2025 for each household that is drawn, measured at the default rates.
_RESIDENTS_PER_HOUSEHOLD = 1.967
# Gompertz's law: the yearly death rate at birth, and the growth of its log with each year of age.
_DEATH_RATE, _AGEING = 3e-5, 0.095
_FOREIGN, _FOREIGNERS_LEAVE, _NATURALISED = 0.06, 3, 0.3
_LOCAL_MOVES = 0.3
_SPAN = LAST_DAY - FIRST_DAY
# A household moves at most once in each third of the years.
_MOVES = (1, 2, 3)


def households(scenario: Scenario) -> int:
    return round(scenario.people / _RESIDENTS_PER_HOUSEHOLD)


def life_courses(spark: SparkSession, scenario: Scenario, count: int) -> DataFrame:
    """Everyone in the first `count` households who lives in the country at some time."""
    number = F.col("id")
    people = spark.range(count * SLOTS).select(
        number.alias("person"), F.floor(number / SLOTS).alias("household"), (number % SLOTS).alias("slot")
    )
    people = people.where(_is_member(scenario))
    # Each step reads the columns of those before it.
    for step in (
        _origins(scenario),
        _births(scenario) | _departure(scenario),
        _own_events(scenario) | _move(scenario, 1),
        _marriage(scenario) | _move(scenario, 2),
        _ties_to_household() | _move(scenario, 3),
    ):
        people = people.withColumns(step)
    return people.where(F.col("enters") < F.least("dies", F.lit(LAST_DAY)))


def is_present(day: Column, absence_counts: Column | None = None) -> Column:
    """Whether the person lives in the country, or seems to where their absence does not count."""
    away = _is_away(day) if absence_counts is None else _is_away(day) & absence_counts
    return (F.col("enters") <= day) & (day < F.col("dies")) & ~away


def place_on(day: Column) -> Column:
    place = F.when(day >= F.col("leaves_home"), F.col("own_place"))
    for n in reversed(_MOVES):
        place = place.when(day >= F.col(f"move_{n}"), F.col(f"place_{n}"))
    return place.otherwise(F.col("place_0"))


def moving_days() -> list[Column]:
    with_parents = [F.when(F.col(f"move_{n}") < F.col("leaves_home"), F.col(f"move_{n}")) for n in _MOVES]
    return [*with_parents, F.col("leaves_home")]


def changing_days() -> list[Column]:
    """Every day on which `state_on` changes. Some are null."""
    return [*moving_days(), F.col("marries"), F.col("widowed"), F.col("naturalised")]


def state_on(day: Column) -> dict[str, Column]:
    """`surname` is a chance, from which the name is made."""
    moved_out = day >= F.col("leaves_home")
    in_hall = moved_out & F.col("to_hall")
    # Negative numbers for halls, and odd ones for those who live alone, keep the three kinds apart.
    home = F.when(in_hall, -F.floor(F.col("own_place") * 1e9) - 1).when(moved_out, 2 * F.col("person") + 1)
    status = F.when(day >= F.col("widowed"), "widowed").when(day >= F.col("marries"), "married")
    renamed = F.col("takes_name") & (day >= F.col("marries"))
    return {
        "place": place_on(day),
        "home": home.otherwise(2 * F.col("household")),
        "household_type": F.when(in_hall, "hall").otherwise("private"),
        "marital_status": status.when(F.col("divorced"), "divorced").otherwise("single"),
        "citizenship": citizenship_on(day),
        "surname": F.when(renamed, F.col("family_name")).otherwise(F.col("birth_name")),
    }


def citizenship_on(day: Column) -> Column:
    return F.when(F.col("foreign") & (day < F.col("naturalised")), "foreign").otherwise("national")


def _is_away(day: Column) -> Column:
    return (F.col("leaves") <= day) & (day < F.col("returns"))


def _sometime(chance: Column, share: float) -> Column:
    """For that share of the chances, a day within the years of events."""
    if not share:
        return F.lit(NEVER)
    return F.when(chance < share, FIRST_DAY + F.floor(chance / share * _SPAN)).otherwise(NEVER)


def _is_couple(scenario: Scenario) -> Column:
    return scenario.chance("couple", "household") < _COUPLES


def _is_member(scenario: Scenario) -> Column:
    most = F.when(_is_couple(scenario), 4.4).otherwise(1.6)
    children, slot = F.floor(scenario.chance("children", "household") * most), F.col("slot")
    return F.when(slot == PARTNER, _is_couple(scenario)).otherwise(slot <= PARTNER + children)


def _origins(scenario: Scenario) -> dict[str, Column]:
    def chance(purpose: str) -> Column:
        return scenario.chance(purpose, "household")

    age = 25 + 68 * (0.7 * chance("age") + 0.3 * F.pow(chance("age"), 3))
    arrives = _sometime(chance("arrives"), scenario.arrivals * _SPAN / YEAR)
    head_is_female = chance("sex") < 0.5
    is_female = F.when(F.col("slot") == HEAD, head_is_female).when(F.col("slot") == PARTNER, ~head_is_female)
    return {
        "head_born": -F.floor(age * YEAR),
        "partner_born": -F.floor((age + 6 * chance("age gap") - 3) * YEAR),
        "arrives": F.when(arrives < NEVER, arrives).otherwise(-NEVER),
        "foreign": (arrives < NEVER) | (chance("foreign") < _FOREIGN),
        "sex": F.when(is_female.otherwise(scenario.chance("child's sex") < 0.5), "F").otherwise("M"),
        "family_name": chance("family name"),
        "place_0": chance("place"),
    }


def _births(scenario: Scenario) -> dict[str, Column]:
    def chance(purpose: str) -> Column:
        return scenario.chance(purpose, "household")

    slot = F.col("slot")
    elder = F.greatest(slot - 2 - (chance("twins") < scenario.twins).cast("int"), F.lit(0))
    parents_age = 24 + 10 * chance("first child") + elder * (1.2 + 2.5 * chance("spacing"))
    born = F.when(slot == HEAD, F.col("head_born")).when(slot == PARTNER, F.col("partner_born"))
    return {"born": born.otherwise(F.col("head_born") + F.floor(parents_age * YEAR))}


def _departure(scenario: Scenario) -> dict[str, Column]:
    def chance(purpose: str) -> Column:
        return scenario.chance(purpose, "household")

    likelier = F.when(F.col("foreign"), _FOREIGNERS_LEAVE).otherwise(1)
    day = _sometime(chance("leaves") / likelier, scenario.departures * _SPAN / YEAR)
    leaves = F.when(day > F.col("arrives"), day).otherwise(NEVER)
    back = leaves + F.floor((0.5 + 2.5 * chance("years away")) * YEAR)
    return {"leaves": leaves, "returns": F.when(chance("returns") < scenario.returns, back).otherwise(NEVER)}


def _death(scenario: Scenario, person: Column, born: Column) -> Column:
    if not scenario.mortality:
        return F.lit(NEVER)
    age = F.greatest((FIRST_DAY - born) / YEAR, F.lit(0.0))
    luck = -F.log(1 - scenario.chance("dies", person)) * (_AGEING / _DEATH_RATE / scenario.mortality)
    return born + F.floor(F.log(F.exp(_AGEING * age) + luck) * (YEAR / _AGEING)) + 1


def _own_events(scenario: Scenario) -> dict[str, Column]:
    chance, places = scenario.chance, Places(scenario)
    grown_up = F.col("born") + F.floor((18.1 + 10 * F.pow(chance("leaves home"), 2)) * YEAR)
    to_hall, place = chance("hall") < scenario.in_halls, places.destination("leaves home", "person")
    naturalised = _sometime(chance("naturalised"), _NATURALISED)
    is_eligible = F.col("foreign") & (naturalised > F.col("arrives")) & ~_is_away(naturalised)
    return {
        "dies": _death(scenario, F.col("person"), F.col("born")),
        "leaves_home": F.when(F.col("slot") > PARTNER, grown_up).otherwise(NEVER),
        "to_hall": to_hall,
        "own_place": F.when(to_hall, places.hall_near(place)).otherwise(place),
        "naturalised": F.when(is_eligible, naturalised).otherwise(NEVER),
        "spouse_dies": _death(
            scenario,
            F.col("household") * SLOTS + PARTNER - F.col("slot"),
            F.when(F.col("slot") == HEAD, F.col("partner_born")).otherwise(F.col("head_born")),
        ),
    }


def _marriage(scenario: Scenario) -> dict[str, Column]:
    chance, slot = scenario.chance, F.col("slot")
    day = F.col("head_born") + F.floor((24 + 16 * chance("wedding", "household")) * YEAR)
    marries = (slot <= PARTNER) & _is_couple(scenario) & (chance("marries", "household") < _MARRIED)
    marries &= day < F.least("dies", "spouse_dies")
    has_own_name = (slot == PARTNER) | ((slot > PARTNER) & (chance("own name") < _OWN_SURNAME))
    return {
        "marries": F.when(marries, day).otherwise(NEVER),
        "widowed": F.when(marries, F.col("spouse_dies")).otherwise(NEVER),
        "divorced": (slot == HEAD) & ~_is_couple(scenario) & (chance("divorced") < _DIVORCED),
        "takes_name": chance("takes name") < scenario.name_changes,
        "birth_name": F.when(has_own_name, chance("birth name")).otherwise(F.col("family_name")),
    }


def _move(scenario: Scenario, n: int) -> dict[str, Column]:
    def chance(purpose: str) -> Column:
        return scenario.chance(f"move {n} {purpose}", "household")

    places, before, days = Places(scenario), F.col(f"place_{n - 1}"), _SPAN / len(_MOVES)
    day = FIRST_DAY + F.floor((n - 1 + chance("day")) * days)
    share = F.when(before < CITY_SHARE, 0.5).otherwise(1.0) * (scenario.moves * days / YEAR)
    moves = (chance("happens") < share) & (day > F.col("arrives")) & ~_is_away(day)
    nearby = F.when(chance("local") < _LOCAL_MOVES, (places.area(before) + chance("house")) / places.areas)
    after = nearby.otherwise(places.destination(f"move {n}", "household"))
    return {
        f"move_{n}": F.when(moves, day).otherwise(NEVER),
        f"place_{n}": F.when(moves, after).otherwise(before),
    }


def _ties_to_household() -> dict[str, Column]:
    """Children who have moved out stay when their parents emigrate, and those born abroad enter with them."""
    leaves_home, start = F.col("leaves_home"), F.greatest("born", "arrives")
    # Whoever moved out before the years of events, or before the family came, is not of this household.
    enters = F.when(leaves_home <= F.greatest("arrives", F.lit(FIRST_DAY)), NEVER)
    return {
        "enters": kept_apart(enters.when(_is_away(start), F.col("returns")).otherwise(start)),
        "leaves": F.when(leaves_home < F.col("leaves"), NEVER).otherwise(F.col("leaves")),
        "returns": F.when(leaves_home < F.col("leaves"), NEVER).otherwise(F.col("returns")),
        "leaves_home": F.when(_is_away(leaves_home), F.col("returns")).otherwise(leaves_home),
    }
