"""What can be set about a country whose people have life courses."""

from dataclasses import dataclass
from datetime import date

from pyspark.sql import Column
from pyspark.sql import functions as F

from undercount.engines.frames import uniform
from undercount.errors import InputError

# Days count from this night whatever the reference date, so that every night sees the same lives.
DAY_ZERO = date(2025, 12, 31)
YEAR = 365.25
# Events happen from the start of 2020 to the end of 2028. What does not happen has the day NEVER.
FIRST_DAY, LAST_DAY, NEVER = -2_191, 1_096, 1_000_000
_SHARES = (
    "twins", "in_halls", "arrivals", "departures", "returns", "unreported", "moves", "to_city",
    "name_changes", "old_addresses", "late_together", "hard_to_count", "missing_pins", "mistyped_pins",
    "relatives_pins", "survey_misses",
)  # fmt: skip
# The city is sampled three times as densely, and would run out of areas.
_LARGEST_SURVEY = 0.4


@dataclass(frozen=True)
class Scenario:
    """By default the extracts are lists of the night that agree on every address and hold no ghosts.

    Attributes:
        people: About as many live in the country at the end of 2025.
        regions: Municipalities. The first are the largest, and are the city.
        reference_date: The night. It changes the extracts and the truth, and nobody's life.
        twins: The share of families whose first two children are twins.
        in_halls: The share of those leaving their parents who move to a hall.
        mortality: A factor on the death rates.
        arrivals: The share of households that arrive from abroad in a year.
        departures: The share of households that leave in a year; foreigners do so three times as often.
        returns: The share of those who come back.
        unreported: The share of departures that nobody reports, which makes ghosts.
        moves: The share of households outside the city that move in a year; half as many do in it.
        to_city: The share of moves out of an area that head for the city. The rest go anywhere.
        name_changes: The share of marriages in which one partner takes the other's surname.
        old_addresses: The share of residents whom the population register has in an earlier municipality.
            It is met at the end of 2025, and nearly on other nights.
        health_lateness: The health register's share of old addresses, as a multiple of that.
        tax_lateness: The same for the tax register.
        late_together: The share of households that are as slow with one register as with the others.
        regional_lateness: The standard deviation between municipalities of the log of the delay.
        history: The population register has history rows, and is not a list of the night.
        history_days: The days from the night to the extract of that history.
        health_days: The days from the night to the health snapshot; negative for an earlier one.
        tax_events: The tax register has the events of the year up to the night, and is not a list.
        reach: Added to every register's logit of coverage. At 50, nobody is missed.
        regional_reach: The standard deviation of that logit between municipalities.
        hard_to_count: The share of people whom every register is likely to miss.
        hard_in_survey: The survey is as likely to miss them.
        carelessness: A factor on the typing errors and gaps in names, dates and addresses.
        missing_pins: The share of records without a personal number.
        mistyped_pins: The share with a wrong digit in it.
        relatives_pins: The share of partners' and children's records with that of the household's head.
        survey: The share of areas in the coverage survey; 0 for none.
        survey_misses: The share of households there that it misses whole.
    """

    people: int
    regions: int = 20
    seed: int = 0
    reference_date: date = DAY_ZERO

    twins: float = 0.03
    in_halls: float = 0.3
    mortality: float = 1.0
    arrivals: float = 0.01
    departures: float = 0.007
    returns: float = 0.3
    unreported: float = 0.0
    moves: float = 0.07
    to_city: float = 0.7
    name_changes: float = 0.75

    old_addresses: float = 0.0
    health_lateness: float = 0.6
    tax_lateness: float = 0.4
    late_together: float = 0.6
    regional_lateness: float = 0.0

    history: bool = False
    history_days: int = 120
    health_days: int = 0
    tax_events: bool = False

    reach: float = 0.0
    regional_reach: float = 0.0
    hard_to_count: float = 0.0
    hard_in_survey: bool = False
    carelessness: float = 1.0
    missing_pins: float = 0.1
    mistyped_pins: float = 0.01
    relatives_pins: float = 0.005

    survey: float = 0.0
    survey_misses: float = 0.1

    def __post_init__(self) -> None:
        if self.people < 1_000 or self.regions < 1:
            raise InputError("a country needs at least 1,000 people and one region")
        for name in _SHARES:
            if not 0 <= getattr(self, name) <= 1:
                raise InputError(f"{name} is a share, and must be from 0 to 1")
        if not 0 <= self.survey <= _LARGEST_SURVEY:
            raise InputError(f"survey must be from 0 to {_LARGEST_SURVEY}")
        extracts = (0, self.health_days, self.history_days if self.history else 0)
        if self.history_days < 0 or not all(FIRST_DAY <= self.night + days <= LAST_DAY for days in extracts):
            raise InputError("extracts must be dated from 2020 to 2028, and a history not before the night")

    @property
    def night(self) -> int:
        return (self.reference_date - DAY_ZERO).days

    @property
    def is_dated(self) -> bool:
        return self.history or self.tax_events or self.health_days != 0

    def chance(self, purpose: str, *of: Column | str) -> Column:
        """A lasting number in [0, 1) for the person, or for the columns named."""
        keys = [F.col(key) if isinstance(key, str) else key for key in of or ["person"]]
        return uniform(*keys, F.lit(f"{self.seed} {purpose}"))


def as_date(day: Column) -> Column:
    return F.date_add(F.lit(DAY_ZERO), day.cast("int"))
