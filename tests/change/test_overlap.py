"""Samples by permanent random numbers. Expected values are from arithmetic, or from repeating the draw."""

import numpy as np
import pandas as pd
import pytest

from undercount.sampling.overlap import covariance, measured_factors, overlap


def drawn(values, of_class, sizes, draws, screened):
    """The units with the smallest `draws` in each class, among those `screened`; and their total."""
    units = pd.DataFrame({"lot": range(len(values)), "y": values, "of_class": of_class, "draw": draws})[
        screened
    ]
    groups, size = units.groupby("of_class")["draw"], units["of_class"].map(sizes)
    units = units.assign(weight=groups.transform("size") / size, expansion=1 / screened.mean())
    units = units[groups.rank() <= size].assign(screen_class=0, observed=0, risk=1.0)
    return units, units.eval("y * weight * expansion").sum()


def test_one_sample_twice_gives_the_textbook_variance():
    values = np.tile([1.0, 0, 0, 0], 25)
    units, _ = drawn(values, 0, {0: 20}, np.arange(100), np.ones(100, bool))
    assert covariance(units, units, "y") == pytest.approx(100 * 80 / 20 * values[:20].var(ddof=1))
    assert overlap(units, units) == pytest.approx(1)
    assert overlap(units, units.assign(lot=units["lot"] + 10)) == pytest.approx(0.5)


def test_the_variance_of_a_change_is_that_over_repeated_draws_though_classes_and_rates_change():
    random, size = np.random.default_rng(0), 4000
    classes = np.array([first := random.random(size) < 0.2, first ^ (random.random(size) < 0.05)]).astype(int)
    values = random.random((2, size)) < np.where(classes, 0.5, 0.1)
    values[1] = np.where(random.random(size) < 0.85, values[0], values[1])
    changes, stated = [], []
    for _ in range(150):
        draws, screen = random.random((2, size))
        old, before = drawn(values[0] * 1.0, classes[0], {0: 200, 1: 100}, draws, screen < 0.5)
        new, after = drawn(values[1] * 1.0, classes[1], {0: 170, 1: 130}, draws, screen < 0.55)
        changes.append(after - before)
        stated.append(covariance(old, old, "y") + covariance(new, new, "y") - 2 * covariance(old, new, "y"))
    # Three Monte Carlo errors. Without the covariance the ratio would be about 1.6.
    assert np.mean(stated) ** 0.5 / np.std(changes) == pytest.approx(1, abs=0.18)


def test_one_finding_steers_little_and_many_steer_much():
    factors = measured_factors(np.array([0, 1, 1, 2]), np.array([1, 20, 16, 0]), np.array([0, 0.5, 0.5, 12]))
    assert factors == {0: 1.25, 1: 8, 2: 0.25}
