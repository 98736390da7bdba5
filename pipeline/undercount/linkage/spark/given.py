"""Links made elsewhere: each is scored by the model, and those that compete are settled by their scores.

The files' rows have `file`, `partner_register`, `id`, `partner_id`, the keys `record` and `partner`, and the
partner's `row`. Manual: linkage.md#links-made-elsewhere
"""

from dataclasses import dataclass

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from undercount.engines.frames import union
from undercount.engines.skew import joined_where_known, no_key
from undercount.linkage.spark.one_to_one import Checkpoint, decide
from undercount.linkage.spark.scorer import Scorer
from undercount.linkage.spark.sides import Side
from undercount.schemas.bands import GIVEN_BAND, GIVEN_CERTAINTY, GIVEN_UNLIKELY, GIVEN_UNSCORED

UNKNOWN_ID, UNKNOWN_PARTNER = "unknown id", "unknown partner"
ONE_TO_MANY, BETWEEN_FILES = "one-to-many", "conflict between files"
WITH_EARLIER, WITH_TRUSTED = "conflict with earlier links", "conflict with a trusted identifier"
# In bits. A pair that scores less, or cannot be scored, gets this.
LOWEST_SCORE = -1000.0


@dataclass(frozen=True)
class Given:
    rows: DataFrame
    complete: bool
    """Whether the step makes no links of its own."""
    closed: DataFrame | None = None
    """Each `row` with a record of a register to which all links are given."""


def placed_rows(rows: DataFrame, file: int, register: str, partners: DataFrame | None) -> DataFrame:
    """A file's rows with the `row` of each partner. `partners` is None if each is in a row of its own."""
    if partners is None:
        rows = rows.withColumn("row", F.col("partner"))
    else:
        places = partners.select(F.col("key").alias("partner"), "row")
        rows = joined_where_known(rows, places, "partner", no_key("record"))
    return rows.withColumns({"file": F.lit(file), "partner_register": F.lit(register)})


def given_links(
    rows: DataFrame,
    scorer: Scorer | None,
    earlier: Side,
    new: Side,
    trusted: DataFrame | None,
    keep: Checkpoint,
) -> DataFrame:
    """The decisions of the records that keep a given link, and whether a `trusted` pair `disputed` it."""
    pairs = _usable(rows).select("record", "row")
    found = [pairs.withColumn("score", F.lit(LOWEST_SCORE))]
    if scorer:
        found.append(scorer.these_pairs(earlier, new, pairs, LOWEST_SCORE))
    links = decide(union(found), LOWEST_SCORE, keep).where("row IS NOT NULL")
    links = links.withColumn("disputed", F.lit(False)) if trusted is None else _with_disputes(links, trusted)
    band = F.when(F.col("disputed"), GIVEN_UNLIKELY)
    if scorer:
        for name, least in GIVEN_CERTAINTY.items():
            band = band.when(F.least("score", F.coalesce("margin", "score")) >= least, name)
    else:
        band = band.when(F.col("margin").isNull(), GIVEN_UNSCORED)
        links = links.withColumn("score", F.lit(None).cast("double"))
    return keep(links.withColumn(GIVEN_BAND, band.otherwise(GIVEN_UNLIKELY)))


def unless_given(decisions: DataFrame, own: Column, if_given: float | str) -> Column:
    """`own`, but `if_given` for a link made elsewhere. Decisions that have none lack the band's column."""
    if GIVEN_BAND not in decisions.columns:
        return own
    return F.when(F.col(GIVEN_BAND).isNull(), own).otherwise(if_given)


def _with_disputes(links: DataFrame, trusted: DataFrame) -> DataFrame:
    """A link is disputed if an identifier pairs its record or its row with another."""
    others = trusted.join(links, ["record", "row"], "left_anti")
    for end in ("record", "row"):
        claimed = others.select(end).distinct().withColumn(f"claimed_{end}", F.lit(True))
        links = links.join(claimed, end, "left")
    disputed = F.coalesce("claimed_record", "claimed_row", F.lit(False))
    return links.select("record", "row", "score", "margin", disputed.alias("disputed"))


def faulty_rows(rows: DataFrame) -> DataFrame:
    """The rows with an unknown id, or that compete with another, each with its `problem`."""
    filled = rows.dropna(subset=["id", "partner_id"])
    unknown = filled.where("record IS NULL OR partner IS NULL").withColumn(
        "problem", F.when(F.col("record").isNull(), UNKNOWN_ID).otherwise(UNKNOWN_PARTNER)
    )
    usable = contested = _usable(rows)
    for end, other in (("record", "row"), ("row", "record")):
        ends = usable.groupBy(end).agg((F.min(other) != F.max(other)).alias(f"shared_{end}"))
        contested = contested.join(ends.where(f"shared_{end}"), end, "left")
    # The windows are costly, and so see only these few rows.
    contested = contested.where("shared_record OR shared_row").select(*rows.columns)
    problem = (
        F.when(_has_several("file"), ONE_TO_MANY)
        .when(_has_several("partner_register"), BETWEEN_FILES)
        .otherwise(WITH_EARLIER)
    )
    return union([unknown, contested.withColumn("problem", problem)])


def settled_rows(rows: DataFrame, links: DataFrame, *, all_used: bool) -> DataFrame:
    """Every row with a `problem`, and whether it was `used` as a link. `links` are the `given_links`.

    If each row became a link of its own, none is unknown or has a rival, and the search for those is spared.
    """
    ends = ["record", "row"]
    # A link with a margin had a rival, and so is among the faulty rows.
    disputed = rows.join(links.where("disputed AND margin IS NULL"), ends, "left_semi")
    found = [disputed.withColumns({"problem": F.lit(WITH_TRUSTED), "used": F.lit(True)})]
    if not all_used:
        found.append(faulty_rows(rows).join(links.select(*ends, F.lit(True).alias("used")), ends, "left"))
    used = F.coalesce("used", F.lit(False)).alias("used")
    return union(found).select("file", "id", "partner_register", "partner_id", "problem", used)


def _usable(rows: DataFrame) -> DataFrame:
    return rows.dropna(subset=["record", "row"])


def _has_several(within: str) -> Column:
    """Whether the row's record has another partner there, or its partner another record."""
    record, partner = (Window.partitionBy(within, end) for end in ("record", "partner"))
    partners = F.min("partner").over(record) != F.max("partner").over(record)
    return partners | (F.min("record").over(partner) != F.max("record").over(partner))
