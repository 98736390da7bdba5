"""Variables: read apart from the prepared registers, so that nothing but linked/ depends on them."""

import logging
from collections.abc import Collection
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from undercount.config.section import Recode
from undercount.config.variables import Variable
from undercount.errors import InputError
from undercount.files.names import column_hint, match_name
from undercount.place.disagreement import compared_registers
from undercount.population.nesting import nestings
from undercount.registers.discovery.column_matching import map_columns
from undercount.registers.layout import ColumnSpec, Layout, VariableLayout
from undercount.registers.profile.levels import covering_part, unshared_levels
from undercount.registers.profile.personal_values import Levels, refuse_across_registers, refuse_in_register
from undercount.registers.profile.spellings import respellings
from undercount.runs.context import Run, schema_of
from undercount.runs.folder.receipts import Summary, VariablesRead
from undercount.runs.inputs import reading
from undercount.runs.task import Task

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

logger = logging.getLogger(__name__)

VARIABLES = "work/variables"


class _Inputs(NamedTuple):
    prepared: list[str]
    variables: list[Variable]
    by_register: list[tuple[object, dict[str, Recode], str | None]]
    reference_date: object


def variable_inputs(run: Run) -> _Inputs:
    config = run.config
    return _Inputs(
        [run.fingerprint(f"prepare-{position}") for position in run.positions],
        config.variables,
        [(register.columns, register.recode, register.covers) for register in config.registers],
        config.reference_date,
    )


def tasks(run: Run) -> list[Task]:
    inputs, build = partial(variable_inputs, run), partial(_build, run)
    task = Task(
        "prepare",
        "variables",
        "reading the variables",
        inputs,
        (VARIABLES,),
        build,
        VariablesRead,
        aside=True,
    )
    return [task] if run.config.variables else []


def variable_columns(
    run: Run, rows: "DataFrame", rowless: "DataFrame", ids: list[str]
) -> tuple["DataFrame", "DataFrame", dict[str, list[str]]]:
    """Adds the variables as `v0`, `v1`, ... to rows with each register's id in these columns, and to others.

    It also names the covariates that each variable goes with.
    """
    from undercount.population.spark.variables import count_nestings, with_variables

    read, config, found = run.summary("variables", VariablesRead), run.config, []
    positions = [position for position, schema in enumerate(read.schemas) if schema]
    if covariates := config.covariate_names:
        registers = {position: _stored(run, position, range(len(covariates))) for position in positions}
        found = nestings(count_nestings(registers, len(config.variables), len(covariates)))
    nested = [each for each in found if each.is_strict]
    registers = {n: _stored(run, n, {each.covariate for each in nested}) for n in positions}
    orders = [[config.names.index(n) for n in each.registers or config.names] for each in config.variables]
    goes_with = {
        name: sorted({covariates[each.covariate] for each in found if each.variable == number})
        for number, name in enumerate(config.variable_names)
    }
    rows = with_variables(rows, ids, registers, orders, nested)
    return rows, with_variables(rowless, ids, {}, orders, nested), goes_with


def _stored(run: Run, position: int, covariates: Collection[int]) -> "DataFrame":
    """A register's variables as linked/ spells them, with its own values of these covariates."""
    from undercount.linkage.spark.combined_file import labelled
    from undercount_udfs.text import looked_up

    read = run.summary("variables", VariablesRead)
    values = run.read_rows(f"{VARIABLES}/{position}", read.schemas[position] or "")
    respelled = (
        looked_up(values[f"c{n}"], changes).alias(f"v{n}")
        for n, changes in enumerate(read.respellings)
        if f"c{n}" in values.columns
    )
    values, records = values.select("id", *respelled), run.records(position)
    levels = [
        labelled(records[item.column], item, run.facts).alias(f"c{n}")
        for n, item in enumerate(run.layout.covariates)
        if n in covariates and position in compared_registers(item, run.facts)
    ]
    return values.join(records.select("id", *levels).hint("shuffle_hash"), "id", "left") if levels else values


def _build(run: Run, _: object, built: str) -> Summary:
    from undercount.population.spark.register_values import count_spellings
    from undercount.registers.spark.user_sql import blaming

    layout, most = VariableLayout(run.config), run.config.limits.table_cells
    schemas: list[str | None] = []
    tallies, warnings = {}, list[str]()
    for position, name in enumerate(run.config.names):
        with run.engine.in_short_methods(), blaming([f"derived.{item.name}" for item in layout.derived]):
            values = _values(run, layout, position, warnings)
            if values is None:
                schemas.append(None)
                continue
            values = run.write_rows(values, f"{built}/{VARIABLES}/{position}")
        run.inputs.refuse_change(position)
        schemas.append(schema_of(values))
        tallies[name] = tally = count_spellings(_beside_names(run, values, position), layout, most + 1)
        if len(tally) > most:
            widest = next(i.name for i in layout.attributes if i.column == tally["column"].mode()[0])
            raise InputError(
                f"variable {widest!r} has too many levels for limits.table_cells ({most:,}); "
                "recode or band it"
            )
    spellings = [_checked(run, layout, item, tallies) for item in layout.attributes]
    for item, own in zip(layout.attributes, spellings, strict=True):
        warnings += _unshared(layout, item, own)
    changes = [respellings(list(own.values())) for own in spellings]
    for warning in warnings:
        logger.warning("Warning: %s", warning)
    return VariablesRead(schemas=schemas, respellings=changes, remarks=warnings)


def _wanted(layout: Layout, position: int) -> list[ColumnSpec]:
    name = layout.names[position]
    return [item for item in layout.attributes if name in (item.attribute.registers or [name])]


def _values(run: Run, layout: Layout, position: int, warnings: list[str]) -> "DataFrame | None":
    """`id` and the variables that the register has, if it has any."""
    from undercount.population.spark.register_values import from_fields

    wanted = _wanted(layout, position)
    read = _read(run, layout, position, [item for item in wanted if not layout.made_from(item)], warnings)
    if not (made := [item.column for item in wanted if layout.made_from(item)]):
        return read
    values = from_fields(run.records(position), layout, position)
    if not (made := [column for column in made if column in values.columns]):
        return read
    values = values.select("id", *made)
    return values.join(read.hint("shuffle_hash"), "id", "left") if read is not None else values


def _read(
    run: Run, layout: Layout, position: int, items: list[ColumnSpec], warnings: list[str]
) -> "DataFrame | None":
    from undercount.population.spark.register_values import as_written, by_record, with_records
    from undercount.presence.spark.dated_rows import with_days
    from undercount.presence.spark.records import ranked_rows
    from undercount.registers.spark.clean.standardise import standardise
    from undercount.registers.spark.read.inspection import inspect_register

    if not items:
        return None
    layout, register, source = layout.unmerged, layout.registers[position], run.inputs.sources[position]
    mapping = map_columns(layout, position, source.columns, source.label)
    if not (items := [item for item in items if item.column in mapping]):
        return None
    run.inputs.refuse_newer_data(position)
    run.engine.expect_rows(run.facts[position].rows_read)
    with reading(register):
        inspection = inspect_register(source, layout, position, mapping, run.config.limits.field_length)
    # The others are the prepared register's own.
    warnings += [
        str(each) for each in inspection.warnings if any(repr(mapping[i.column]) in each for i in items)
    ]
    rows = standardise(inspection, layout, position)
    if not (register.deduplicate or register.has_dated_rows):
        return rows.select("id", *as_written(rows, items))
    sources = None
    if register.deduplicate:
        sources = run.read_rows(f"duplicates/{position + 1}", "id string, source_id string")
    rows = with_records(rows, sources)
    if layout.night and (dates := layout.date_items(position)):
        rows = ranked_rows(with_days(run.keep(rows), dates, layout.night, source.label).rows, layout)
    return by_record(rows, items)


def _beside_names(run: Run, values: "DataFrame", position: int) -> "DataFrame":
    records = run.records(position)
    names = [i.column for i in run.layout.fields if i.kind == "name" and i.column in records.columns]
    return values.join(records.select("id", *names).hint("shuffle_hash"), "id", "inner") if names else values


def _checked(
    run: Run, layout: Layout, item: ColumnSpec, tallies: dict[str, pd.DataFrame]
) -> dict[str, dict[str, int]]:
    """Each register's records by spelling, unless the variable is empty or would name people."""
    spellings = {}
    for name, tally in tallies.items():
        if (own := tally[tally["column"] == item.column]).empty:
            continue
        spellings[name] = dict(zip(own["level"], own["records"].tolist(), strict=True))
        alike = (
            i for i in layout.fields if i.column in own and own[i.column].sum() > own["records"].sum() / 2
        )
        sample = run.samples[layout.names.index(name)]
        refuse_in_register(layout, name, item, Levels(spellings[name]), sample, next(alike, None))
    if not spellings:
        message = f"variable {item.name!r} is missing or empty in every register that it is taken from"
        columns = [column for source in run.inputs.sources for column in source.columns]
        if not (layout.made_from(item) or match_name(item.name, columns)):
            message += f"; {column_hint(item.name, columns)}"
        raise InputError(message)
    refuse_across_registers(layout, item, _levels(spellings), covering_part(layout, item))
    return spellings


def _levels(spellings: dict[str, dict[str, int]]) -> dict[str, Levels]:
    changes, levels = respellings(list(spellings.values())), {}
    for name, own in spellings.items():
        records = pd.Series(own).groupby(lambda spelling: changes.get(spelling, spelling)).sum()
        levels[name] = Levels(records.to_dict())
    return levels


def _unshared(layout: Layout, item: ColumnSpec, spellings: dict[str, dict[str, int]]) -> list[str]:
    """Plain warnings, as a variable cannot move the estimate."""
    levels, partial = _levels(spellings), covering_part(layout, item)
    labels = {spelling.upper(): spelling for own in spellings.values() for spelling in own}
    whole = {name: own for name, own in levels.items() if name not in partial}
    return [str(each) for each in unshared_levels(item, whole, labels)]
