"""Local paths and URIs. A part of a path that exists as it is spelled has no other meaning."""

import os
import re
from pathlib import Path
from urllib.parse import unquote

from undercount.errors import InputError


def is_remote(path: str) -> bool:
    return bool(re.match(r"[A-Za-z][\w+.-]+:/", path)) and not path.startswith("file:")


def in_its_store(path: str) -> str:
    """Without a URI's scheme and server, which Hadoop respells."""
    return re.sub(r"^[^:]+:(//[^/]*)?", "", path) if is_remote(path) else path


def local_path(path: str, folder: Path | None = None) -> str:
    """Absolute, from `folder` or else the working directory. Its own result stays as it is."""
    if path.startswith("file:/"):
        parts, path = re.sub(r"^file:(//localhost(?=/))?", "", path).split("/"), "/"
        for part in parts:
            spelled = os.path.join(path, part)
            path = spelled if os.path.lexists(spelled) else os.path.join(path, unquote(part))
    elif not os.path.lexists(os.path.join(folder or "", path.partition("/")[0])):
        path = os.path.expanduser(path)
    path = os.path.abspath(os.path.join(folder or "", path))
    # Python gives such bytes as surrogates, which neither Spark nor a JSON file can hold.
    if re.search("[\ud800-\udfff]", path):
        shown = path.encode(errors="replace").decode()
        raise InputError(f"{shown}: a name in this path is not UTF-8 text; rename it")
    return path


def read_local(path: str | os.PathLike[str]) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
