"""Several small tables of counts from one query."""

from collections.abc import Sequence

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.queries import Query

# A null would turn a column of numbers into floats, and one of flags into objects.
_UNUSED = {"int": 0, "bigint": 0, "boolean": False}


def margins(
    cells: DataFrame, tables: Sequence[Sequence[str]], totals: Sequence[Column]
) -> Query[list[pd.DataFrame]]:
    """The `totals` by each list of columns.

    The table by all columns at once stays in Spark: with many columns it has nearly a cell for each record.
    """
    kinds, columns = dict(cells.dtypes), list(dict.fromkeys(name for table in tables for name in table))

    def key(name: str) -> Column:
        is_used = F.col("margin").isin([number for number, table in enumerate(tables) if name in table])
        return F.when(is_used, F.col(name)).otherwise(_UNUSED.get(kinds[name])).alias(name)

    each = cells.withColumn("margin", F.explode(F.array(*map(F.lit, range(len(tables))))))

    def apart(found: pd.DataFrame) -> list[pd.DataFrame]:
        sums = list(found.columns[1 + len(columns) :])
        return [
            found.loc[found["margin"] == number, [*table, *sums]].reset_index(drop=True)
            for number, table in enumerate(tables)
        ]

    return Query([each.groupBy("margin", *map(key, columns)).agg(*totals)], apart)
