"""Writes linked/: the combined file with its weights. The figure does not need it."""

from functools import partial
from typing import TYPE_CHECKING

from undercount.runs.context import Run, schema_of
from undercount.runs.folder.receipts import RowsWritten, Summary
from undercount.runs.stages.classes import COUNTS, combined_rows, values_of
from undercount.runs.stages.place import read_shares, read_transfers, with_place
from undercount.runs.stages.review import read_design
from undercount.runs.stages.weight import ADJUSTMENTS, WEIGHTS
from undercount.runs.task import Task
from undercount.schemas.counts import RowWeights

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

LINKED = "linked"


def tasks(run: Run) -> list[Task]:
    def needed() -> bool:
        # In format 1, weighting wrote it.
        return LINKED not in run.receipts["weight"].outputs

    def inputs() -> object:
        return with_place(run, run.fingerprint("weight"))

    build = partial(_build, run)
    return [
        Task("weight", "linked", "writing linked/", inputs, (LINKED,), build, RowsWritten, needed, aside=True)
    ]


def linked_rows(run: Run) -> "DataFrame":
    return run.read_rows(LINKED, run.weighted.schema or run.summary("linked", RowsWritten).schema)


def _build(run: Run, _: object, built: str) -> Summary:
    from undercount.correction.spark.row_weights import weighted_rows, with_survey_weight
    from undercount.place.spark.linked_rows import shared_rows, with_moved_weights

    rows, stratum_keys = combined_rows(run), run.folder.read_json(COUNTS)["stratum_keys"]
    if run.config.survey:
        rows = with_survey_weight(rows, run.records(run.positions[-1]), run.positions[-1])
    transfers, shares = read_transfers(run), read_shares(run)
    if transfers and shares:
        names = [run.config.covariate_names[number] for number in shares.pulls["covariate"].unique()]
        rows = shared_rows(rows, values_of(run, rows, names), shares, transfers.strata)
    weights = RowWeights(run.read_table(WEIGHTS), run.read_table(ADJUSTMENTS))
    linked = weighted_rows(rows, read_design(run)[0], stratum_keys, weights, run.layout)
    if transfers:
        is_last = weights.cells["step"].max() == run.positions[-1]
        final = ["weight", f"weight_{run.config.names[-1]}"] if is_last else ["weight"]
        linked = with_moved_weights(
            linked, transfers, final, len(run.positions), survey=bool(run.config.survey)
        )
    run.write_rows(linked, f"{built}/{LINKED}")
    return RowsWritten(
        schema=schema_of(linked), rows_in=run.classified.rows_out, rows_out=run.weighted.rows_out
    )
