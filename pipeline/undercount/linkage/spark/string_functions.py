"""The string functions that comparisons need. Ours are built into Spark; a user's may need Splink's jar."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from undercount.engines.backends import backend_of, is_connect
from undercount.engines.session import jar_location
from undercount.errors import InputError, UndercountError
from undercount.linkage.model.fellegi_sunter import Comparison


@contextmanager
def similarity_functions(spark: SparkSession, comparisons: list[Comparison]) -> Iterator[None]:
    """Provides the functions that `comparisons` call, and tries doubtful ones on an executor first."""
    wanted, added = jar_functions(comparisons), []
    if wanted and not backend_of(spark).has_all_functions:
        raise InputError(
            f"a comparison calls {wanted[0][0]}, which needs Splink's similarity jar, and Sail loads no "
            "jars. Use the field's kind alone, a comparison by Levenshtein distance, or `engine: spark`"
        )
    try:
        for name, java_class, result_type in wanted:
            if not spark.catalog.functionExists(name):
                try:
                    spark.udf.registerJavaFunction(name, java_class, result_type)
                except PySparkException:
                    raise InputError(
                        f"a comparison calls {name}, which needs Splink's similarity jar. Start Spark with "
                        f"--jars {jar_location()}"
                    ) from None
                added.append(name)
        # Through Connect, any engine may be on the other side.
        if wanted or is_connect(spark):
            _try_out(spark, any(name == "jaro_winkler" for name, *_ in wanted))
        yield
    finally:
        for name in added:
            spark.sql(f"DROP TEMPORARY FUNCTION IF EXISTS {name}")


def jar_functions(comparisons: list[Comparison]) -> list[tuple[str, str, Any]]:
    """The name, class and result type of each that they call."""
    from splink.internals.spark.jar_location import get_scala_udfs

    called = {name.lower() for name in re.findall(r"(\w+)\(", json.dumps(comparisons))}
    return [udf for udf in get_scala_udfs() if udf[0].lower() in called]


def _try_out(spark: SparkSession, with_jar: bool) -> None:
    # Built from a row's own number, so that an executor must do the work.
    word = "concat('MARTHA', repeat('X', id))"
    checks = [f"levenshtein({word}, 'MARHTA', 2) = 2", f"levenshtein({word}, 'MARHTA', 1) = -1"]
    if with_jar:
        checks.append(f"jaro_winkler({word}, 'MARHTA') BETWEEN 0.95 AND 0.97")
    if not spark.range(0, 1, 1, 1).selectExpr(" AND ".join(checks)).collect()[0][0]:
        raise UndercountError("the string similarity functions give wrong answers on this Spark")
