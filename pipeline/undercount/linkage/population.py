"""Scales the weights of linked/ up to the estimated population."""

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import exact_sum, from_driver, to_driver
from undercount.files.cells import level_text
from undercount.profiles.layout import IN_SCOPE

POPULATION_WEIGHT = "population_weight"


def with_population_weight(
    linked: DataFrame, covariates: list[str], strata: pd.DataFrame, registers: int, *, survey: bool
) -> DataFrame:
    """w N / (sum of w) within each stratum, for its estimate N. Manual: first-run.md#population-weights

    `strata` has the levels as `c0`, `c1`, ..., `estimate` and `observed`. A row that is out of scope, or of
    unknown stratum, gets zero. A stratum without any row gets one, with the pattern of no register.
    """
    names, levels, nobody = linked.columns, [f"c{n}" for n in range(len(covariates))], "0" * registers
    # Users' names must not become identifiers.
    own = ("pattern", "weight", "adjustment", IN_SCOPE)
    plain = [
        levels[covariates.index(n)] if n in covariates else n if n in own else f"x{i}"
        for i, n in enumerate(names)
    ]
    rows = linked.toDF(*plain).where(F.col("pattern") != nobody)
    part, share = F.lit(""), F.col("weight")
    if survey:
        # People on the registers count alike whether the survey met them or not.
        part = F.substring("pattern", 1, registers - 1)
        share = F.when(part == nobody[1:], share).otherwise(1.0)
    rows, keys = rows.withColumns({"part": part, "share": share}), [*levels, "part"]
    parts = to_driver(rows.where(F.col(IN_SCOPE)).groupBy(*keys).agg(exact_sum("weight"), exact_sum("share")))
    parts = parts.dropna().query("share > 0 and weight > 0").sort_values(keys, ignore_index=True)
    numbered = strata.assign(stratum=range(len(strata)), joined=True)
    sizes = parts[levels].map(level_text).assign(joined=True).merge(numbered, how="left")
    people = parts["weight"].mask(
        survey & (parts["part"] == nobody[1:]), sizes["estimate"] - sizes["observed"]
    )
    people *= sizes["estimate"] / people.groupby(sizes["stratum"]).transform("sum")
    factors = parts[keys].assign(factor=(people / parts["share"]).fillna(0))
    spark, texts = linked.sparkSession, "".join(f"{level} string, " for level in levels)
    lookup = from_driver(spark, factors, f"{texts}part string, factor double")
    weight = F.coalesce(F.when(F.col(IN_SCOPE), F.col("share") * F.col("factor")), F.lit(0.0))
    rows = rows.join(F.broadcast(lookup), keys, "left").select(*plain, weight.alias(POPULATION_WEIGHT))
    rowless = numbered[~numbered["stratum"].isin(sizes["stratum"]) & (numbered["estimate"] > 0)]
    added = from_driver(spark, rowless[[*levels, "estimate"]], f"{texts}{POPULATION_WEIGHT} double")
    added = added.withColumns(dict(zip(own, map(F.lit, (nobody, 0.0, True, True)), strict=True)))
    return rows.unionByName(added, allowMissingColumns=True).toDF(*names, POPULATION_WEIGHT)
