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


def spark_uri(path: str) -> str:
    """The path as Spark must be given it: on a cluster a bare path would mean HDFS."""
    return path if is_remote(path) else f"file://{path}"


def spark_pattern(path: str) -> str:
    """The same for Spark's readers, which take every path for a glob."""
    return re.sub(r"([\\\[\]{}*?])", r"\\\1", spark_uri(path))
