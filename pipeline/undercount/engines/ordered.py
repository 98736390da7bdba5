"""Aggregates that take a group's rows in an order.

Each value is written behind its row's place in that order, as one text. Structs would be plainer, but Sail
keeps a whole batch alive for each group's struct, and runs out of memory on a million rows.
"""

from pyspark.sql import Column, DataFrame, GroupedData
from pyspark.sql import functions as F

from undercount.engines.backends import backend_of
from undercount_udfs.portable import null_if

_END = "\0"
# Gives every rank the same number of digits.
_FIRST_RANK = 10**9


class InOrder:
    """By a `rank`, if the rows have one, then by `id`. Of rows that tie, the least value comes first."""

    def __init__(self, rows: DataFrame) -> None:
        self._kinds = dict(rows.dtypes)
        rank = [(F.col("rank") + _FIRST_RANK).cast("string")] if "rank" in self._kinds else []
        self._rows = rows.withColumn("place", F.concat(*rank, _id_place()))

    def by(self, key: str) -> GroupedData:
        return backend_of(self._rows.sparkSession).small_groups(self._rows, key)

    def first_known(self, column: str) -> Column:
        return self._typed(F.min(F.concat("place", self._text(column))), column)

    def of_least_id(self, column: str) -> Column:
        return self._typed(F.min(F.concat(_id_place(), self._text(column))), column)

    def first(self, column: str, among: Column | None = None) -> Column:
        """Null if the first row leaves it empty."""
        return self._typed(F.min(self._even_empty(column, among)), column)

    def second(self, column: str, among: Column) -> Column:
        return self._typed(F.get(F.sort_array(F.collect_list(self._even_empty(column, among))), 1), column)

    def known(self, column: str) -> Column:
        """An array of texts."""
        return F.transform(F.sort_array(F.collect_list(F.concat("place", column))), _value)

    def _text(self, column: str) -> Column:
        return F.col(column).cast("string")

    def _even_empty(self, column: str, among: Column | None) -> Column:
        text = F.concat_ws("", "place", self._text(column))
        return text if among is None else F.when(among, text)

    def _typed(self, text: Column, column: str) -> Column:
        return null_if(_value(text), "").cast(self._kinds[column])


def _id_place() -> Column:
    return F.concat(F.replace("id", F.lit(_END), F.lit("\x01")), F.lit(_END))


def _value(text: Column) -> Column:
    return F.substr(text, F.instr(text, _END) + 1)
