"""Joins the weights onto the combined file, and sums them up again. Both happen in Spark."""

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import from_driver, to_driver
from undercount.exchange.counts import LinkageCounts, RowWeights
from undercount.profiles.layout import IN_SCOPE, Layout


def weighted_rows(
    rows: DataFrame, counts: LinkageCounts, stratum_keys: list[str], weights: RowWeights, layout: Layout
) -> DataFrame:
    """The rows of linked/. A row has no weight for the steps before its first register."""
    names, steps = counts.registers, counts.steps
    cells = counts.rows[["pattern", "stratum"]].copy()
    for step in steps:
        after_step = weights.cells[weights.cells["step"] == step]
        so_far = cells[["stratum"]].assign(pattern=cells["pattern"] % (2 << step))
        cells[f"weight_{step}"] = so_far.merge(after_step, how="left", on=["pattern", "stratum"])[
            "weight"
        ].to_numpy()
    cells["stratum"] = np.array(stratum_keys, dtype=object)[cells["stratum"]]
    schema = ", ".join(["pattern int", "stratum_key string", *(f"weight_{step} double" for step in steps)])
    lookup = from_driver(rows.sparkSession, cells, schema)
    weighted = rows.join(F.broadcast(lookup), ["pattern", "stratum_key"], "inner").withColumn(
        "adjustment", F.lit(False)
    )
    weighted = weighted.unionByName(
        _adjustment_rows(rows, counts, weights.adjustments, layout), allowMissingColumns=True
    )
    covariates = layout.attributes[: len(layout.config.covariates)]
    return weighted.select(
        *(F.col(f"id_{n}").alias(f"{name}_id") for n, name in enumerate(names)),
        F.reverse(F.lpad(F.bin("pattern"), len(names), "0")).alias("pattern"),
        *(F.col(item.column).alias(item.name) for item in covariates),
        F.col(f"weight_{steps[-1]}").alias("weight"),
        *(F.col(f"weight_{step}").alias(f"weight_{names[step]}") for step in steps),
        "adjustment",
        F.coalesce(IN_SCOPE, F.lit(True)).alias(IN_SCOPE),
    )


def _adjustment_rows(
    rows: DataFrame, counts: LinkageCounts, cells: pd.DataFrame, layout: Layout
) -> DataFrame:
    strata = counts.strata.iloc[cells["stratum"].to_numpy(np.int64)]
    table = cells[["pattern", "weight"]].assign(
        adjustment=True,
        in_scope=strata[IN_SCOPE].to_numpy() == "1" if IN_SCOPE in strata else True,
        **{item.column: strata[item.name].to_numpy() for item in layout.attributes},
    )
    schema = ["pattern int", f"weight_{counts.steps[-1]} double", "adjustment boolean", f"{IN_SCOPE} boolean"]
    return from_driver(
        rows.sparkSession, table, ", ".join(schema + [f"{i.column} string" for i in layout.attributes])
    )


def tabulate(linked: DataFrame, registers: list[str], covariates: list[str]) -> pd.DataFrame:
    """A 0/1 column per register, the covariates, `count` and `uncorrected`, for the rows in scope."""
    plain = linked.toDF(
        *(f"c{covariates.index(name)}" if name in covariates else name for name in linked.columns)
    )
    strata = [f"c{position}" for position in range(len(covariates))]
    # Decimals add up to the same total in any order; doubles do not.
    count = F.sum(F.col("weight").cast("decimal(28,16)")).cast("double").alias("count")
    uncorrected = F.count_if(~F.col("adjustment")).alias("uncorrected")
    table = to_driver(plain.where(F.col(IN_SCOPE)).groupBy("pattern", *strata).agg(count, uncorrected))
    lists = pd.DataFrame({name: table["pattern"].str[n].astype("int64") for n, name in enumerate(registers)})
    return pd.concat(
        [lists, table.drop(columns="pattern").set_axis([*covariates, "count", "uncorrected"], axis=1)], axis=1
    )
