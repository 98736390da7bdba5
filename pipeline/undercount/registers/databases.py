"""Reads a database's table through JDBC, in ranges that several tasks share."""

import os
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from undercount.config.sections import Jdbc
from undercount.engines.backends import backend_of
from undercount.engines.frames import analysed
from undercount.errors import InputError
from undercount.files.names import find_column, optional_column

# Java does not look for a driver among `spark.jars` unless it is given its name.
_DRIVERS = {
    "postgresql": "org.postgresql.Driver",
    "mysql": "com.mysql.cj.jdbc.Driver",
    "mariadb": "org.mariadb.jdbc.Driver",
    "sqlserver": "com.microsoft.sqlserver.jdbc.SQLServerDriver",
    "oracle": "oracle.jdbc.OracleDriver",
    "db2": "com.ibm.db2.jcc.DB2Driver",
}
_LONG = 2**63


def read_jdbc(spark: SparkSession, jdbc: Jdbc, id_column: str | None) -> DataFrame:
    """By ranges of `partition_by`, or else of the id if that is a number."""
    (backend := backend_of(spark)).prepare_jdbc()
    options, label = _options(jdbc), f"JDBC table {jdbc.table}"

    def load(**more: str) -> DataFrame:
        return analysed(spark.read.format("jdbc").options(**options | more).load())

    try:
        whole = load()
    except Exception as error:
        if "No suitable driver" not in str(error) or not (driver := _DRIVERS.get(_scheme(jdbc))):
            raise
        options["driver"] = driver
        whole = load()
    if jdbc.partitions == 1 or "partitioncolumn" in map(str.lower, options):
        return whole
    if jdbc.partition_by:
        column: str | None = find_column(whole.columns, jdbc.partition_by, label)
    else:
        column = id_column and optional_column(whole.columns, id_column, label)
    if not column or not isinstance(whole.schema[column].dataType, backend.range_types):
        if jdbc.partition_by:
            raise InputError(f"{label}: `partition_by` needs a column of numbers, or of dates except on Sail")
        return whole
    mark = "`" if _scheme(jdbc) in ("mysql", "mariadb") else '"'
    quoted = mark + column.replace(mark, 2 * mark) + mark
    ends: Any = load(dbtable=f"(SELECT min({quoted}) lo, max({quoted}) hi FROM {jdbc.table}) ends").collect()[
        0
    ]
    if None in ends:
        return whole
    if not isinstance(whole.schema[column].dataType, T.DateType):
        # The first and the last range are open, so no row lies outside.
        ends = [max(min(int(end), _LONG - 1), -_LONG) for end in ends]
    low, high = map(str, ends)
    if low == high:
        return whole
    return load(partitionColumn=column, lowerBound=low, upperBound=high, numPartitions=str(jdbc.partitions))


def _scheme(jdbc: Jdbc) -> str:
    return jdbc.url.removeprefix("jdbc:").partition(":")[0].lower()


def _options(jdbc: Jdbc) -> dict[str, str]:
    # A database's plain TIMESTAMP has no zone, and must not be given that of Java.
    options = {"url": jdbc.url, "dbtable": jdbc.table, "fetchsize": "10000", "preferTimestampNTZ": "true"}
    if jdbc.user:
        options["user"] = jdbc.user
    if jdbc.password_env:
        if jdbc.password_env not in os.environ:
            raise InputError(f"jdbc.password_env: the environment variable {jdbc.password_env} is not set")
        options["password"] = os.environ[jdbc.password_env]
    return options | jdbc.options
