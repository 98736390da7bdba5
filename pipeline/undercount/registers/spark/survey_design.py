"""A survey's design: its checks, and the units that its replicates resample."""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from undercount.engines.frames import to_driver
from undercount.errors import InputError
from undercount.registers.layout import SURVEY_CLUSTER, SURVEY_STRATUM, SURVEY_WEIGHT, ColumnSpec
from undercount_udfs.portable import cast_or_null

_MOST_STRATA = 20_000
# Beyond about this many, clusters are joined at random, so that the driver gets a table and not the records.
_MOST_UNITS = 2_000


def check_design(records: DataFrame, items: list[ColumnSpec], label: str) -> None:
    names, weight = {item.column: item.name for item in items}, cast_or_null(F.col(SURVEY_WEIGHT), "double")
    faults = {
        f"the survey's weight {names[SURVEY_WEIGHT]!r} is missing or not a number": weight.isNull(),
        f"the survey's weight {names[SURVEY_WEIGHT]!r} is negative": weight < 0,
    }
    for column, role in ((SURVEY_STRATUM, "stratum"), (SURVEY_CLUSTER, "cluster")):
        if column in names:
            faults[f"the survey's {role} {names[column]!r} is missing"] = F.col(column).isNull()
    stratum, cluster = _codes(records)
    totals = [F.count_if(fault).alias(f"fault_{n}") for n, fault in enumerate(faults.values())]
    totals += [F.count_distinct(cluster).alias("clusters"), F.sum(weight).alias("weight")]
    strata = to_driver(records.groupBy(stratum.alias("stratum")).agg(*totals).limit(_MOST_STRATA + 1))
    for n, fault in enumerate(faults):
        if count := strata[f"fault_{n}"].sum():
            raise InputError(f"{label}: {fault} in {count:,} rows")
    if not strata["weight"].sum():
        raise InputError(f"{label}: the survey's weight {names[SURVEY_WEIGHT]!r} is zero in every row")
    if len(strata) > _MOST_STRATA:
        raise InputError(f"{label}: the survey has over {_MOST_STRATA:,} design strata; merge some")
    if len(lonely := strata.loc[strata["clusters"] < 2, "stratum"]):
        where = "the survey has"
        if SURVEY_STRATUM in names:
            where = f"{len(lonely):,} of the survey's design strata in {names[SURVEY_STRATUM]!r} have"
        raise InputError(
            f"{label}: {where} only one cluster, which gives no variance. "
            "A design stratum needs two clusters or more: merge it with a like one"
        )


def variance_units(records: DataFrame) -> DataFrame:
    """`key`, `weight`, and numbers for the `design_stratum` and, within it, the `cluster`."""
    stratum, cluster = _codes(records)
    coded = records.select(
        "key",
        F.col(SURVEY_WEIGHT).cast("double").alias("weight"),
        F.xxhash64(stratum).alias("design_stratum"),
        F.xxhash64(cluster).alias("cluster"),
    )
    most = max(_MOST_UNITS // coded.select("design_stratum").distinct().count(), 2)
    number = F.dense_rank().over(Window.partitionBy("design_stratum").orderBy("cluster"))
    return coded.withColumn("cluster", number % most)


def _codes(records: DataFrame) -> tuple[Column, Column]:
    """Without strata there is one, and without clusters each respondent is one."""
    stratum = F.upper(SURVEY_STRATUM) if SURVEY_STRATUM in records.columns else F.lit("")
    return stratum, F.upper(SURVEY_CLUSTER) if SURVEY_CLUSTER in records.columns else F.col("id")
