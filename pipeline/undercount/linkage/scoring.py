"""Splink's comparison and prediction queries, run on Spark over pairs that stream out of the blocking join.

`Linker.predict` would store every blocked pair and then join both sides onto it again. Giving the same
queries the join itself means that a pair which scores low is never shuffled or written.
"""

import uuid
from typing import Any

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from splink import SettingsCreator
from splink.internals.comparison_vector_values import compute_comparison_vector_values_sql
from splink.internals.predict import predict_from_comparison_vectors_sqls_using_settings
from splink.internals.settings import Settings

from undercount.errors import InputError
from undercount.linkage.model import Model, Relatives
from undercount.registers.frames import first_line, kept_apart


def comparison_vectors(pairs: DataFrame, model: Model) -> DataFrame:
    """Splink's `gamma_` column for each comparison, beside the pair's keys and frequencies."""
    return _run(pairs, [_vectors_query(_settings(model))])


def score(pairs: DataFrame, model: Model, least: float, relatives: Relatives | None = None) -> DataFrame:
    """`record`, `row` and the match weight `score`, for the pairs that reach `least`.

    Splink weighs the same person against a stranger. With `relatives`, it is against either.
    """
    settings = _settings(model, retain_intermediate_calculation_columns=bool(relatives))
    queries = [_vectors_query(settings), *predict_from_comparison_vectors_sqls_using_settings(settings)]
    scored = _run(pairs, queries)
    weight = F.col("match_weight")
    if relatives:
        odds = F.lit(relatives.prior)
        for column, inherited in relatives.inherited.items():
            parts = [name for name in (f"mw_{column}", f"mw_tf_adj_{column}") if name in scored.columns]
            odds *= inherited * F.pow(2.0, F.expr(" + ".join(parts))) + (1 - inherited)
        weight -= F.log2(1 + odds)
    ends = F.col("unique_id_r").alias("record"), F.col("unique_id_l").alias("row")
    return scored.select(*ends, kept_apart(weight).alias("score")).where(F.col("score") >= least)


def _settings(model: Model, **changes: Any) -> Settings:
    return SettingsCreator(**model.splink_settings() | changes).get_settings("spark")


def _vectors_query(settings: Settings) -> dict[str, str]:
    sql = compute_comparison_vector_values_sql(settings._columns_to_select_for_comparison_vector_values)
    return {"sql": sql, "output_table_name": "__splink__df_comparison_vectors"}


def _run(pairs: DataFrame, queries: list[dict[str, str]]) -> DataFrame:
    spark, view = pairs.sparkSession, f"undercount_pairs_{uuid.uuid4().hex}"
    steps = ", ".join(f"{query['output_table_name']} AS ({query['sql']})" for query in queries)
    sql = f"WITH __splink__df_blocked AS (SELECT * FROM {view}), {steps} "
    pairs.createTempView(view)
    try:
        # Splink writes float8 for a double, and leaves it to a slow rewrite that we can do without.
        return spark.sql(
            f"{sql} SELECT * FROM {queries[-1]['output_table_name']}".replace("as float8)", "as double)")
        )
    except AnalysisException as error:
        raise InputError(f"fields: Spark cannot run a comparison: {first_line(error)}") from None
    finally:
        spark.catalog.dropTempView(view)
