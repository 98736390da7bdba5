"""How classic Spark, Spark Connect and Sail differ. All else is written once, against the DataFrame API."""

import atexit
import contextlib
import functools
import math
import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Callable, Sequence
from urllib.parse import quote

import pyarrow as pa
import pyarrow.parquet as pq
from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame, DataFrameReader, GroupedData, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import to_arrow_schema

from undercount.engines.cluster_writes import check_stored, is_cluster, troubled_stages
from undercount.engines.shallow import in_pairs
from undercount.errors import InputError
from undercount.files.paths import is_remote
from undercount.storage.base import Storage
from undercount.storage.store_settings import check_writing
from undercount_udfs.numbers import as_java_prints, without_exponent
from undercount_udfs.portable import cast_or_null

_UP_TO_THE_LAST = re.compile(r"(?s)/.*[\x00-\x1f\x7f][^/]*")
# Names and keys seldom repeat and come in no order, so dictionaries and statistics cost much and save little.
_PLAIN_PARQUET = {
    f"parquet.{name}": "false"
    for name in ("enable.dictionary", "column.statistics.enabled", "size.statistics.enabled")
}
_are_sail: "weakref.WeakKeyDictionary[SparkSession, bool]" = weakref.WeakKeyDictionary()


def without_controls(path: str) -> str:
    return _link_to(found[0]) + path[found.end() :] if (found := _UP_TO_THE_LAST.match(path)) else path


@functools.cache
def _link_to(path: str) -> str:
    atexit.register(shutil.rmtree, folder := tempfile.mkdtemp(prefix="undercount-"), ignore_errors=True)
    # A file keeps its ending, by which Sail knows its format.
    os.symlink(path, link := f"{folder}/link{quote(os.path.splitext(path)[1])}")
    return link


class Classic:
    name = "spark"
    forms: tuple[str, ...] = ("csv", "jsonl", "orc", "parquet")
    """The formats that the engine reads correctly. The driver turns the others into Parquet."""
    knows_file_names = True
    has_all_functions = True
    """Whether it has all of Spark's functions, and those in jars."""
    plans_large_expressions = True
    ranks_small_groups = True
    """Whether it is quick at ranking many small groups with a window for each."""
    explodes_by_copying = False
    """Whether it copies all of a row for each element, even one that a join then drops."""
    broadcasts = True
    """Whether the small side of a join costs a job of its own, which joins with the same rows share."""
    most_held_rows: float = math.inf
    """The most rows on a join's in-memory side. Spark holds one partition at a time, and Sail all."""
    most_grouped_cells: float = math.inf
    """The most values that one query may merge by groups."""
    range_types: tuple[type, ...] = (T.NumericType, T.DateType)
    """The column types by which it can split a database's table."""
    has_jdbc_drivers = True
    reads_globs = False
    """Whether its readers must be given escaped paths. Hadoop then fails on a folder with a colon."""

    def __init__(self, spark: SparkSession) -> None:
        self.spark = spark

    @property
    def version(self) -> str:
        return self.spark.version

    @property
    def cores(self) -> int:
        return self.spark.sparkContext.defaultParallelism

    @property
    def reads_timestamps(self) -> bool:
        """Whether it reads Parquet's timestamps of any precision."""
        return True

    def tasks_done(self) -> tuple[int, int]:
        """The finished and the total tasks of the running stages; zeros where that cannot be known."""
        tracker = self.spark.sparkContext.statusTracker()
        stages = [stage for stage in map(tracker.getStageInfo, tracker.getActiveStageIds()) if stage]
        return sum(stage.numCompletedTasks for stage in stages), sum(stage.numTasks for stage in stages)

    def target(self, path: str) -> str:
        """The path as its writers need it. On a cluster a bare path would mean HDFS."""
        return path if is_remote(path) else f"file://{path}"

    def source(self, path: str) -> str:
        """The path as its readers need it."""
        return (
            re.sub(r"([\\\[\]{}*?])", r"\\\1", self.target(path)) if self.reads_globs else self.target(path)
        )

    @property
    def read(self) -> DataFrameReader:
        """A reader that skips no file and leaves old dates as written, whatever the session says."""
        return self.spark.read.options(
            __globPaths__=self.reads_globs,
            ignoreCorruptFiles=False,
            ignoreMissingFiles=False,
            datetimeRebaseMode="CORRECTED",
            int96RebaseMode="CORRECTED",
        )

    def store(self, rows: DataFrame, path: str, storage: Storage) -> DataFrame:
        """Writes the rows as Parquet, and gives them as stored."""
        with self._troubled_stages() as troubled:
            rows.write.options(**_PLAIN_PARQUET).parquet(self.target(path))
        # Given the schema, Spark need not run a job to find it.
        stored = self.read.schema(rows.schema).parquet(self.source(path))
        if troubled:
            check_stored(rows, stored)
        return stored

    def store_in_turn(self, parts: Sequence[DataFrame], path: str, storage: Storage) -> DataFrame:
        """As `store`, for `frames.slices`. Spark can spill, and takes them all at once."""
        return self.store(in_pairs(lambda rows, more: rows.unionByName(more), parts), path, storage)

    def small_groups(self, rows: DataFrame, key: str) -> GroupedData:
        """For many aggregates of a few rows each."""
        return rows.groupBy(key)

    def _troubled_stages(self) -> contextlib.AbstractContextManager[list[int]]:
        return troubled_stages(self.spark)

    def sees(self, path: str, size: int) -> bool:
        """Whether it has the driver's file under the same path."""
        return not is_cluster(self.spark) or self._finds(path, size)

    def _finds(self, path: str, size: int) -> bool:
        try:
            found = self.read.load(self.source(path), "binaryFile").select("length").collect()
        except (PySparkException, Py4JJavaError):
            return False
        return [row[0] for row in found] == [size]

    def prepare_jdbc(self) -> None:
        """Spark has its own JDBC reader, so there is nothing to prepare."""

    def respelled(self, number: Column) -> Column:
        """A double that it has cast to text, in the spelling that prepared registers hold."""
        return number

    def as_decimal(self, number: Column, kind: str) -> Column:
        """Casts text that may have an exponent."""
        return cast_or_null(number, kind)

    def once(self, value: Column, function: Callable[[Column], Column]) -> Column:
        """Applies the function to a large expression without copying it for each use, which plans slowly."""
        return function(value)

    def bytes_between(self, text: Column, start: int, end: int) -> Column:
        return F.substring(text.cast("binary"), start + 1, end - start).cast("string")


class Connect(Classic):
    name = "spark connect"
    # The option that turns them off does not survive the protocol.
    reads_globs = True

    @property
    def cores(self) -> int:
        # Spark splits a range into one partition for each core.
        return self.spark.range(100_000).select(F.spark_partition_id()).distinct().count()

    @property
    def reads_timestamps(self) -> bool:
        return setting(self.spark, "spark.sql.legacy.parquet.nanosAsLong") == "true"

    def tasks_done(self) -> tuple[int, int]:
        return 0, 0

    def sees(self, path: str, size: int) -> bool:
        if is_remote(path):
            # The client moves the server's files into place, and S3 then forgets how they were encrypted.
            with contextlib.suppress(PySparkException):
                check_writing(self.spark.conf.getAll, path)
        return self._finds(path, size)

    def _troubled_stages(self) -> contextlib.AbstractContextManager[list[int]]:
        """The protocol does not tell."""
        return contextlib.nullcontext([])


class Sail(Connect):
    name = "sail"
    # Its readers of text know no encodings, and cannot say which rows are malformed.
    forms = ("parquet",)
    knows_file_names = False
    has_all_functions = False
    plans_large_expressions = False
    ranks_small_groups = False
    explodes_by_copying = True
    broadcasts = False
    most_held_rows = 20_000_000
    most_grouped_cells = 250_000_000
    range_types = (T.NumericType,)
    has_jdbc_drivers = False
    reads_globs = False

    @property
    def version(self) -> str:
        return _own_version(self.spark)

    @property
    def reads_timestamps(self) -> bool:
        return False

    def target(self, path: str) -> str:
        scheme, _, rest = super().target(without_controls(path)).partition(":")
        # As in hdfs:/census, the server can be left out with its slashes.
        place, slash, name = rest.removeprefix("//").partition("/")
        return f"{scheme}://{place}{slash}{quote(name)}"

    @property
    def read(self) -> DataFrameReader:
        return self.spark.read

    def store(self, rows: DataFrame, path: str, storage: Storage) -> DataFrame:
        return self.store_in_turn([rows], path, storage)

    def store_in_turn(self, parts: Sequence[DataFrame], path: str, storage: Storage) -> DataFrame:
        rows, options = parts[0], {"dictionary_enabled": "false", "statistics_enabled": "none"}
        for number, part in enumerate(parts):
            mode = "append" if number else "error"
            part.write.options(**options).parquet(self.target(path), mode, compression="snappy")
        # It writes nothing for no rows, and Spark would then find no dataset.
        if not storage.files(path):
            pq.write_table(to_arrow_schema(rows.schema).empty_table(), empty := pa.BufferOutputStream())
            storage.write(f"{path}/part-00000-empty.parquet", empty.getvalue().to_pybytes())
        return self.read.schema(rows.schema).parquet(self.source(path))

    def small_groups(self, rows: DataFrame, key: str) -> GroupedData:
        # Of sorted rows it lets each group go as it ends. Otherwise it holds some 10 KB for every group.
        return rows.repartition(key).sortWithinPartitions(key).groupBy(key)

    def prepare_jdbc(self) -> None:
        try:
            from pysail.spark.datasource.jdbc import JdbcDataSource
        except ImportError:
            raise InputError("Sail reads `jdbc` only with undercount's extra `sail` installed") from None
        self.spark.dataSource.register(JdbcDataSource)

    def respelled(self, number: Column) -> Column:
        return self.once(number, as_java_prints)

    def as_decimal(self, number: Column, kind: str) -> Column:
        return self.once(number, without_exponent).try_cast(kind)

    def once(self, value: Column, function: Callable[[Column], Column]) -> Column:
        return F.transform(F.array(value), lambda bound: function(bound))[0]

    def bytes_between(self, text: Column, start: int, end: int) -> Column:
        # Its substring counts characters even in bytes, and Latin-1 has one for each.
        piece = F.substring(F.decode(text.cast("binary"), "ISO-8859-1"), start + 1, end - start)
        return F.coalesce(F.encode(piece, "ISO-8859-1").try_cast("string"), F.lit("\ufffd"))


def backend_of(spark: SparkSession) -> Classic:
    if not is_connect(spark):
        return Classic(spark)
    if spark not in _are_sail:
        # Sail tells the protocol the client's version of Spark, and SQL its own.
        own = _own_version(spark)
        _are_sail[spark] = " " not in own and own.split(".")[0] != spark.version.split(".")[0]
    return Sail(spark) if _are_sail[spark] else Connect(spark)


def is_connect(spark: SparkSession) -> bool:
    return any(kind.__module__.startswith("pyspark.sql.connect") for kind in type(spark).__mro__)


def setting(spark: SparkSession, key: str) -> str | None:
    """None if it is not set, or if the platform will not tell."""
    with contextlib.suppress(PySparkException):
        return spark.conf.get(key, None)
    return None


def _own_version(spark: SparkSession) -> str:
    return spark.sql("SELECT version()").collect()[0][0]
