"""What a step decided for each record, as it is stored and as the report shows it."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import to_driver
from undercount.exchange.summaries import ScoreHistogram
from undercount.linkage.trusted import TRUSTED_SCORE

DECISIONS = "record long, row long, score double, margin double"


def score_histogram(decisions: DataFrame) -> ScoreHistogram:
    bins = F.least(F.floor("score"), F.lit(TRUSTED_SCORE)).alias("from")
    table = to_driver(
        decisions.groupBy(bins).agg(
            F.count("row").alias("linked"), F.count_if(F.col("row").isNull()).alias("unlinked")
        )
    )
    certain = table["from"] >= TRUSTED_SCORE
    scored = table[~certain].sort_values("from")
    return ScoreHistogram.from_dict(
        scored.to_dict("list") | {"trusted": int(table.loc[certain, "linked"].sum())}
    )
