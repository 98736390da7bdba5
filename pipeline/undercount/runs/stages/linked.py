"""Writes linked/: the combined file with its weights. The figure does not need it."""

from functools import partial
from typing import TYPE_CHECKING

from undercount.population.columns import column_name
from undercount.runs.context import Run, schema_of
from undercount.runs.folder.receipts import RowsWritten, Summary
from undercount.runs.stages import persons
from undercount.runs.stages.classes import COUNTS, combined_rows, values_of
from undercount.runs.stages.link import decisions_of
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

    def overlooked() -> dict[str, object]:
        # An earlier release's linked/ stays as it is, without ids.
        return {"person_id": True}

    def inputs() -> object:
        weights = with_place(run, run.fingerprint("weight"))
        return [weights, run.fingerprint("persons")] if run.config.follows else weights

    # Without `follows` it stores the ids, and removes what a run with it has left.
    outputs = (LINKED,) if run.config.follows else (LINKED, *persons.OUTPUTS)
    title, build = "writing linked/", partial(_build, run)
    return [
        Task(
            "weight",
            "linked",
            title,
            inputs,
            outputs,
            build,
            RowsWritten,
            needed,
            aside=True,
            overlooked=overlooked,
        )
    ]


def linked_schema(run: Run) -> str:
    """Without the columns that are added after the fit."""
    return run.weighted.schema or run.summary("linked", RowsWritten).schema


def _with_ids_and_links(run: Run, rows: "DataFrame", built: str) -> "DataFrame":
    from undercount.linkage.spark.link_details import with_link_details

    run.engine.expect_rows(run.classified.rows_out)
    if not run.config.follows:
        run.write_rows(persons.persons_of(run), f"{built}/{persons.PERSONS}")
    rows = persons.with_person_ids(run, rows)
    for step in run.positions[1:]:
        rows = with_link_details(rows, decisions_of(run, step), step)
    return rows


def _carried(run: Run) -> dict[str, str]:
    """Their names in linked/. A register called `person` keeps its `person_id`, so ours gains a `_`."""
    config, wanted = run.config, {"person_id": "person_id"}
    for kind in ("score", "linked_by"):
        wanted |= {f"{kind}_{step}": f"{kind}_{config.names[step]}" for step in run.positions[1:]}
    taken = [*(f"{name}_id" for name in config.names), *config.covariate_names]
    for column in wanted:
        wanted[column] = column_name(wanted[column], taken)
        taken.append(wanted[column])
    return wanted


def _build(run: Run, _: object, built: str) -> Summary:
    from undercount.correction.spark.row_weights import weighted_rows, with_survey_weight
    from undercount.place.spark.linked_rows import shared_rows, with_moved_weights

    rows, stratum_keys = combined_rows(run), run.folder.read_json(COUNTS)["stratum_keys"]
    if run.config.survey:
        rows = with_survey_weight(rows, run.records(run.positions[-1]), run.positions[-1])
    rows = _with_ids_and_links(run, rows, built)
    transfers, shares = read_transfers(run), read_shares(run)
    if transfers and shares:
        names = [run.config.covariate_names[number] for number in shares.pulls["covariate"].unique()]
        rows = shared_rows(rows, values_of(run, rows, names), shares, transfers.strata, run.keep)
    weights = RowWeights(run.read_table(WEIGHTS), run.read_table(ADJUSTMENTS))
    linked = weighted_rows(rows, read_design(run)[0], stratum_keys, weights, run.layout, _carried(run))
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
