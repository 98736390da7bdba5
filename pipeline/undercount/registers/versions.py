"""Catalog tables that keep versions. One version is read throughout, and stands for the table's content."""

from collections.abc import Callable
from dataclasses import dataclass

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from undercount.engines.backends import setting
from undercount.engines.storage import Storage
from undercount.errors import InputError
from undercount.files.paths import is_remote, local_path
from undercount.profiles import delta


@dataclass(frozen=True)
class Version:
    table_id: str
    """Tells a table from an earlier one of its name, where versions are counted from 0."""
    number: int


def pinned(
    spark: SparkSession, table: str, storage: Callable[[str], Storage]
) -> tuple[DataFrame, Version | None]:
    """The table at its latest version; or as it is, if that cannot be told."""
    live = spark.table(table)
    columns = live.dtypes
    try:
        if (version := _latest(spark, table, storage)) is None:
            return live, None
        # In SQL, as a reader that does not know the option `versionAsOf` ignores it in silence.
        frame = spark.sql(f"SELECT * FROM {table} VERSION AS OF {version.number}")
        # An Iceberg snapshot lacks the columns that were added or renamed since.
        return (frame, version) if frame.dtypes == columns else (live, None)
    except (PySparkException, OSError, InputError):
        return live, None


def _latest(spark: SparkSession, table: str, storage: Callable[[str], Storage]) -> Version | None:
    facts = {row[0]: row[1] for row in spark.sql(f"DESCRIBE TABLE EXTENDED {table}").collect()}
    provider = str(facts.get("Provider")).lower()
    if provider == "delta" and (place := facts.get("Location")):
        root = place.rstrip("/") if is_remote(place) else local_path(place)
        return Version(*delta.latest_version(storage(root), root))
    if provider == "iceberg" and not setting(spark, "spark.wap.branch"):
        heads = spark.table(f"{table}.refs").where("name = 'main'").select("snapshot_id").collect()
        return Version(provider, heads[0][0]) if heads else None
    return None
