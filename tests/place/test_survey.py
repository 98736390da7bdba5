"""What a survey of areas tells of old addresses, where it samples the city more densely."""

import numpy as np
import pandas as pd
import pytest

from tests.place.movers import scores
from tests.place.surveyed import CITY, Surveyed
from undercount.place import tuning
from undercount.place.checks import count_checks
from undercount.place.level_errors import measure_level_errors


def moves(random, spread, levels=100, clusters=150):
    """Households of two who left each level, where the log odds of an unseen move vary by `spread`."""
    level = np.arange(levels).repeat(clusters)
    odds = 0.6 * np.exp(spread * random.normal(size=levels))[level]
    unseen = random.random(len(level)) < odds / (1 + odds)
    true = random.integers(levels, 2 * levels, len(level)).astype(str)
    table = pd.DataFrame({"own": level.astype(str), "other": np.where(unseen, None, true), "true": true})
    return table.assign(cluster=range(len(table)), rows=2, weight=200.0)


def test_a_levels_flow_is_read_through_unequal_weights():
    # The city of 3,000 has gained 600 and lost 200. One in 10 is met there, and one in 50 outside.
    rows = pd.DataFrame(
        [
            ("city", "city", 240, 10),
            ("land", "city", 60, 10),
            ("land", "land", 136, 50),
            ("city", "land", 4, 50),
        ],
        columns=["own", "true", "rows", "weight"],
    )
    rows = rows.assign(weight=rows["rows"] * rows["weight"], other=None, signature="1-", cluster=range(4))
    checks = count_checks(rows, ["1-"], pd.Index(["city", "land"]), np.array([2_600, 7_400]))
    assert checks.net / checks.gross == pytest.approx([0.5, -0.5])


@pytest.mark.parametrize(("spread", "low", "high"), [(0, 0, 0.1), (0.4, 0.3, 0.5)])
def test_the_error_of_a_levels_unseen_moves_is_measured(spread, low, high):
    found = measure_level_errors(moves(np.random.default_rng(0), spread))
    assert low < found.leavers < high
    assert found.arrivals < 0.1


def test_a_survey_that_cannot_tell_leaves_the_assumed_error():
    random = np.random.default_rng(0)
    assert measure_level_errors(moves(random, 0, 10, 2)).leavers == pytest.approx(tuning.LEVEL_ERROR, rel=0.1)
    one_cluster_each = moves(random, 0).assign(cluster=lambda table: table["own"])
    assert measure_level_errors(one_cluster_each).leavers == tuning.LEVEL_ERROR


def test_the_city_gets_its_people_and_the_intervals_hold():
    country = Surveyed(3_000_000, 100, survey=0.05, regional_lateness=0)
    table = country.measured(200)
    city = table[: round(CITY * country.regions)].sum()
    assert city["estimate"] == pytest.approx(city["truth"], rel=0.005)
    assert scores(table)[0] >= 0.93
    assert (1.96 * table["se"] / table["truth"]).median() < 0.01
