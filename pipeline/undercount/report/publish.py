"""The files for publication."""

import os
from pathlib import Path
from typing import Any

from undercount.errors import InputError
from undercount.estimation.columns import Columns
from undercount.estimation.figures import Figures
from undercount.estimation.reading import TableSource, open_table
from undercount.files.formats import TABLE_FILE, refuse_newer
from undercount.files.whole import write_whole
from undercount.report.content import content, correction_of
from undercount.report.page import page_bytes
from undercount.report.rules import Rules
from undercount.report.table import table_bytes

_PAGE, _TABLE = "report.html", "publishable.csv"
_BY_SUFFIX = {".html": _PAGE, ".htm": _PAGE, ".csv": _TABLE}


def report_files(
    estimate: Figures | dict[str, Any],
    *,
    table: TableSource | None = None,
    manifest: dict[str, Any] | None = None,
    min_cell: int = 10,
    rounding: int = 1,
) -> dict[str, bytes]:
    """The contents of `report.html` and `publishable.csv`, as `write_report` would write them."""
    rules = Rules(min_cell, rounding)
    figures = estimate.to_dict() if isinstance(estimate, Figures) else estimate
    if not isinstance(figures, dict) or not {"format_version", "patterns"} <= figures.keys():
        raise InputError("A report needs the result of `fit` or `run`, or an estimate.json as a dict.")
    refuse_newer(figures, "The estimate")
    published = content(figures, _before_correction(figures, table), manifest, rules)
    return {_PAGE: page_bytes(published), _TABLE: table_bytes(published)}


def write_report(
    estimate: Figures | dict[str, Any],
    path: str | os.PathLike[str],
    *,
    table: TableSource | None = None,
    manifest: dict[str, Any] | None = None,
    min_cell: int = 10,
    rounding: int = 1,
) -> None:
    """Writes the page to a `path` that ends in .html, or the publishable table to one that ends in .csv.

    Args:
        estimate: The result of `fit` or `run`, or a run's `estimate.json` as a dict.
        table: The table that was fitted. Its column `uncorrected` gives the overlaps before correction.
        manifest: A run's `manifest.json` as a dict, for the audit trail.
        min_cell: Counts above zero and below this are withheld, with whatever would give them away.
        rounding: Counts are published as multiples of this.
    """
    path = Path(path)
    if path.suffix.lower() not in _BY_SUFFIX:
        raise InputError(f"Cannot write a report to {path}: end its name in .html, or in .csv for the table.")
    if isinstance(table, str | os.PathLike) and path.resolve() in (
        Path(table).resolve(),
        Path(table, TABLE_FILE).resolve(),
    ):
        raise InputError(f"The report would overwrite the table {path}; give it another name.")
    files = report_files(estimate, table=table, manifest=manifest, min_cell=min_cell, rounding=rounding)
    write_whole(path, files[_BY_SUFFIX[path.suffix.lower()]])


def _before_correction(estimate: dict[str, Any], table: TableSource | None) -> Columns | None:
    if table is None or "uncorrected" not in estimate or correction_of(estimate) == "none":
        return None
    return open_table(table, estimate["lists"], estimate["covariates"], "uncorrected")[1]
