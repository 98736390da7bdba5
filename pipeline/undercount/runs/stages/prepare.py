"""Prepare: each register is read, checked, standardised and, if asked, collapsed to one record a person."""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from undercount.errors import InputError
from undercount.files.names import match_name
from undercount.registers.discovery.column_matching import map_columns, misspelling_warnings
from undercount.registers.layout import KNOWN_ON, PERSON
from undercount.registers.profile.facts import RegisterFacts
from undercount.registers.profile.personal_values import Levels, refuse_in_register
from undercount.registers.profile.sample import Sample
from undercount.registers.profile.warnings import (
    blank_records_warning,
    duplicates_warning,
    unreadable_warnings,
    zeros_warning,
)
from undercount.runs.context import Run, schema_of
from undercount.runs.fingerprints import counted_settings
from undercount.runs.folder.receipts import Prepared, Summary
from undercount.runs.inputs import reading
from undercount.runs.stages import variables
from undercount.runs.stages.merging import (
    collapsed,
    split_histories,
    unused_dates,
    unused_validity,
    validity_advice,
)
from undercount.runs.task import Task
from undercount.schemas.manifest import LeftOut

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

    from undercount.engines.queries import Query
    from undercount.registers.spark.counts import Counted
    from undercount.registers.spark.read.inspection import Inspection

_MOST_NAMED = 1000
# The readers' version. Raise it when some file would give other records.
_READING = 4


class _Stored(NamedTuple):
    rows: "DataFrame"
    sample: Sample
    counts: "Query[Counted] | None"
    """None for rows that are still to be merged."""
    ids_repeat: bool


def tasks(run: Run) -> list[Task]:
    return [*_register_tasks(run), *variables.tasks(run)]


def _register_tasks(run: Run) -> list[Task]:
    return [
        Task(
            stage="prepare",
            name=f"prepare-{position}",
            title=f"preparing {name}",
            inputs=partial(_inputs, run, position),
            outputs=(f"work/prepared/{position}", f"duplicates/{position + 1}"),
            build=partial(_build, run, position),
            summary=Prepared,
            overlooked=partial(_overlooked, run, position),
        )
        for position, name in enumerate(run.config.names)
    ]


def blocking_of(run: Run, position: int) -> list[list[str]] | None:
    return run.config.registers[position].blocking or run.config.linkage.blocking


def linkage_inputs(run: Run, position: int) -> Any:
    """What the columns that the linker reads depend on, so that a new covariate relinks nothing."""
    config, register = run.config, run.layout.registers[position]
    recodes = [
        [a.name, a.recode] for a in config.attributes if a.recode and match_name(a.name, config.fields)
    ]
    merging = register.deduplicate and [blocking_of(run, position), config.limits.block_pairs]
    return [
        run.inputs.fingerprints[position].digest,
        counted_settings(
            register,
            without={
                "name",
                "path",
                "table",
                "jdbc",
                "blocking",
                "threshold",
                "links",
                "survey",
                "covers",
                "household",
                "as_of",
            },
        ),
        [config.fields, config.derived, config.missing_values, config.linkage.trusted, recodes, merging],
        *([config.night, config.compared] if config.night else []),
    ]


def _inputs(run: Run, position: int) -> Any:
    items = [
        {"column": item.column, "name": item.name, "kind": item.kind}
        for item in run.layout.read_items(position)
    ]
    inputs = [linkage_inputs(run, position), run.config.names[position], items, run.config.attributes]
    if (as_of := run.config.registers[position].as_of) or run.config.night:
        inputs += [as_of, bool(run.layout.sign_of_life)]
    # Samples of formats 1 and 2 lack the pieces of fields.
    return [*inputs, "pieces"] if run.config.blocks_on_pieces else inputs


def _overlooked(run: Run, position: int) -> dict[str, object]:
    # The attributes are the same whether or not a correction group is also a covariate.
    groups = [name for name in run.config.review.groups if name not in run.config.covariate_names]
    return {"groups": groups, "candidate_pairs": deduplication_limit(run, position)}


def deduplication_limit(run: Run, position: int) -> int | None:
    """`limits.candidate_pairs`, if the rules that find the register's duplicates are chosen within it."""
    rule = run.config.registers[position].deduplicate
    is_chosen = rule and rule.probabilistic and not (rule.blocking or blocking_of(run, position))
    return run.config.limits.candidate_pairs if is_chosen else None


def _build(run: Run, position: int, _: object, built: str) -> Summary:
    from undercount.linkage.spark.sql_check import try_later_sql
    from undercount.registers.spark.user_sql import blaming

    if not run.engine.backend.has_all_functions:
        try_later_sql(run.engine.spark, run.layout)
    with run.engine.in_short_methods():
        inspection = _inspect(run, position)
        with blaming([f"derived.{name}" for name, recipe in run.config.derived.items() if recipe.sql]):
            return _prepare(run, position, inspection, built)


def _prepare(run: Run, position: int, inspection: "Inspection", built: str) -> Summary:
    from undercount.registers.spark.clean.placeholders import find_placeholders
    from undercount.registers.spark.clean.standardise import standardise, with_date, with_gaps
    from undercount.registers.spark.counts import count_values, linkage_sample
    from undercount.registers.spark.survey_design import check_design

    layout, register = run.layout, run.config.registers[position]
    run.engine.expect_rows(inspection.kept)
    folder, rule = f"{built}/work/prepared/{position}", register.deduplicate
    source = run.inputs.sources[position]
    # An event register may use the person's identifier as its id.
    ids_repeat = bool(rule and rule.by and register.id and match_name(rule.by, [register.id]))
    merges = bool(rule) or register.has_dated_rows
    path = f"{run.folder.scratch}/task/rows" if merges else f"{folder}/records"

    def stored(found: dict[str, list[str]]) -> "_Stored":
        rows = standardise(inspection, layout.unmerged, position, found)
        if register.as_of and not register.valid:
            rows = with_date(rows, KNOWN_ON, register.as_of)
        rows = rows if merges else with_gaps(rows, layout)
        repeat = ids_repeat or register.has_dated_rows
        return _keyed(run, position, rows, path, inspection.kept, ids_repeat=repeat, merges=merges)

    records, sample, counts, repeated = stored({})
    placeholders = find_placeholders(records, sample, layout.unmerged, position, source.label)
    if ids_repeat and PERSON in placeholders.values:
        raise InputError(
            f"{source.label}: different people share values of {register.id!r}, which is both the `id` and "
            "deduplicate.by. Give another `id`, or `id: null`"
        )
    if placeholders.values:
        run.folder.storage.delete(path)
        records, sample, counts, repeated = stored(placeholders.values)
    run.inputs.refuse_change(position)
    reach, of_dates = None, list[str]()
    if merges:
        blocking = blocking_of(run, position)
        parts, reach, of_dates = collapsed(run, position, records, blocking, built, ids_repeat=repeated)
        parts = [with_gaps(part, layout) for part in parts]
        records = run.engine.backend.store_in_turn(parts, f"{folder}/records", run.folder.storage)
    counted = (counts or count_values(records, layout, run.config.limits.table_cells)).result()
    count, filled = counted.records, counted.filled
    if count != inspection.kept and not merges:
        raise InputError(f"{source.label} changed while it was read; run again")
    if merges:
        sample = linkage_sample(records, count, layout).result()
    _refuse_personal(run, position, records, counted, sample)
    run.write_table(sample.hashes, f"{folder}/sample.parquet")
    if register.survey:
        check_design(records, layout.survey_items(position), source.label)
    warnings = [
        *inspection.warnings,
        *placeholders.warnings,
        *of_dates,
        *(split_histories(run, position, records) if register.valid and count == inspection.kept else ()),
        *unused_dates(run, position, inspection.kept - count),
        *misspelling_warnings(layout, position, source.columns, source.label),
        *(zeros_warning(source.label, item) for item in counted.in_two_widths),
        *unreadable_warnings(source.label, filled, layout.fields),
        *blank_records_warning(register.name, sample),
        *duplicates_warning(register.name, sample, [item.column for item in layout.fields]),
    ]
    facts = RegisterFacts(
        name=register.name,
        rows_read=inspection.read,
        removed_by_filter=inspection.read - inspection.kept - inspection.totals,
        removed_as_totals=inspection.totals,
        merged_as_duplicates=inspection.kept - count,
        records=count,
        filled=filled,
        levels=counted.levels,
        widths=counted.widths or None,
        warnings=warnings,
        repeats=tuple(counted.repeats),
        reach=reach,
    )
    inputs = [run.inputs.fingerprints[position]]
    return Prepared(
        left_out=_left_out(run, position),
        reading=_reading(run, position, records),
        facts=facts,
        schema=schema_of(records),
        inputs=inputs,
        rows_in=inspection.read,
        rows_out=count,
    )


def _refuse_personal(
    run: Run, position: int, records: "DataFrame", counted: "Counted", sample: Sample
) -> None:
    """Before the receipt is written, which holds the levels."""
    from undercount.registers.spark.counts import count_levels

    name = run.config.names[position]
    for item in run.layout.classifying:
        if counted.filled.get(item.column) and name in (item.attribute.registers or [name]):
            levels = Levels(counted.levels.get(item.column) or count_levels(records, item.column))
            refuse_in_register(run.layout, name, item, levels, sample, counted.names.get(item.column))


def _inspect(run: Run, position: int) -> "Inspection":
    from undercount.registers.spark.read.inspection import inspect_register

    run.inputs.refuse_newer_data(position)
    source = run.inputs.sources[position]
    mapping = map_columns(run.layout, position, source.columns, source.label)
    layout = run.layout.unmerged
    run.engine.expect_rows(0)
    with reading(run.config.registers[position]):
        return inspect_register(source, layout, position, mapping, run.config.limits.field_length)


def _reading(run: Run, position: int, records: "DataFrame") -> int:
    """An earlier release's links stay valid if the linker would see just the same records."""
    from undercount.registers.spark.counts import same_rows

    task, layout = _register_tasks(run)[position], run.layout
    earlier = run.folder.receipt(task.name, Prepared)
    if not (earlier and isinstance(before := earlier.summary, Prepared) and before.reading != _READING):
        return _READING
    if not run.folder.current_receipt(task, earlier.fingerprint):
        return _READING
    columns = ["key", *(item.column for item in [*layout.fields, *layout.derived, *layout.trusted])]
    stored = run.read_rows(f"work/prepared/{position}/records", before.schema)
    return before.reading if same_rows(stored, records, columns) else _READING


def _left_out(run: Run, position: int) -> list[LeftOut]:
    inventory = run.inputs.inventory(position)
    found = inventory.left_out.items() if inventory else ()
    return [LeftOut(reason=reason, count=len(names), names=names[:_MOST_NAMED]) for reason, names in found]


def _keyed(
    run: Run, position: int, rows: "DataFrame", path: str, count: int, *, ids_repeat: bool, merges: bool
) -> _Stored:
    """Stores the rows with a key each, and refuses repeated ids."""
    from undercount.engines.queries import run_together
    from undercount.registers.spark.clean.standardise import with_keys
    from undercount.registers.spark.counts import count_repeats, count_values, linkage_sample

    salt = 0
    while True:
        stored = run.write_rows(with_keys(rows, position, salt), path)
        of_keys, sample = count_repeats(stored, "key"), linkage_sample(stored, count, run.layout)
        counts = None if merges else count_values(stored, run.layout, run.config.limits.table_cells)
        run_together(of_keys, sample, counts)
        repeats = of_keys.result()
        repeated_ids = count_repeats(stored, "id").result() if repeats else 0
        if repeated_ids and not ids_repeat:
            register, dated = run.config.registers[position], unused_validity(run, position)
            advice = "Give a unique id, or collapse the rows with `deduplicate`"
            if dated:
                advice = f"{validity_advice(dated)}. If not, give a unique id or use `deduplicate`"
            raise InputError(
                f"{run.inputs.sources[position].label}: the id column {register.id!r} has repeated ids "
                f"({repeated_ids:,} rows too many). {advice}"
            )
        if repeats == repeated_ids:
            return _Stored(stored, sample.result(), counts, bool(repeats))
        # Among hundreds of millions of ids, two can hash alike.
        run.folder.storage.delete(path)
        salt += 1
