"""Writes a check's tasks and second looks without losing what people wrote in the files that they replace."""

import hashlib
import logging
from collections.abc import Callable

from undercount.clerical.answers.files import has_marks
from undercount.clerical.check import Check
from undercount.errors import InputError
from undercount.runs.context import Run
from undercount.runs.receipts import TasksWritten
from undercount.runs.stages.answer_files import answered_folder, named_files, second_look_file

logger = logging.getLogger(__name__)

Writer = Callable[..., bytes]
"""Gives the file; with `earlier_answers`, it carries their marks over or raises InputError."""


def write_tasks(run: Run, check: Check, task: str, write: Writer, built: str) -> str:
    """Gives the digest of the blank file. If people have written in the old one, a copy of it is saved."""
    name, blank = f"{check.name}/tasks.csv", write()
    tasks, receipt = blank, run.folder.receipt(task, TasksWritten)
    present = run.folder.read(name) if run.folder.exists(name) else None
    digest = hashlib.sha256(present or b"").hexdigest()
    if present and not (
        receipt and isinstance(receipt.summary, TasksWritten) and digest == receipt.summary.blank
    ):
        run.folder.put(copy := f"{check.name}/earlier/tasks-{digest[:12]}.csv", present)
        try:
            tasks = write(earlier_answers=present)
        except InputError:
            logger.warning(
                "The marks in %s do not fit the new links. They are kept in %s", name, run.folder.path(copy)
            )
    run.write(f"{built}/{name}", tasks)
    return hashlib.sha256(blank).hexdigest()


def write_second_look(run: Run, check: Check, write: Writer | None, built: str) -> None:
    """Without `write` there is nothing left to ask."""
    unread = _put_marks_away(run, check)
    if write is not None:
        try:
            tasks = write(earlier_answers=unread)
        except InputError:
            tasks = write()
        run.write(f"{built}/{second_look_file(check)}", tasks)


def _put_marks_away(run: Run, check: Check) -> bytes | None:
    """Saves what people wrote in the file that is about to be replaced. Gives it if it was not used."""
    folder, file = run.folder, second_look_file(check)
    data = folder.read(file) if folder.exists(file) else None
    if not data or not has_marks(data, file, check.mark_column):
        return None
    name, named = f"second_look-{hashlib.sha256(data).hexdigest()[:12]}.csv", named_files(run, check)
    if folder.path(file) in named:
        folder.put(f"{answered_folder(run, check)}/{name}", data)
        return None
    folder.put(copy := f"{check.name}/earlier/{name}", data)
    if data not in named.values():
        logger.warning(
            "second_look.csv has marks, but is not under %s.answers. They are kept in %s",
            check.name,
            folder.path(copy),
        )
    return data
