"""How two records' values resemble each other, for a bounded set of pairs."""

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import from_driver, joined, to_driver
from undercount.engines.shallow import any_of
from undercount.registers.layout import ColumnSpec
from undercount.registers.spark.counts import sample_hash
from undercount.review.candidates.weights import Resemblance
from undercount.review.spark.rough_weight import is_close
from undercount.review.spark.wide_search import with_best_values


def compare(
    earlier: DataFrame, later: pd.DataFrame, pairs: pd.DataFrame, items: list[ColumnSpec]
) -> pd.DataFrame:
    """`task`, `key`, each item's `Resemblance`, and `hash_<column>` for the earlier record's value.

    `earlier` has `key` and `later` has `task`, each with every item's values.
    """
    spark, columns = earlier.sparkSession, [item.column for item in items]
    wanted = later[["task", *columns]].rename(columns={column: f"wanted_{column}" for column in columns})
    schema = ", ".join(["task long", *(f"wanted_{column} string" for column in columns)])
    asked = from_driver(spark, pairs[["task", "key"]].drop_duplicates(), "task long, key long")
    found = joined(joined(earlier, asked, "key"), from_driver(spark, wanted, schema), "task", "shuffle_hash")
    found = with_best_values(found, items)
    # Within the tests, Spark would work a distance out anew for each.
    found = found.withColumns({f"edits_{c}": F.levenshtein(c, f"wanted_{c}") for c in columns})
    levels = [_resemblance(item, items).cast("byte").alias(item.column) for item in items]
    hashes = [sample_hash(F.col(column)).alias(f"hash_{column}") for column in columns]
    table = to_driver(found.select("task", "key", *levels, *hashes))
    return table.sort_values(["task", "key"], ignore_index=True)


def _resemblance(item: ColumnSpec, items: list[ColumnSpec]) -> Column:
    value, wanted = F.col(item.column), F.col(f"wanted_{item.column}")
    edits, longest = F.col(f"edits_{item.column}"), F.greatest(F.length(value), F.length(wanted))
    same_start = F.substring(value, 1, 3) == F.substring(wanted, 1, 3)
    same_end = F.substring(value, -4, 4) == F.substring(wanted, -4, 4)
    tests = {Resemblance.UNKNOWN: value.isNull() | wanted.isNull(), Resemblance.SAME: value == wanted}
    if item.kind == "category":
        tests[Resemblance.ONE_EDIT] = is_close(value, wanted)
    elif item.kind == "date":
        tests[Resemblance.ONE_EDIT] = edits == 1
        tests[Resemblance.SAME_START] = F.substring(value, 1, 4) == F.substring(wanted, 1, 4)
        tests[Resemblance.TWO_EDITS] = edits == 2
        tests[Resemblance.SAME_END] = F.substring(value, 6, 5) == F.substring(wanted, 6, 5)
        tests[Resemblance.FAINT] = same_start
    else:
        names = [other.column for other in items if other.kind == item.kind == "name" and other != item]
        # A word of a name has met both parts already.
        names = [name for name in names if name not in [part.column for part in item.and_partner(items)]]
        moved = [(value == F.col(f"wanted_{name}")) | (wanted == F.col(name)) for name in names]
        tests |= {
            Resemblance.ONE_EDIT: (edits == 1) & (longest > 2),
            Resemblance.TWO_EDITS: (edits == 2) & (longest > 4),
            Resemblance.CONTAINED: F.contains(value, wanted) | F.contains(wanted, value),
            Resemblance.SWAPPED: any_of(moved),
            Resemblance.MOSTLY_SAME: edits <= longest / 3,
            Resemblance.SAME_END: same_end,
            Resemblance.SAME_START: same_start,
            Resemblance.FAINT: F.ascii(value) == F.ascii(wanted),
        }
    first_met = [F.when(test, level.value) for level, test in tests.items()]
    return F.coalesce(*first_met, F.lit(Resemblance.DIFFERENT.value))
