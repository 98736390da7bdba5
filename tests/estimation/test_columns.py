"""Tables as users have them."""

import numpy as np
import pandas as pd
import pytest

from tests.estimation.capture_tables import from_counts
from undercount.errors import InputError
from undercount.estimation import fit

TABLE = from_counts({"100": 69, "010": 55, "001": 63, "110": 21, "101": 17, "011": 18, "111": 0})
PEOPLE = TABLE.loc[TABLE.index.repeat(TABLE["count"]), ["A", "B", "C"]]
# Under [12,3], C is independent of being on A or B.
SIZE = 243 + 63 * (69 + 55 + 21) / (17 + 18)


def changed(column, row, value):
    table = TABLE.astype(object)
    table.loc[row, column] = value
    return table


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        TABLE[:-1],
        TABLE[::-1].astype(str),
        pd.concat([TABLE, TABLE]).assign(count=lambda both: both["count"] / 2),
        pd.concat([TABLE, from_counts({"000": 0})]),
        TABLE.rename(columns={"count": "Freq", "A": "N"}),
        TABLE.astype({"A": bool, "B": "Int64", "C": "category"}),
        TABLE.assign(A=TABLE["A"].map("{:.2E}".format), B=TABLE["B"].map("{},00".format)),
        TABLE.assign(row=range(7)),
        TABLE.assign(percent=[0.5, 0.5, 0.5, 0.1, 0.1, 0.1, 0]),
        pd.concat([TABLE, TABLE]).assign(count=lambda both: both["count"] / 2, remark="checked"),
        PEOPLE,
        PEOPLE.assign(person=[f"p{i}" for i in range(243)], number=range(243)),
    ],
)
def test_every_form_gives_the_same_estimate(table):
    result = fit(table, model="[12,3]")
    assert (result.estimate, result.strata) == (pytest.approx(SIZE), [])


@pytest.mark.parametrize("position", [0, 3])
def test_a_covariate_coded_0_and_1_is_not_taken_for_a_list(position):
    table = pd.concat([TABLE, TABLE])
    table.insert(position, "female", np.repeat([0, 1], 7))
    result = fit(table, model="[12,3]")
    assert result.estimate == pytest.approx(2 * SIZE)
    assert result.to_dict()["inferred"] == ["Lists, inferred: A, B, C.", "Covariates, inferred: female."]
    assert "female" in result.warnings[0]


def test_a_list_with_nobody_to_itself_stays_a_list_when_its_row_is_there():
    assert fit(changed("count", 2, 0), model="independence").to_dict()["lists"] == ["A", "B", "C"]


def test_naming_some_lists_leaves_out_people_on_the_others_only():
    result = fit(TABLE, lists=["a", "b"], model="independence")
    assert result.estimate == pytest.approx(107 * 94 / 21)
    assert "63 people are on none of A, B" in result.warnings[0]


@pytest.mark.parametrize("lists", [None, ["A", "B", "C"]])
@pytest.mark.parametrize(
    ("table", "message"),
    [
        (changed("count", 1, -3), "'count': data row 2 is negative"),
        (changed("count", 1, None), "'count': data row 2 is empty"),
        (changed("count", 1, "many"), "data row 2 is not a number"),
        (changed("B", 3, 2), "'B': data row 4 is not 0 or 1"),
        (changed("B", 3, None), "'B': data row 4 is not 0 or 1"),
        (TABLE.assign(B=TABLE["B"] * 2), "'B': data row 2 is not 0 or 1"),
        (pd.concat([TABLE, from_counts({"000": 5})]), "data row 8 counts people who are on no list"),
        (TABLE.rename(columns={"count": "aantal"}), "If 'aantal' holds the counts"),
        (TABLE.assign(count=0), "counts nobody"),
        (TABLE[:0], "has no rows"),
    ],
)
def test_bad_tables(table, message, lists):
    with pytest.raises(InputError, match=message):
        fit(table, lists=lists)


def test_cells_that_lost_their_counts_get_a_warning_and_people_do_not():
    assert "column count is missing" in fit(TABLE.drop(columns="count"), model="independence").warnings[0]
    assert "is missing" not in " ".join(fit(PEOPLE, model="independence").warnings)


def test_one_list_is_too_few():
    with pytest.raises(InputError, match="needs 2 to 12 list columns"):
        fit(pd.DataFrame({"A": [1], "count": [4]}))


def test_na_in_a_file_from_r_is_unknown(tmp_path):
    table = pd.concat([TABLE.assign(sex=value) for value in ("F", "M", "NA")])
    table.to_csv(tmp_path / "r.csv", index=False)
    result = fit(tmp_path / "r.csv", model="[12,3]")
    assert [stratum["estimate"] for stratum in result.strata] == pytest.approx([1.5 * SIZE] * 2)


def test_a_covariate_counts_although_most_of_its_levels_are_on_one_list():
    rows = [(1, 0, age, 900) for age in "abcd"] + [(1, 0, "old", 90), (0, 1, "old", 80), (1, 1, "old", 700)]
    assert fit(pd.DataFrame(rows, columns=["P", "R", "age", "count"])).to_dict()["covariates"] == ["age"]
