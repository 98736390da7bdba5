"""How the prepare stage makes one record of a person's rows, and its doubts about their dates."""

from dataclasses import replace
from typing import TYPE_CHECKING

from undercount.doubts import Doubt
from undercount.files.names import match_name
from undercount.registers.discovery.column_matching import filter_columns
from undercount.registers.discovery.dated_columns import validity_columns
from undercount.runs.context import Run
from undercount.schemas.night import Reach

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


def collapsed(
    run: Run,
    position: int,
    rows: "DataFrame",
    blocking: list[list[str]] | None,
    built: str,
    *,
    ids_repeat: bool,
) -> "tuple[list[DataFrame], Reach | None, list[str]]":
    """One record a person, in parts. Of dated rows also the days that they reach over, and warnings."""
    from undercount.linkage.spark.deduplication import collapse, find_members, merged_by_id
    from undercount.presence.spark.dated_rows import with_days
    from undercount.presence.spark.records import dated_records, merged_rows, ranked_rows

    layout, register = run.layout, run.config.registers[position]
    if rule := register.deduplicate:
        # Without rules of its own, the search for duplicates takes those of the linking.
        rule = rule.model_copy(update={"blocking": rule.blocking or blocking})
        rows = find_members(
            rows, layout.unmerged, position, rule, run.config.limits, run.keep, ids_repeat=ids_repeat
        )
    else:
        rows = rows.withColumn("member", rows["key"])
    reach, warnings = None, list[str]()
    if layout.night and (dates := layout.date_items(position)):
        rows, reach, warnings = with_days(rows, dates, layout.night, run.inputs.sources[position].label)
        if register.as_of:
            reach = replace(reach, last=(register.as_of - layout.night).days)
        records, sources = collapse(ranked_rows(rows, layout), layout, merged_rows, run.keep)
        records, sources = [dated_records(part, layout) for part in records], sources.distinct()
    else:
        records, sources = collapse(rows, layout, merged_by_id, run.keep)
    if rule:
        run.write_rows(sources, f"{built}/duplicates/{position + 1}")
    return records, reach, warnings


def split_histories(run: Run, position: int, records: "DataFrame") -> list[str]:
    """Where no two rows were merged, the `id` may be the row's and not the person's."""
    from undercount.presence.spark.records import count_continued

    if not (continued := count_continued(records, run.layout)):
        return []
    text = (
        f"{run.inputs.sources[position].label}: {continued:,} rows seem to continue a person's earlier row "
        "under another id, so that moves are taken for exits. Name the person's number under `deduplicate`."
    )
    return [Doubt("night", text, continued)]


def unused_validity(run: Run, position: int) -> tuple[str, str] | None:
    """The register's columns that seem to say when a row holds, if its settings do not."""
    if run.config.registers[position].has_dated_rows:
        return None
    return next(iter(validity_columns(run.inputs.sources[position].columns)), None)


def validity_advice(columns: tuple[str, str]) -> str:
    return f"If {columns[0]!r} and {columns[1]!r} say when a row holds, name them under `valid`"


def unused_dates(run: Run, position: int, merged: int) -> list[str]:
    if not (columns := unused_validity(run, position)):
        return []
    label, advice = run.inputs.sources[position].label, validity_advice(columns)
    if merged:
        text = (
            f"{label}: {merged:,} rows were merged without regard to their dates, so a person may have an "
            f"old address, and those who died or left stay in. {advice}, and set `reference_date`."
        )
        return [Doubt("night", text, merged)]
    if match_name(columns[1], filter_columns(run.layout, position)):
        text = (
            f"{label}: people whom the filter removes for having died or left are still counted through the "
            f"other registers. {advice} in place of the filter, and set `reference_date`."
        )
        return [Doubt("night", text)]
    return []
