"""Starting Spark, and the SQL settings that a run needs while it lasts."""

import atexit
import contextlib
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from pyspark import SparkContext
from pyspark.sql import SparkSession

from undercount.errors import InputError, UndercountError
from undercount.runs.java import java_environment

_HEAP_SHARE = 0.45
_HOT_CODE_ONLY = [
    "-XX:Tier4InvocationThreshold=100000",
    "-XX:Tier4MinInvocationThreshold=10000",
    "-XX:Tier4CompileThreshold=200000",
    "-XX:Tier4BackEdgeThreshold=300000",
    "-XX:MaxInlineLevel=6",
    "-XX:FreqInlineSize=120",
    "-XX:InlineSmallCode=1000",
]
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
}
PREFERRED_SETTINGS = {
    # Sizes on disk mislead once rows are exploded by blocking; what should be broadcast is marked.
    "spark.sql.autoBroadcastJoinThreshold": "-1",
    "spark.sql.broadcastTimeout": "3600",
    # Inferred filters repeat costly expressions, and working them out slows planning.
    "spark.sql.constraintPropagation.enabled": "false",
}


def start_spark(
    settings: Mapping[str, str] | None = None,
    *,
    log: Path | None = None,
    scratch: str | None = None,
    small: bool = False,
) -> SparkSession:
    """A session on the master that `settings` or spark-submit names; else a local one, sized to the machine.

    What Java prints goes to `log`. A local Spark keeps its shuffle files in `scratch`. For a `small` job
    it does without Java's optimising compiler, which would cost more than it saves.
    """
    settings = dict(settings or {})
    if os.environ.get("SPARK_REMOTE") or settings.get("spark.remote"):
        raise InputError("Spark Connect is not supported; run undercount through spark-submit")
    submitted = "PYSPARK_GATEWAY_PORT" in os.environ
    defaults = {
        "spark.app.name": "undercount",
        "spark.ui.showConsoleProgress": "false",
        # It costs several calls into Java for every column expression.
        "spark.python.sql.dataFrameDebugging.enabled": "false",
        # With it, executors ask the driver for every class that generated code might name.
        "spark.sql.artifact.isolation.enabled": "false",
    }
    environment: dict[str, str] = {}
    if not submitted:
        folder = Path(tempfile.mkdtemp(prefix="undercount-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        environment = java_environment(folder) | {
            "PYSPARK_PYTHON": os.environ.get("PYSPARK_PYTHON", sys.executable)
        }
        defaults["spark.sql.warehouse.dir"] = str(folder / "warehouse")
        if settings.setdefault("spark.master", "local[*]").startswith("local"):
            defaults |= _local_settings(scratch, small)
            environment["SPARK_LOCAL_IP"] = "127.0.0.1"
    builder = SparkSession.builder.config(map={**defaults, **settings})
    try:
        with _environment(environment), _java_output_to(log):
            spark = builder.getOrCreate()
    except Exception as error:
        reason = str(getattr(error, "java_exception", error)).strip().splitlines()[0]
        raise UndercountError(f"Spark did not start: {reason}" + f" (see {log})" * bool(log)) from None
    spark.sparkContext.setLogLevel(settings.get("spark.log.level", "WARN"))
    # PySpark would look this class up afresh, through every jar, for each function that it calls.
    functions = "org.apache.spark.sql.functions"
    setattr(spark._jvm, functions, getattr(spark._jvm, functions))
    return spark


def _local_settings(scratch: str | None, small: bool) -> dict[str, str]:
    options = [
        "-XX:+UseParallelGC",
        "-XX:-UsePerfData",
        # Java leaves very long methods uncompiled by default, and Spark generates many.
        "-XX:-DontCompileHugeMethods",
        "-XX:ReservedCodeCacheSize=512m",
        # The optimising compiler competes for the cores, so it gets only the hottest code, or none.
        *(["-XX:TieredStopAtLevel=1"] if small else _HOT_CODE_ONLY),
    ]
    return {
        "spark.driver.memory": f"{max(int(_memory_bytes() * _HEAP_SHARE) >> 20, 1024)}m",
        "spark.driver.defaultJavaOptions": " ".join(options),
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.sql.codegen.cache.maxEntries": "500",
        "spark.sql.codegen.useIdInClassName": "false",
        **({"spark.local.dir": scratch} if scratch and "," not in scratch else {}),
    }


def _memory_bytes() -> int:
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for container_limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(container_limit).read_text()))
    return min(limits)


@contextlib.contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@contextlib.contextmanager
def _java_output_to(log: Path | None) -> Iterator[None]:
    """Java inherits our output streams as they are while it is launched, and keeps them."""
    if log is None or SparkContext._gateway is not None:
        yield
        return
    sys.stdout.flush()
    sys.stderr.flush()
    saved = {stream: os.dup(stream) for stream in (1, 2)}
    try:
        with log.open("ab") as file:
            for stream in saved:
                os.dup2(file.fileno(), stream)
        yield
    finally:
        for stream, original in saved.items():
            os.dup2(original, stream)
            os.close(original)


class SessionSettings:
    """Changes a session's SQL settings, and can put every one back."""

    PREFERABLE = (*PREFERRED_SETTINGS, "spark.sql.shuffle.partitions", "spark.sql.adaptive.enabled")

    def __init__(self, spark: SparkSession, chosen: Mapping[str, str]) -> None:
        if not hasattr(spark, "_jsparkSession") or "connect" in type(spark).__module__:
            raise InputError("Spark Connect is not supported; pass a classic SparkSession")
        self._spark = spark
        self._before: dict[str, str | None] = {}
        self._users = {key for key in self.PREFERABLE if spark.conf.get(key, None) is not None} | set(chosen)
        self._silenced = [logger for logger in _query_loggers() if not logger.disabled]
        for logger in self._silenced:
            logger.disabled = True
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
        for logger in self._silenced:
            logger.disabled = False
        for key, value in self._before.items():
            if value is None:
                self._spark.conf.unset(key)
            else:
                self._spark.conf.set(key, value)

    def _set(self, key: str, value: str) -> None:
        if key not in self._before:
            self._before[key] = self._spark.conf.get(key, None)
        self._spark.conf.set(key, value)


def _query_loggers() -> list[logging.Logger]:
    """Spark 4 prints each failed query's whole error through these, with any value that caused it."""
    try:
        from pyspark.logger import PySparkLogger
    except ImportError:
        return []
    return [PySparkLogger.getLogger(f"{kind}QueryContextLogger") for kind in ("DataFrame", "SQL")]
