"""Settings that an engine reads only as it starts: whether a session has them, and what to say if not."""

import logging
import re
from typing import Any, cast

from pyspark.sql import SparkSession

from undercount.engines.backends import Sail, backend_of, is_connect, setting
from undercount.engines.connect import has_own_server
from undercount.engines.store_settings import S3_PREFIX
from undercount.errors import InputError

logger = logging.getLogger(__name__)

HADOOP = "spark.hadoop."
_PROTECTS = re.compile(r"(?i)encrypt|authenticate$|crypto\.enabled|ssl\..*enabled|acls\.enable|assumed\.role")
# Java is launched with these, which under spark-submit is before the configuration is read.
_OF_THE_LAUNCH = re.compile(r"spark\.driver\.(memory|extra\w+|defaultJavaOptions)|spark\.jars\.packages")
_OF_PATHS = ("spark.jars", "spark.files", "spark.sql.warehouse.dir")


def is_in_force(spark: SparkSession, key: str, value: str) -> bool:
    if key == "spark.remote":
        return is_connect(spark)
    if isinstance(backend_of(spark), Sail):
        return has_own_server(spark) and (key == "spark.driver.memory" or key.startswith(S3_PREFIX))
    if is_connect(spark):
        return has_own_server(spark) or _agrees(key, value, setting(spark, key))
    # Not the session's own view: it shows whatever a later `getOrCreate` was given, to no effect.
    if key.startswith(HADOOP):
        found = spark._jsparkSession.sessionState().newHadoopConf().getRaw(key.removeprefix(HADOOP))
    elif _OF_THE_LAUNCH.fullmatch(key):
        found = cast(Any, spark._jvm).java.lang.System.getProperty(key)
    elif key.startswith("spark.sql."):
        found = setting(spark, key)
    else:
        found = spark._jsparkSession.sparkContext().conf().get(key, None)
    return _agrees(key, value, found)


def report_unheeded(key: str, value: str, reason: str) -> None:
    """A warning; but a run does not go on without protection that it was asked for."""
    if _PROTECTS.search(key) and value.lower() not in ("", "false"):
        raise InputError(f"{key} would have no effect: {reason}. Start Spark with it, or remove it")
    logger.warning("Warning: %s has no effect: %s", key, reason)


def _agrees(key: str, wanted: str, found: str | None) -> bool:
    if found is None:
        return False
    # Spark adds options of its own, and fills in a port that it has chosen.
    if key.endswith("JavaOptions"):
        return wanted in found
    if key.endswith(".port") and wanted == "0":
        return True
    if key in _OF_PATHS:
        # Spark makes URIs of paths, and a run may add a jar.
        return _last_names(wanted) <= _last_names(found)
    return found == wanted


def _last_names(paths: str) -> set[str]:
    return {path.strip().rstrip("/").rpartition("/")[2] for path in paths.split(",")}
