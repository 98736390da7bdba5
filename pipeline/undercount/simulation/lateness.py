"""A register learns of each change in a person's life after a delay, which is theirs and lasts."""

import numpy as np
from pyspark.sql import Column, SparkSession
from pyspark.sql import functions as F

from undercount.engines.frames import to_driver
from undercount.errors import InputError
from undercount.simulation import lives
from undercount.simulation.places import Places
from undercount.simulation.scenario import LAST_DAY, YEAR, Scenario

ADULT = 18
_SAMPLED_HOUSEHOLDS = 100_000


def delays(spark: SparkSession, scenario: Scenario) -> dict[str, Column]:
    """Each register's delay in days, scaled so that its share of old addresses comes out on day zero."""
    multiples = {"population": 1.0, "health": scenario.health_lateness, "tax": scenario.tax_lateness}
    if not scenario.old_addresses:
        return {name: F.lit(0) for name in multiples}
    slowness = {name: _slowness(scenario, name) for name in multiples}
    people = lives.life_courses(spark, scenario, min(lives.households(scenario), _SAMPLED_HOUSEHOLDS))
    sample = to_driver(
        people.where(lives.is_present(F.lit(0))).select(
            "born", _days_in_municipality(scenario).alias("days"), *(slowness[n].alias(n) for n in slowness)
        )
    )
    scaled = {}
    for name, multiple in multiples.items():
        own = sample[sample["born"] <= -ADULT * YEAR] if name == "tax" else sample
        # The scale from which each mover's municipality is out of date.
        needed = np.sort((own["days"] / own[name]).dropna())
        late = round(multiple * scenario.old_addresses * len(own))
        if late >= max(len(needed), 1):
            raise InputError(
                f"only {len(needed) / len(own):.1%} of the {name} register's people have changed their "
                "municipality; lower old_addresses, or raise moves"
            )
        # Rounded, as engines differ in a logarithm's last digit.
        scale = round(float(needed[late]), 3) if late else 0.0
        scaled[name] = F.floor(slowness[name] * scale)
    return scaled


def _slowness(scenario: Scenario, register: str) -> Column:
    """A household reports together, but for the children who move out."""
    reporter = F.when(F.col("leaves_home") <= LAST_DAY, -F.col("person")).otherwise(F.col("household"))
    together = scenario.chance("late together", reporter) < scenario.late_together
    chance = F.when(together, scenario.chance("late", reporter))
    chance = chance.otherwise(scenario.chance(f"late for {register}", reporter))
    regional = Places(scenario).regional_effect(F.col("place_0"), "speed")
    return -F.log(1 - chance) * F.exp(scenario.regional_lateness * regional)


def _days_in_municipality(scenario: Scenario) -> Column:
    """Up to and with day zero; null for those who have always lived there."""
    region = Places(scenario).region
    now = region(lives.place_on(F.lit(0)))
    came = [F.when((day <= 0) & (region(lives.place_on(day - 1)) != now), day) for day in lives.moving_days()]
    return (1 - F.greatest(*came)).cast("double")
