"""What registers and a survey hold of people's lives: lists of one day, history rows and events."""

from dataclasses import dataclass, replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import joined, kept_apart
from undercount.simulation import lives
from undercount.simulation.generator import (
    PEOPLE_PER_AREA,
    RegisterModel,
    name_at,
    recorded_by,
    residence,
    sample_areas,
)
from undercount.simulation.lateness import ADULT
from undercount.simulation.places import Places
from undercount.simulation.scenario import YEAR, Scenario, as_date

# `keeps` is here the chance that a register holds on to someone who left without a word.
POPULATION = RegisterModel("population", 3.2, -0.3, -0.5, typos=0.01, gaps=0.002, moved=0, keeps=1.0)
HEALTH = RegisterModel("health", 2.0, -0.4, -0.4, typos=0.03, gaps=0.01, moved=0, keeps=0.4)
TAX = RegisterModel("tax", 1.0, 0.3, 0.2, typos=0.03, gaps=0.01, moved=0, keeps=0.05)
SURVEY = RegisterModel("survey", 3.5, 0.0, 0.0, typos=0.03, gaps=0.01, moved=0)
YOUNG = 35
# Taken off the logit of coverage of someone who is hard to count.
_HARDNESS = 2.5
# A taxpayer has an event in one quarter of every year, and in each other quarter with this chance.
_QUARTER, _FURTHER_EVENTS = 91, 0.4
# More than any person's number: with it, `recorded_by` takes nobody for departed.
_EVERYONE = 2**31
_SHARED = ("pin", "street", "house_number", "municipality", "citizenship", "contacts")
_TRUTHS = ("resident", "true_municipality", "true_citizenship")
_OF_HOUSEHOLDS = ("marital_status", "household_id", "household_type")


@dataclass(frozen=True)
class Extracts:
    scenario: Scenario
    people: DataFrame
    delays: dict[str, Column]

    def population(self) -> DataFrame:
        if self.scenario.history:
            return self._recorded(self._history(), POPULATION, *_OF_HOUSEHOLDS, "valid_from", "valid_to")
        return self._recorded(self._listed(POPULATION, self.scenario.night), POPULATION, *_OF_HOUSEHOLDS)

    def health(self) -> DataFrame:
        return self._recorded(self._listed(HEALTH, self.scenario.night + self.scenario.health_days), HEALTH)

    def tax(self) -> DataFrame:
        if not self.scenario.tax_events:
            adults = self._listed(TAX, self.scenario.night).where(age_on(F.col("day")) >= ADULT)
            return self._recorded(adults, TAX).withColumnRenamed("id", "taxpayer_no")
        events = self._recorded(self._events(), TAX, "event_date")
        event_id = F.concat_ws("-", "id", F.date_format("event_date", "yyyyMMdd"))
        return events.select(event_id.alias("event_id"), "*").withColumnRenamed("id", "taxpayer_no")

    def survey(self) -> DataFrame:
        """Each night has its own sample of areas, and its own households that do not answer."""
        scenario, places, night = self.scenario, Places(self.scenario), F.lit(self.scenario.night)
        # Two in each zone are the least that give a variance.
        count = max(round(scenario.survey * places.areas), 4)
        seed = scenario.seed + scenario.reference_date.toordinal()
        drawn = sample_areas(self.people.sparkSession, places.areas * PEOPLE_PER_AREA, count, seed)
        answers = scenario.chance("answers", lives.state_on(night)["home"], night) >= scenario.survey_misses
        found = self.people.where(lives.is_present(night) & answers).withColumns(
            {"day": night, "delay": F.lit(0), "area": places.area(lives.place_on(night))}
        )
        return self._recorded(joined(found, drawn, "area"), SURVEY, "household_id", "zone", "area", "weight")

    def _knows_of_absence(self, model: RegisterModel) -> Column:
        unreported = self.scenario.chance("unreported", "household") < self.scenario.unreported
        return ~(unreported & (self.scenario.chance(f"{model.name} keeps") < model.keeps))

    def _listed(self, model: RegisterModel, day: int) -> DataFrame:
        held = self.people.where(lives.is_present(F.lit(day), self._knows_of_absence(model)))
        return held.withColumns({"day": F.lit(day), "delay": self.delays[model.name]})

    def _history(self) -> DataFrame:
        """A row holds from its first day up to, but not on, its last. Changes are dated when reported."""
        extracted, enters, day = (
            self.scenario.night + self.scenario.history_days,
            F.col("enters"),
            F.col("day"),
        )
        known = F.col("absence_is_known")
        people = self.people.where(enters <= extracted).withColumns(
            {"delay": self.delays[POPULATION.name], "absence_is_known": self._knows_of_absence(POPULATION)}
        )
        changes = [change + F.col("delay") for change in lives.changing_days()]
        changes += [F.col("dies"), F.when(known, F.col("leaves")), F.when(known, F.col("returns"))]
        starts = [F.when(change.between(enters, extracted), change).otherwise(enters) for change in changes]
        rows = people.select("*", F.explode(F.array_distinct(F.array(enters, *starts))).alias("day"))
        end = F.least(*(F.when(change.between(day + 1, extracted), change) for change in changes))
        rows = rows.where(lives.is_present(day, known))
        return rows.withColumns({"valid_from": as_date(day), "valid_to": as_date(end)})

    def _events(self) -> DataFrame:
        night, chance, quarter = self.scenario.night, self.scenario.chance, F.col("quarter")
        quarters = map(F.lit, range((night - 364) // _QUARTER, night // _QUARTER + 1))
        rows = self.people.select("*", F.explode(F.array(*quarters)).alias("quarter"))
        season = F.pmod(quarter, F.lit(4))
        happens = (season == F.floor(chance("season") * 4)) | (
            chance("event", "person", quarter) < _FURTHER_EVENTS
        )
        day = quarter * _QUARTER + F.floor(chance("event day", "person", season) * _QUARTER)
        rows = rows.where(happens).withColumns(
            {"day": day, "event_date": as_date(day), "delay": self.delays[TAX.name]}
        )
        day = F.col("day")
        return rows.where(day.between(night - 364, night) & lives.is_present(day) & (age_on(day) >= ADULT))

    def _recorded(self, rows: DataFrame, model: RegisterModel, *more: str) -> DataFrame:
        """Writes down each row as things stood `delay` days before its `day`."""
        scenario, places, night = self.scenario, Places(self.scenario), F.lit(self.scenario.night)
        is_resident = lives.is_present(night)
        rows = rows.withColumns(
            lives.state_on(F.col("day") - F.col("delay"))
            | residence(is_resident, scenario.seed)
            | {
                "true_municipality": F.when(is_resident, places.municipality(lives.place_on(night))),
                "true_citizenship": F.when(is_resident, lives.citizenship_on(night)),
                "given_name": scenario.chance("first name"),
                "reach": kept_apart(self._reach(model)),
                "age_group": F.when(F.col("born") > -YOUNG * YEAR, "under 35").otherwise("35 and over"),
                "pin": _personal_number(self._whose_number(model)),
            }
        )
        written = places.address(F.col("place")) | {
            "first_name": name_at(F.col("given_name"), 3_000, F.col("sex")),
            "last_name": name_at(F.col("surname"), max(scenario.people // 10, 5_000), F.lit("surname")),
            "birth_date": as_date(F.col("born")).cast("string"),
            "pin": self._with_faults(F.col("pin"), model),
            "household_id": F.hex(F.xxhash64("home", F.lit(model.name))),
            "area": places.area(F.col("place")),
        }
        model = replace(
            model, typos=model.typos * scenario.carelessness, gaps=model.gaps * scenario.carelessness
        )
        records = recorded_by(
            rows.withColumns(written), _EVERYONE, model, scenario.seed, *_SHARED, *more, *_TRUTHS
        )
        return records.drop("age_group")

    def _reach(self, model: RegisterModel) -> Column:
        scenario, reach = self.scenario, F.lit(float(self.scenario.reach))
        if scenario.regional_reach and model is not SURVEY:
            effect = Places(scenario).regional_effect(F.col("place_0"), f"{model.name} reach")
            reach += scenario.regional_reach * effect
        if scenario.hard_in_survey or model is not SURVEY:
            reach -= F.when(scenario.chance("hard") < scenario.hard_to_count, _HARDNESS).otherwise(0.0)
        return reach

    def _whose_number(self, model: RegisterModel) -> Column:
        borrowed = self.scenario.chance(f"{model.name} borrowed pin") < self.scenario.relatives_pins
        return F.when(borrowed, F.col("household") * lives.SLOTS + lives.HEAD).otherwise(F.col("person"))

    def _with_faults(self, pin: Column, model: RegisterModel) -> Column:
        scenario = self.scenario
        fate = scenario.chance(f"{model.name} pin")
        position = (scenario.chance(f"{model.name} pin position") * 10).cast("int") + 1
        slip = (scenario.chance(f"{model.name} pin digit") * 9).cast("int") + 1
        digit = (F.substr(pin, position, F.lit(1)).cast("int") + slip) % 10
        mistyped = F.when(fate >= 1 - scenario.mistyped_pins, F.overlay(pin, digit.cast("string"), position))
        return F.when(fate >= scenario.missing_pins, mistyped.otherwise(pin))


def age_on(day: Column) -> Column:
    """Completed years, by the calendar."""

    def digits(of: Column) -> Column:
        date = as_date(of)
        return F.year(date) * 10_000 + F.month(date) * 100 + F.dayofmonth(date)

    return F.floor((digits(day) - digits(F.col("born"))) / 10_000)


def _personal_number(person: Column) -> Column:
    """Ten digits, one to one, and unlike for relatives."""
    return F.lpad(((person * 2_654_435_761 + 1_234_567_891) % 9_999_999_967).cast("string"), 10, "0")
