"""How each link of the combined file was made."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.linkage.spark.given import LOWEST_SCORE, unless_given
from undercount.linkage.spark.trusted import TRUSTED_SCORE
from undercount.schemas.bands import TRUSTED

# Scores are given to a thousandth of a bit, as engines differ in the last digits of a logarithm.
_PARTS = 1000
_GIVEN = "given"


def with_link_details(rows: DataFrame, decisions: DataFrame, step: int) -> DataFrame:
    """Adds `score_<step>` and `linked_by_<step>`. Trusted links and some given ones have no match weight."""
    score = F.col("score")
    is_scored = (score > LOWEST_SCORE) & (score < TRUSTED_SCORE)
    method = unless_given(decisions, F.when(is_scored, "model").otherwise(TRUSTED), _GIVEN)
    links = decisions.where("row IS NOT NULL").select(
        "row",
        F.when(is_scored, F.floor(score * _PARTS + 0.5).cast("double") / _PARTS).alias(f"score_{step}"),
        method.alias(f"linked_by_{step}"),
    )
    return rows.join(links.hint("shuffle_hash"), "row", "left")
