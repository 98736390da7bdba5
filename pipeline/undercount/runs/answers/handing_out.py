"""Hands out a check's tasks: all at first, and after a change only what earlier answers leave open."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd

from undercount.clerical.answers.files import File
from undercount.clerical.check import Check
from undercount.clerical.editions import (
    ASKED,
    CarryOver,
    Edition,
    asks_the_same,
    files_by_edition,
    first_marked,
    refuse_other_data,
    shown_values,
    unchanged,
)
from undercount.clerical.tasks_index import Ref, TaskIndex
from undercount.errors import InputError
from undercount.runs.answers.editions import (
    SAMPLED,
    Origin,
    StoredEdition,
    as_editions,
    current_label,
    editions_of,
    register_digests,
    store_edition,
    stored_editions,
    unchanged_file,
)
from undercount.runs.answers.files import page_file, parsed_answers, tasks_file
from undercount.runs.answers.pages import page_of
from undercount.runs.answers.task_files import write_tasks
from undercount.runs.context import Run
from undercount.runs.fingerprints import fingerprint
from undercount.runs.folder.receipts import Summary
from undercount.runs.task import Task
from undercount.runs.years.chain import LABEL_DIGITS, chain_of, sample_seed, tasks_label

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Handout:
    """A check, and how it finds which tasks the answers to earlier editions leave open."""

    check: Check
    carry_over: Callable[[list[Edition], list[list[File]]], CarryOver]
    settled: Callable[[], frozenset[Ref]] = frozenset
    """The records that the answers of the run before leave nothing to ask about."""


def hand_out(run: Run, handout: Handout, table: pd.DataFrame, built: str) -> str:
    """Writes the file and the page for a newly drawn `table` of tasks. Gives the blank file's digest."""
    check, stored = handout.check, stored_editions(run, handout.check)
    table, links = table.assign(**{ASKED: True, SAMPLED: True}), run.classified.review_id
    label = tasks_label(links, chain_of(run))
    origin = Origin(label=label, links=links, data=register_digests(run), seed=sample_seed(run), blank=None)
    if stored and _continues(check, stored[-1], origin, table):
        before = stored.pop()
        origin, record = replace(origin, label=before.origin.label), check.id_columns[:2]
        left = ~pd.MultiIndex.from_frame(before.table[record]).isin(pd.MultiIndex.from_frame(table[record]))
        if left.any():
            gone = before.table.loc[left, before.table.columns.intersection(table.columns)]
            table = pd.concat([table, gone.assign(**{SAMPLED: False})], ignore_index=True)
    elif any(each.origin.label == label for each in stored):
        labels = [each.origin.label for each in stored]
        origin = replace(origin, label=fingerprint(labels)[:LABEL_DIGITS])
    same = _still_the_same(run, check, stored) if stored else None
    if same is not None:
        run.write_table(same, f"{built}/{unchanged_file(check)}")
    return _write(run, handout, [*stored, StoredEdition(origin, table)], same, built, drawn_in=built)


def carry_over_task(run: Run, handout: Handout, after: str) -> Task:
    """Answers to earlier tasks can come in after the task `after` replaced those, and then less is asked."""
    check, files = handout.check, (tasks_file(handout.check), page_file(handout.check))

    def inputs() -> tuple[str, str, list[bool]]:
        editions = editions_of(run, check)
        left_open = _carry_over(run, handout, editions).open
        asked = [pair in left_open for pair in editions[-1].index.pairs()]
        return run.fingerprint(after), current_label(run, check), asked

    def build(inputs: tuple[str, str, list[bool]], built: str) -> Summary:
        stored, (_, _, asked) = stored_editions(run, check), inputs
        if asked == stored[-1].table.query(SAMPLED)[ASKED].tolist():
            for name in files:
                run.write(f"{built}/{name}", run.folder.read(name))
        else:
            _write(run, handout, stored, run.read_table(unchanged_file(check)), built)
        return Summary()

    return Task(
        "review",
        f"{check.name}-carry-over",
        f"carrying the {check.name}'s answers over",
        inputs,
        (),
        build,
        needed=lambda: after in run.receipts and unchanged_file(check) in run.receipts[after].outputs,
        rewrites=files,
    )


def refuse_other_seed(run: Run, check: Check) -> None:
    """Another seed draws another sample, and few of the answers would count."""
    stored, seed = stored_editions(run, check), sample_seed(run)
    if all(each.origin.seed in (None, seed) for each in stored):
        return
    files = files_by_edition(parsed_answers(run, check), [each.edition(check) for each in stored])
    for each, own in zip(stored, files, strict=True):
        if each.origin.seed not in (None, seed) and (name := first_marked(own)):
            raise InputError(
                f"{name} answers the sample of seed {each.origin.seed}, but `seed` is now {seed}, which "
                f"draws another. To go on with these answers, go back to `seed: {each.origin.seed}`. To "
                f"start afresh, use another --out and take them out of {check.name}.answers."
            )


def _continues(check: Check, latest: StoredEdition, origin: Origin, table: pd.DataFrame) -> bool:
    """Whether the `table` is the latest edition, at most with another size."""
    before, edition = latest.origin, latest.edition(check)
    if before.links != origin.links or before.seed not in (None, origin.seed):
        return False
    has_grown = not TaskIndex(check, table).rows.keys() <= edition.index.rows.keys()
    return asks_the_same(edition, table) and (before.data == origin.data or not has_grown)


def _still_the_same(run: Run, check: Check, stored: list[StoredEdition]) -> pd.DataFrame:
    from undercount.review.spark.lookup import values_by_id

    shown = {each.origin.label: shown_values(check, each.table) for each in stored}
    ids = {ref.id for values in shown.values() for ref in values}
    now = shown_values(check, values_by_id([run.records(n) for n in run.positions], run.layout, ids))
    rows = [(label, *ref) for label, values in shown.items() for ref in sorted(unchanged(values, now))]
    return pd.DataFrame(rows, columns=["label", "register", "id"])


def _carry_over(run: Run, handout: Handout, editions: list[Edition]) -> CarryOver:
    files = files_by_edition(parsed_answers(run, handout.check), editions)
    for edition, own in zip(editions[:-1], files, strict=False):
        refuse_other_data(edition, own)
    # The present edition's own answers must not change what it asks.
    carried, settled = handout.carry_over(editions, [*files[:-1], []]), handout.settled()
    return replace(carried, open=frozenset(pair for pair in carried.open if pair[0] not in settled))


def _write(
    run: Run,
    handout: Handout,
    stored: list[StoredEdition],
    same: pd.DataFrame | None,
    built: str,
    drawn_in: str | None = None,
) -> str:
    check, (origin, table) = handout.check, (stored[-1].origin, stored[-1].table.copy())
    before = next((each.origin for each in stored_editions(run, check)[-1:]), None)
    if stored[:-1]:
        editions = as_editions(check, stored, same)
        carried = _carry_over(run, handout, editions)
        table.loc[table[SAMPLED], ASKED] = [pair in carried.open for pair in editions[-1].index.pairs()]
        if carried.answered:
            logger.warning("%s", carried.describe(check))
        elif not before or before.label != origin.label:
            logger.info(
                "The %s has new tasks. Answers to the earlier ones count once they are under %s.answers",
                check.name,
                check.name,
            )
    elif settled := handout.settled():
        table[ASKED] = [record not in settled for record, _ in TaskIndex(check, table).pairs()]
    asked = table[table[SAMPLED] & table[ASKED]]
    blank = write_tasks(run, check, asked, origin.label, before, built)
    run.write(f"{built}/{page_file(check)}", page_of(run, check, asked, stored, drawn_in=drawn_in))
    store_edition(run, check, StoredEdition(replace(origin, blank=blank), table))
    return blank
