"""Draws the sample that a design asks for."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import among, exact_sum, from_driver, joined, to_driver, uniform, union
from undercount.engines.queries import Query, table_query
from undercount.linkage.spark.combined_file import labelled, new_records
from undercount.linkage.spark.given import unless_given
from undercount.linkage.spark.trusted import TRUSTED_SCORE
from undercount.registers.layout import ColumnSpec, Layout
from undercount.registers.profile.facts import RegisterFacts
from undercount.schemas.bands import NOT_SCREENED
from undercount.schemas.tables import DESIGN, NO_CLASS
from undercount.schemas.verdicts import FREE_SCORE, LINK_SCORE, NO_RECORD, OWN_PREFIX


def draw_records(
    rows: DataFrame,
    design: pd.DataFrame,
    stratum_keys: list[str],
    registers: int,
    seed: int,
    scores: DataFrame | None = None,
) -> pd.DataFrame:
    """The records with the smallest seeded hash in each class, so that a larger sample holds a smaller one.

    Gives `step`, `review_class`, `observed`, `stratum`, `key`, `id`, and per earlier register `linked_n`:
    the key of the record that the linker chose there, or NO_RECORD. The order is random.
    `scores` are the screen's, if the design has one. Each record's is then given as `free_score`.
    """
    design = DESIGN.check(design).query(f"review_class != {NO_CLASS}")
    classes = design.assign(
        stratum_key=np.array(stratum_keys, dtype=object)[design["stratum"]],
        cut=draw_cut(design["class_sample"], design["class_records"]),
    )
    schema = {
        "step": "int", "observed": "int", "band": "string", "stratum_key": "string",
        "stratum": "int", "review_class": "int", "class_sample": "long", "cut": "double",
    }  # fmt: skip
    cells, pool = ["step", "observed", "band", "stratum_key"], new_records(rows, registers)
    if scores is not None:
        schema["score"], cells = "int", [*cells, "score"]
        pool = _with_scores(pool, scores)
    lookup = from_driver(rows.sparkSession, classes[list(schema)], ", ".join(map(" ".join, schema.items())))
    chosen = [
        F.coalesce(F.when(F.col("step") > n, F.col(f"key_{n}")), F.lit(NO_RECORD)).alias(f"linked_{n}")
        for n in range(registers - 1)
    ]
    drawn = (
        joined(pool, lookup, cells).withColumn("draw", uniform(lot_of(pool), F.lit(seed))).where("draw < cut")
    )
    own_id = F.element_at(F.array(*(f"id_{n}" for n in range(registers))), F.col("step") + 1).alias("id")
    # Independent of the draw, or the classes sampled most thinly would come first.
    order = uniform(F.lit(seed), F.col("key"), F.col("step")).alias("order")
    kept = ["step", "review_class", "class_sample", "observed", "stratum", "key", "draw"]
    if "lot" in pool.columns:
        drawn, kept = drawn.withColumn("lot", lot_of(pool)), [*kept, "lot"]
    if scores is not None:
        drawn, kept = drawn.withColumnRenamed("score", FREE_SCORE), [*kept, FREE_SCORE]
    return smallest_draws(drawn.select(*kept, *chosen, own_id, order), "review_class", "key")


def lot_of(records: DataFrame) -> Column:
    """What decides whether a record is drawn: its key, unless its row has the lots of an earlier run."""
    lots = [name for name in records.columns if name.startswith("lot_")]
    return F.element_at(F.array(*lots), F.col("step") + 1) if lots else F.col("key")


def draw_cut(wanted: pd.Series, size: pd.Series) -> pd.Series:
    """Ten standard deviations of room: only the few draws below this need to be ranked."""
    return (wanted + 10 * np.sqrt(wanted) + 40) / size


def smallest_draws(drawn: DataFrame, of_class: str, key: str) -> pd.DataFrame:
    """Each class's `class_sample` rows with the smallest `draw`, sorted by `order`."""
    ranked = to_driver(drawn).sort_values(["draw", key])
    sample = ranked[ranked.groupby(of_class).cumcount() < ranked["class_sample"]]
    return sample.sort_values(["order", key], ignore_index=True).drop(
        columns=["class_sample", "draw", "order"]
    )


def count_respondents(
    rows: DataFrame, units: DataFrame, stratum_keys: list[str], step: int, scores: DataFrame | None
) -> pd.DataFrame:
    """The table of a survey's respondents.

    `units` has their `key`, `weight`, `design_stratum` and `cluster`.
    """
    records = new_records(rows, step + 1).where(F.col("step") == step).join(units, "key", "inner")
    records = (
        records.withColumn("score", F.lit(NOT_SCREENED)) if scores is None else _with_scores(records, scores)
    )
    keys = ["design_stratum", "cluster", "step", "observed", "band", "score", "stratum_key"]
    table = to_driver(records.groupBy(*keys).agg(F.count("*").alias("records"), exact_sum("weight")))
    table = table.sort_values(keys, ignore_index=True)
    return table.assign(stratum=pd.Index(stratum_keys).get_indexer(table.pop("stratum_key")))


def survey_weights(keys: pd.Series, units: DataFrame) -> Query[pd.DataFrame]:
    return table_query(among(units, "key", keys).select("key", F.col("weight").alias("survey_weight")))


def link_scores(keys: pd.Series, decisions: Sequence[DataFrame]) -> Query[pd.DataFrame]:
    """`key` and `link_score`, from each step's `decisions`. A record without a pair has none.

    A link made elsewhere stands at any threshold, and so scores as a trusted one does.
    """
    scores = union(decisions)
    score = unless_given(scores, F.col("score"), TRUSTED_SCORE)
    scores = scores.select(F.col("record").alias("key"), score.alias("score"))
    return table_query(among(scores, "key", keys).withColumnRenamed("score", LINK_SCORE))


def _with_scores(records: DataFrame, scores: DataFrame) -> DataFrame:
    screened = F.broadcast(scores.where("NOT decoy").select("key", "score"))
    return records.join(screened, "key", "left").fillna({"score": NOT_SCREENED})


def own_values(
    keys: pd.Series, registers: Sequence[DataFrame], facts: list[RegisterFacts], layout: Layout
) -> Query[pd.DataFrame]:
    """`key` and `own:<attribute>`, the record's own value. Undoing a false link returns it there."""

    def own(position: int, item: ColumnSpec) -> Column:
        used = facts[position].has(item.column) and facts[position].name in (
            item.attribute.registers or layout.names
        )
        return F.col(item.column) if used else F.lit(None).cast("string").alias(item.column)

    items = layout.attributes
    values = union(registers[n].select("key", *(own(n, i) for i in items)) for n in range(1, len(registers)))
    labels = (labelled(F.col(item.column), item, facts).alias(item.column) for item in items)
    names = {item.column: OWN_PREFIX + item.name for item in items}
    return Query([among(values, "key", keys).select("key", *labels)], lambda t: t.rename(columns=names))
