"""Splink's comparison and prediction queries, run on Spark over pairs that stream out of the blocking join.

`Linker.predict` would store every blocked pair and then join both sides onto it again. Giving the same
queries the join itself means that a pair which scores low is never shuffled or written.
"""

import operator
from functools import reduce

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import UNUSABLE_SQL, analysed, first_line, kept_apart
from undercount.errors import InputError
from undercount.matching.model import (
    Comparison,
    Model,
    Relatives,
    SplinkSettings,
    level_weight,
    scored_levels,
)
from undercount.matching.splink_sql import splink_sql


def comparison_vectors(pairs: DataFrame, model: Model) -> DataFrame:
    """Splink's `gamma_` column for each comparison, beside the pair's keys and frequencies."""
    return _run(pairs, model.splink_settings(), scored=False)


def score(
    pairs: DataFrame,
    model: Model,
    least: float,
    relatives: Relatives | None = None,
    *,
    agreement: bool = False,
) -> DataFrame:
    """`record`, `row` and the match weight `score`, for the pairs that reach `least`.

    W = log2(prior odds) + the sum of log2(m / u) (Fellegi and Sunter 1969). With `relatives` it is
    W - log2(1 + S), the odds against a stranger or a relative. With `agreement`, `agrees` says whether
    every field is at its weightiest level. Manual: linkage.md#the-match-weight
    """
    settings = model.splink_settings()
    settings["retain_intermediate_calculation_columns"] = bool(relatives) or agreement
    scored = _run(pairs, settings, scored=True)
    weight = F.col("match_weight")
    if relatives:
        odds = F.lit(relatives.prior)
        for column, inherited in relatives.inherited.items():
            parts = [name for name in (f"mw_{column}", f"mw_tf_adj_{column}") if name in scored.columns]
            odds *= inherited * F.pow(2.0, F.expr(" + ".join(parts))) + (1 - inherited)
        weight -= F.log2(1 + odds)
    ends = F.col("unique_id_r").alias("record"), F.col("unique_id_l").alias("row")
    more = [reduce(operator.and_, map(_at_best, model.comparisons)).alias("agrees")] if agreement else []
    return scored.select(*ends, kept_apart(weight).alias("score"), *more).where(F.col("score") >= least)


def _at_best(comparison: Comparison) -> Column:
    best = max(map(level_weight, scored_levels(comparison)))
    return F.col(f"mw_{comparison['output_column_name']}") > best - 1e-6


def _run(pairs: DataFrame, settings: SplinkSettings, *, scored: bool) -> DataFrame:
    # Spark puts the frame in place of its name in braces, so other braces are doubled.
    sql = splink_sql(settings, "spark", "SELECT * FROM __pairs__", scored=scored)
    sql = sql.replace("{", "{{").replace("}", "}}").replace("__pairs__", "{pairs}", 1)
    try:
        return analysed(pairs.sparkSession.sql(sql, pairs=pairs))
    except UNUSABLE_SQL as error:
        raise InputError(f"fields: Spark cannot run a comparison: {first_line(error)}") from None
