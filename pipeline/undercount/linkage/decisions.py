"""What a step decided for each record, as it is stored and as the report shows it."""

from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import to_driver
from undercount.linkage.trusted import TRUSTED_SCORE

DECISIONS = "record long, row long, score double, margin double"


def score_histogram(decisions: DataFrame) -> dict[str, Any]:
    """Records by their score, in bins one bit wide that start at `from`, and the links that have no score."""
    bins = F.least(F.floor("score"), F.lit(TRUSTED_SCORE)).alias("from")
    table = to_driver(
        decisions.groupBy(bins).agg(
            F.count("row").alias("linked"), F.count_if(F.col("row").isNull()).alias("unlinked")
        )
    )
    certain = table["from"] >= TRUSTED_SCORE
    return table[~certain].sort_values("from").to_dict("list") | {
        "trusted": int(table.loc[certain, "linked"].sum())
    }
