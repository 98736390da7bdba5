"""The combined file: each register's records, gathered into rows by the links, with each row's stratum.

A row goes by the key of the record that began it.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from undercount.config.expressions import respelled
from undercount.engines.frames import to_driver, union, with_columns
from undercount.engines.shallow import in_pairs, whole_sum
from undercount.linkage.spark.sides import Side
from undercount.linkage.spark.trusted import TRUSTED_SCORE
from undercount.registers.layout import IN_SCOPE, KNOWN_ON, ColumnSpec, Layout
from undercount.registers.profile.facts import RegisterFacts
from undercount.registers.profile.levels import level_labels
from undercount.registers.spark.clean.multivalued import first_value
from undercount.registers.spark.clean.spellings import Spelling
from undercount.registers.spark.user_sql import Operand, with_user_sql
from undercount.schemas.bands import GIVEN_BAND, band_sql
from undercount_udfs.portable import cast_or_null
from undercount_udfs.text import looked_up

# Between the values that make up a `stratum_key`.
STRATUM_GAP = "\x1f"


class Presence(ABC):
    """Judges who is present on census night. It `reads` these columns of the records, and `adds` those."""

    reads: Sequence[str]
    adds: Sequence[str]

    @abstractmethod
    def judged(self, rows: DataFrame) -> tuple[DataFrame, Column]:
        """The rows with the absent out of scope, and the last part of their `stratum_key`."""


def placed(records: DataFrame, decisions: DataFrame | None) -> DataFrame:
    """A register's records with the `row` that each is in, and the `score` and `margin` of its decision."""
    if decisions is None:
        return records.withColumn("row", F.col("key"))
    joined = records.join(decisions.withColumnRenamed("record", "key").hint("shuffle_hash"), "key", "left")
    return joined.withColumn("row", F.coalesce("row", "key"))


def side_by_side(registers: Sequence[DataFrame]) -> DataFrame:
    """One row per `row`. Each other column of register n becomes `<column>_n`."""
    renamed = [
        frame.select("row", *(F.col(c).alias(f"{c}_{n}") for c in frame.columns if c != "row"))
        for n, frame in enumerate(registers)
    ]
    return in_pairs(lambda rows, more: rows.join(more.hint("shuffle_hash"), "row", "full"), renamed)


def rows_by_pattern(registers: Sequence[DataFrame]) -> np.ndarray:
    """The number of rows with each pattern, at its bit set. `registers` are placed in their rows."""
    bits = union(frame.select("row", F.lit(1 << n).alias("bit")) for n, frame in enumerate(registers))
    table = to_driver(bits.groupBy("row").agg(F.sum("bit").alias("pattern")).groupBy("pattern").count())
    return np.bincount(table["pattern"], table["count"], 1 << len(registers))


def earlier_side(registers: Sequence[DataFrame], columns: Sequence[str], rows: int) -> Side:
    """The combined file with a slot for each register's value, empty where it repeats an earlier one."""
    frame = side_by_side([r.select("row", *(c for c in columns if c in r.columns)) for r in registers])
    slots: dict[str, list[str]] = {}
    values = []
    for column in columns:
        sources = [f"{column}_{n}" for n in range(len(registers)) if f"{column}_{n}" in frame.columns]
        for rank, source in enumerate(sources):
            value = F.col(source)
            if rank:
                value = F.when(value.isin(*map(F.col, sources[:rank])), None).otherwise(value)
            slots.setdefault(column, []).append(f"{column}v{rank}" if rank else column)
            values.append(value.alias(slots[column][-1]))
    return Side(frame.select(F.col("row").alias("key"), *values), slots, rows)


def assemble_rows(
    registers: Sequence[DataFrame],
    facts: list[RegisterFacts],
    thresholds: Sequence[float],
    layout: Layout,
    presence: Presence | None = None,
) -> DataFrame:
    """`row`, `pattern`, `stratum_key`, `complete`, `in_scope`, the attributes, and `id_n`, `key_n`, `band_n`.

    `registers` are placed in their rows, and `thresholds` are match weights, one for each register.
    """
    carried = list(dict.fromkeys(item.column for item in [*layout.attributes, *layout.scope]))
    # The audit would otherwise have to join every register again for these.
    audited = [item.column for item in layout.audit_classes if item.is_verbatim]
    dated = [column for column in presence.reads if column not in carried] if presence else []
    # Each register's own value of a covariate, and what dates it, show where the registers disagree.
    beside = [f"{item.column}_{side}" for item in layout.covariates for side in ("before", "after")]
    compared = [*(item.column for item in layout.covariates), *beside, KNOWN_ON]
    # The scope is about the night, whose value comes before a person's former ones.
    current = [
        item
        for item, own in zip(layout.fields, layout.unmerged.fields, strict=True)
        if item.column in carried and item.separator and not own.separator
    ]
    narrow = []
    for position, records in enumerate(registers):
        # A field that the register lacks altogether is no gap in one of its records.
        always_empty = sum(
            not facts[position].has(i.column) for i in layout.fields if i.column in records.columns
        )
        records = records.withColumn("incomplete", F.col("gaps") > always_empty)
        records = with_columns(
            records, {i.column: first_value(i) for i in current if i.column in records.columns}
        )
        band = []
        if position:
            linked, trusted = F.col("row") != F.col("key"), F.col("score") >= TRUSTED_SCORE
            records = records.withColumns({"linked": linked, "trusted": trusted})
            band = [F.expr(band_sql(thresholds[position])).alias("band")]
        if GIVEN_BAND in records.columns:
            band = [F.coalesce(GIVEN_BAND, F.expr(band_sql(thresholds[position]))).alias("band")]
        narrow.append(
            records.select(
                "row",
                "id",
                "key",
                "incomplete",
                *band,
                *(c for c in carried + audited + dated + beside if c in records.columns),
            )
        )
    rows = side_by_side(narrow)
    positions = range(len(registers))
    values = {column: _first_known(rows, column, positions) for column in carried}
    for item in layout.attributes:
        order = [layout.names.index(name) for name in item.attribute.registers] or positions
        values[item.column] = labelled(_first_known(rows, item.column, order), item, facts)
    rows = with_scope(with_columns(rows, values), layout, narrow, facts)
    attributes = [item.column for item in layout.attributes]
    levels = [F.col(column) for column in attributes]
    if presence:
        rows, status = presence.judged(rows)
        levels.append(status)
    return rows.select(
        "row",
        whole_sum(F.col(f"key_{n}").isNotNull().cast("int") * 2**n for n in positions).alias("pattern"),
        F.concat_ws(
            STRATUM_GAP,
            is_in_scope().cast("int").cast("string"),
            *(F.coalesce(level, F.lit("")) for level in levels),
        ).alias("stratum_key"),
        (~_first_known(rows, "incomplete", positions)).alias("complete"),
        IN_SCOPE,
        *attributes,
        *(presence.adds if presence else ()),
        *(f"{name}_{n}" for n in positions for name in ("id", "key", "band") if n or name != "band"),
        *(
            f"{column}_{n}"
            for n in positions
            for column in audited + compared
            if f"{column}_{n}" in rows.columns
        ),
    )


def labelled(value: Column, attribute: ColumnSpec, facts: list[RegisterFacts]) -> Column:
    """An attribute's value in the one spelling that the table gives its level."""
    labels, is_known, value = level_labels(facts, attribute.column), value.isNotNull(), F.upper(value)
    # Codes get their zeros back by a rule, as thousands of regions would make the table slow.
    if width := max(
        (len(label) for level, label in labels.items() if label.isdigit() and label != level), default=0
    ):
        value = F.when(value.rlike(f"^[0-9]{{1,{width}}}$"), F.lpad(value, width, "0")).otherwise(value)
        labels = {level.zfill(width) if level.isdigit() else level: label for level, label in labels.items()}
    return F.when(
        is_known, looked_up(value, {level: label for level, label in labels.items() if level != label})
    )


def _first_known(rows: DataFrame, column: str, positions: Sequence[int]) -> Column:
    known = [F.col(f"{column}_{n}") for n in positions if f"{column}_{n}" in rows.columns]
    return F.coalesce(*known) if known else F.lit(None).cast("string")


def with_scope(
    rows: DataFrame, layout: Layout, registers: Sequence[DataFrame] = (), facts: Sequence[RegisterFacts] = ()
) -> DataFrame:
    if not layout.scope_sql:
        return rows.withColumn(IN_SCOPE, F.lit(True))

    def operand(item: ColumnSpec) -> Operand:
        value = F.col(item.column)
        number = value if layout.holds_numbers(item.column) else None
        is_standard = item.column in [each.column for each in [*layout.fields, *layout.derived]]
        return Operand(value.cast("double") if item.kind == "number" else value, number, is_standard)

    names, spelling = {i.name: operand(i) for i in layout.scope}, Spelling.of(*layout.registers)
    # Cheaper than the combined rows, which would be joined once more.
    evidence = union([rows.limit(0).select(*{i.column for i in layout.scope}), *registers])
    # A code may be named without its leading zeros.
    padded = {
        item.name: {
            level: label for level, label in level_labels(list(facts), item.column).items() if label.isdigit()
        }
        for item in layout.scope
    }
    rows = with_user_sql(
        rows, IN_SCOPE, respelled(layout.scope_sql, padded), names, "scope", spelling, evidence
    )
    return rows.withColumn(IN_SCOPE, cast_or_null(F.col(IN_SCOPE), "boolean"))


def check_scope(spark: SparkSession, layout: Layout) -> None:
    """Refuses an expression that Spark cannot use, without waiting for the links."""
    with_scope(with_columns(spark.range(0), {item.column: F.lit("") for item in layout.scope}), layout)


def is_in_scope() -> Column:
    """A row that cannot be shown to be out of scope stays in."""
    return F.coalesce(F.col(IN_SCOPE), F.lit(True))


def new_records(rows: DataFrame, registers: int) -> DataFrame:
    """Each record after the first register, with its `step`, `observed` pattern, `band` and `key`."""
    steps = [
        F.struct(
            F.lit(n).alias("step"),
            (F.col("pattern") % 2**n).alias("observed"),
            F.col(f"band_{n}").alias("band"),
            F.col(f"key_{n}").alias("key"),
        )
        for n in range(1, registers)
    ]
    return rows.select("*", F.inline(F.array(steps))).where("key IS NOT NULL")
