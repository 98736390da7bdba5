"""Collapses a register with several rows per person into one record each, before it is linked."""

from collections.abc import Callable

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.config.registers import Deduplicate
from undercount.config.sections import Limits
from undercount.engines.frames import join_hint, joined, slices
from undercount.engines.ordered import InOrder
from undercount.engines.shallow import all_of, any_of, whole_sum
from undercount.engines.skew import joined_where_known
from undercount.files.names import match_name
from undercount.linkage.blocking.plan import plan_step
from undercount.linkage.model.fellegi_sunter import match_weight
from undercount.linkage.spark.one_to_one import Checkpoint
from undercount.linkage.spark.passes import pairs_within
from undercount.linkage.spark.scorer import Scorer, untrained_model
from undercount.linkage.spark.sides import Side
from undercount.linkage.spark.string_functions import similarity_functions
from undercount.registers.layout import PERSON, ColumnSpec, Layout
from undercount.registers.spark.clean.multivalued import SHOWN_GAP, as_list, with_pieces
from undercount.registers.spark.counts import linkage_sample


def with_member(rows: DataFrame, fields: list[ColumnSpec], keep: Checkpoint) -> DataFrame:
    """Adds `member`, one key for all the rows of a number that are not clearly different people's."""
    names, dates = ([item for item in fields if item.kind == kind] for kind in ("name", "date"))
    columns = [item.column for item in names + dates] if len(names) >= (1 if dates else 2) else []
    spellings = keep(rows.dropna(subset=PERSON).groupBy(PERSON, *columns).agg(F.min("key").alias("spelling")))
    numbers = keep(
        spellings.groupBy(PERSON).agg(F.min("spelling").alias("member"), F.max("spelling").alias("last"))
    )
    # No number has a blank in it.
    rows = joined_where_known(
        rows, numbers.drop("last"), PERSON, F.concat(F.lit(" "), F.col("key").cast("string"))
    )
    rows = rows.withColumn("member", F.coalesce("member", "key"))
    if not columns:
        return keep(rows)
    written = F.concat_ws("\x1f", *(F.coalesce(c, F.lit("")) for c in [PERSON, *columns]))
    varied = joined(spellings, numbers.where("member != last").drop("last"), PERSON, "shuffle_hash")
    varied = keep(varied.withColumn("written", written))
    others = joined(varied, _own_members(varied, names, dates), "spelling", "shuffle_hash")
    others = keep(others.where("own != member").select("written", "own"))
    rows = rows.withColumn("written", written).join(others.hint(join_hint(others.count())), "written", "left")
    return keep(rows.withColumn("member", F.coalesce("own", "member")).drop("written", "own"))


def _own_members(spellings: DataFrame, names: list[ColumnSpec], dates: list[ColumnSpec]) -> DataFrame:
    """For each `spelling` of a number, the first of its `own` person's."""
    columns = [item.column for item in names + dates]
    # A row with a gap differs from nobody, and would join the whole family.
    whole = spellings.dropna().select(
        "member", *(F.col(c).alias(f"other_{c}") for c in ["spelling", *columns])
    )
    differing = whole_sum(differs(item).cast("int") for item in names + dates)
    alike = spellings.join(whole, "member", "inner").where(~_are_two_people(names, dates))
    alike = alike.select("spelling", "other_spelling", differing.alias("differing"))
    first = alike.groupBy("spelling").agg(F.min("other_spelling").alias("own")).toDF("other_spelling", "own")
    alike = alike.join(first, "other_spelling", "inner")
    fewest = alike.groupBy("spelling").agg(F.min("differing").alias("differing"))
    return (
        alike.join(fewest, ["spelling", "differing"], "inner")
        .groupBy("spelling")
        .agg(F.min("own").alias("own"))
    )


def _are_two_people(names: list[ColumnSpec], dates: list[ColumnSpec]) -> Column:
    """A name differs and so do the dates. Without dates, no name of one is any name of the other."""
    if not dates:
        return all_of(differs(item, other) for item in names for other in names)
    given = [item for item in names if item.part != "family_name"] or names
    return any_of(map(differs, given)) & all_of(map(differs, dates))


def differs(item: ColumnSpec, other: ColumnSpec | None = None) -> Column:
    """By more than a typing error, a short form, or digits in another order. False where one is missing."""
    one, two = F.col(item.column).cast("string"), F.col(f"other_{(other or item).column}").cast("string")
    if item.kind == "date":
        digits = [F.sort_array(F.split(each, "")) for each in (one, two)]
        alike = (F.levenshtein(one, two) <= 1) | (digits[0] == digits[1])
    else:
        alike = 3 * F.levenshtein(one, two) <= F.greatest(F.length(one), F.length(two))
        alike |= F.contains(one, two) | F.contains(two, one)
    return F.coalesce(~alike, F.lit(False))


def collapse(
    rows: DataFrame, layout: Layout, merge: Callable[[DataFrame, Layout], DataFrame], keep: Checkpoint
) -> tuple[list[DataFrame], DataFrame]:
    """One record per `member`, in parts to be stored in turn, and each `source_id` with that one's `id`."""
    # Merging is costly, and most people have one row.
    members = rows.groupBy("member").agg(F.count("*").alias("rows"), F.min("id").alias("first_id"))
    members = keep(members.where("rows > 1"))
    count, merged = members.agg(F.count("*"), F.sum("rows")).collect()[0]
    members = members.drop("rows").hint(join_hint(count))
    sources = rows.join(members, "member", "left").select(
        F.coalesce("first_id", "id").alias("id"), F.col("id").alias("source_id")
    )
    alone = rows.join(members, "member", "left_anti")
    parts = [
        merge(rows.where(own).join(members.where(own), "member", "left_semi"), layout).select(alone.columns)
        for own in slices(rows, "member", merged or 0)
    ]
    return [part.drop("member", PERSON) for part in [alone, *parts]], sources


def find_members(
    rows: DataFrame,
    layout: Layout,
    position: int,
    rule: Deduplicate,
    limits: Limits,
    keep: Checkpoint,
    *,
    ids_repeat: bool,
) -> DataFrame:
    """Adds `member`, one key for all the rows of a person."""
    register = layout.registers[position]
    shares_ids = ids_repeat and not match_name(rule.by or "", [register.id or ""])
    if rule.by:
        rows = with_member(rows, [item for item in layout.fields if item.column in rows.columns], keep)
    else:
        rows = rows.withColumn("member", F.col("key"))
    if rule.by and shares_ids:
        # The rows of one id stay together, even if some lack the number.
        ends = rows.groupBy("key").agg(F.min("member").alias("least"), F.max("member").alias("last"))
        split = keep(ends.where("least != last").drop("last"))
        rows = rows.join(split.hint("shuffle_hash"), "key", "left")
        rows = keep(rows.withColumn("member", F.coalesce("least", "member")).drop("least"))
    if rule.probabilistic:
        people = rows
        if rule.by or shares_ids:
            people = keep(merged_by_id(rows, layout).withColumn("key", F.col("member")))
        groups = _components(_likely_pairs(people, layout, position, rule, limits, keep), keep)
        rows = rows.join(groups.hint(join_hint(groups.count())), "member", "left")
        rows = rows.withColumn("member", F.coalesce("group", "member")).drop("group")
    return rows


def merged_by_id(rows: DataFrame, layout: Layout) -> DataFrame:
    """A person keeps the first of their ids, and for each column the first value in the order of the ids.

    A field with `several` values keeps them all.
    """
    ordered = InOrder(rows)
    lists = all_values(layout, ordered)
    columns = [column for column in rows.columns if column != "member"]
    merged = [(lists[c] if c in lists else ordered.first_known(c)).alias(c) for c in columns]
    return ordered.by("member").agg(*merged)


def all_values(layout: Layout, ordered: InOrder) -> dict[str, Column]:
    """For each column of a field with `several` values, the aggregate that lists them."""
    several = [item for item in layout.fields if item.several]
    separators = {i.column: str(i.separator) for i in several} | {i.as_written: SHOWN_GAP for i in several}
    return {column: as_list(ordered.known(column), separator) for column, separator in separators.items()}


def _likely_pairs(
    people: DataFrame, layout: Layout, position: int, rule: Deduplicate, limits: Limits, keep: Checkpoint
) -> DataFrame:
    sample = linkage_sample(people, people.count(), layout).result()
    plan = plan_step(layout, position, [sample], sample, rule.blocking, limits, trusted=False)
    side = Side.of_register(with_pieces(people, plan.fields, plan.columns), plan.columns, sample.records)
    with similarity_functions(people.sparkSession, untrained_model(plan, layout, side).comparisons):
        pairs = pairs_within(Scorer(plan, layout, side, side), side, match_weight(rule.threshold), keep)
        return keep(pairs.select("record", "row").distinct())


def _components(pairs: DataFrame, keep: Checkpoint) -> DataFrame:
    """`member` and `group`, the least key that a chain of pairs leads to."""
    edges = pairs.toDF("member", "other").union(pairs.select("row", "record"))
    groups = keep(edges.groupBy("member").agg(F.least(F.min("other"), F.col("member")).alias("group")))
    while True:
        offers = (
            edges.join(groups.toDF("other", "offer"), "other", "inner")
            .groupBy("member")
            .agg(F.min("offer").alias("offer"))
        )
        offered = keep(groups.join(offers, "member", "inner"))
        if offered.where("offer < group").isEmpty():
            return groups
        groups = offered.select("member", F.least("group", "offer").alias("group"))
