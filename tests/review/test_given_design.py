"""The review's design for links made elsewhere."""

import numpy as np
import pandas as pd
import pytest

from undercount.review.design.given_links import given_rates
from undercount.review.design.sample_design import design_sample
from undercount.review.errors.classes import StepClasses
from undercount.schemas.counts import LinkageCounts


def counts_of(by_band, unlinked=500):
    records = [(1, 1, band, 0, count) for band, count in by_band.items()] + [
        (1, 0, "no candidate", 0, unlinked)
    ]
    rows = pd.DataFrame({"pattern": [1, 2, 3], "stratum": 0, "rows": [500, unlinked, sum(by_band.values())]})
    table = pd.DataFrame(records, columns=["step", "observed", "band", "stratum", "records"])
    return LinkageCounts(("a", "b"), pd.DataFrame(index=[0]), (), rows, table)


@pytest.mark.parametrize("unlinked", [5, 500])
def test_unlikely_links_are_sampled_far_more_densely_and_are_never_sure(unlinked):
    counts = counts_of({"given firm": 10_000, "given unlikely": 200, "firm": 300, "doubtful": 4}, unlinked)
    design = design_sample(counts, {1: 300})
    by_band = design.set_index("band")
    density = by_band["class_sample"] / by_band["class_records"]
    # Neyman's allocation gives sqrt(0.25 / 0.0005), or 22 times.
    assert density["given unlikely"] / density["given firm"] == pytest.approx(22, rel=0.1)
    classes = StepClasses(counts, design, 1)
    assert classes.records[classes.given].sum() == classes.given_links == 10_200
    assert classes.records[classes.given & classes.sure].sum() == 10_000


def test_where_all_links_score_low_few_are_guessed_false():
    rates = given_rates(counts_of({"given unlikely": 9_000, "given doubtful": 1_000}).records)
    np.testing.assert_allclose(rates, [0.05 * 10_000 / 9_000, 0.15, np.nan])
