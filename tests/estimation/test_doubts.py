"""Which of a fit's warnings can mean a wrong figure, and what no message may name."""

import numpy as np
import pandas as pd
import pytest

from tests.estimation.capture_tables import by_stratum, expected_table, from_counts
from undercount.doubts import Doubt
from undercount.errors import InputError, NoEstimateError
from undercount.estimation import fit

# 10,000 people on A (80%) and B (70%). C takes half of those, and 5 of the 600 others.
FED_FROM_BOTH = {"110": 2800, "111": 2800, "100": 1200, "101": 1200, "010": 700, "011": 700, "001": 5}
# C takes half of the people on A, and 1% of the others.
FED_FROM_ONE = FED_FROM_BOTH | {"010": 1386, "011": 14, "001": 6}


def doubts(table, code=None, model="independence", **options):
    warnings = fit(table, model=model, **options).figures.warnings
    return [each for each in warnings if isinstance(each, Doubt) and code in (None, each.code)]


@pytest.mark.parametrize(
    ("counts", "sources"), [(FED_FROM_BOTH, "A and B:"), (FED_FROM_ONE, "A:")], ids=["both", "one"]
)
def test_a_fed_list_is_named_with_what_it_does_to_the_estimate(counts, sources):
    table = from_counts(counts)
    (doubt,) = doubts(table, "derived-register")
    assert doubt.startswith(f"The list C seems to be fed from {sources}")
    assert doubt.people == pytest.approx(10_000 - fit(table, model="independence").estimate)


def test_a_model_that_allows_for_the_fed_list_leaves_nothing_to_it():
    assert doubts(from_counts(FED_FROM_ONE), model="[13,2]")[0].people == pytest.approx(0, abs=0.01)


def test_own_people_that_the_review_cannot_measure_are_no_evidence():
    table = from_counts(FED_FROM_BOTH)
    replicates = np.tile(table["count"].to_numpy(float), (200, 1))
    replicates[::2, -1] += 300
    assert not doubts(table, "derived-register", replicates=replicates)


@pytest.mark.parametrize("coverage", [(0.8, 0.7, 0.6), (0.998, 0.3, 0.7), (0.9, 0.9, 0.9, 0.2)])
def test_honest_tables_are_not_taken_for_fed_ones(coverage):
    table, random = expected_table(20_000, coverage), np.random.default_rng(0)
    for _ in range(20):
        assert not doubts(table.assign(count=random.poisson(table["count"])), "derived-register")


def test_a_list_of_the_old_is_not_fed_from_one_that_misses_only_the_young():
    table = by_stratum({"old": (20_000, (0.995, 0.7, 0.9)), "young": (80_000, (0.8, 0.7, 0))}, "age")
    assert not doubts(table, model="A*age + B + C", covers={"C": "age = 'old'"})


@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        ({"11": 500, "10": 0, "01": 0}, "A and B hold the very same people"),
        ({"11": 500, "10": 300, "01": 0}, "Everyone on B is also on A"),
        ({"11": 500, "10": 0, "01": 300}, "Everyone on A is also on B"),
    ],
)
def test_a_list_inside_another_is_named_as_the_cause(counts, cause):
    with pytest.raises(NoEstimateError, match=cause) as refusal:
        fit(from_counts(counts), lists=["A", "B"])
    assert "fewer terms" not in str(refusal.value)


def test_a_stratum_on_one_list_is_a_doubt_of_the_size_of_its_allowance():
    table = by_stratum({"a": (10_000, (0.8, 0.5)), "b": (500, (0.8, 0))})
    (doubt,) = doubts(table, covers={"B": "sex = 'a'"})
    assert (doubt.code, doubt.people) == ("lower-bound", pytest.approx(400 * (2 / 0.8 - 1)))


def test_a_model_that_fits_badly_is_a_doubt_of_unknown_size():
    (doubt,) = doubts(from_counts(FED_FROM_ONE), "model")
    assert "fits badly" in doubt
    assert doubt.people is None


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"separate": True},
        {"covers": {"B": "sex = 'a'"}},
        {"covers": {"A": "sex = 'a'", "B": "sex = 'a'"}},
        {"covers": {"B": "nullif(sex, 'x' || substr(sex, 2)) = 'a'"}},
        {"covers": {"B": "sex > 5"}},
    ],
)
@pytest.mark.parametrize("common", [{"11": 400, "10": 400, "01": 100}, {"11": 0, "10": 400, "01": 100}])
def test_no_message_names_a_level_that_few_people_have(options, common):
    rare = [
        from_counts({"10": 3, "01": 2}).assign(sex="Xanthippe"),
        from_counts({"11": 1}).assign(sex="XANTHIPPE"),
        from_counts({"10": 2}).assign(sex="All Xanthos"),
    ]
    table = pd.concat([*rare, from_counts(common).assign(sex="a")])
    try:
        figures = fit(table, lists=["A", "B"], covariates=["sex"], model="independence", **options).figures
        said = " ".join(figures.warnings + figures.inferred)
    except InputError as error:
        said = str(error)
    assert said
    assert "xanth" not in said.lower()
