"""Finds the answers files. A second look that was filled in where it lay stays among them for good."""

import glob
import hashlib

from undercount.clerical.answers.files import has_marks
from undercount.errors import InputError
from undercount.exchange.manifest import InputFingerprint
from undercount.runs.context import Run
from undercount.runs.folder import SECOND_LOOK_FILE


def answer_files(run: Run) -> dict[str, bytes]:
    """A pattern may match nothing yet, as the answers are then awaited. A named file must be there."""
    files = named_files(run)
    if (present := files.pop(run.folder.path(SECOND_LOOK_FILE), None)) and has_marks(
        present, SECOND_LOOK_FILE
    ):
        files[run.folder.path(SECOND_LOOK_FILE)] = present
    storage = run.folder.storage
    for file in storage.files(run.folder.path(answered_folder(run))) if run.config.review.answers else []:
        if (data := storage.read(file.path)) not in files.values():
            files[file.path] = data
    return files


def named_files(run: Run) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    for pattern in run.config.review.answers:
        storage = run.engine.storage(pattern)
        # The second look is absent whenever nothing needs one.
        optional = glob.has_magic(pattern) or pattern == run.folder.path(SECOND_LOOK_FILE)
        if not storage.exists(pattern) and not optional:
            raise InputError(f"review.answers: {pattern} does not exist")
        for match in [pattern] if storage.exists(pattern) else storage.glob(pattern):
            files |= {
                f.path: storage.read(f.path) for f in storage.files(match) if not f.name.startswith(".")
            }
    return files


def answered_folder(run: Run) -> str:
    return f"review/answered/{run.classified.review_id}"


def answer_fingerprints(run: Run) -> list[InputFingerprint]:
    """Second looks in the run folder come last, by their content, so that moving them changes nothing."""
    ours = (run.folder.path(SECOND_LOOK_FILE), run.folder.path(answered_folder(run)))
    entries = [
        InputFingerprint(answers=path, digest=f"sha256:{hashlib.sha256(data).hexdigest()}")
        for path, data in sorted(answer_files(run).items())
    ]
    return sorted(entries, key=lambda entry: entry.digest if str(entry.answers).startswith(ours) else "")
