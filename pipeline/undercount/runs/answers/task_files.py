"""Writes a check's tasks and second looks without losing what people wrote in the files that they replace."""

import hashlib
import logging
from functools import partial

import pandas as pd

from undercount.clerical import tasks
from undercount.clerical.answers.files import has_marks
from undercount.clerical.check import Check
from undercount.errors import InputError
from undercount.runs.answers.editions import Origin, current_label, stored_editions
from undercount.runs.answers.files import (
    SET_ASIDE_TASKS,
    answered_folder,
    named_files,
    page_file,
    second_look_file,
    second_look_page,
    tasks_file,
)
from undercount.runs.answers.pages import page_of
from undercount.runs.context import Run

logger = logging.getLogger(__name__)


def write_tasks(
    run: Run, check: Check, table: pd.DataFrame, label: str, before: Origin | None, built: str
) -> str:
    """`before` is the edition whose files are being replaced. Returns the digest of the blank tasks."""
    folder, name, page = run.folder, tasks_file(check), page_file(check)
    write = partial(tasks.tasks_file, check, table, fingerprint=label)
    blank = data = write()
    present = folder.read(name) if folder.exists(name) else b""
    digest = hashlib.sha256(present).hexdigest()
    if present and digest != (before and before.blank):
        folder.put(copy := f"{check.name}/earlier/tasks-{digest[:12]}.csv", present)
        if before and before.label != label:
            if has_marks(present, name, check.mark_column):
                folder.put(
                    f"{answered_folder(check, before.label)}/{SET_ASIDE_TASKS}{digest[:12]}.csv", present
                )
        else:
            try:
                data = write(earlier_answers=present)
            except InputError:
                logger.warning("The marks in %s do not fit. They are kept in %s", name, folder.path(copy))
    if before and before.label != label and folder.exists(page):
        # So that its answers can still be seen and corrected.
        folder.put(f"{check.name}/earlier/{check.name}-{before.label}.html", folder.read(page))
    run.write(f"{built}/{name}", data)
    return hashlib.sha256(blank).hexdigest()


def write_second_look(run: Run, check: Check, table: pd.DataFrame, round_id: str, built: str) -> None:
    label = current_label(run, check)
    write = partial(tasks.tasks_file, check, table, fingerprint=label, round_id=round_id)
    unused = put_marks_away(run, check)
    try:
        data = write(earlier_answers=unused)
    except InputError:
        data = write()
    run.write(f"{built}/{second_look_file(check)}", data)
    page = page_of(run, check, table, stored_editions(run, check), round_id=round_id)
    run.write(f"{built}/{second_look_page(check)}", page)


def put_marks_away(run: Run, check: Check) -> bytes | None:
    """Saves a marked second_look.csv before it is replaced. Returns it if it is not among the answers."""
    folder, file = run.folder, second_look_file(check)
    data = folder.read(file) if folder.exists(file) else None
    if not data or not has_marks(data, file, check.mark_column):
        return None
    name, named = f"second_look-{hashlib.sha256(data).hexdigest()[:12]}.csv", named_files(run, check)
    if folder.path(file) in named:
        folder.put(f"{answered_folder(check, current_label(run, check))}/{name}", data)
        return None
    folder.put(copy := f"{check.name}/earlier/{name}", data)
    if data not in named.values():
        logger.warning(
            "second_look.csv has marks, but is not under %s.answers. They are kept in %s",
            check.name,
            folder.path(copy),
        )
    return data
