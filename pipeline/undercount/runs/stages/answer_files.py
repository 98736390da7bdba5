"""Finds a check's answers files. Tasks that were filled in where they lay stay among them for good."""

import glob
import hashlib

from undercount.clerical.answers.files import has_marks
from undercount.clerical.check import Check
from undercount.errors import InputError
from undercount.exchange.manifest import InputFingerprint
from undercount.runs.context import Run
from undercount.runs.stages.stored_editions import stored_editions

SET_ASIDE_TASKS = "tasks-"
"""Begins the name of a filled tasks.csv that a new edition replaced."""


def answer_files(run: Run, check: Check) -> dict[str, bytes]:
    """A pattern may match nothing yet, as the answers are then awaited. A named file must be there."""
    files, again = named_files(run, check), run.folder.path(second_look_file(check))
    if (present := files.pop(again, None)) and has_marks(present, again, check.mark_column):
        files[again] = present
    storage, in_place = run.folder.storage, run.folder.path(tasks_file(check)) in files
    for each in stored_editions(run, check) if _patterns(run, check) else []:
        for file in storage.files(run.folder.path(answered_folder(check, each.origin.label))):
            # Someone who names a copy of tasks.csv instead may have corrected that copy.
            if (in_place or not file.name.startswith(SET_ASIDE_TASKS)) and (
                data := storage.read(file.path)
            ) not in files.values():
                files[file.path] = data
    return files


def named_files(run: Run, check: Check) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    for pattern in _patterns(run, check):
        storage = run.engine.storage(pattern)
        # The second look is absent whenever nothing needs one.
        optional = glob.has_magic(pattern) or pattern == run.folder.path(second_look_file(check))
        if not storage.exists(pattern) and not optional:
            raise InputError(f"{check.name}.answers: {pattern} does not exist")
        for match in [pattern] if storage.exists(pattern) else storage.glob(pattern):
            files |= {
                f.path: storage.read(f.path) for f in storage.files(match) if not f.name.startswith(".")
            }
    return files


def second_look_file(check: Check) -> str:
    return f"{check.name}/second_look.csv"


def tasks_file(check: Check) -> str:
    return f"{check.name}/tasks.csv"


def page_file(check: Check) -> str:
    return f"{check.name}/{check.name}.html"


def answered_folder(check: Check, label: str = "") -> str:
    return f"{check.name}/answered/{label}"


def answer_fingerprints(run: Run, check: Check) -> list[InputFingerprint]:
    """Second looks in the run folder come last, by their content, so that moving them changes nothing."""
    ours = (run.folder.path(second_look_file(check)), run.folder.path(answered_folder(check)))
    entries = [
        InputFingerprint(answers=path, digest=f"sha256:{hashlib.sha256(data).hexdigest()}")
        for path, data in sorted(answer_files(run, check).items())
    ]
    return sorted(entries, key=lambda entry: entry.digest if str(entry.answers).startswith(ours) else "")


def _patterns(run: Run, check: Check) -> list[str]:
    section = getattr(run.config, check.name)
    return section.answers if section else []
