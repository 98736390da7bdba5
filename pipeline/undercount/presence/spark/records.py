"""Makes one record of a person's dated rows: their values on the night, and when they came and went."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.ordered import InOrder
from undercount.linkage.spark.deduplication import all_values
from undercount.presence import tuning
from undercount.presence.spark.dated_rows import OPEN
from undercount.registers.layout import EVENT, HOUSEHOLD, KNOWN_ON, VALID_FROM, VALID_TO, Layout

# Days from the night. Of a history: the end of the rows begun by the night, the next start after it, the
# first start and the last end. Of events: the last by the night, and the first after it.
UNTIL, RESUMES, ENTERED, EXITED = "until", "resumes", "entered", "exited"
SEEN_BEFORE, SEEN_AFTER = "seen_before", "seen_after"
DAYS = (UNTIL, RESUMES, ENTERED, EXITED, SEEN_BEFORE, SEEN_AFTER)
_LATEST, _DAY, _RANK = "latest", "day", "rank"
_GREATEST, _LEAST = (UNTIL, EXITED, SEEN_BEFORE, _LATEST), (RESUMES, ENTERED, SEEN_AFTER, "id", _RANK)


def holds_on_the_night(until: Column, resumes: Column) -> Column:
    """A row holds on the night, or the night falls in the short gap of a move."""
    return F.coalesce((until > 0) | (resumes - until <= tuning.MOVE_GAP), F.lit(False))


def ranked_rows(rows: DataFrame, layout: Layout) -> DataFrame:
    """Each row as if it were its person's only one. The lower its `rank`, the better it tells of the night.

    First come the rows that hold on the night, the latest first, then earlier ones, then later ones.
    """
    if EVENT in rows.columns:
        day = F.col(EVENT)
        rank = F.when(day <= 0, -day).when(day > 0, OPEN + day).otherwise(2 * OPEN)
        days = {SEEN_BEFORE: F.when(day <= 0, day), SEEN_AFTER: F.when(day > 0, day), _LATEST: day}
        return rows.withColumns(days | {_DAY: day, _RANK: rank}).drop(EVENT)
    start, end = F.col(VALID_FROM), F.col(VALID_TO)
    ever = end > start
    rank = F.when(start > 0, 4 * OPEN + start).when(end > 0, -start).otherwise(2 * OPEN - end)
    days = {
        UNTIL: F.when(start <= 0, end),
        RESUMES: F.when((start > 0) & ever, start),
        ENTERED: start,
        EXITED: end,
        _DAY: F.when(start > -OPEN, start),
        _RANK: 2 * rank + (~ever).cast("int"),
    }
    beside = {
        f"{item.column}_{side}": F.lit(None).cast("string")
        for item in layout.attributes
        for side in ("before", "after")
        if item.column in rows.columns
    }
    return rows.withColumns(days | beside).drop(VALID_FROM, VALID_TO)


def merged_rows(rows: DataFrame, layout: Layout) -> DataFrame:
    """One of the `ranked_rows` for each `member`. A field keeps every value, with the night's first."""
    ordered, is_history = InOrder(rows), UNTIL in rows.columns
    # In a history, that the night's row leaves such a column empty is what the scope may ask about.
    as_they_are = {_DAY, *(item.column for item in layout.scope if item.is_verbatim and is_history)}
    if is_history:
        # An earlier row's id is that of a household which the person may have left.
        as_they_are.add(HOUSEHOLD)
    lists = all_values(layout, ordered)

    def merged(column: str) -> Column:
        attribute, _, side = column.rpartition("_")
        if column in _GREATEST:
            return F.max(column)
        if column in _LEAST:
            return F.min(column)
        if column == "key":
            return ordered.of_least_id(column)
        if column in as_they_are:
            return ordered.first(column)
        if is_history and side == "before":
            return ordered.second(attribute, F.col(UNTIL).isNotNull())
        if is_history and side == "after":
            return ordered.first(attribute, F.col(RESUMES).isNotNull())
        return lists[column] if column in lists else ordered.first_known(column)

    return ordered.by("member").agg(*(merged(c).alias(c) for c in rows.columns if c != "member"))


def count_continued(records: DataFrame, layout: Layout) -> int:
    """A history's records that begin as another with the same names and date of birth ends."""
    lasting = [item for item in layout.fields if item.is_lasting and item.column in records.columns]
    if {item.kind for item in lasting} != {"name", "date"}:
        return 0
    columns = [item.column for item in lasting]
    known, entered, exited = records.dropna(subset=columns), F.col(ENTERED), F.col(EXITED)
    is_near = F.abs(entered - exited) <= tuning.MOVE_GAP
    # Unknown people may all have one name and date, so only days are paired, and only those of nearby months.
    ended = known.where(exited < OPEN).groupBy(*columns, EXITED)
    ends = ended.agg(F.count("*").alias("ends"), F.count_if(is_near).alias("brief"))
    nearby = F.array(*(F.floor(exited / tuning.MOVE_GAP) + step for step in (-1, 0, 1)))
    starts = known.groupBy(*columns, ENTERED).agg(F.count("*").alias("starts"))
    starts = starts.withColumn("month", F.floor(entered / tuning.MOVE_GAP))
    pairs = ends.withColumn("month", F.explode(nearby)).join(starts, [*columns, "month"], "inner")
    # A brief record would otherwise continue itself.
    others = F.sum(F.col("ends") * F.col("starts")) - F.max("brief")
    by_day = pairs.where(is_near).groupBy(*columns, EXITED).agg(others.alias("others"))
    return by_day.agg(F.sum("others")).collect()[0][0] or 0


def dated_records(records: DataFrame, layout: Layout) -> DataFrame:
    """Gives the merged rows `known_on`, and the audit its sign of life."""
    night = F.lit(layout.night)
    values = {KNOWN_ON: F.date_add(night, F.col(_DAY))}
    if UNTIL in records.columns:
        holds = holds_on_the_night(F.col(UNTIL), F.col(RESUMES))
        beside = [column for column in records.columns if column.endswith(("_before", "_after"))]
        values |= {column: F.when(holds, F.col(column)) for column in beside}
    elif score := layout.sign_of_life:
        values[score.column] = F.date_add(night, F.col(_LATEST)).cast("string")
    return records.withColumns(values).drop(_LATEST, _DAY, _RANK)
