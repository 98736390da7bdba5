"""Whether two records of different runs can be one person's.

A pair has the columns of a record of this run, and those of an earlier record with `other_` before them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.shallow import all_of, any_of, any_true, with_sums
from undercount.linkage.spark.deduplication import differs
from undercount.persons import tuning
from undercount.persons.shared_columns import SharedColumns


@dataclass(frozen=True)
class Likeness:
    shared: SharedColumns
    bits: Mapping[str, float]
    telling_bits: float
    """Values that tell this much single out one person."""

    def with_telling(self, records: DataFrame) -> DataFrame:
        """Adds `is_telling`, to single records."""
        known = [F.when(F.col(c).isNotNull(), b).otherwise(0.0) for c, b in self.bits.items()]
        return with_sums(records, {"known": known}).withColumn(
            "is_telling", F.col("known") >= self.telling_bits
        )

    def with_alike(self, pairs: DataFrame, by_id: Column) -> DataFrame:
        """Adds `is_alike`: enough agrees, and too little differs for two people."""
        bits = {
            "agreeing": self._bits(lambda a, b: a == b),
            "comparable": self._bits(lambda a, b: a.isNotNull() & b.isNotNull()),
        }
        pairs, (agreeing, comparable) = with_sums(pairs, bits), map(F.col, bits)
        agrees = agreeing >= F.least(F.lit(float(tuning.LEAST_BITS)), comparable / 2)
        # Two keys that agree outweigh a changed name and a corrected date.
        is_one = ~self.are_two_people() | (by_id & self._share_an_identifier())
        return pairs.withColumn("is_alike", agrees & is_one)

    def differences(self) -> Column:
        return sum((sign.cast("int") for sign in self._signs()), F.lit(0))

    def are_two_people(self) -> Column:
        """Housemates agree in much else, so no weight of agreement can make up for this."""
        names = [item for item in self.shared.fields if item.kind == "name"]
        if len(self._signs()) == 1 and len(names) > 1:
            return all_of(map(differs, names))
        return self.differences() >= 2

    def _bits(self, counts: Callable[[Column, Column], Column]) -> list[Column]:
        return [F.when(counts(F.col(c), F.col(f"other_{c}")), b).otherwise(0.0) for c, b in self.bits.items()]

    def _share_an_identifier(self) -> Column:
        same = (F.col(item.column) == F.col(f"other_{item.column}") for item in self.shared.identifiers)
        return any_true(same)

    def _signs(self) -> list[Column]:
        """Of those that the runs share: whether a name differs, whether the dates do, and an identifier."""
        names, dates = ([item for item in self.shared.fields if item.kind == k] for k in ("name", "date"))
        given = [item for item in names if item.part != "family_name"] or names
        groups = ((any_of, given), (all_of, dates), (any_of, self.shared.identifiers))
        return [join(map(differs, items)) for join, items in groups if items]


def as_other(records: DataFrame, columns: list[str]) -> DataFrame:
    return records.select(*(F.col(column).alias(f"other_{column}") for column in columns))
