"""Spark and storage for one run. Spark starts only when something needs it."""

import importlib
import logging
import math
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

from undercount.config import Config
from undercount.engines.storage import LocalStorage, Storage
from undercount.files.paths import is_remote

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from undercount.engines.sql_settings import SessionSettings

logger = logging.getLogger(__name__)

_ROWS_PER_PARTITION = 400_000
_SLOW_IMPORTS = ("splink", "statsmodels.genmod.generalized_linear_model")
_FEW_WAVES = 8
_SMALL_INPUT_BYTES = 12e6


class Engine:
    def __init__(self, config: Config, given: "SparkSession | None") -> None:
        self.log: Path | None = None
        self.local_scratch: str | None = None
        self.input_bytes: float = math.inf
        self._config = config
        self._spark = given
        self._settings: SessionSettings | None = None
        self._owned = False

    @property
    def started(self) -> bool:
        return self._settings is not None

    @property
    def spark(self) -> "SparkSession":
        from pyspark import SparkContext
        from pyspark.sql import SparkSession

        from undercount.engines.sql_settings import SessionSettings

        if self._spark is None and SparkContext._active_spark_context is not None:
            self._spark = SparkSession.builder.getOrCreate()
        if self._spark is None:
            self._spark, self._owned = self._start(), True
        if self._settings is None:
            self._settings = SessionSettings(self._spark, self._config.spark)
        return self._spark

    def storage(self, path: str) -> Storage:
        if not is_remote(path):
            return LocalStorage()
        from undercount.engines.storage_hadoop import HadoopStorage

        return HadoopStorage(self.spark)

    def expect_rows(self, rows: float) -> None:
        """Sizes the partitions for shuffles of about this many rows."""
        cores = self.spark.sparkContext.defaultParallelism
        assert self._settings
        waves = math.ceil(max(rows, 1) / _ROWS_PER_PARTITION / cores)
        self._settings.prefer("spark.sql.shuffle.partitions", str(waves * cores))
        # Replanning between stages costs more than it can save on a small job, and unbalances its few tasks.
        self._settings.prefer("spark.sql.adaptive.enabled", str(waves > _FEW_WAVES).lower())

    def close(self) -> None:
        if self._owned and self._spark:
            self._spark.stop()
        elif self._settings:
            self._settings.restore()

    def _start(self) -> "SparkSession":
        from undercount.engines.session import jar_location, start_spark

        settings = dict(self._config.spark)
        may_need_jar = any(field.comparison for field in self._config.fields.values())
        if may_need_jar and "PYSPARK_GATEWAY_PORT" not in os.environ:
            settings["spark.jars"] = ",".join(filter(None, [settings.get("spark.jars"), jar_location()]))
        logger.info("Starting Spark")
        # Java takes seconds to start, in which Python would otherwise stand idle.
        with ThreadPoolExecutor(1) as pool:
            pool.map(importlib.import_module, _SLOW_IMPORTS)
            return start_spark(
                settings,
                log=self.log,
                scratch=self.local_scratch,
                small=self.input_bytes <= _SMALL_INPUT_BYTES,
            )
