"""Local paths and URIs."""

import os
import re
from pathlib import Path
from urllib.parse import unquote


def is_remote(path: str) -> bool:
    return bool(re.match(r"[A-Za-z][\w+.-]+:/", path)) and not path.startswith("file:")


def local_path(path: str, folder: Path | None = None) -> str:
    if path.startswith("file:"):
        path = "/" + re.sub(r"^file:(//localhost)?/*", "", path)
        path = path if os.path.exists(path) else unquote(path)
    return os.path.abspath(os.path.join(folder or "", os.path.expanduser(path)))
