"""Ranks rows within very many small groups."""

from collections.abc import Mapping, Sequence

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from undercount.engines.backends import backend_of

_LOTS = 4096


def ranked(
    frame: DataFrame,
    group: str,
    order: Sequence[Column],
    *,
    of_first: Mapping[str, Column],
    of_next: Mapping[str, Column],
) -> DataFrame:
    """Adds `is_first`, and the named values of the group's first row, which are never null, and its next."""
    if backend_of(frame.sparkSession).ranks_small_groups:
        window = Window.partitionBy(group).orderBy(*order)
        so_far = window.rowsBetween(Window.unboundedPreceding, Window.currentRow)
        return frame.withColumns(
            {"is_first": F.row_number().over(window) == 1}
            | {name: F.first(value).over(so_far) for name, value in of_first.items()}
            | {name: F.lead(value).over(window) for name, value in of_next.items()}
        )
    # Many groups share a window, in which a change of `group` marks the next.
    window = Window.partitionBy("lot").orderBy(group, *order)
    so_far = window.rowsBetween(Window.unboundedPreceding, Window.currentRow)
    goes_on = F.lead(group).over(window) == F.col(group)
    frame = frame.withColumn("lot", F.pmod(F.xxhash64(group), F.lit(_LOTS))).withColumns(
        {"is_first": ~F.lag(group).over(window).eqNullSafe(F.col(group))}
        | {name: F.when(goes_on, F.lead(value).over(window)) for name, value in of_next.items()}
    )
    marked = {name: F.when(F.col("is_first"), value) for name, value in of_first.items()}
    return frame.withColumns({name: F.last(v, True).over(so_far) for name, v in marked.items()}).drop("lot")
