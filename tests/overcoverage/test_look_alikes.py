"""Look-alikes within one register, where arithmetic says which pairs agree too well for strangers."""

import pandas as pd
import pytest
from pyspark.sql import functions as F

from undercount.engines.frames import from_driver
from undercount.overcoverage.spark.look_alikes import find_look_alikes
from undercount.registers.layout import ColumnSpec
from undercount.registers.spark.counts import draw_sample

RECORDS, SURNAMES = 4096, 64
FIELDS = [ColumnSpec("f0", "surname", "category"), ColumnSpec("f1", "town", "category")]


@pytest.mark.parametrize("placeholders", [512, 256, 128])
def test_a_placeholder_counts_for_no_more_than_its_rarity(spark_as_in_a_run, placeholders):
    """Among 4,096 records a pair needs 12 bits, and a surname gives 6.

    A placeholder adds 3, 4 or 5, so namesakes who have it are strangers. A real town, of 8 people,
    adds more than 7, and only two namesakes share one.
    """
    spark, key, copy = spark_as_in_a_run, pd.Series(range(RECORDS)), RECORDS - 1
    town = key.mask(key < placeholders, 0).mask(key == copy, copy - SURNAMES) // 8
    people = pd.DataFrame({"key": key, "f0": (key % SURNAMES).astype(str), "f1": town.astype(str)})
    records = from_driver(spark, people, "key long, f0 string, f1 string")
    sample = draw_sample(records, RECORDS, {item.column: F.col(item.column) for item in FIELDS}).result()
    rows = records.select(
        F.lit(1).alias("pattern"), F.lit("1").alias("stratum_key"), F.col("key").alias("key_0")
    )
    assert find_look_alikes([records], [sample], rows, FIELDS).result()["key"].tolist() == [
        copy - SURNAMES,
        copy,
    ]
