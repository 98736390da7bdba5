"""Keeps passwords, keys and tokens out of the manifest and of messages."""

import re
from typing import Any

_SECRET_NAME = (
    r"secret|password|passwd|passphrase|pwd|token|credential|(?:access|account)[._-]?key"
    # With SSE-C, a store's encryption key is the key itself.
    r"|(?:encryption|private|api|sse_customer)[._-]?key(?!size)|\.sas\.|header\.authorization"
)
_SECRET_KEY = re.compile(_SECRET_NAME, re.I)
_SECRET_OPTION = re.compile(rf"""(?i)(-D[\w.-]*(?:{_SECRET_NAME})[\w.-]*=)(?:"[^"]*"|'[^']*'|\S*)""")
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
    if isinstance(value, str):
        return _SECRET_IN_URL.sub("***", _SECRET_OPTION.sub(r"\1***", value))
    return value
