"""The digest of an input's files. It is of their content, so it is the same wherever they lie.

A large or remote file is read for that once. The run folder keeps its SHA-256 under a mark, which changes
when the file does and costs next to nothing to take.
"""

import logging
import os
import time
from collections.abc import Mapping, Sequence

from undercount.engines.engine import Engine
from undercount.errors import InputError
from undercount.files.paths import is_remote
from undercount.files.stored import Stored, json_bytes
from undercount.runs.fingerprints import fingerprint
from undercount.runs.folder import checksums
from undercount.runs.folder.run_folder import RunFolder
from undercount.storage.base import Storage, StoredFile
from undercount.storage.globs import changed_since, fixed_part, names_below

logger = logging.getLogger(__name__)

# Reading a smaller local file costs no more than its mark.
ALWAYS_READ_BYTES = 1 << 20
# A second change within one tick of the file system's clock would leave the mark as it is.
SETTLING_SECONDS = 2
# For less than this, starting a job takes longer than reading.
JOB_BYTES = 256 << 20
# Spark holds a whole file in a task's memory to hash it.
_MOST_FOR_A_TASK = 256 << 20


class InputDigests(Stored):
    by_mark: dict[str, str]
    earlier: dict[str, str]
    """By the digest of the content, that which an earlier release gave the same files."""


def files_digest(folder: RunFolder, engine: Engine, name: str, path: str, files: Sequence[StoredFile]) -> str:
    """`name` is what the folder keeps its notes on this input under. `files` are those found at `path`."""
    storage, notes = engine.storage(path), f"work/digests/{name}.json"
    known, by_path = _read_notes(folder, notes), {file.path: file for file in files}
    marks = _marks(storage, by_path)
    digests = {own: known.by_mark[mark] for own, mark in marks.items() if mark in known.by_mark}
    unread = {own: file for own, file in by_path.items() if own not in digests}
    digests |= _hashed(engine, storage, unread)
    # The new content's digest must not be kept under the old one's mark.
    refuse_changed_files(storage, path, [file for own, file in unread.items() if own in marks])
    _refuse_new_marks(storage, unread, marks)
    fixed = fixed_part(storage, path)[0]
    content = _combined([[_below(fixed, own), digests[own]] for own in by_path])

    earlier = known.earlier
    if unread and content not in earlier:
        before = _earlier_digest(storage, path, by_path, digests)
        # If it stands for other content already, a file has changed under the same size and time.
        if before not in (content, *earlier.values()) and _recorded(folder) & {before, content} == {before}:
            earlier = earlier | {content: before}
    now = InputDigests(by_mark={mark: digests[own] for own, mark in marks.items()}, earlier=earlier)
    if now != known:
        folder.put(notes, json_bytes(now))
    return earlier.get(content, content)


def refuse_changed_files(storage: Storage, path: str, files: Sequence[StoredFile]) -> None:
    """Once they have been read. Hours can have passed since they were listed, and their digest was taken."""
    _refuse(changed_since(storage, path, files))


def _refuse(changed: Sequence[str]) -> None:
    if changed:
        raise InputError(f"{changed[0]} changed while it was read; run again")


def _read_notes(folder: RunFolder, name: str) -> InputDigests:
    try:
        return InputDigests.from_dict(folder.read_json(name))
    except ValueError:
        return InputDigests(by_mark={}, earlier={})


def _below(fixed: str, path: str) -> str:
    return "".join(f"/{part}" for part in names_below(fixed, path))


def _combined(named: list[list[str]]) -> str:
    # A subfolder's name can be a column's value.
    return named[0][1] if len(named) == 1 and "=" not in named[0][0] else fingerprint(named)


def _earlier_digest(
    storage: Storage, path: str, files: Mapping[str, StoredFile], digests: Mapping[str, str]
) -> str:
    """Earlier releases counted where a glob's files lay, and knew a remote file by its size and time."""
    if is_remote(path):
        digests = checksums.each(lambda own: storage.digest(files[own]), files)
    return _combined([[own.removeprefix(path), digests[own]] for own in files])


def _recorded(folder: RunFolder) -> set[str]:
    receipts = filter(None, folder.receipts().values())
    return {each.digest for receipt in receipts for each in receipt.summary.inputs}


def _marks(storage: Storage, files: Mapping[str, StoredFile]) -> dict[str, str]:
    """By path. A file without one is read in every run."""

    def mark(path: str) -> str | None:
        file = files[path]
        if not is_remote(path):
            is_settled = time.time() - os.stat(path).st_ctime > SETTLING_SECONDS
            if file.size < ALWAYS_READ_BYTES or not is_settled:
                return None
        # A tag alone will not do: a gateway to a disk can keep it through an edit, or give all files one.
        content = storage.content_tag(file) or checksums.sample(storage, file)
        return fingerprint([path, file.size, checksums.stamp(file), content])

    return {path: found for path, found in checksums.each(mark, files).items() if found}


def _refuse_new_marks(storage: Storage, files: Mapping[str, StoredFile], marks: Mapping[str, str]) -> None:
    marked = {path: file for path, file in files.items() if path in marks}
    now = _marks(storage, marked)
    _refuse([path for path in marked if now.get(path) != marks[path]])


def _hashed(engine: Engine, storage: Storage, files: Mapping[str, StoredFile]) -> dict[str, str]:
    """On the executors, where that spares the driver much."""
    if (size := sum(file.size for file in files.values())) >= JOB_BYTES:
        logger.info("Reading %s MB of new or moved files once, for their fingerprint", f"{size >> 20:,}")
    fitting = [path for path, file in files.items() if is_remote(path) and file.size <= _MOST_FOR_A_TASK]
    found = {}
    if fitting and sum(files[path].size for path in fitting) >= JOB_BYTES:
        from undercount.engines.file_digests import on_executors

        found = on_executors(engine.backend, fitting)
    rest = {path: file for path, file in files.items() if path not in found}
    return found | checksums.each(storage.sha256, rest)
