"""Both runs' records in one form.

Each has its `owner`: the row that it is in, or a negative number for someone whom the earlier run only
remembered. It also has its `register`, that register's `position`, its `id` and the shared columns.
An earlier record also has `missed`, the number of runs that were without the person.
"""

from collections.abc import Mapping

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import joined, union
from undercount.files.names import fold
from undercount.persons import tuning
from undercount.persons.shared_columns import SharedColumns


def all_records(registers: Mapping[str, DataFrame], columns: Mapping[str, str]) -> DataFrame:
    """With a `key` in place of an owner. `columns` has each wanted column's name in the registers."""
    return union(
        frame.select(
            "key", F.lit(fold(name)).alias("register"), F.lit(n).alias("position"), "id", *_as(frame, columns)
        )
        for n, (name, frame) in enumerate(registers.items())
    )


def owned_records(rows: DataFrame, records: DataFrame) -> DataFrame:
    """Those of `all_records` that are in these combined rows."""
    keys = F.explode(F.array(*(column for column in rows.columns if column.startswith("key_"))))
    owners = rows.select(F.col("row").alias("owner"), keys.alias("key")).where("key IS NOT NULL")
    return joined(records, owners, "key", "shuffle_hash").drop("key")


def earlier_records(present: DataFrame, absent: DataFrame | None, shared: SharedColumns) -> DataFrame:
    """`present` are the earlier run's owned records, and `absent` those that it remembered."""
    records = present.withColumn("missed", F.lit(0))
    if absent is None:
        return records
    kept = ("missed", "register", "position", "id")
    return records.unionByName(
        absent.select(_absent_owner().alias("owner"), *kept, *_as(absent, shared.earlier))
    )


def earlier_ids(persons: DataFrame, absent: DataFrame | None) -> DataFrame:
    """Each owner as a `person`, with the `earlier_person_id`."""
    names = ("person", "earlier_person_id")
    present = persons.select("row", "person_id").toDF(*names)
    if absent is None:
        return present
    return present.union(absent.select(_absent_owner(), "person_id").toDF(*names).distinct())


def remembered(earlier: DataFrame, heirs: DataFrame, ids: DataFrame, shared: SharedColumns) -> DataFrame:
    """The records of those whose id no row has taken: they left, or were merged with someone."""
    gone = earlier.withColumnRenamed("owner", "person").join(heirs.select("person"), "person", "left_anti")
    own_id, missed = F.col("earlier_person_id").alias("person_id"), (F.col("missed") + 1).alias("missed")
    gone = joined(ids, gone, "person", "shuffle_hash")
    gone = gone.select(own_id, missed, "register", "position", "id", *shared.earlier)
    return gone.where(F.col("missed") <= tuning.RUNS_REMEMBERED)


def with_hashes(records: DataFrame, shared: SharedColumns) -> DataFrame:
    """Adds `record`, `content` for its values, and `spelling` for those values in its owner's records."""
    values = [F.coalesce(item.column, F.lit("")) for item in shared.steady]
    records = records.withColumn("content", F.xxhash64(F.concat_ws("\x1f", F.lit(""), *values)))
    return records.withColumns({"record": record_number(), "spelling": F.xxhash64("owner", "content")})


def record_number(prefix: str = "") -> Column:
    """Unlike a record's key, it is its own among the remembered records too."""
    return F.xxhash64(f"{prefix}owner", f"{prefix}position")


def _absent_owner() -> Column:
    return F.lit(-1) - F.shiftrightunsigned(F.xxhash64("person_id"), 2)


def _as(frame: DataFrame, columns: Mapping[str, str]) -> list[Column]:
    held = frame.columns
    return [
        (F.col(source) if source in held else F.lit(None)).cast("string").alias(column)
        for column, source in columns.items()
    ]
