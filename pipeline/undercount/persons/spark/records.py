"""Both runs' records in one form.

Each has its `owner`: the row that it is in, or a negative number for someone whom the earlier run only
remembered. It also has its `register`, that register's `position`, its `id` and the shared columns.
An earlier record has its `person_id` too, and `missed`, the number of runs that were without the person.
"""

from collections.abc import Mapping

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import union
from undercount.files.names import fold
from undercount.persons import tuning
from undercount.persons.shared_columns import SharedColumns


def owned_records(
    rows: DataFrame, registers: Mapping[str, DataFrame], columns: Mapping[str, str]
) -> DataFrame:
    """`columns` has, for each column that is wanted, its name in the registers."""
    records = union(
        frame.select(
            "key", F.lit(fold(name)).alias("register"), F.lit(n).alias("position"), "id", *_as(frame, columns)
        )
        for n, (name, frame) in enumerate(registers.items())
    )
    keys = F.explode(F.array(*(f"key_{n}" for n in range(len(registers)))))
    owners = rows.select(F.col("row").alias("owner"), keys.alias("key")).where("key IS NOT NULL")
    return owners.hint("shuffle_hash").join(records, "key", "inner").drop("key")


def earlier_records(
    present: DataFrame, persons: DataFrame, absent: DataFrame | None, shared: SharedColumns
) -> DataFrame:
    """`present` are the earlier run's owned records, and `absent` those that it remembered."""
    ids = persons.select(F.col("row").alias("owner"), "person_id").hint("shuffle_hash")
    records = ids.join(present, "owner", "inner").withColumn("missed", F.lit(0))
    if absent is None:
        return records
    owner = (F.lit(-1) - F.shiftrightunsigned(F.xxhash64("person_id"), 2)).alias("owner")
    kept = ("person_id", "missed", "register", "position", "id")
    return records.unionByName(absent.select(owner, *kept, *_as(absent, shared.earlier)))


def remembered(earlier: DataFrame, heirs: DataFrame, shared: SharedColumns) -> DataFrame:
    """The records of those whose id no row has taken: they left, or were merged with someone."""
    gone = earlier.join(heirs.select(F.col("person").alias("owner")), "owner", "left_anti")
    missed = (F.col("missed") + 1).alias("missed")
    gone = gone.select("person_id", missed, "register", "position", "id", *shared.earlier)
    return gone.where(F.col("missed") <= tuning.RUNS_REMEMBERED)


def with_hashes(records: DataFrame, shared: SharedColumns) -> DataFrame:
    """Adds `record`, `content` for its values, and `spelling` for those values in its owner's records."""
    values = [F.coalesce(item.column, F.lit("")) for item in shared.steady]
    records = records.withColumn("content", F.xxhash64(F.concat_ws("\x1f", F.lit(""), *values)))
    return records.withColumns({"record": record_number("owner"), "spelling": F.xxhash64("owner", "content")})


def record_number(owner: str) -> Column:
    """Unlike a record's key, it is its own among the remembered records too."""
    return F.xxhash64(owner, "position")


def earlier_ids(earlier: DataFrame) -> DataFrame:
    ids = F.col("owner").alias("person"), F.col("person_id").alias("earlier_person_id")
    return earlier.select(*ids).distinct()


def _as(frame: DataFrame, columns: Mapping[str, str]) -> list[Column]:
    held = frame.columns
    return [
        (F.col(source) if source in held else F.lit(None)).cast("string").alias(column)
        for column, source in columns.items()
    ]
