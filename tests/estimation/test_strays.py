"""Strata with few people or no overlap, and those that a survey did not reach."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.estimation.capture_tables import by_stratum, crossed, from_counts, hide, sampled, slope
from undercount.estimation import fit

AGES = {"young": (0.7, 0.5, 0.6), "old": (0.9, 0.8, 0.6)}
OPTIONS = [
    {"bootstrap": 100},
    {"model": "aic", "interval": "lognormal"},
    {"model": "independence"},
    {"model": "(A + B) * age * region"},
    {"separate": True, "interval": "lognormal"},
]


@pytest.mark.parametrize("seed", range(15))
def test_a_few_people_in_a_new_stratum_add_about_those_few_and_change_no_other(seed):
    random, lists = np.random.default_rng(seed), "ABC"[: 2 + seed % 2]
    table = crossed(
        {age: chances[: len(lists)] for age, chances in AGES.items()}, people=10 ** (2 + seed % 4)
    )
    table = sampled(hide(table, 0.1 * (seed % 3 == 0), "age"), random)
    strays = table.iloc[random.integers(0, len(table), 3)].assign(count=random.integers(1, 3, 3))
    strays = strays.assign(**[{"age": "999"}, {"region": "r9"}, {"age": "999", "region": "r9"}][seed // 5])
    both, few = pd.concat([table, strays]), strays["count"].sum()
    replicates = (
        both["count"].to_numpy() * random.uniform(0.99, 1.01, (50, len(both))) if seed % 4 == 1 else None
    )
    options = OPTIONS[seed % 5] | {"lists": list(lists), "covariates": ["age", "region"]}
    clean = fit(table, replicates=None if replicates is None else replicates[:, : len(table)], **options)
    odd = fit(both, replicates=replicates, **options)

    assert odd.model == clean.model
    assert odd.estimate - clean.estimate == pytest.approx(few * clean.estimate / clean.observed)
    others = [s for s in odd.strata if s["basis"] == "estimated"]
    assert [(s["estimate"], s["se"], *s["interval"]) for s in others] == [
        pytest.approx((s["estimate"], s["se"], *s["interval"])) for s in clean.strata
    ]
    said = " ".join(odd.warnings)
    assert "small strat" in said
    assert "r9" not in said
    assert "age=999" not in said
    assert abs(odd.interval[1] - clean.interval[1]) < 3 * few


def test_a_new_combination_of_known_levels_changes_no_other_stratum():
    table = crossed(AGES).query("age == 'old' or region != 'r1'")
    stray = from_counts({"100": 2, "010": 1}).assign(age="young", region="r1")
    clean, odd = (fit(each, interval="lognormal") for each in (table, pd.concat([table, stray])))
    assert odd.model == clean.model
    assert odd.estimate - clean.estimate == pytest.approx(3 * clean.estimate / clean.observed)
    assert "in a small stratum" in odd.warnings[0]


def test_borrowing_has_the_variance_of_the_ratio_and_of_the_people():
    table = pd.concat(
        [from_counts({"11": 400, "10": 600, "01": 400}).assign(x="a"), from_counts({"10": 5}).assign(x="b")]
    )
    result = fit(table.assign(uncorrected=table["count"] * 2), covariates=["x"], model="independence")
    ratio, cells = 600 / 1400, np.array([400, 600, 400])
    of_ratio = ((ratio * (np.array([-1, 1, 1]) / cells - 1 / 1400)) ** 2) @ cells
    assert result.strata[1]["se"] ** 2 == pytest.approx(5 * ratio * (1 + ratio) + 25 * of_ratio)
    assert result.strata[1]["interval"][0] == 5
    assert result.uncorrected == pytest.approx(2 * result.estimate) == pytest.approx(2 * 1405 * (1 + ratio))


def test_a_large_stratum_without_overlap_is_not_estimated():
    table = crossed({"young": (0.7, 0.5), "old": (0.7, 0.5)})
    table.loc[table.eval("age == 'old' and region == 'r2'"), "count"] = [700, 900, 0]
    result = fit(table, model="independence")
    assert [s["estimate"] for s in result.strata] == pytest.approx([1000, 1600, 3000, 1000, 2000, 3000])
    assert result.strata[1]["basis"] == "observed"
    assert result.interval[1] > 12_000 + 1600
    assert "age=old, region=r2 cannot be estimated" in result.warnings[0]


def thin_table(random, regions=1500, people=2.0):
    cells = random.poisson(people * np.array([0.3, 0.2, 0.3, 0.2]), (regions, 4))
    table = pd.DataFrame({"A": [0, 1, 1] * regions, "B": [1, 0, 1] * regions, "count": cells[:, 1:].ravel()})
    return table.assign(region=np.arange(regions).repeat(3)), cells.sum()


def test_strata_that_lack_overlap_by_chance_do_not_bias_the_total():
    table, truth = thin_table(np.random.default_rng(0))
    result = fit(table, lists=list("AB"), covariates=["region"], interval="lognormal")
    on_b, on_a, both = table["count"].to_numpy().reshape(-1, 3).sum(axis=0)
    assert result.estimate == pytest.approx((on_a + both) * (on_b + both) / both)
    assert abs(result.estimate - truth) < 3 * result.se
    assert {s["basis"] for s in result.strata} == {"estimated", "borrowed"}
    assert len(result.warnings) == 1


@pytest.mark.parametrize("options", [{"separate": True}, {"model": "(A + B) * region"}])
def test_thin_strata_with_coefficients_of_their_own_are_fitted_with_a_warning(options):
    table, _ = thin_table(np.random.default_rng(1), regions=40, people=8)
    options |= {"lists": list("AB"), "covariates": ["region"], "interval": "lognormal"}
    result = fit(table := table.query("count > 0"), **options)
    json.dumps(result.to_dict(), allow_nan=False)
    assert "only a handful" in " ".join(result.warnings)
    bare = table.groupby("region")["A"].transform("size").eq(2) & ~table["region"].isin(
        table.query("A + B == 2")["region"]
    )
    for row in (0, 5, bare.argmax()):
        assert result.gradient[row] == pytest.approx(slope(table, row, **options), rel=1e-3)


@pytest.mark.parametrize("registers", [(0.8,), (0.7, 0.5)])
@pytest.mark.parametrize("options", [{"bootstrap": 100}, {"model": "stated"}])
def test_a_stratum_that_the_survey_did_not_reach_uses_the_pooled_model(registers, options):
    table = by_stratum({f"r{i}": (1000 * i, [*registers, 0.1 * (i < 3)]) for i in range(1, 6)}, "region")
    lists = list("ABC"[: len(registers) + 1])
    options = {"model": "*".join(lists[:-1])} if "model" in options else options
    result = fit(table, lists=lists, survey=lists[-1], **options)
    assert [s["estimate"] for s in result.strata] == pytest.approx([1000, 2000, 3000, 4000, 5000])
    assert [s["basis"] for s in result.strata] == ["estimated"] * 2 + ["borrowed"] * 3
    assert result.observed == pytest.approx(15_000 * (1 - np.prod(1 - np.array(registers))))
    assert [warning for warning in result.warnings if "replicate tables" not in warning] == []


def test_the_small_biases_of_many_own_fits_are_added_up():
    cells = [(1, 1, 42), (1, 0, 28), (0, 1, 18)]
    table = pd.DataFrame(
        [(a, b, f"r{region}", count) for region in range(700) for a, b, count in cells],
        columns=["A", "B", "region", "count"],
    )
    # Petersen's estimate leaves 12 of a region's 100 unobserved, with a bias of 12 / 42.
    assert "about 200 people too many" in " ".join(fit(table, model="(A + B) * region").warnings)
    assert not fit(table, model="A + B + region").warnings
