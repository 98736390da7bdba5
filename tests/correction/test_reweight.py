import math

import pandas as pd
import pytest

from tests.correction.toy import random_toy
from undercount import InputError, fit, reweight

TABLE = pd.DataFrame({"A": [1, 1, 0], "B": [1, 0, 1], "count": [360, 440, 140]})
COLUMNS = ["register", "observed", "true", "count"]
REVIEW = pd.DataFrame([("B", "A", "A", 360), ("B", "", "A", 10), ("B", "", "", 25)], columns=COLUMNS)


@pytest.mark.parametrize("method", ["by-pattern", "pooled"])
def test_the_fit_has_the_corrected_size_and_the_reviews_error(method):
    corrected = reweight(TABLE, REVIEW, method=method, replicates=2000)
    result = fit(corrected, model="independence")
    assert corrected.table["count"].tolist() == pytest.approx([400, 100, 400])
    assert (result.estimate, result.uncorrected) == pytest.approx((1000, 800 * 500 / 360))
    assert result.to_dict()["correction"] == method
    # Cochran's variance of a total, and the allowance: 2.1 errors of weight 105 / (35 + 0).
    variance = 140 * 105 * (10 / 35) * (25 / 35) / 34 + 2.1 * 3**2
    assert corrected.steps[0].missed_links_se == pytest.approx(math.sqrt(variance))
    assert result.to_dict()["variance"]["review"] == pytest.approx(2.5**2 * variance, rel=0.1)


def test_a_stratified_review_weights_each_class_by_its_own_size():
    review = pd.DataFrame(
        [
            ("B", "A", "A", 20, "linked", 360),
            ("B", None, "A", 9, "near", 40),
            ("B", None, None, 3, "near", 40),
            ("B", None, "A", 2, "far", 100),
            ("B", None, None, 18, "far", 100),
        ],
        columns=[*COLUMNS, "class", "records"],
    )
    assert reweight(TABLE, review).steps[0].missed_links == pytest.approx(40 * 9 / 12 + 100 * 2 / 20)
    with pytest.raises(InputError, match="do not add up"):
        reweight(TABLE, review.replace({"records": {100: 90}}))


@pytest.mark.parametrize("shape", [{"registers": 2}, {"registers": 4, "unknown": 0.1}], ids=str)
def test_a_full_review_from_a_file_gives_the_true_totals(shape, tmp_path):
    toy = random_toy(1, **shape)
    counts, strata = toy.counts, list(toy.counts.strata)
    table = counts.keys_of(counts.rows, strata).assign(count=counts.rows["rows"])
    review = counts.strata.iloc[toy.records["stratum"]].reset_index(drop=True)
    review = review.assign(
        Register=toy.records["step"].map(counts.registers.__getitem__),
        observed=toy.records["observed"].map(counts.pattern_name),
        true=toy.records["true_pattern"].map(counts.pattern_name).str.lower(),
        count=1,
    )
    review.to_csv(tmp_path / "review.csv", index=False, sep=";")
    corrected = reweight(table, tmp_path / "review.csv", groups=["sex"]).table
    pattern = sum(corrected[name] * 2**bit for bit, name in enumerate(counts.registers))
    assert corrected.groupby(pattern)["count"].sum().to_dict() == pytest.approx(toy.true_totals())


@pytest.mark.parametrize(
    ("row", "said"),
    [
        (("A", "", "", 1), "row 4: `register` must name B"),
        (("B", "", "B", 1), "row 4: `true`, unless empty, must name A"),
        (("B", "", "", 1.5), "row 4: `count` must be a whole number"),
        (("B", "", "", 106), "more reviewed records of B"),
    ],
)
def test_a_review_that_cannot_be_of_this_table_is_refused(row, said):
    with pytest.raises(InputError, match=said):
        reweight(TABLE, pd.concat([REVIEW, pd.DataFrame([row], columns=COLUMNS)]))


def test_a_review_of_links_alone_or_a_corrected_table_is_refused():
    with pytest.raises(InputError, match="no answers in class 'B: linked to none'"):
        reweight(TABLE, REVIEW[:1])
    with pytest.raises(InputError, match="fractional"):
        reweight(TABLE.assign(count=TABLE["count"] + 0.5), REVIEW)
