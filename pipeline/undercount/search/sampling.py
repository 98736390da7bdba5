"""Draws the sample that a design asks for."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.config.sections import Covariate
from undercount.engines.frames import among, from_driver, to_driver, uniform, union
from undercount.exchange.bands import NOT_SCREENED
from undercount.exchange.schemas import DESIGN, NO_CLASS
from undercount.exchange.verdicts import NO_RECORD, OWN_PREFIX
from undercount.linkage.rows import labelled, new_records
from undercount.profiles.facts import RegisterFacts
from undercount.profiles.layout import Item, Layout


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
    `scores` are the screen's, if the design has one.
    """
    design = DESIGN.check(design).query(f"review_class != {NO_CLASS}")
    wanted, records = design["class_sample"], design["class_records"]
    # Ten standard deviations of room: only these few records need to be ranked.
    classes = design.assign(
        stratum_key=np.array(stratum_keys, dtype=object)[design["stratum"]],
        cut=(wanted + 10 * np.sqrt(wanted) + 40) / records,
    )
    schema = {
        "step": "int", "observed": "int", "band": "string", "stratum_key": "string",
        "stratum": "int", "review_class": "int", "class_sample": "long", "cut": "double",
    }  # fmt: skip
    cells, pool = ["step", "observed", "band", "stratum_key"], new_records(rows, registers)
    if scores is not None:
        schema["score"], cells = "int", [*cells, "score"]
        screened = F.broadcast(scores.where("NOT decoy").select("key", "score"))
        pool = pool.join(screened, "key", "left").fillna({"score": NOT_SCREENED})
    lookup = from_driver(rows.sparkSession, classes[list(schema)], ", ".join(map(" ".join, schema.items())))
    chosen = [
        F.coalesce(F.when(F.col("step") > n, F.col(f"key_{n}")), F.lit(NO_RECORD)).alias(f"linked_{n}")
        for n in range(registers - 1)
    ]
    drawn = (
        pool.join(F.broadcast(lookup), cells, "inner")
        .withColumn("draw", uniform(F.col("key"), F.lit(seed)))
        .where("draw < cut")
    )
    own_id = F.element_at(F.array(*(f"id_{n}" for n in range(registers))), F.col("step") + 1).alias("id")
    # Independent of the draw, or the classes sampled most thinly would come first.
    order = uniform(F.lit(seed), F.col("key"), F.col("step")).alias("order")
    kept = ["step", "review_class", "class_sample", "observed", "stratum", "key", "draw"]
    ranked = to_driver(drawn.select(*kept, *chosen, own_id, order)).sort_values(["draw", "key"])
    sample = ranked[ranked.groupby("review_class").cumcount() < ranked["class_sample"]]
    return (
        sample.sort_values(["order", "key"])
        .drop(columns=["class_sample", "draw", "order"])
        .reset_index(drop=True)
    )


def with_own_values(
    sample: pd.DataFrame, registers: Sequence[DataFrame], facts: list[RegisterFacts], layout: Layout
) -> pd.DataFrame:
    """Adds `own:<attribute>`, the record's own value. Undoing a false link returns it to that stratum."""
    if not layout.attributes:
        return sample

    def own(position: int, item: Item, spec: Covariate) -> Column:
        used = facts[position].has(item.column) and facts[position].name in (
            spec.registers or layout.config.names
        )
        return (labelled(F.col(item.column), item, facts) if used else F.lit(None).cast("string")).alias(
            item.column
        )

    attributes = list(zip(layout.attributes, layout.config.attributes, strict=True))
    values = union(
        registers[position].select("key", *(own(position, *attribute) for attribute in attributes))
        for position in range(1, len(registers))
    )
    names = {item.column: OWN_PREFIX + item.name for item in layout.attributes}
    return sample.merge(
        to_driver(among(values, "key", sample["key"])).rename(columns=names), how="left", on="key"
    )
