"""Joins the registers' variables onto the combined file.

A register's values have an `id`, the variables as `v<n>`, and the covariates that it has as `c<n>`.
"""

from collections.abc import Mapping, Sequence

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import from_driver, to_driver, union
from undercount.engines.shallow import all_of
from undercount.population.nesting import Nesting

_COUNT_DIGITS = 12


def count_nestings(registers: Mapping[int, DataFrame], variables: int, covariates: int) -> pd.DataFrame:
    """For each `given` level of a variable, and of a covariate: how its `records` spread over the other."""
    rows, sides = union(registers.values()), []
    for variable in (n for n in range(variables) if f"v{n}" in rows.columns):
        for covariate in (n for n in range(covariates) if f"c{n}" in rows.columns):
            value, level = F.col(f"v{variable}"), F.col(f"c{covariate}")
            numbers = F.lit(variable).alias("variable"), F.lit(covariate).alias("covariate")
            sides.append(F.struct(*numbers, value.alias("value"), level.alias("level")))
    if not sides:
        return pd.DataFrame(columns=["variable", "covariate"])
    groups = (
        rows.select(F.inline(F.array(*sides))).dropna().groupBy("variable", "covariate", "value", "level")
    )
    pairs = groups.count().withColumn("is_finer", F.explode(F.array(F.lit(True), F.lit(False))))
    given = F.when(F.col("is_finer"), F.col("value")).otherwise(F.col("level"))
    implied = F.when(F.col("is_finer"), F.col("level")).otherwise(F.col("value"))
    count = F.col("count")
    # The largest text is the commonest level, and settles a tie alike on every engine.
    ranked = F.concat(F.lpad(count.cast("string"), _COUNT_DIGITS, "0"), implied)
    levels = pairs.withColumn("given", given).groupBy("variable", "covariate", "is_finer", "given")
    tally = to_driver(
        levels.agg(
            F.sum(count).alias("records"),
            F.sum(count.cast("double") * (count - 1)).alias("alike"),
            F.max(ranked).alias("implied"),
        )
    )
    return tally.assign(implied=tally["implied"].str[_COUNT_DIGITS:]).sort_values("given")


def with_variables(
    rows: DataFrame,
    ids: Sequence[str],
    registers: Mapping[int, DataFrame],
    orders: Sequence[Sequence[int]],
    nested: Sequence[Nesting],
) -> DataFrame:
    """Adds `v<n>`: the first known value among the `registers` at the positions of its order.

    The value of a `nested` variable must also fit the line's covariates.
    """
    columns = rows.columns
    for position, values in registers.items():
        values = values.toDF(*(f"{column}_{position}" for column in values.columns))
        # Rows that are not on the register are spread out, or all would meet in one task.
        key = F.coalesce(F.concat(F.lit("+"), ids[position]), F.xxhash64(*ids).cast("string"))
        values = values.withColumn("record", F.concat(F.lit("+"), f"id_{position}"))
        rows = rows.withColumn("record", key).join(values.hint("shuffle_hash"), "record", "left")
    present = rows.columns
    held = [[n for n in order if f"v{number}_{n}" in present] for number, order in enumerate(orders)]
    first = (
        _first([F.col(f"v{number}_{n}") for n in own]).alias(f"v{number}") for number, own in enumerate(held)
    )
    rows = rows.select("*", *first)
    for each in nested:
        given = f"v{each.variable}" if each.is_finer else f"c{each.covariate}"
        levels = from_driver(rows.sparkSession, each.levels, "given string, implied string")
        rows = rows.join(F.broadcast(levels.toDF(given, _implied(each))), given, "left")
    variables = []
    for number, positions in enumerate(held):
        own = [each for each in nested if each.variable == number]
        value = _fitting(number, positions, own, present) if own else F.col(f"v{number}")
        variables.append(value.alias(f"v{number}"))
    return rows.select(*columns, *variables)


def _fitting(number: int, positions: Sequence[int], nested: Sequence[Nesting], present: list[str]) -> Column:
    """A value from a register that puts the person where the line does, or else one that fits there."""
    first, choices = F.col(f"v{number}"), []
    covariates = sorted({f"c{each.covariate}" for each in nested})
    for n in positions:
        if all(f"{c}_{n}" in present for c in covariates):
            agrees = (F.col(c).isNull() | (F.col(f"{c}_{n}") == F.col(c)) for c in covariates)
            choices.append(F.when(all_of(agrees), F.col(f"v{number}_{n}")))
    finer = {each.covariate: F.col(_implied(each)) for each in nested if each.is_finer}
    for each in nested:
        if not each.is_finer:
            # A copy of a covariate is read to show whose value is unknown, so its gaps stay.
            is_wanted = first.isNotNull() if each.covariate in finer else F.lit(True)
            choices.append(F.when(is_wanted, F.col(_implied(each))))
    if finer:
        lies_within = (F.col(f"c{n}").isNull() | (home == F.col(f"c{n}")) for n, home in finer.items())
        choices.append(F.when(all_of(lies_within), first))
    return _first(choices)


def _implied(nesting: Nesting) -> str:
    return f"{'home' if nesting.is_finer else 'follows'}_{nesting.variable}_{nesting.covariate}"


def _first(values: Sequence[Column]) -> Column:
    return F.coalesce(*values, F.lit(None).cast("string"))
