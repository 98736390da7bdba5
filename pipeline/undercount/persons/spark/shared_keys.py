"""The records of two runs that share an id, an identifier or all their values.

Only keys go through these joins, and they settle most people before any fields are compared.
"""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import joined, to_driver, uniform, union
from undercount.linkage.spark.one_to_one import Checkpoint
from undercount.persons import tuning
from undercount.persons.spark.likeness import Likeness, as_other

BY_ID, BY_VALUES, BY_IDENTIFIER = range(3)
_END = ["owner", "position"]


def steady_registers(
    now: DataFrame, earlier: DataFrame, sizes: dict[str, int], likeness: Likeness
) -> list[str]:
    """Those whose recurring ids mostly name a like record, by a sample. `sizes` has their records."""
    rate = F.coalesce(
        *(F.when(F.col("register") == name, tuning.SAMPLED_IDS / n) for name, n in sizes.items())
    )
    now, earlier = (each.where(uniform(F.col("id")) < rate) for each in (now, earlier))
    others = as_other(earlier, ["register", "id", *likeness.shared.earlier])
    others = others.withColumnsRenamed({"other_register": "register", "other_id": "id"})
    pairs = likeness.with_alike(joined(now, others, ["register", "id"], "shuffle_hash"), F.lit(True))
    shares = to_driver(pairs.groupBy("register").agg(F.avg(F.col("is_alike").cast("int")).alias("alike")))
    return sorted(shares.loc[shares["alike"] >= tuning.LEAST_STEADY_IDS, "register"])


def sharing_a_key(
    now: DataFrame, earlier: DataFrame, steady: list[str], likeness: Likeness, keep: Checkpoint
) -> DataFrame:
    """Both ends' `owner` and `position`, once for each key that they are paired `by`."""
    identifiers = [item.column for item in likeness.shared.identifiers]

    def keys(records: DataFrame) -> DataFrame:
        own_id = F.when(F.col("register").isin(steady), F.xxhash64("register", "id"))
        content = F.when(F.col("is_telling"), F.col("content"))
        records = likeness.with_telling(records)
        return keep(records.select(*_END, own_id.alias("id"), content.alias("content"), *identifiers))

    def pairs(ours: DataFrame, theirs: DataFrame, by: int) -> DataFrame:
        theirs = as_other(theirs, ["key", *_END]).withColumnRenamed("other_key", "key")
        return keep(joined(ours, theirs, "key", "shuffle_hash").drop("key").withColumn("by", F.lit(by)))

    now, earlier = keys(now), keys(earlier)
    ids = [each.select(F.col("id").alias("key"), *_END).dropna() for each in (now, earlier)]
    kinds = {"content": BY_VALUES} | dict.fromkeys(identifiers, BY_IDENTIFIER)
    by_values = (pairs(_sole(now, column), _sole(earlier, column), by) for column, by in kinds.items())
    return union([pairs(ids[0], ids[1], BY_ID), *by_values])


def unrivalled(pairs: DataFrame) -> DataFrame:
    """Each `row` and `person` of the earlier run that share telling values, and no key with anyone else."""
    rows = pairs.groupBy(F.col("owner").alias("row")).agg(
        F.min("other_owner").alias("person"),
        F.max("other_owner").alias("last"),
        F.count_if(F.col("by") == BY_VALUES).alias("by_values"),
    )
    people = pairs.groupBy(F.col("other_owner").alias("person"))
    shared = people.agg(F.min("owner").alias("one"), F.max("owner").alias("last")).where("one != last")
    rows = rows.where("person = last AND person >= 0 AND by_values > 0")
    return rows.join(shared.select("person").hint("shuffle_hash"), "person", "left_anti").select(
        "row", "person"
    )


def _sole(records: DataFrame, column: str) -> DataFrame:
    """Each `key` that just one owner has, with its first record. The absent are counted apart."""
    known = records.where(F.col(column).isNotNull())
    holders = known.groupBy(F.col(column).alias("key"), (F.col("owner") < 0).alias("absent"))
    first = holders.agg(
        F.min("owner").alias("one"), F.max("owner").alias("last"), F.min("position").alias("position")
    )
    return first.where("one = last").select("key", F.col("one").alias("owner"), "position")
