import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F

from undercount.engines.frames import from_driver
from undercount.linkage.model.one_to_one import greedy_links
from undercount.linkage.spark.one_to_one import decide_and_count

SCHEMA = "record long, row long, score double"


def test_the_loser_of_a_contest_gets_its_next_choice():
    pairs = pd.DataFrame(
        [(1, 10, 9.0), (2, 10, 8.0), (2, 20, 3.0), (1, 20, 5.0)], columns=["record", "row", "score"]
    )
    assert greedy_links(pairs)[["record", "row"]].to_numpy().tolist() == [[1, 10], [2, 20]]


@pytest.mark.parametrize("driver_pairs", [10_000, 60])
def test_spark_makes_the_greedy_links_whoever_settles_the_rest(spark_as_in_a_run, keep, driver_pairs):
    random = np.random.default_rng(3)
    pairs = pd.DataFrame({"record": random.integers(0, 150, 900), "row": random.integers(200, 350, 900)})
    pairs = pairs.drop_duplicates()
    pairs["score"] = random.integers(-3, 6, len(pairs)).astype(float)
    frame = from_driver(spark_as_in_a_run, pd.concat([pairs, pairs[:50]]), SCHEMA)
    with_ties = frame.distinct().withColumn("tie", F.xxhash64("record", "row")).toPandas()
    expected = greedy_links(with_ties[with_ties["score"] >= 0]).set_index("record").sort_index()

    decided = decide_and_count(frame, 0.0, keep, driver_pairs)
    decisions = decided.decisions.toPandas().set_index("record").sort_index()

    assert decisions.index.tolist() == sorted(set(pairs["record"]))
    links = decisions.dropna(subset="row")
    assert links["row"].to_dict() == expected["row"].to_dict()
    unlinked = decisions[decisions["row"].isna()]
    assert unlinked["score"].to_dict() == pairs.groupby("record")["score"].max()[unlinked.index].to_dict()
    for record, link in links.iterrows():
        rivals = pairs[(pairs["record"] == record) != (pairs["row"] == link["row"])]
        assert link["margin"] == link["score"] - rivals["score"].max()
    assert (decided.counts is None) == (driver_pairs == 60)
    if decided.counts is not None:
        counts = pd.crosstab(decisions["score"], decisions["row"].isna())
        assert decided.counts.to_numpy().tolist() == counts.reset_index().to_numpy().tolist()
