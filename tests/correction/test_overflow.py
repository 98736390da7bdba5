import numpy as np
import pytest

from tests.correction.toy import Toy, link_badly
from undercount.correction.weights import correct_counts


@pytest.mark.parametrize(("registers", "coverage"), [pytest.param(8, 0.7, marks=pytest.mark.slow), (5, 0.8)])
def test_small_patterns_that_overflow_by_chance_add_no_people(registers, coverage):
    on = np.random.default_rng(0).random((1500, registers)) < coverage
    toy = Toy(link_badly(on, missed=0.1, false=0.01, seed=0))
    totals = [
        correct_counts(toy.counts, *toy.review(250, seed), replicates=2).cells["count"].sum()
        for seed in range(8)
    ]
    assert np.mean(totals) == pytest.approx(on.any(axis=1).sum(), rel=0.01)
