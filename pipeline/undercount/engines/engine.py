"""Spark and storage for one run. Spark starts only when something needs it."""

import contextlib
import importlib
import logging
import math
import os
import sys
import uuid
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from undercount.config import Config
from undercount.errors import InputError
from undercount.files.paths import is_remote
from undercount.storage.base import LocalStorage, Storage
from undercount.storage.hdfs import HdfsStorage, is_reached_natively
from undercount.storage.permissions import close_local_folders, close_through_hadoop

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from undercount.engines.backends import Classic
    from undercount.engines.sql_settings import SessionSettings

logger = logging.getLogger(__name__)

ROWS_PER_PARTITION = 400_000
_SLOW_IMPORTS = ("splink", "statsmodels.genmod.generalized_linear_model")
_FEW_PARTITIONS = 40
_SMALL_INPUT_BYTES = 12e6


class Engine:
    """It takes the caller's session, else the configuration's engine or address, else an active session."""

    def __init__(self, config: Config, given: "SparkSession | None") -> None:
        self.log: Path | None = None
        self.scratch: str | None = None
        """In the run folder."""
        self.input_bytes: float = math.inf
        self.versions: dict[str, str] = {}
        """Asked for at the start, as the manifest of a failed run cannot count on an answer."""
        self._config = config
        self._own_sail = given is None and config.engine == "sail"
        self._remote = config.spark.get("spark.remote")
        self._given = given or (None if self._own_sail or self._remote else _active_session())
        self._remote = self._remote or os.environ.get("SPARK_REMOTE")
        self._running: tuple[SparkSession, SessionSettings] | None = None
        self._stack = contextlib.ExitStack()

    @property
    def started(self) -> bool:
        return self._running is not None

    @property
    def spark(self) -> "SparkSession":
        return self._session()[0]

    @property
    def backend(self) -> "Classic":
        from undercount.engines.backends import backend_of

        return backend_of(self.spark)

    def storage(self, path: str) -> Storage:
        if not is_remote(path):
            return LocalStorage()
        if self._is_connect:
            return self._hdfs_storage if is_reached_natively(path) else self._arrow_storage
        return self._hadoop_storage

    def close_remote_folder(self, folder: str, ours: Collection[str]) -> None:
        """Arrow, through which Connect's client reaches other stores, knows no permissions."""
        if not self._is_connect:
            close_through_hadoop(self.spark, folder, ours)
        elif is_reached_natively(folder):
            self._hdfs_storage.close_folder(folder, ours)

    def expect_rows(self, rows: float) -> None:
        """Sizes the partitions for shuffles of about this many rows."""
        settings, cores = self._session()[1], self._cores
        filled = max(rows, 1) / ROWS_PER_PARTITION
        settings.prefer("spark.sql.shuffle.partitions", str(math.ceil(filled / cores) * cores))
        # Replanning between stages costs more than it can save on a small job, and unbalances its few tasks.
        # A large one needs it however many cores there are, as only that splits a join's crowded partition.
        settings.prefer("spark.sql.adaptive.enabled", str(filled > _FEW_PARTITIONS).lower())

    @contextlib.contextmanager
    def in_short_methods(self) -> Iterator[None]:
        """Java hardly compiles a method of over 8,000 bytes, so Spark is to split such code up.

        The candidate searches do not use this, as their long arrays of keys would not be compiled at all.
        """
        from undercount.engines.sql_settings import METHOD_LIMIT

        settings = self._session()[1]
        settings.prefer(METHOD_LIMIT, "8000")
        yield
        settings.prefer(METHOD_LIMIT, "65535")

    def close(self) -> None:
        self._stack.close()

    @cached_property
    def _cores(self) -> int:
        return self.backend.cores

    @cached_property
    def _arrow_storage(self) -> Storage:
        from undercount.storage.arrow import ArrowStorage

        return ArrowStorage(self._config.spark)

    @cached_property
    def _hadoop_storage(self) -> Storage:
        """One for the whole run, as it waits only for a store that has answered it before."""
        from undercount.storage.spark.hadoop import HadoopStorage

        return HadoopStorage(self.spark)

    @cached_property
    def _hdfs_storage(self) -> HdfsStorage:
        return HdfsStorage(self._config.spark)

    @property
    def _is_connect(self) -> bool:
        if self._given is None:
            return self._own_sail or bool(self._remote)
        from undercount.engines.backends import is_connect

        return is_connect(self._given)

    def _session(self) -> "tuple[SparkSession, SessionSettings]":
        if self._running is None:
            from undercount.engines.cluster_writes import check_shared_disk, is_cluster
            from undercount.engines.connect import check_client, column_functions
            from undercount.engines.sql_settings import SessionSettings

            if self._is_connect:
                check_client()
            self._stack.enter_context(column_functions(connect=self._is_connect))
            spark = self._given or self._start()
            self._running = spark, SessionSettings(spark, self._config.spark)
            self._stack.callback(self._running[1].restore)
            self.versions = {self.backend.name: self.backend.version}
            if not self._is_connect:
                close_local_folders(spark)
                if self.scratch and not is_remote(self.scratch) and is_cluster(spark):
                    check_shared_disk(spark, self.scratch)
            elif self.scratch:
                self._check_reach(self.scratch)
        return self._running

    def _start(self) -> "SparkSession":
        from undercount.engines.connect import connected, local_server
        from undercount.engines.sail import sail_server
        from undercount.engines.session import jar_location, start_spark

        settings, enter = dict(self._config.spark), self._stack.enter_context
        scratch = f"{self.scratch}/spark" if self.scratch and not is_remote(self.scratch) else None
        if self._own_sail:
            logger.info("Starting Sail")
            return enter(connected(enter(sail_server(settings, scratch)), patient=False))
        if self._remote and not self._remote.startswith("local"):
            logger.info("Connecting to Spark")
            return enter(connected(self._remote))
        may_need_jar = any(field.comparison for field in self._config.fields.values())
        if may_need_jar and "PYSPARK_GATEWAY_PORT" not in os.environ:
            settings["spark.jars"] = ",".join(filter(None, [settings.get("spark.jars"), jar_location()]))
        logger.info("Starting Spark")
        small = self.input_bytes <= _SMALL_INPUT_BYTES
        # Java takes seconds to start, in which Python would otherwise stand idle.
        with ThreadPoolExecutor(1) as pool:
            pool.map(importlib.import_module, _SLOW_IMPORTS)
            if self._remote:
                server = local_server(self._remote, settings, log=self.log, scratch=scratch, small=small)
                return enter(connected(enter(server), patient=False))
            spark = start_spark(settings, log=self.log, scratch=scratch, small=small)
        self._stack.callback(spark.stop)
        return spark

    def _check_reach(self, scratch: str) -> None:
        """A server with a disk of its own would keep the records there, where the run cannot find them."""
        self.storage(scratch).write(path := f"{scratch}/{uuid.uuid4().hex}", b"?")
        if not self.backend.sees(path, 1):
            raise InputError(
                f"the Spark Connect server cannot read {scratch.partition('/work/scratch/')[0]}. Give an "
                "--out that both it and this machine can reach, such as a URI on an object store"
            )


def _active_session() -> "SparkSession | None":
    if "pyspark" not in sys.modules:
        return None
    from pyspark import SparkContext
    from pyspark.sql import SparkSession
    from pyspark.sql.utils import is_remote as uses_connect

    from undercount.engines.session import environment

    if uses_connect():
        return SparkSession.getActiveSession()
    with environment({"SPARK_REMOTE": None}):
        return SparkSession.builder.getOrCreate() if SparkContext._active_spark_context else None
