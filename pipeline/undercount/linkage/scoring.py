"""Splink's comparison and prediction queries, run on Spark over pairs that stream out of the blocking join.

`Linker.predict` would store every blocked pair and then join both sides onto it again. Giving the same
queries the join itself means that a pair which scores low is never shuffled or written.
"""

import uuid

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from splink import SettingsCreator
from splink.internals.comparison_vector_values import compute_comparison_vector_values_sql
from splink.internals.predict import predict_from_comparison_vectors_sqls_using_settings
from splink.internals.settings import Settings

from undercount.errors import InputError
from undercount.linkage.model import Model
from undercount.registers.frames import first_line, kept_apart


def comparison_vectors(pairs: DataFrame, model: Model) -> DataFrame:
    """Splink's `gamma_` column for each comparison, beside the pair's keys and frequencies."""
    return _run(pairs, [_vectors_query(_settings(model))])


def score(pairs: DataFrame, model: Model, least: float) -> DataFrame:
    """`record`, `row` and the match weight `score`, for the pairs that reach `least`."""
    settings = _settings(model)
    queries = [_vectors_query(settings), *predict_from_comparison_vectors_sqls_using_settings(settings)]
    return (
        _run(pairs, queries)
        .select(
            F.col("unique_id_r").alias("record"),
            F.col("unique_id_l").alias("row"),
            kept_apart(F.col("match_weight")).alias("score"),
        )
        .where(F.col("score") >= least)
    )


def _settings(model: Model) -> Settings:
    return SettingsCreator(**model.splink_settings()).get_settings("spark")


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
