"""What lies at a path that may be a glob.

A part of the path that exists as it is spelled is taken literally, so `census [2026]/answers/*.csv` has one
pattern in it and not two.
"""

import contextlib
import difflib
import glob
import os
import re
from collections.abc import Collection

from undercount.files.paths import in_its_store, is_remote
from undercount.storage.base import Storage, StoredFile

# On remote storage braces give alternatives, and these may hold slashes.
_REMOTE_PART = re.compile(r"/((?:\{[^{}]*\}|[^/])*)")
_MOST_NAMED = 5


def is_pattern(storage: Storage, path: str) -> bool:
    return bool(fixed_part(storage, path)[1])


def fixed_part(storage: Storage, path: str) -> tuple[str, list[str]]:
    """The path up to its first pattern, and its parts from there on."""
    if is_remote(path):
        fixed = re.split(r"(?<![:/])/|(?<=:)/(?!/)|(?<=://)/", path, maxsplit=1)[0]
        parts = _REMOTE_PART.findall(path.removeprefix(fixed))
    else:
        fixed, *parts = (path if os.path.isabs(path) else f"./{path}").split("/")
    for position, part in enumerate(parts):
        if _is_pattern_in(storage, fixed, part):
            return fixed, parts[position:]
        fixed += f"/{part}"
    return path, []


def for_hadoop(storage: Storage, pattern: str) -> str:
    """With its fixed part escaped."""
    folder, parts = fixed_part(storage, pattern)
    return "/".join([re.sub(r"[\\\[\]{}*?]", r"\\\g<0>", folder), *parts])


def names_below(fixed: str, path: str) -> list[str]:
    """The parts of a match after the pattern's fixed part. Hadoop adds the server where that has none."""
    return in_its_store(path).split("/")[in_its_store(fixed).rstrip("/").count("/") + 1 :]


def files_at(storage: Storage, path: str) -> list[StoredFile]:
    """The files that the path names or matches, and those below such folders; each once."""
    return list(
        {file.path: file for match in matches(storage, path) for file in storage.files(match)}.values()
    )


def changed_since(storage: Storage, path: str, listed: Collection[StoredFile]) -> list[str]:
    """Those of the files that were found at `path` that are gone, or have another size or time."""
    # In the same way as before, since a store's listing and its answer for one file can differ in the time.
    now = set(files_at(storage, path)) if listed else set()
    return [file.path for file in listed if file not in now and file not in storage.files(file.path)]


def matches(storage: Storage, path: str) -> list[str]:
    """The matching paths, sorted. A path that is no pattern matches itself, if it exists."""
    fixed, parts = fixed_part(storage, path)
    found, is_listed = [fixed], False
    for part in filter(None, parts):
        below = []
        for folder in found:
            if not _is_pattern_in(storage, folder, part):
                below.append(f"{folder}/{part}")
            else:
                # Remote storages tell a pattern from its folder themselves.
                below += storage.glob(f"{folder if is_remote(path) else glob.escape(folder)}/{part}")
        found, is_listed = [match.rstrip("/") for match in below], _has_wildcard(path, part)
    return sorted({match for match in found if is_listed or storage.exists(match)})


def nothing_at(storage: Storage, path: str) -> str:
    """Says that no file is at the path, and what lies near it. It has no final full stop."""
    folder, parts = fixed_part(storage, path.rstrip("/"))
    said = f"nothing matches {path}" if parts else f"{path} does not exist"
    if not parts and storage.exists(path):
        return f"{path} is empty"
    wanted = parts[0] if parts else ""
    with contextlib.suppress(OSError):
        while not storage.exists(folder or "/"):
            folder, _, wanted = folder.rpartition("/")
            # The top of a store may hold too much to list.
            if is_remote(path) and "/" not in re.sub(r"^[^:]+:(//)?", "", folder):
                return said
        names = sorted(_names_in(storage, folder or "/"), key=lambda name: (-_likeness(wanted, name), name))
        more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
        held = f"holds {', '.join(map(repr, names[:_MOST_NAMED]))}{more}" if names else "is empty"
        said += f"; {folder or '/'} {held}"
    return said


def _has_wildcard(path: str, part: str) -> bool:
    return bool(re.search(r"[*?\[{]" if is_remote(path) else r"[*?\[]", part))


def _is_pattern_in(storage: Storage, folder: str, part: str) -> bool:
    return _has_wildcard(folder, part) and not storage.exists(f"{folder}/{part}")


def _names_in(storage: Storage, folder: str) -> list[str]:
    paths = storage.glob(f"{folder}/*") if is_remote(folder) else os.listdir(folder)
    return [name for path in paths if not (name := path.rpartition("/")[2]).startswith(".")]


def _likeness(wanted: str, name: str) -> float:
    return difflib.SequenceMatcher(None, wanted.casefold(), name.casefold()).ratio()
