"""Classes: the finished combined file, and the counts that the review is designed from."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from undercount.doubts import Doubt
from undercount.files.stored import json_bytes
from undercount.linkage.model.fellegi_sunter import match_weight
from undercount.overcoverage.duplicates.measure import measure_duplicates
from undercount.place.disagreement import measure_disagreement
from undercount.place.strata import known_strata
from undercount.presence.dates import Dates
from undercount.presence.findings import count_night, first_register_doubts, history_warnings
from undercount.registers.profile.levels import check_levels
from undercount.runs.context import Run, schema_of
from undercount.runs.folder.receipts import Classified, Summary
from undercount.runs.stages.link import links_mark, placed_registers, threshold_of
from undercount.runs.task import Task
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.places import Disagreement

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

    from undercount.place.spark.values import Values

ROWS, COUNTS = "work/review/rows", "work/review/counts.json"
TURNOVER = "work/review/turnover.parquet"
VALUES, SURVEYED = "work/review/values.parquet", "work/review/surveyed.parquet"


def tasks(run: Run) -> list[Task]:
    def inputs() -> list[object]:
        prepared = [run.fingerprint(f"prepare-{position}") for position in run.positions]
        linked = links_mark(run, run.positions[-1])
        asked = run.config.audit.covariates if run.config.audit else []
        return [prepared, linked, run.config.review.groups, run.config.scope, *([asked] if asked else [])]

    build = partial(_classify, run)
    outputs = (ROWS, COUNTS, TURNOVER, VALUES, SURVEYED)
    return [Task("review", "classes", "classifying the records", inputs, outputs, build, Classified)]


def combined_rows(run: Run) -> "DataFrame":
    return run.read_rows(ROWS, run.classified.schema)


def values_of(run: Run, rows: "DataFrame", names: Collection[str]) -> "list[Values]":
    """The registers' values of these covariates."""
    from undercount.place.spark.values import Values

    numbers = [n for n, name in enumerate(run.config.covariate_names) if name in names]
    return [Values(rows, run.layout, run.facts, number) for number in numbers]


def _count_values(
    run: Run, rows: "DataFrame", counts: LinkageCounts, disagreement: list[Disagreement], built: str
) -> None:
    """Only of the covariates that registers disagree on, or that the audit asks for."""
    from undercount.place.spark.counts import count_values, surveyed_values

    names = {each.covariate for each in disagreement if each.differ}
    values = values_of(run, rows, names | {item.name for item in run.layout.asked_covariates})
    if not values or (strata := known_strata(counts, run.config.covariate_names)).empty:
        return
    run.write_table(count_values(rows, values, strata), f"{built}/{VALUES}")
    if met := [each for each in values if each.surveyed is not None]:
        last = run.positions[-1]
        surveyed = surveyed_values(rows, met, run.records(last), run.facts[last].records, last)
        run.write_table(surveyed, f"{built}/{SURVEYED}")


def _dates(run: Run, placed: "list[DataFrame]") -> Dates:
    from undercount.presence.spark.combined_rows import find_histories

    records = [facts.records for facts in run.facts]
    histories = find_histories(placed, records, Dates.of(run.layout, run.facts))
    return Dates.of(run.layout, run.facts, [run.config.names[n] for n in histories])


def _classify(run: Run, _: object, built: str) -> Summary:
    from undercount.correction.spark.row_counts import count_rows
    from undercount.engines.queries import run_together
    from undercount.linkage.spark.combined_file import assemble_rows
    from undercount.overcoverage.spark.look_alikes import find_look_alikes, with_stratum_numbers
    from undercount.presence.spark.combined_rows import Night, count_presence
    from undercount.registers.spark.user_sql import blaming

    warnings = check_levels(run.layout, run.facts, run.config.limits.table_cells)
    records = sum(facts.records for facts in run.facts)
    run.engine.expect_rows(records)
    thresholds = [match_weight(threshold_of(run, position)) for position in run.positions]
    placed = placed_registers(run, len(run.positions))
    dates = _dates(run, placed) if run.layout.night else None
    rows = assemble_rows(
        placed, run.facts, thresholds, run.layout, Night(run.layout, dates) if dates else None
    )
    with blaming(["scope"] if run.config.scope else []):
        rows = run.write_rows(rows, f"{built}/{ROWS}")
    compared = [each.agreement for each in values_of(run, rows, run.config.covariate_names)]
    registers, fields = [run.records(n) for n in run.positions], run.layout.fields
    counting = count_rows(rows, run.layout, run.config.review.groups, compared)
    searching = find_look_alikes(registers, run.samples, rows, fields)
    run_together(counting, searching)
    counts = counting.result()
    disagreement = measure_disagreement(counts.by_kind, run.layout, run.facts)
    _count_values(run, rows, counts.linkage, disagreement, built)
    look_alikes = with_stratum_numbers(searching.result(), counts.stratum_keys)
    duplicates = measure_duplicates(counts.linkage, look_alikes, run.samples, fields)
    warnings += duplicates.warnings
    linkage = replace(counts.linkage, duplicates=duplicates.table)
    stored = {"counts": linkage.to_dict(), "stratum_keys": counts.stratum_keys}
    run.write(f"{built}/{COUNTS}", json_bytes(stored | {"alone": counts.alone.to_dict("list")}))
    night, scope = None, counts.scope
    if dates:
        table = count_presence(rows, counts.stratum_keys)
        run.write_table(table[table["late_arrival"] | table["early_exit"]], f"{built}/{TURNOVER}")
        night = count_night(str(run.layout.night), linkage, table, dates)
        warnings += history_warnings(run.config.names, night, dates, int(table["rows"].sum()))
        warnings += first_register_doubts(linkage, table, dates)
        scope = replace(scope, removed=scope.removed - night.removed)
    if undecided := counts.scope.undecided:
        text = (
            f"{undecided:,} rows lack a value that the scope needs. They were kept, which "
            "overstates the population if some are out of scope. Fill in the value, or say in `scope` "
            "what holds without it."
        )
        warnings.append(Doubt("scope", text, undecided))
    return Classified(
        duplicates=duplicates.registers,
        schema=schema_of(rows),
        review_id=counts.links_id,
        scope=scope if run.config.scope else None,
        night=night,
        disagreement=disagreement,
        warnings=warnings,
        rows_in=records,
        rows_out=int(counts.linkage.rows["rows"].sum()),
    )
