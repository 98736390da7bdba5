"""Keeps what Spark says of a failed task out of its logs while a run lasts, as that can quote a row."""

import contextlib
import logging
import time
from typing import Any, cast

from pyspark.sql import SparkSession

# These speak of the cluster and of generated code, and never see a row.
_HARMLESS = [
    f"org.apache.spark.{name}"
    for name in (
        "deploy", "rpc", "network", "memory", "HeartbeatReceiver", "scheduler.cluster",
        "scheduler.TaskSchedulerImpl", "sql.catalyst.expressions.codegen",
    )
]  # fmt: skip
_MOST_WAITS, _WAIT_SECONDS = 50, 0.1


class QuietLogs:
    def __init__(self, spark: SparkSession) -> None:
        self._spark = spark
        self._silenced = [logger for logger in _query_loggers() if not logger.disabled]
        for logger in self._silenced:
            logger.disabled = True
        self._level, self._added = None, []
        # A platform may log through something else, and a Connect server's logs are out of reach.
        with contextlib.suppress(Exception):
            self._log4j = cast(Any, spark._jvm).org.apache.logging.log4j
            settings = self._log4j.LogManager.getContext(False).getConfiguration()
            self._added = [name for name in _HARMLESS if settings.getLoggerConfig(name).getName() != name]
            self._level = settings.getRootLogger().getLevel()
            for name in self._added:
                self._log4j.core.config.Configurator.setLevel(name, self._level)
            self._log4j.core.config.Configurator.setRootLevel(self._log4j.Level.OFF)

    def restore(self) -> None:
        for logger in self._silenced:
            logger.disabled = False
        if self._level is not None:
            self._await_tasks()
            settings = self._log4j.LogManager.getContext(False).getConfiguration()
            for name in self._added:
                settings.removeLogger(name)
            self._log4j.core.config.Configurator.setRootLevel(self._level)

    def _await_tasks(self) -> None:
        """The other tasks of a failed job repeat its message as they end."""
        tracker = self._spark._jsparkSession.sparkContext().statusTracker()
        for _ in range(_MOST_WAITS):
            if not any(executor.numRunningTasks() for executor in tracker.getExecutorInfos()):
                return
            time.sleep(_WAIT_SECONDS)


def silence_executors(spark: SparkSession) -> None:
    """For a session of our own. From Spark 4 executors take over a level, but not single loggers' levels."""
    spark.sparkContext.setLogLevel("OFF")
    log4j = cast(Any, spark._jvm).org.apache.logging.log4j
    log4j.core.config.Configurator.setRootLevel(log4j.Level.WARN)


def _query_loggers() -> list[logging.Logger]:
    """Spark 4 prints each failed query's whole error through these."""
    try:
        from pyspark.logger import PySparkLogger
    except ImportError:
        return []
    return [PySparkLogger.getLogger(f"{kind}QueryContextLogger") for kind in ("DataFrame", "SQL")]
