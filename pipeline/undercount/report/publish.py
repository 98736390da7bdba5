"""The files for publication."""

from typing import Any

import pandas as pd
from jinja2 import Environment

from undercount.files.spreadsheet import csv_bytes

_PAGE = """<!doctype html><meta charset="utf-8"><title>Population estimate</title>
<h1>{{ estimate }} people</h1><p>Interval: {{ lower }} to {{ upper }}. Correction: {{ correction }}.</p>"""


def report_files(
    estimate: dict[str, Any],
    *,
    table: pd.DataFrame | None = None,
    manifest: dict[str, Any] | None = None,
    min_cell: int = 10,
    rounding: int = 1,
) -> dict[str, bytes]:
    figures = zip(("estimate", "lower", "upper"), (estimate["estimate"], *estimate["interval"]), strict=True)
    total = {name: rounding * round(value / rounding) for name, value in figures}
    template = Environment(autoescape=True).from_string(_PAGE)
    page = template.render(total, correction=estimate.get("correction", "none"))
    return {"report.html": page.encode(), "publishable.csv": csv_bytes(pd.DataFrame([total]))}
