"""Writes a check's pages, and keeps those in a run folder up to date without touching their tasks."""

import io
import logging
from collections.abc import Mapping

import pandas as pd

from undercount.clerical.check import FIRST_ROUND, Check
from undercount.clerical.editions import ASKED
from undercount.clerical.page import PageContext, offline_page, page_stamp, records_of, round_of
from undercount.clerical.page_content.texts import english, parse_texts
from undercount.clerical.questions import asked_covariates
from undercount.clerical.tasks_index import TaskIndex
from undercount.errors import InputError
from undercount.runs.answers.editions import SAMPLED, StoredEdition, stored_editions
from undercount.runs.answers.files import page_file, second_look_page
from undercount.runs.answers.true_values import questions_of
from undercount.runs.context import Run
from undercount.storage.globs import nothing_at

logger = logging.getLogger(__name__)


def page_texts(run: Run) -> Mapping[str, str]:
    if not (path := run.config.page_texts):
        return english()
    if not (storage := run.engine.storage(path)).exists(path):
        raise InputError(f"page_texts: {nothing_at(storage, path)}")
    return parse_texts(storage.read(path), path)


def page_of(
    run: Run,
    check: Check,
    table: pd.DataFrame,
    editions: list[StoredEdition],
    *,
    round_id: str = FIRST_ROUND,
    drawn_in: str | None = None,
) -> bytes:
    """For these tasks of the last of the `editions`. A sample that is just being drawn lies in `drawn_in`."""
    storage, path = run.folder.storage, f"{drawn_in or run.folder.root}/work/{check.name}/housemates.parquet"
    context = PageContext(
        run.config,
        run.once(page_texts, run),
        {each.origin.label: each.table for each in editions},
        pd.read_parquet(io.BytesIO(storage.read(path))) if storage.exists(path) else None,
        run.once(questions_of, run) if asked_covariates(table) else (),
    )
    label = editions[-1].origin.label
    return offline_page(check, table, fingerprint=label, round_id=round_id, context=context).encode()


def refresh_pages(run: Run, check: Check) -> None:
    """Rewrites the pages that have other texts, another date or rule, or an earlier release's code.

    This is no task's input, as redoing the task that wrote a page would draw its sample again.
    """
    stamp = page_stamp(check, PageContext(run.config, run.once(page_texts, run))).encode()
    for name in (page_file(check), second_look_page(check)):
        if not any(name in receipt.outputs for receipt in run.receipts.values()):
            continue
        if stamp in (page := run.folder.read(name)) or not (editions := stored_editions(run, check)):
            continue
        logger.info("Rewriting %s; its tasks and answers stay", name)
        table = editions[-1].table
        if round_id := round_of(page):
            rows = TaskIndex(check, table).rows
            table = table.iloc[[at for record in records_of(page) for at in rows[record].values()]]
        else:
            table = table[table[SAMPLED] & table[ASKED]]
        run.folder.rewrite(name, page_of(run, check, table, editions, round_id=round_id), run.receipts)


def keep_second_look_page(run: Run, check: Check) -> None:
    """Before it is replaced or removed, so that its round can still be finished."""
    if run.folder.exists(name := second_look_page(check)):
        page = run.folder.read(name)
        run.folder.put(f"{check.name}/earlier/second_look-{round_of(page)}.html", page)
