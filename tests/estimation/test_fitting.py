"""Estimates against arithmetic and known truth."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.estimation.capture_tables import by_stratum, expected_table, from_counts, hide, sampled, slope
from undercount.errors import InputError, NoEstimateError
from undercount.estimation import fit

TWO_LISTS = from_counts({"11": 40, "10": 160, "01": 60})
SEXES = {"F": (6000, [0.7, 0.5, 0.4]), "M": (4000, [0.4, 0.3, 0.4])}


def sizes(result):
    return [stratum["estimate"] for stratum in result.strata]


def test_two_lists_give_petersen_with_sekar_and_demings_variance():
    result = fit(TWO_LISTS, model="independence")
    assert result.estimate == pytest.approx(200 * 100 / 40)
    assert result.se**2 == pytest.approx(200 * 100 * 160 * 60 / 40**3)
    factor = np.exp(1.959964 * np.sqrt(np.log(1 + result.se**2 / 240**2)))
    assert result.interval == pytest.approx((260 + 240 / factor, 260 + 240 * factor))
    assert list(result.to_pandas("coverage")["coverage"]) == pytest.approx([0.4, 0.2])


@pytest.mark.parametrize("interval", ["lognormal", "profile", "bootstrap"])
@pytest.mark.parametrize("both", [0, 40])
def test_the_bias_correction_is_chapmans(both, interval):
    table = from_counts({"11": both, "10": 160, "01": 60})
    result = fit(table, bias_correction=True, interval=interval)
    assert result.estimate == pytest.approx((161 + both) * (61 + both) / (both + 1) - 1)
    assert result.interval[0] < result.estimate < result.interval[1]


def test_the_bias_correction_applies_to_each_separate_stratum():
    table = pd.concat([TWO_LISTS.assign(sex="F"), from_counts({"11": 2, "10": 7, "01": 9}).assign(sex="M")])
    result = fit(table, model="independence", separate=True, bias_correction=True)
    assert sizes(result) == pytest.approx([201 * 101 / 41 - 1, 10 * 12 / 3 - 1])
    with pytest.raises(InputError, match="separate fits"):
        fit(table, bias_correction=True)


def test_fractional_counts_are_not_rounded_and_uncorrected_counts_get_the_same_model():
    patterns = ["111", "110", "101", "100", "011", "010", "001"]
    table = from_counts(
        dict(zip(patterns, [82.994, 317.14, 79.222, 320.744, 17.784, 82.117, 20], strict=True))
    )
    result = fit(table.assign(uncorrected=[72, 288, 84, 356, 24, 116, 20]), model="(A + B + C)^2")
    assert result.unobserved == pytest.approx(82.994 * 320.744 * 82.117 * 20 / (317.14 * 79.222 * 17.784))
    assert result.uncorrected == pytest.approx(960 + 72 * 356 * 116 * 20 / (288 * 84 * 24))
    assert "leave out the review's error" in " ".join(result.warnings)


def test_uncorrected_counts_without_an_estimate_are_a_warning():
    result = fit(TWO_LISTS.assign(uncorrected=[0, 200, 100]))
    assert result.to_dict()["uncorrected"] is None
    assert "uncorrected counts give no estimate" in result.warnings[0]


def test_a_model_without_an_estimate_names_the_cells_and_is_never_selected():
    table = from_counts({"100": 40, "010": 30, "001": 20, "110": 6})
    with pytest.raises(NoEstimateError, match=r"101, 011, 111 .* grows without bound"):
        fit(table, model="[12,3]")
    assert fit(table, interval="lognormal").model == "[1,2,3]"
    with pytest.raises(NoEstimateError, match=r"No model has an estimate.*11"):
        fit(from_counts({"10": 5, "01": 7}))


def test_an_estimate_that_rests_on_a_fraction_of_a_person_is_not_selected():
    counts = {"111": 22860, "110": 1183, "101": 1242, "100": 58, "011": 0.01, "010": 570, "001": 648}
    result = fit(from_counts(counts), interval="lognormal")
    assert result.to_pandas("models")["estimate"].max() < 30_000
    assert "fraction of one person" in " ".join(fit(from_counts(counts), model="[12,13]").warnings)


def test_a_large_stratum_that_the_model_cannot_estimate_is_named():
    table = by_stratum({"F": (600, [0.5] * 3), "M": (400, [0.5] * 3)})
    table = table[(table["sex"] == "F") | (table["C"] == 0) | (table["A"] + table["B"] == 0)]
    with pytest.raises(NoEstimateError, match=r"101 \(sex=M\)"):
        fit(table, model="[12,3]", separate=True)


@pytest.mark.parametrize("name", ["A first", "Z last"])
def test_a_stratum_that_one_list_covers_keeps_the_others_estimable(name):
    table = pd.concat([TWO_LISTS.assign(sex="F"), from_counts({"11": 7, "10": 9}).assign(sex=name)])
    result = fit(table, model="independence", separate=True, interval="bootstrap")
    assert sorted(sizes(result)) == pytest.approx([16, 500])
    assert "In 1 of 2 strata" in result.warnings[0]


def test_nested_covariates_make_no_impossible_strata():
    table = by_stratum({f"town {i}": (1000 * i, [0.5, 0.4]) for i in (1, 2, 3, 10)}, "town")
    table["region"] = np.where(table.index < 6, "north", "south")
    result = fit(table, model="A*region")
    assert sizes(result) == pytest.approx([1000, 2000, 3000, 10_000])
    assert result.to_dict()["parameters"] == 4 + 2 + 1


@pytest.mark.parametrize("lacking", ["single lists", "a register"])
def test_unknown_covariates_are_spread_and_never_a_stratum(lacking):
    table = by_stratum(SEXES)
    share = {
        "single lists": np.where(table[["A", "B", "C"]].sum(axis=1) == 1, 0.8, 0.02),
        "a register": np.where(table[["A", "B"]].any(axis=1), 0, 1),
    }
    result = fit(hide(table, share[lacking]), interval="lognormal")
    assert result.model == "A*sex + B*sex + C"
    assert sizes(result) == pytest.approx([6000, 4000])


@pytest.mark.slow
def test_standard_errors_with_unknown_covariates_match_the_errors_made():
    random, table = np.random.default_rng(0), by_stratum(SEXES)
    share = np.where(table["A"] == 1, 0.1, np.where(table["B"] == 1, 0.6, 1))
    unobserved = [people * np.prod(1 - np.array(coverage)) for people, coverage in SEXES.values()]
    errors = []
    for _ in range(150):
        drawn = sampled(hide(table, share), random)
        truth = drawn["count"].to_numpy().reshape(2, 2, 7).sum(axis=(0, 2)) + random.poisson(unobserved)
        result = fit(drawn, lists=list("ABC"), covariates=["sex"], model="(A + B) * sex")
        strata = result.to_pandas()
        errors.append([(result.estimate - truth.sum()) / result.se, *(strata.estimate - truth) / strata.se])
    # Three standard errors of a root mean square of 150.
    assert np.sqrt(np.mean(np.square(errors), axis=0)) == pytest.approx([1, 1, 1], abs=3 / np.sqrt(300))


def test_a_term_that_unknown_values_hide_is_refused():
    table = by_stratum({"F": (600, [0.7, 0.5]), "M": (400, [0.4, 0.5])})
    table = hide(table, 1 - table["A"])
    with pytest.raises(NoEstimateError, match="unknown for everyone in some patterns"):
        fit(table, model="A*sex")


def test_a_covariate_that_nobody_has_is_left_out():
    result = fit(TWO_LISTS.assign(sex=None), covariates=["sex"], model="(A + B) * sex")
    assert (result.estimate, result.strata) == (pytest.approx(500), [])
    assert "unknown for everyone" in result.warnings[0]


def test_the_gradient_is_the_derivative_by_each_row():
    table = sampled(hide(by_stratum(SEXES), 0.2), np.random.default_rng(1))
    result = fit(table, model="A*sex + B*C")
    for row in (0, 6, 10, 15, 27):
        assert result.gradient[row] == pytest.approx(slope(table, row, model=result.model), rel=1e-4)


def test_stepwise_search_finds_a_dependence_among_seven_lists():
    table = expected_table(50_000, [0.3] * 7)
    table["count"] *= 2.0 ** (table["B"] * table["F"])
    assert fit(sampled(table, np.random.default_rng(2)), interval="lognormal").model == "[26,1,3,4,5,7]"


def test_models_that_fit_alike_but_disagree_are_flagged():
    table = from_counts({"001": 41, "010": 5, "100": 5, "101": 6, "110": 54, "111": 12})
    chosen, stated = fit(table), fit(table, model="[12,23]")
    assert "[12,3] gives 269" in chosen.warnings[0]
    assert stated.interval[1] < 269 < chosen.interval[1]
    assert fit(table).interval == chosen.interval != fit(table, seed=1).interval


@pytest.mark.parametrize("seed", range(24))
def test_any_sparse_table_gives_a_sound_result_or_a_refusal(seed):
    random = np.random.default_rng(seed)
    lists = random.integers(2, 5)
    table = by_stratum(
        {name: (random.choice([8, 40, 300]), random.uniform(0.1, 0.95, lists)) for name in "FM"}
    )
    table = sampled(hide(table, random.choice([0, 0.3])), random)
    options = {"lists": list("ABCD"[:lists]), "covariates": ["sex"] * (seed % 2), "bootstrap": 100}
    replicates = (
        table["count"].to_numpy() * random.uniform(0.9, 1.1, (60, len(table))) if seed % 4 > 1 else None
    )
    try:
        result = fit(table, replicates=replicates, interval=["auto", "profile", "auto"][seed % 3], **options)
    except NoEstimateError:
        with pytest.raises(NoEstimateError):
            fit(table, model="independence", **options)
        return
    json.dumps(result.to_dict(), allow_nan=False)
    # Only a count that the review estimated can be too high.
    doubt = 0 if replicates is None else 1.96 * replicates.sum(axis=1).std(ddof=1)
    assert (
        table["count"].sum() - doubt - 1e-9
        <= result.interval[0]
        <= result.estimate
        <= result.interval[1]
        < 1e6
    )
    assert sum(sizes(result)) == pytest.approx(result.estimate * (seed % 2))
    for stratum in result.strata:
        least = table["count"][table["sex"] == stratum["sex"]].sum() - 1e-9 if replicates is None else 0
        assert least <= stratum["interval"][0] <= stratum["estimate"] <= stratum["interval"][1]


def test_names_stay_text_in_the_notebook_and_cannot_hide_a_figure():
    table = by_stratum({"<i>": (500, [0.5, 0.4]), "b": (300, [0.5, 0.4])}, "estimate").rename(
        columns={"A": "<b>A"}
    )
    result = fit(table, model="`<b>A` * estimate")
    assert "<i>" not in result._repr_html_()
    assert "<b>A" not in result._repr_html_()
    assert result.strata[0]["estimate (covariate)"] == "<i>"
    assert sizes(result) == pytest.approx([500, 300])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interval": "wald"}, "one of auto"),
        ({"level": 95}, "as 0.95"),
        ({"seed": -1}, "seed must be"),
        ({"heterogeneity": "chao"}, "three lists"),
        ({"heterogeneity": "chao", "model": "bic"}, "stated model"),
        ({"replicates": np.ones((200, 4))}, "one for each row"),
        ({"replicates": np.full((200, 3), np.nan)}, "missing or infinite"),
        ({"against": "aic"}, "stated model"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        fit(TWO_LISTS, **options)


def test_models_that_are_not_nested_have_no_test():
    with pytest.raises(InputError, match="contains the other"):
        fit(expected_table(1000, [0.5] * 3), model="[12,3]", against="[13,2]")
