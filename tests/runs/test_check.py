import pandas as pd
import pytest

import undercount
from tests.people import BORN, FIRST, LAST, NAMES


def test_check_counts_gaps_frequencies_and_pairs_and_shows_no_value(copy):
    first, second = (pd.read_csv(copy.folder / f"{n}.csv", dtype=str) for n in (0, 1))
    found = undercount.check(copy.config, copy.out, spark=copy.spark)

    field = found.fields.set_index(["register", "field"]).loc[NAMES[0], FIRST]
    commonest = first[FIRST].value_counts()[:3]
    assert field["missing"] == pytest.approx(first[FIRST].isna().mean())
    assert field["commonest"] == pytest.approx((commonest / len(first)).tolist())
    blocks = first[[LAST, BORN]].dropna().merge(second[[LAST, BORN]]).value_counts()
    assert found.blocking.iloc[0][["pairs", "largest block"]].tolist() == [blocks.sum(), blocks.max()]
    assert commonest.index[0].upper() not in found.summary().upper()
    assert copy.read("manifest.json")["status"] != "failed"
