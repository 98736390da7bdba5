"""Values and comments as lines of YAML."""

import json
import re
import textwrap
from collections.abc import Iterable, Mapping

_PLAIN = re.compile(r"(?!(?i:null|true|false|yes|no|on|off)$)([^\W\d]|/|\.\./)[\w./-]*")


def scalar(text: str) -> str:
    if _PLAIN.fullmatch(text):
        return text
    # JSON would escape an emoji as two halves, which YAML does not join again.
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in quoted)


def flow(value: object) -> str:
    """Any value as YAML on one line."""
    if isinstance(value, str):
        return scalar(value)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{scalar(key)}: {flow(each)}" for key, each in value.items()) + "}"
    return f"[{', '.join(map(flow, value))}]" if isinstance(value, Iterable) else str(value).lower()


def comment(text: str, indent: int = 0) -> list[str]:
    start = " " * indent + "# "
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.wrap(
        printable,
        110,
        initial_indent=start,
        subsequent_indent=start,
        break_long_words=False,
        break_on_hyphens=False,
    )
