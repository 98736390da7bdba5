"""Joins the weights onto the combined file."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import from_driver
from undercount.engines.lookups import with_lookup
from undercount.engines.skew import joined_where_known, no_key
from undercount.linkage.spark.combined_file import is_in_scope
from undercount.registers.layout import IN_SCOPE, SURVEY_WEIGHT, Layout
from undercount.schemas.counts import LinkageCounts, RowWeights
from undercount.schemas.night import captures
from undercount.schemas.places import PLACE_SHARE


def weighted_rows(
    rows: DataFrame,
    counts: LinkageCounts,
    stratum_keys: list[str],
    weights: RowWeights,
    layout: Layout,
    carried: Mapping[str, str],
) -> DataFrame:
    """The rows of linked/. A row has no weight for the steps before its first register.

    `carried` names further columns of `rows`. They are empty in an adjustment, which is nobody.
    """
    names, steps = counts.registers, sorted(weights.cells["step"].unique())
    cells = counts.rows[["pattern", "stratum"]].copy()
    for step in steps:
        after_step = weights.cells[weights.cells["step"] == step]
        so_far = cells[["stratum"]].assign(pattern=cells["pattern"] % (2 << step))
        cells[f"weight_{step}"] = so_far.merge(after_step, how="left", on=["pattern", "stratum"])[
            "weight"
        ].to_numpy()
    cells["mean_weight"] = _mean_survey_weights(counts)
    cells["captured"] = captures(counts.strata, cells).astype(float)
    cells["stratum"] = np.array(stratum_keys, dtype=object)[cells["stratum"]]
    cells = cells.rename(columns={"stratum": "stratum_key"})
    schema = ", ".join(
        ["pattern int", "stratum_key string", *(f"{name} double" for name in cells.columns[2:])]
    )
    weighted = with_lookup(rows, cells, schema, ["pattern", "stratum_key"], "inner")
    shared = [PLACE_SHARE] if PLACE_SHARE in rows.columns else []
    if shared:
        weighted = weighted.withColumns(
            {f"weight_{n}": F.col(PLACE_SHARE) * F.col(f"weight_{n}") for n in steps}
        )
    else:
        weighted = weighted.withColumn("adjustment", F.lit(False))
    if counts.respondents is not None:
        # A cell's respondents share its count as they share its design weights.
        own = F.when(F.col("mean_weight") > 0, F.col(SURVEY_WEIGHT) / F.col("mean_weight")).otherwise(1.0)
        weighted = weighted.withColumns(
            {f"weight_{n}": own * F.col(f"weight_{n}") for n in steps if n >= len(names) - 1}
        )
    weighted = weighted.unionByName(
        _adjustment_rows(rows, counts, weights.adjustments, steps[len(names) - 2 :], layout),
        allowMissingColumns=True,
    )
    covariates = layout.covariates
    return weighted.select(
        *(F.col(f"id_{n}").alias(f"{name}_id") for n, name in enumerate(names)),
        F.reverse(F.lpad(F.bin(F.col("captured").cast("int")), len(names), "0")).alias("pattern"),
        *(F.col(item.column).alias(item.name) for item in covariates),
        F.col(f"weight_{steps[-1]}").alias("weight"),
        *(F.col(f"weight_{step}").alias(f"weight_{names[step]}") for step in counts.steps),
        "adjustment",
        is_in_scope().alias(IN_SCOPE),
        *(F.col(column).alias(name) for column, name in carried.items()),
        *shared,
    )


def with_survey_weight(rows: DataFrame, survey: DataFrame, position: int) -> DataFrame:
    weights = survey.select(F.col("key").alias(f"key_{position}"), F.col(SURVEY_WEIGHT).cast("double"))
    return joined_where_known(rows, weights, f"key_{position}", no_key("row"))


def _mean_survey_weights(counts: LinkageCounts) -> np.ndarray:
    """For each cell of `counts.rows`; zero off the survey."""
    if (respondents := counts.respondents) is None:
        return np.zeros(len(counts.rows))
    pattern = (respondents["observed"] + 2 ** counts.steps[-1]).rename("pattern")
    cells = counts.rows.join(
        respondents.groupby([pattern, "stratum"])["weight"].sum(), on=["pattern", "stratum"]
    )
    return (cells["weight"] / cells["rows"]).fillna(0).to_numpy()


def _adjustment_rows(
    rows: DataFrame, counts: LinkageCounts, cells: pd.DataFrame, last_steps: list[int], layout: Layout
) -> DataFrame:
    strata = counts.strata.iloc[cells["stratum"].to_numpy(np.int64)]
    captured = captures(counts.strata, cells)
    in_scope = strata[IN_SCOPE].to_numpy() == "1" if IN_SCOPE in strata else True
    table = cells[["pattern"]].assign(
        captured=np.where(captured > 0, captured, cells["pattern"]).astype(float),
        **{f"weight_{step}": cells["weight"] for step in last_steps},
        adjustment=True,
        in_scope=in_scope & (captured > 0),
        **{item.column: strata[item.name].to_numpy() for item in layout.attributes},
    )
    schema = [
        "pattern int",
        "captured double",
        *(f"weight_{step} double" for step in last_steps),
        "adjustment boolean",
        f"{IN_SCOPE} boolean",
    ]
    return from_driver(
        rows.sparkSession, table, ", ".join(schema + [f"{i.column} string" for i in layout.attributes])
    )
