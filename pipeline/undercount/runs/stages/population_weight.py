"""Adds `population_weight` to linked/, once the estimate is known."""

from functools import partial

import pandas as pd

from undercount.estimation.result.figures import FitFigures, Size
from undercount.files.stored import ESTIMATE_FILE
from undercount.runs.context import Run
from undercount.runs.folder.receipts import Summary
from undercount.runs.stages.linked import LINKED, linked_rows
from undercount.runs.task import Task


def tasks(run: Run) -> list[Task]:
    def inputs() -> list[object]:
        # All that the fit depends on, and not the verdict.
        return [run.fingerprint("replicates")]

    title, build = "adding population_weight to linked/", partial(_build, run)
    return [Task("report", "population", title, inputs, (), build, rewrites=(LINKED,), in_whole_run=True)]


def _build(run: Run, _: object, built: str) -> Summary:
    from undercount.correction.spark.row_weights import with_population_weight

    figures = FitFigures.from_dict(run.folder.read_json(ESTIMATE_FILE))
    sizes: list[Size] = [*figures.strata] or [figures]
    strata = pd.DataFrame(
        [(*getattr(size, "levels", ()), size.estimate, size.observed) for size in sizes],
        columns=[*(f"c{n}" for n in range(len(figures.covariates))), "estimate", "observed"],
    )
    run.engine.expect_rows(0)
    linked = with_population_weight(
        linked_rows(run), figures.covariates, strata, len(figures.lists), survey=bool(figures.survey)
    )
    run.write_rows(linked, f"{built}/{LINKED}")
    return Summary(rows_in=run.weighted.rows_out)
