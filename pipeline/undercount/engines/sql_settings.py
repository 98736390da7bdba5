"""The SQL settings that a run asks for while it lasts. It gives the same result where they are refused."""

import contextlib
import logging
from collections.abc import Mapping

from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import SparkSession

from undercount.engines.backends import is_connect, setting
from undercount.engines.spark_logs import QuietLogs

logger = logging.getLogger(__name__)

OVERRIDING_SETTINGS = {
    # In ANSI mode a failed cast in a user's SQL stops the run, and Spark logs the value.
    "spark.sql.ansi.enabled": "false",
    "spark.sql.caseSensitive": "false",
    "spark.sql.execution.arrow.pyspark.enabled": "true",
    "spark.sql.legacy.timeParserPolicy": "CORRECTED",
    # Spark can only tell that a row is malformed when it parses all of it.
    "spark.sql.csv.parser.columnPruning.enabled": "false",
    "spark.sql.csv.filterPushdown.enabled": "false",
    "spark.sql.sources.partitionColumnTypeInference.enabled": "false",
    # Either would drop a table's rows without a word.
    "spark.sql.files.ignoreCorruptFiles": "false",
    "spark.sql.files.ignoreMissingFiles": "false",
    # Timestamps and old dates as they were written.
    "spark.sql.legacy.parquet.nanosAsLong": "true",
    "spark.sql.parquet.inferTimestampNTZ.enabled": "true",
    "spark.sql.parquet.datetimeRebaseModeInRead": "CORRECTED",
    "spark.sql.parquet.int96RebaseModeInRead": "CORRECTED",
    "spark.sql.parquet.datetimeRebaseModeInWrite": "CORRECTED",
    "spark.sql.parquet.int96RebaseModeInWrite": "CORRECTED",
}
PREFERRED_SETTINGS = {
    # Sizes on disk mislead once rows are exploded by blocking; what should be broadcast is marked.
    "spark.sql.autoBroadcastJoinThreshold": "-1",
    "spark.sql.broadcastTimeout": "3600",
    # Inferred filters repeat costly expressions, and working them out slows planning.
    "spark.sql.constraintPropagation.enabled": "false",
}
METHOD_LIMIT = "spark.sql.codegen.hugeMethodLimit"


class SessionSettings:
    """Changes a session's SQL settings, and can put every one back."""

    PREFERABLE = (
        *PREFERRED_SETTINGS,
        "spark.sql.shuffle.partitions",
        "spark.sql.adaptive.enabled",
        METHOD_LIMIT,
    )

    def __init__(self, spark: SparkSession, chosen: Mapping[str, str]) -> None:
        self._spark = spark
        self._before: dict[str, str | None] = {}
        self._asked: dict[str, str] = {}
        self._users = {key for key in self.PREFERABLE if setting(spark, key) is not None} | set(chosen)
        self._logs = QuietLogs(spark)
        for key, value in chosen.items():
            # A Connect session takes Hadoop's settings without their prefix, and has no other way to them.
            if is_connect(spark) and key.startswith("spark.hadoop."):
                self._set(key.removeprefix("spark.hadoop."), value)
            elif self._is_modifiable(key):
                self._set(key, value, chosen=True)
        for key, value in OVERRIDING_SETTINGS.items():
            self._set(key, value)
        for key, value in PREFERRED_SETTINGS.items():
            self.prefer(key, value)

    def prefer(self, key: str, value: str) -> None:
        """Sets what the user has not set."""
        if key not in self._users:
            self._set(key, value)

    def restore(self) -> None:
        # A session that has been lost needs nothing put back, and the cause is on its way up.
        with contextlib.suppress(Exception):
            self._logs.restore()
            for key, value in self._before.items():
                # One refusal must not keep the others from being put back.
                with contextlib.suppress(AnalysisException):
                    if value is None:
                        self._spark.conf.unset(key)
                    else:
                        self._spark.conf.set(key, value)

    def _is_modifiable(self, key: str) -> bool:
        try:
            return self._spark.conf.isModifiable(key)
        except PySparkException:
            return key.startswith("spark.sql.")

    def _set(self, key: str, value: str, *, chosen: bool = False) -> None:
        if self._asked.get(key) == value:
            return
        self._asked[key], before = value, setting(self._spark, key)
        try:
            self._spark.conf.set(key, value)
        except PySparkException:
            if chosen and not is_connect(self._spark):
                raise
            logger.log(logging.WARNING if chosen else logging.DEBUG, "Spark refuses the setting %s", key)
        else:
            self._before.setdefault(key, before)
