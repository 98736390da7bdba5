"""The SQL settings that a run needs while it lasts, on a session of its own or on the caller's."""

from collections.abc import Mapping

from pyspark.sql import SparkSession

from undercount.engines.spark_logs import QuietLogs
from undercount.errors import InputError

REQUIRED_SETTINGS = {
    # In ANSI mode a failed cast prints the value, which may be personal, and hashes may not overflow.
    "spark.sql.ansi.enabled": "false",
    "spark.sql.caseSensitive": "false",
    "spark.sql.execution.arrow.pyspark.enabled": "true",
    "spark.sql.legacy.timeParserPolicy": "CORRECTED",
    # Spark can only tell that a row is malformed when it parses all of it.
    "spark.sql.csv.parser.columnPruning.enabled": "false",
    "spark.sql.csv.filterPushdown.enabled": "false",
    "spark.sql.sources.partitionColumnTypeInference.enabled": "false",
    # Either would drop rows without a word.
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


class SessionSettings:
    """Changes a session's SQL settings, and can put every one back."""

    PREFERABLE = (*PREFERRED_SETTINGS, "spark.sql.shuffle.partitions", "spark.sql.adaptive.enabled")

    def __init__(self, spark: SparkSession, chosen: Mapping[str, str]) -> None:
        if not hasattr(spark, "_jsparkSession") or "connect" in type(spark).__module__:
            raise InputError("Spark Connect is not supported; pass a classic SparkSession")
        self._spark = spark
        self._before: dict[str, str | None] = {}
        self._users = {key for key in self.PREFERABLE if spark.conf.get(key, None) is not None} | set(chosen)
        self._logs = QuietLogs(spark)
        for key, value in chosen.items():
            if spark.conf.isModifiable(key):
                self._set(key, value)
        for key, value in REQUIRED_SETTINGS.items():
            self._set(key, value)
        for key, value in PREFERRED_SETTINGS.items():
            self.prefer(key, value)

    def prefer(self, key: str, value: str) -> None:
        """Sets what the user has not set."""
        if key not in self._users:
            self._set(key, value)

    def restore(self) -> None:
        self._logs.restore()
        for key, value in self._before.items():
            if value is None:
                self._spark.conf.unset(key)
            else:
                self._spark.conf.set(key, value)

    def _set(self, key: str, value: str) -> None:
        if key not in self._before:
            self._before[key] = self._spark.conf.get(key, None)
        self._spark.conf.set(key, value)
