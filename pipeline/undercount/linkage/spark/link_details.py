"""How each link of the combined file was made."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.linkage.spark.trusted import TRUSTED_SCORE
from undercount.schemas.bands import TRUSTED

# Scores are given to a thousandth of a bit, as engines differ in the last digits of a logarithm.
_PARTS = 1000
_GIVEN = "given"


def with_link_details(rows: DataFrame, decisions: DataFrame, step: int) -> DataFrame:
    """Adds `score_<step>` and `linked_by_<step>`. A trusted link has no match weight."""
    method = f"linked_by_{step}"
    by_model = F.col("score") < TRUSTED_SCORE
    links = decisions.where("row IS NOT NULL").select(
        "row",
        F.when(by_model, F.floor(F.col("score") * _PARTS + 0.5).cast("double") / _PARTS).alias(
            f"score_{step}"
        ),
        F.when(by_model, "model").otherwise(TRUSTED).alias(method),
    )
    rows = rows.join(links.hint("shuffle_hash"), "row", "left")
    # The bands of links that were made elsewhere begin with this word.
    return rows.withColumn(
        method, F.when(F.col(f"band_{step}").startswith(_GIVEN), _GIVEN).otherwise(F.col(method))
    )
