"""The duplicates that are left, from simulated look-alikes of which the truth is known."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from undercount.exchange.coverage import Duplicates
from undercount.exchange.duplicates import SAMPLED_RECORDS, duplicate_warnings, estimate_duplicates
from undercount.exchange.verdicts import REGISTER_BITS

RECORDS, COVERAGE, STRANGERS = 200_000, 0.8, 5_000
FRACTION = SAMPLED_RECORDS / RECORDS


def estimate(seed, duplicates, missed):
    """The first of three registers. Its look-alikes miss a share of their links that other records do not."""
    random = np.random.default_rng(seed)
    shares = np.outer(*[[1 - COVERAGE, COVERAGE]] * 2).ravel()
    rows = pd.DataFrame({"pattern": [1, 3, 5, 7], "rows": (shares * RECORDS).round()})
    linked = random.random((STRANGERS, 2, 2)) < COVERAGE * (1 - missed)
    strangers = {
        "distinct": linked.all(axis=1).any(axis=1),
        "f0": random.choice([10, -3], STRANGERS, p=[0.06, 0.94]),
    }
    copies = {"distinct": np.zeros(random.binomial(2 * duplicates, FRACTION), bool), "f0": 10}
    pairs = pd.concat([pd.DataFrame(strangers), pd.DataFrame(copies)], ignore_index=True)
    pairs["key"] = pairs.index.to_numpy() << REGISTER_BITS
    return estimate_duplicates(SimpleNamespace(registers=["a", "b", "c"], rows=rows), pairs)[0]


@pytest.mark.parametrize("missed", [0, 0.1])
@pytest.mark.parametrize("duplicates", [0, 1_000])
def test_duplicates_are_told_from_strangers_who_miss_links(duplicates, missed):
    found = pd.DataFrame([vars(estimate(seed, duplicates, missed)) for seed in range(200)])
    assert ((found["estimate"] - duplicates).abs() < 3 * found["se"]).mean() >= 0.95
    assert (found["estimate"] > 3 * found["se"]).mean() == pytest.approx(float(duplicates > 0), abs=0.05)


def test_a_handful_of_look_alikes_is_no_doubt_and_many_are():
    def doubts(estimate):
        found = Duplicates(register="a", sampled=1000, estimate=estimate, se=1, change=1.2 * estimate)
        return [(doubt.code, doubt.people) for doubt in duplicate_warnings([found], se=8)]

    assert doubts(6) == []
    assert doubts(30) == [("duplicates", 36)]
