"""The country is a line from 0 to 1, with the city at its start. A place on it gives an address."""

import math
from dataclasses import dataclass

from pyspark.sql import Column
from pyspark.sql import functions as F

from undercount.simulation.generator import (
    CITY_SHARE,
    PEOPLE_PER_AREA,
    PEOPLE_PER_POSTCODE,
    name_at,
    postcode_at,
)
from undercount.simulation.scenario import Scenario

# Before anyone moves, the first municipality is this many times as large as the last.
_SIZE_RATIO = 2.0
_LEAST_AREAS_PER_REGION, _POSTCODES_PER_AREA, _HOUSES = 5, 3, 120
_FIRST_CODE = 101
_PEOPLE_PER_HALL = 1_000


@dataclass(frozen=True)
class Places:
    """Postcodes lie within areas, and areas within municipalities. Each area is one street."""

    scenario: Scenario

    @property
    def areas(self) -> int:
        least = _LEAST_AREAS_PER_REGION * self.scenario.regions
        return max(math.ceil(self.scenario.people / PEOPLE_PER_AREA), least)

    def area(self, place: Column) -> Column:
        return F.floor(place * self.areas)

    def region(self, place: Column) -> Column:
        """The municipality's number, from 0."""
        middle = (self.area(place) + 0.5) / self.areas
        return F.floor((F.pow(_SIZE_RATIO, middle) - 1) * (self.scenario.regions / (_SIZE_RATIO - 1)))

    def municipality(self, place: Column) -> Column:
        digits = max(4, len(str(self.scenario.regions + _FIRST_CODE)))
        return F.lpad((self.region(place) + _FIRST_CODE).cast("string"), digits, "0")

    def regional_effect(self, place: Column, purpose: str) -> Column:
        """One number for each municipality, with a mean of 0 and a standard deviation of 1."""
        return (self.scenario.chance(purpose, self.region(place)) - 0.5) * math.sqrt(12)

    def address(self, place: Column) -> dict[str, Column]:
        street = name_at(self.scenario.chance("street", self.area(place)), self.areas, F.lit("street"))
        return {
            "street": F.concat(street, F.lit(" Road")),
            "house_number": (F.floor(place * (self.areas * _HOUSES)) % _HOUSES + 1).cast("string"),
            "postcode": postcode_at(place, self.areas * _POSTCODES_PER_AREA * PEOPLE_PER_POSTCODE),
            "municipality": self.municipality(place),
        }

    def destination(self, purpose: str, of: str) -> Column:
        chance = self.scenario.chance
        within = F.when(chance(f"{purpose} to city", of) < self.scenario.to_city, CITY_SHARE).otherwise(1.0)
        return chance(f"{purpose} to", of) * within

    def hall_near(self, place: Column) -> Column:
        halls = self.scenario.people // _PEOPLE_PER_HALL
        # Not the middle, which can be the very border of two areas.
        return (F.floor(place * halls) + 1 / math.pi) / halls
