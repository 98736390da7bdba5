"""Random effects for coverage that varies."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

from tests.estimation.capture_tables import hide, slope
from undercount import fit
from undercount.estimation.select.random_effects import Evidence
from undercount.studies import dependence as study
from undercount.studies.simulate.populations import perfect_table, unequal_regions


def drawn(spread, seed, regions=120):
    random = np.random.default_rng(seed)
    population = unequal_regions(regions, 3, spread, random)
    table, sizes = perfect_table(population, random)
    return table, population.strata.assign(truth=sizes)


def against(found, truth):
    rows = found.to_pandas().merge(truth)
    return rows.assign(
        held=rows["truth"].between(rows["lower"], rows["upper"]), width=rows["upper"] - rows["lower"]
    )


def test_the_restricted_likelihood_is_that_of_the_contrasts():
    """Level l's direct estimate y / J is normal, with the variance 1 / J + s^2 about a common mean."""
    random = np.random.default_rng(0)
    information, direct = random.uniform(50, 500, 8), random.normal(1, 0.2, 8)
    evidence = Evidence((information * direct)[:, None], information[:, None, None], np.ones((8, 1)))
    contrasts = np.eye(8)[1:] - np.eye(8)[0]

    def log_density(sd):
        return multivariate_normal(cov=contrasts * (1 / information + sd**2) @ contrasts.T).logpdf(
            contrasts @ direct
        )

    assert evidence.marginal(np.array([[0.2]])).gain == pytest.approx(
        log_density(0.2) - log_density(0), abs=0.01
    )


def test_the_standard_deviations_are_found_and_the_model_then_fits():
    found = fit(drawn((0.2, 0, 0.3), 0, regions=350)[0], interval="lognormal")
    sd = found.to_pandas("random_effects").set_index("term")["sd"]
    assert sd[["A", "B", "C", "A:B"]].tolist() == pytest.approx([0.2, 0.2, 0.2, 0.3], abs=0.05)
    assert sd[["A:C", "B:C", "every list"]].max() < 0.08
    assert found.figures.goodness_of_fit.p > 0.001
    assert "region: coverage is shrunk" in found.summary()


@pytest.mark.parametrize("spread", [(0.15, 0, 0), (0.15, 0, 0.3), (0.4, 0.4, 0)])
def test_regions_of_every_size_hold_and_small_ones_beat_a_fit_of_their_own(spread):
    rows, own = [], []
    for seed in range(8):
        table, truth = drawn(spread, seed)
        rows.append(against(fit(table, interval="lognormal"), truth))
        own.append(against(fit(table, model="(A*B + C) * region"), truth))
    rows, own = pd.concat(rows), pd.concat(own)
    assert rows["held"].mean() >= 0.93
    assert rows.query("truth > 5000")["held"].mean() >= 0.9
    assert rows["width"].median() < own["width"].median()


def test_regions_that_are_alike_mostly_keep_the_plain_fit():
    fits = [fit(drawn((0, 0, 0), seed)[0], interval="lognormal") for seed in range(12)]
    assert sum(each.figures.random_effects is not None for each in fits) <= 2


@pytest.mark.parametrize(
    "options", [{"random_effects": False}, {"model": "independence"}, {"separate": True}]
)
def test_a_model_that_is_stated_is_not_shrunk(options):
    assert fit(drawn((0.2, 0, 0), 0, 30)[0], interval="lognormal", **options).figures.random_effects is None


def test_unknown_regions_are_shared_out_and_the_gradient_holds():
    table, truth = drawn((0.3, 0, 0), 1, 30)
    table = hide(table, 0.1, "region")
    found = fit(table, interval="lognormal")
    assert found.figures.random_effects
    assert found.to_pandas()["estimate"].sum() == pytest.approx(found.estimate)
    assert against(found, truth)["held"].mean() >= 0.9
    assert found.gradient[0] == pytest.approx(slope(table, 0, interval="lognormal"), rel=0.02)


def test_a_reviews_local_noise_is_not_taken_for_coverage_that_varies():
    table, _ = drawn((0, 0, 0), 0, 60)
    random, region = np.random.default_rng(0), pd.factorize(table["region"])[0]
    single = table[list("ABC")].sum(axis=1).to_numpy() == 1
    noisy, *replicates = table["count"].to_numpy() * (
        1 + 0.1 * single * random.normal(size=(201, 60))[:, region]
    )
    table = table.assign(count=noisy)
    assert fit(table, interval="lognormal").figures.random_effects
    assert not fit(table, replicates=np.array(replicates), interval="lognormal").figures.random_effects


def test_with_a_survey_the_regions_hold():
    scenario = study.scenarios(None)["regions differ, with a survey"]
    rows = pd.DataFrame([row for rows in study.run_batch(scenario, range(4)) for row in rows]).query(
        "part == 'strata'"
    )
    assert rows["coverage"].mean() >= 93
    assert rows["width"].median() < 20


def test_the_reported_regions(shared):
    folder = shared / "faults/dependence"
    found = fit(folder / "regions_350.csv")
    rows = against(found, pd.read_csv(folder / "regions_350.truth.csv"))
    assert rows["held"].mean() >= 0.93
    assert (rows["width"] / rows["truth"]).median() < 0.1
    assert not found.warnings
