"""Keeps passwords, keys and tokens out of the manifest and of messages."""

import re
from typing import Any

_SECRET_KEY = re.compile(r"secret|password|passwd|pwd|token|credential|(access|account)[._-]?key", re.I)
_SECRET_IN_URL = re.compile(
    r"(?i)(?<=://)[^/@\s]*:[^@\s]*(?=@)|(?<=:thin:)[^@\s]+(?=@)"
    r"|(?:(?<=password=)|(?<=pwd=)|(?<=token=)|(?<=secret=)|(?<=sig=))(?:\{[^}]*\}|[^&;\s]*)"
)


def redact(value: Any) -> Any:
    """A copy of a JSON value without passwords, keys or tokens."""
    if isinstance(value, dict):
        return {
            key: "***" if _SECRET_KEY.search(key) and key != "password_env" and item else redact(item)
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [redact(item) for item in value]
    return _SECRET_IN_URL.sub("***", value) if isinstance(value, str) else value
