"""Classifies the combined rows for the residence audit, and draws its sample."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.clerical.questions import HELD
from undercount.config.sections import Audit
from undercount.engines.frames import among, from_driver, joined, to_driver, uniform, union
from undercount.errors import InputError
from undercount.linkage.spark.combined_file import is_in_scope
from undercount.linkage.spark.one_to_one import Checkpoint
from undercount.overcoverage import tuning
from undercount.registers.layout import ColumnSpec, Layout
from undercount.review.spark.sample import draw_cut, smallest_draws
from undercount.schemas.places import DIFFERING
from undercount.schemas.tables import AUDIT_DESIGN, NO_BAND
from undercount.schemas.verdicts import NO_RECORD, register_of
from undercount_udfs.numbers import to_three_digits
from undercount_udfs.portable import cast_or_null

_MOST_SCORES, _MOST_GROUPS = 50_000, 200
_CELL = ["pattern", "stratum_key", "band", "group"]


def auditable_rows(
    rows: DataFrame,
    registers: Sequence[DataFrame],
    layout: Layout,
    audit: Audit,
    clean_pattern: int,
    keep: Checkpoint,
    differ: Column,
) -> DataFrame:
    """The rows in scope and on no clean register, with their `group` and the `band` of their score.

    The rows whose registers `differ` on a covariate that the audit asks for are groups of their own.
    """
    rows = rows.where(is_in_scope() & (F.col("pattern").bitwiseAND(clean_pattern) == 0))
    joined = list(
        dict.fromkeys(item.column for item in layout.audit_classes if item not in layout.attributes)
    )
    held = rows.columns
    for n, records in enumerate(registers):
        if own := [
            F.col(c).alias(f"{c}_{n}") for c in joined if c in records.columns and f"{c}_{n}" not in held
        ]:
            # An empty key would put all the rows that lack this register in one partition.
            is_own = F.coalesce(f"key_{n}", -F.col("row") - 1) == F.col("key")
            rows = rows.join(records.select("key", *own).hint("shuffle_hash"), is_own, "left").drop("key")

    def values(item: ColumnSpec) -> list[Column]:
        columns = [item.column, *(f"{item.column}_{n}" for n in range(len(registers)))]
        present = [F.upper(column) for column in columns if column in rows.columns]
        return present or [F.lit(None).cast("string")]

    groups = [
        F.concat(F.lit(f"{item.name} = "), F.coalesce(*values(item), F.lit("unknown")))
        for item in layout.audit_classes[: len(audit.groups)]
    ]
    rows = rows.withColumn("group", F.concat_ws(", ", *groups, F.when(differ, DIFFERING)))
    if not audit.score:
        return rows.withColumn("band", F.lit(NO_BAND))
    rows = rows.withColumn("highest", _highest(values(layout.audit_classes[-1])))
    score = F.coalesce(to_three_digits(F.col("highest.number")).cast("string"), "highest.text").alias("score")
    keys = [f"key_{n}" for n in range(len(registers))]
    return _with_bands(keep(rows.select("row", "pattern", "stratum_key", "group", *keys, score)), audit.score)


def count_auditable(rows: DataFrame, stratum_keys: list[str]) -> pd.DataFrame:
    if len(to_driver(rows.select("group").distinct().limit(_MOST_GROUPS + 1))) > _MOST_GROUPS:
        raise InputError(f"audit.groups make more than {_MOST_GROUPS} groups; use coarser ones")
    cells = to_driver(rows.groupBy(*_CELL).agg(F.count("*").alias("rows")))
    if cells.empty:
        raise InputError("audit: every row in scope is on a clean register, so there is nothing to audit")
    return cells.assign(stratum=pd.Index(stratum_keys).get_indexer(cells.pop("stratum_key")))


def draw_rows(
    rows: DataFrame, design: pd.DataFrame, stratum_keys: list[str], registers: int, seed: int
) -> pd.DataFrame:
    """`row`, `pattern`, `stratum`, `audit_class` and each `key_n`, in random order.

    Rows that have a `lot` are drawn by that, and keep it.
    """
    classes = AUDIT_DESIGN.check(design).assign(
        stratum_key=np.array(stratum_keys, dtype=object)[design["stratum"]],
        cut=draw_cut(design["class_sample"], design["class_rows"]),
    )
    kept = ["stratum", "audit_class", "class_sample"]
    schema = "pattern int, stratum_key string, band int, group string, "
    schema += "stratum int, audit_class int, class_sample long, cut double"
    lookup = from_driver(rows.sparkSession, classes[[*_CELL, *kept, "cut"]], schema)
    lot = "lot" if "lot" in rows.columns else "row"
    draw, order = (uniform(F.col(lot), F.lit(seed), F.lit(use)) for use in ("audit", "order"))
    keys = [F.coalesce(f"key_{n}", F.lit(NO_RECORD)).alias(f"key_{n}") for n in range(registers)]
    drawn = joined(rows, lookup, _CELL).where(draw < F.col("cut"))
    drawn = drawn.select(
        *dict.fromkeys(["row", lot]), "pattern", *kept, *keys, draw.alias("draw"), order.alias("order")
    )
    return smallest_draws(drawn, "audit_class", "row")


def audited_records(audited: pd.DataFrame, registers: Sequence[DataFrame], layout: Layout) -> pd.DataFrame:
    """The audit's tasks, with each record's `key` and `position`, and its row's `row` and `pattern`."""
    keys = audited.reset_index().melt(
        ["index", "row", "pattern"], audited.filter(like="key_").columns, value_name="key"
    )
    records = keys[keys["key"] != NO_RECORD].sort_values("index", kind="stable")[["row", "pattern", "key"]]
    shown = {column: f"record:{name}" for column, name in layout.task_columns.items()}
    shown |= {item.column: HELD + item.name for item in layout.asked_covariates}
    written = union(each.select("key", "id", *(c for c in shown if c in each.columns)) for each in registers)
    values = to_driver(among(written, "key", records["key"])).reindex(columns=["key", "id", *shown])
    names = {"id": "record_id"} | shown
    records = records.merge(values.astype(dict.fromkeys(shown, object)).rename(columns=names), on="key")
    position = register_of(records["key"])
    return records.assign(position=position, register=position.map(dict(enumerate(layout.names))))


def _highest(values: list[Column]) -> Column:
    """A sign of life on any register counts for the row."""
    ranked = []
    for value in values:
        number = cast_or_null(F.replace(value, F.lit(","), F.lit(".")), "double")
        ranked.append(F.when(value.isNotNull(), F.struct(number.alias("number"), value.alias("text"))))
    return F.greatest(*ranked) if len(ranked) > 1 else ranked[0]


def _with_bands(rows: DataFrame, name: str) -> DataFrame:
    """Bands with equal shares of the rows on one register, which is where most ghosts are."""
    alone = F.count_if(F.bit_count("pattern") == 1).alias("alone")
    levels = to_driver(rows.dropna(subset="score").groupBy("score").agg(alone).limit(_MOST_SCORES + 1))
    if len(levels) > _MOST_SCORES:
        raise InputError(f"audit.score: {name!r} must hold numbers, ISO dates or a few levels")
    levels = levels.assign(number=pd.to_numeric(levels["score"], errors="coerce")).sort_values(
        ["number", "score"]
    )
    size = np.ones(len(levels)) if len(levels) <= tuning.SCORE_BANDS else levels["alone"].to_numpy() + 1e-6
    levels["band"] = pd.factorize(tuning.SCORE_BANDS * (size.cumsum() - size / 2) // size.sum())[0]
    lookup = from_driver(rows.sparkSession, levels[["score", "band"]], "score string, band int")
    return rows.join(F.broadcast(lookup), "score", "left").fillna({"band": NO_BAND})
