"""Makes ids, and hands the earlier run's on."""

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.config.settings import MAX_REGISTERS
from undercount.engines.backends import backend_of
from undercount.engines.frames import from_driver, joined, to_driver
from undercount.linkage.spark.one_to_one import Checkpoint, decide
from undercount.persons.spark.recognition import SAME_VALUES, SCORED
from undercount.schemas.person_counts import PersonCounts

PERSONS_SCHEMA = "row long, person_id string, earlier_row long"
# Of hexadecimal digits. With 96 bits, a billion ids hold a repeat with a chance below one in 10^11.
_LENGTH = 24


def with_secret(rows: DataFrame, secret: str) -> DataFrame:
    """Adds `secret` from a table: a literal would show in the query's plan, and so in the cluster's logs."""
    table = from_driver(rows.sparkSession, pd.DataFrame({"secret": [secret]}), "secret string")
    if not backend_of(rows.sparkSession).broadcasts:
        return table.crossJoin(rows)
    # A broadcast would cost a job. Spark holds the second side in memory, and Sail the first.
    return rows.crossJoin(table.hint("shuffle_replicate_nl"))


def with_new_ids(rows: DataFrame, key: str) -> DataFrame:
    """Adds a `person_id` that is a keyed hash of `row`."""
    hashed = F.sha2(F.concat("secret", F.col("row").cast("string")), 256)
    return with_secret(rows, key).select(*rows.columns, F.substring(hashed, 1, _LENGTH).alias("person_id"))


def new_persons(rows: DataFrame, key: str) -> DataFrame:
    """`row`, a new `person_id`, and an empty `earlier_row`."""
    return with_new_ids(rows.select("row"), key).withColumn("earlier_row", F.lit(None).cast("long"))


def ties(claims: DataFrame) -> DataFrame:
    """Each `row` and earlier `person` that share a record, with a `score` for the right to the id.

    In falling order: the person was in the earlier run, the evidence is more than a doubted id, the record
    came first in the earlier row, it comes first in this one, and the evidence is stronger.
    """
    criteria = [
        F.col("other_owner") >= 0,
        F.col("strength") >= SCORED,
        MAX_REGISTERS - F.col("other_position"),
        MAX_REGISTERS - F.col("position"),
        F.col("strength"),
    ]
    score, base = F.lit(0.0), max(MAX_REGISTERS, SAME_VALUES) + 1
    for criterion in criteria:
        score = score * base + criterion.cast("double")
    ends = F.col("owner").alias("row"), F.col("other_owner").alias("person")
    return claims.groupBy(*ends).agg(F.max(score).alias("score"))


def heirs(tied: DataFrame, keep: Checkpoint) -> DataFrame:
    """The one-to-one pairs of `row` and `person` in which the row takes the person's id."""
    decided = decide(
        tied.select(F.col("row").alias("record"), F.col("person").alias("row"), "score"), 0, keep
    )
    return keep(
        decided.where("row IS NOT NULL").select(F.col("record").alias("row"), F.col("row").alias("person"))
    )


def continued_persons(new: DataFrame, taken: DataFrame, earlier_ids: DataFrame) -> DataFrame:
    """`taken` is from `heirs`, and `earlier_ids` has `person` and `earlier_person_id`."""
    inherited = joined(earlier_ids, taken, "person", "shuffle_hash")
    return new.join(inherited.hint("shuffle_hash"), "row", "left").select(
        "row",
        F.coalesce("earlier_person_id", "person_id").alias("person_id"),
        F.when(F.col("person") >= 0, F.col("person")).alias("earlier_row"),
    )


def splits_and_merges(
    tied: DataFrame, taken: DataFrame, earlier_ids: DataFrame, persons: DataFrame
) -> DataFrame:
    """A line for each earlier person with records in a row that has another id."""
    others = tied.where("person >= 0").join(taken, ["row", "person"], "left_anti")
    others = others.join(taken.select("person", F.lit("split").alias("change")), "person", "left")
    named = joined(persons, joined(earlier_ids, others, "person", "shuffle_hash"), "row", "shuffle_hash")
    return named.select(
        F.coalesce("change", F.lit("merge")).alias("change"), "earlier_person_id", "person_id"
    )


def count_persons(taken: DataFrame, changes: DataFrame, rows: int, earlier_rows: int) -> PersonCounts:
    kept = taken.select(F.when(F.col("person") >= 0, "continued").otherwise("returned").alias("change"))
    changed = changes.select("change", "earlier_person_id").distinct().select("change")
    table = to_driver(kept.union(changed).groupBy("change").count())
    found = dict(zip(table["change"], map(int, table["count"]), strict=True))
    continued, returned, splits, merges = (
        found.get(k, 0) for k in ("continued", "returned", "split", "merge")
    )
    return PersonCounts(
        continued=continued,
        returned=returned,
        new=rows - continued - returned,
        left=earlier_rows - continued - merges,
        splits=splits,
        merges=merges,
    )
