"""What everything that undercount stores has in common: a format version, and one way to write JSON."""

import json
from collections.abc import Mapping
from typing import Any

from undercount.errors import InputError

FORMAT_VERSION = 1

# The files of a run folder that other commands read.
ESTIMATE_FILE = "estimate.json"
TABLE_FILE = "table.csv"
UNLINKED_FILE = "unlinked.csv"
DESIGN_FILE = "review/design.json"


def stamped(content: Mapping[str, Any]) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, **content}


def refuse_newer(stored: Mapping[str, Any], source: object) -> None:
    """Raises KeyError or TypeError for something that has no stamp at all."""
    if stored["format_version"] > FORMAT_VERSION:
        raise InputError(f"{source} was written by a newer release of undercount; upgrade to read it.")


def json_bytes(value: Any) -> bytes:
    return (json.dumps(value, indent=1, ensure_ascii=False, allow_nan=False) + "\n").encode()
