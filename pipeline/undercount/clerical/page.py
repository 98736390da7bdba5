"""Builds the review as one HTML file that works offline."""

import base64
import hashlib
import json
from importlib.resources import files
from string import Template

import pandas as pd

from undercount.clerical.tasks_index import (
    ID_COLUMNS,
    MATCH,
    REVIEW_ID,
    TASK,
    TaskIndex,
    review_label,
    shown_columns,
    task_key,
)
from undercount.files.formats import stamped


def review_page(candidates: pd.DataFrame, *, review_id: str) -> str:
    """The page for these candidates. The browser keeps its answers under `review_id`."""
    columns = shown_columns(candidates)
    own, other = (_values(candidates, side, columns) for side in ("record", "candidate"))
    records = []
    for record, rows in TaskIndex(candidates).rows.items():
        shown = [
            {"key": task_key(record, candidate), **candidate._asdict(), "values": other[position]}
            for candidate, position in rows.items()
            if candidate
        ]
        values = own[next(iter(rows.values()))]
        records.append(
            {"key": task_key(record, None), **record._asdict(), "values": values, "candidates": shown}
        )
    data = {
        "review": review_label(review_id),
        "header": [*ID_COLUMNS, MATCH, REVIEW_ID, TASK],
        "columns": columns,
        "records": records,
    }
    style, script = _asset("page.css"), _asset("page.js")
    return Template(_asset("page.html")).substitute(
        # Without a literal "<" no value can end the element that holds the data.
        data=json.dumps(stamped(data), separators=(",", ":")).replace("<", "\\u003c"),
        style=style,
        script=script,
        style_hash=_hash(style),
        script_hash=_hash(script),
    )


def _values(candidates: pd.DataFrame, side: str, columns: list[str]) -> list[list[str]]:
    cells = candidates[[f"{side}:{name}" for name in columns]].to_numpy(dtype=object)
    return [["" if pd.isna(cell) else str(cell).strip() for cell in row] for row in cells]


def _asset(name: str) -> str:
    return (files("undercount.clerical") / "page_assets" / name).read_text(encoding="utf-8")


def _hash(source: str) -> str:
    """Lets the content security policy allow this source and nothing else, so no data can leave the page."""
    return "sha256-" + base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()
