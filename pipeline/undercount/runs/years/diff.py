"""`diff`: the change from one run folder to another."""

import os
from typing import TYPE_CHECKING

import pandas as pd

from undercount.change.comparison import compare
from undercount.change.result import ChangeResult
from undercount.change.year import Year
from undercount.config.loading import Overrides
from undercount.runs.folder.receipts import Chained
from undercount.runs.folder.stored_run import StoredRun
from undercount.runs.inspection.opening import access_settings, opened
from undercount.runs.stages.lots import TRANSITIONS
from undercount.runs.years.years import awaits_answers, stored_figures, stored_year

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def diff(
    old: str | os.PathLike[str],
    new: str | os.PathLike[str],
    *,
    overrides: Overrides = (),
    spark: "SparkSession | None" = None,
) -> ChangeResult:
    """The change in the total and in each margin from one run to another, and where it comes from.

    Its error allows for the samples, answers, people and assumed dependence that the two runs share. It
    writes nothing, and starts no Spark.

    Args:
        old, new: The run folders, of any format: local paths or URIs. Neither need follow the other.
        overrides: `spark` settings that reach a remote store. `engine=spark` reaches it through Hadoop.
        spark: A session through which to reach it.

    Raises:
        InputError: A folder has no estimate, still awaits its answers, or has been altered.

    Example:
        >>> same = undercount.diff("out", "out")
        >>> same.change, round(same.se)
        (0.0, 0)
    """
    with opened(old, access_settings(overrides), spark, "comparing the runs") as (before, engine):
        after = StoredRun(os.fspath(new), engine)
        years, transitions = (_answered(before), _answered(after)), _transitions(before, after)
        if transitions is None and (backwards := _transitions(after, before)) is not None:
            cell = {"pattern": "earlier_pattern", "stratum": "earlier_stratum"}
            transitions = backwards.rename(columns=cell | {was: now for now, was in cell.items()})
    known = all(year.counts for year in years)
    return ChangeResult(compare(*years, transitions if known else None))


def _answered(stored: StoredRun) -> Year:
    if awaits_answers(figures := stored_figures(stored)):
        raise stored.refusal("still awaits its review or audit, so its estimate is not corrected yet")
    return stored_year(stored, figures)


def _transitions(before: StoredRun, after: StoredRun) -> pd.DataFrame | None:
    """Only if `after` follows these very rows, wherever their folder lies by now."""
    if not after.has(TRANSITIONS) or "classes" not in before.receipts:
        return None
    follows = after.summary("lots", Chained).earlier_classes == before.fingerprint("classes")
    return after.read_table(TRANSITIONS) if follows else None
