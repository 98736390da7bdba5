"""Term frequencies: agreeing on a common value says less than agreeing on a rare one."""

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import from_driver
from undercount.matching.model import Model, has_tf_adjustment
from undercount.matching.plan import Plan
from undercount.profiles.sample import pooled_sizes

_MOST_LISTED = 30_000
_LEAST_LISTED_COUNT = 3


class Frequencies:
    """A common value is listed, by its hash, with its share of the sample, s / total.

    The others get sum(s (s - 1)) / sum(s) / total over their counts. Manual: linkage.md#the-match-weight
    """

    def __init__(self, plan: Plan, model: Model, like: DataFrame) -> None:
        adjusted = {c["output_column_name"] for c in model.comparisons if has_tf_adjustment(c)}
        self._unlisted: dict[str, float] = {}
        self._numbers: dict[str, int] = {}
        tables = []
        everyone = sum(sample.records for sample in plan.samples)
        for number, item in enumerate(item for item in plan.fields if item.column in adjusted):
            sizes = pooled_sizes(plan.samples, [item.column])
            total = max(sizes.sum(), 1)
            # Outside names, only a value that stands out (a placeholder, a barracks) earns an entry.
            least = _LEAST_LISTED_COUNT if item.kind == "name" else 8 + 4 * sizes.mean()
            listed = sizes[sizes >= least].nlargest(_MOST_LISTED)
            rest = sizes.drop(listed.index)
            self._unlisted[item.column] = max(
                (rest * (rest - 1)).sum() / max(rest.sum(), 1) / total, 1 / everyone
            )
            if len(listed):
                self._numbers[item.column] = number
                tables.append(
                    pd.DataFrame({"value": listed.index ^ number, "share": listed.to_numpy() / total})
                )
        # One table for all fields, so that Spark broadcasts it once.
        table = pd.concat(tables) if tables else pd.DataFrame()
        self._table = from_driver(like.sparkSession, table, "value long, share double")

    def added_to(self, records: DataFrame) -> DataFrame:
        for column, unlisted in self._unlisted.items():
            share = F.lit(float(unlisted))
            if column in self._numbers:
                listed = F.xxhash64(column).bitwiseXOR(self._numbers[column]) == F.col("value")
                records = records.join(F.broadcast(self._table), listed, "left")
                share = F.coalesce("share", share)
            records = records.withColumn(f"tf_{column}", share).drop("value", "share")
        return records
