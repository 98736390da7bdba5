"""Persons: the id of each row, which a run takes over from the run that it follows."""

import math
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from undercount.disclosure.secret import FOLDER, checked_text
from undercount.files.names import fold
from undercount.persons.secret import secret_key
from undercount.persons.shared_columns import SharedColumns
from undercount.runs.context import Run, schema_of
from undercount.runs.folder.receipts import Identified, Summary
from undercount.runs.folder.stored_run import StoredRun, is_same_folder
from undercount.runs.stages.across_years import scoring_across_years
from undercount.runs.stages.classes import ROWS
from undercount.runs.task import Task
from undercount.schemas.person_counts import PersonCounts

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

PERSONS, ABSENT, CHANGES = "work/persons", "work/absent", "person_changes"
OUTPUTS = (PERSONS, ABSENT, CHANGES)


class _Inputs(NamedTuple):
    classes: str
    followed: str
    limits: tuple[int | None, int]


def tasks(run: Run) -> list[Task]:
    """A run that follows none has no such task: its ids are a function of its rows and its key."""

    def inputs() -> _Inputs:
        assert run.followed
        limits = run.config.limits.candidate_pairs, run.config.limits.block_pairs
        return _Inputs(run.fingerprint("classes"), persons_mark(run.followed), limits)

    title, build = "finding the people of the run before", partial(_build, run)
    return (
        [Task("review", "persons", title, inputs, OUTPUTS, build, Identified)] if run.config.follows else []
    )


def persons_of(run: Run | StoredRun) -> "DataFrame":
    """`row`, `person_id` and `earlier_row`, for a folder of any format that has its classes."""
    from undercount.persons.spark.ids import PERSONS_SCHEMA

    if run.config.follows or (isinstance(run, StoredRun) and run.has(PERSONS)):
        return run.read_rows(PERSONS, PERSONS_SCHEMA)
    return _new_persons(run, 0)


def persons_mark(run: StoredRun) -> str:
    """A fingerprint of another run's records, rows and ids."""
    return run.fingerprint("classes", "persons") if run.config.follows else run.fingerprint("classes")


def person_counts(run: Run) -> PersonCounts | None:
    return run.summary("persons", Identified).counts if run.config.follows else None


def check_followed(run: Run) -> None:
    """Finds now what would stop this task after hours of linking."""
    if not (followed := run.followed):
        return
    if followed.config.follows and is_same_folder(followed.config.follows, run.folder.root):
        raise followed.refusal("follows this run's folder in its turn. Give each run an --out of its own")
    needed = [*(f"work/prepared/{position}" for position in followed.positions), ROWS]
    for name in [*needed, PERSONS, ABSENT] if followed.config.follows else needed:
        followed.path(name)
    if not SharedColumns.between(run.layout, followed.layout).earlier:
        raise followed.refusal(
            "has no field or trusted identifier of the same name and kind as this run, so nobody can be "
            "recognised. Name the fields as that run does, and give this year's columns under `columns`"
        )


def id_key(run: Run | StoredRun, generation: int = 0) -> str:
    """The key of a folder's first ids is kept, so that a late record changes nobody else's id or noise."""
    name = f"{FOLDER}/person_id-{generation}"
    if run.folder.exists(name):
        return checked_text(run.folder.read(name), run.folder.path(name))
    samples = [run.read_table(f"work/prepared/{position}/sample.parquet") for position in run.positions]
    key = secret_key(samples, [item.column for item in run.layout.fields], generation)
    if isinstance(run, Run):
        run.folder.put(name, key.encode())
    return key


def with_person_ids(run: Run, rows: "DataFrame") -> "DataFrame":
    """For some of the combined rows."""
    from undercount.persons.spark.ids import with_new_ids

    if not run.config.follows:
        return with_new_ids(rows, id_key(run))
    return persons_of(run).select("row", "person_id").hint("shuffle_hash").join(rows, "row", "inner")


def _new_persons(run: Run | StoredRun, generation: int) -> "DataFrame":
    from undercount.persons.spark.ids import new_persons

    return new_persons(run.read_rows(ROWS, run.classified.schema), id_key(run, generation))


def _records(run: Run | StoredRun, columns: dict[str, str]) -> "DataFrame":
    from undercount.persons.spark.records import all_records

    return all_records({name: run.records(n) for n, name in enumerate(run.config.names)}, columns)


def _recognised(
    run: Run, followed: StoredRun, shared: SharedColumns, absent: "DataFrame | None"
) -> "tuple[DataFrame, DataFrame, DataFrame]":
    """The `unrivalled` pairs, the claims among all others, and the earlier records of those others."""
    from undercount.persons.spark.likeness import Likeness
    from undercount.persons.spark.recognition import Recognition
    from undercount.persons.spark.records import earlier_records, owned_records, with_hashes
    from undercount.persons.spark.shared_keys import sharing_a_key, steady_registers, unrivalled

    ours, theirs = _records(run, {c: c for c in shared.earlier}), _records(followed, shared.earlier)

    def records_of(rows: "DataFrame", earlier_rows: "DataFrame") -> "tuple[DataFrame, DataFrame]":
        earlier = earlier_records(owned_records(earlier_rows, theirs), absent, shared)
        return with_hashes(owned_records(rows, ours), shared), with_hashes(earlier, shared)

    def others(rows: "DataFrame", end: str) -> "DataFrame":
        return rows.join(plain.select(end).toDF("row").hint("shuffle_hash"), "row", "left_anti")

    rows, earlier_rows = (each.read_rows(ROWS, each.classified.schema) for each in (run, followed))
    likeness = Likeness(shared, shared.bits(run.samples), math.log2(run.classified.rows_out))
    steady = steady_registers(ours, theirs, {fold(each.name): each.records for each in run.facts}, likeness)
    sharing = sharing_a_key(*records_of(rows, earlier_rows), steady, likeness, run.keep)
    plain = run.keep(unrivalled(sharing))
    now, earlier = map(run.keep, records_of(others(rows, "row"), others(earlier_rows, "person")))
    scoring = scoring_across_years(run, shared.fields)
    return plain, Recognition(now, earlier, likeness, run.keep).claims(sharing, scoring), earlier


def _build(run: Run, _: object, built: str) -> Summary:
    from undercount.persons.spark import ids
    from undercount.persons.spark.records import earlier_ids, remembered

    followed = run.followed
    assert followed
    shared, rows = SharedColumns.between(run.layout, followed.layout), run.classified.rows_out
    before = followed.summary("persons", Identified) if followed.config.follows else None
    run.engine.expect_rows(2 * sum(facts.records for facts in run.facts))
    absent = followed.read_rows(ABSENT, before.absent_schema) if before else None
    known = run.keep(earlier_ids(persons_of(followed), absent))
    plain, claims, earlier = _recognised(run, followed, shared, absent)
    followed.confirm_unchanged()
    tied = run.keep(ids.ties(claims))
    heirs = ids.heirs(tied, run.keep)
    taken = plain.unionByName(heirs)

    generation = before.generation + 1 if before else 1
    persons = ids.continued_persons(_new_persons(run, generation), taken, known)
    persons = run.write_rows(persons, f"{built}/{PERSONS}")
    changes = run.write_rows(ids.splits_and_merges(tied, heirs, known, persons), f"{built}/{CHANGES}")
    absent = run.write_rows(remembered(earlier, heirs, known, shared), f"{built}/{ABSENT}")
    earlier_rows = followed.classified.rows_out
    counts = ids.count_persons(taken, changes, rows, earlier_rows)
    return Identified(
        counts=counts,
        generation=generation,
        absent_schema=schema_of(absent),
        warnings=_warnings(counts, min(rows, earlier_rows)),
        rows_in=earlier_rows,
        rows_out=rows,
    )


def _warnings(counts: PersonCounts, most: int) -> list[str]:
    if 2 * counts.continued >= most:
        return []
    return [
        f"Only {counts.continued / most:.0%} of the people were found in the run that this one follows, and "
        "the rest have new ids. Check that `follows` names a run of the same population, whose registers "
        "spell their fields alike."
    ]
