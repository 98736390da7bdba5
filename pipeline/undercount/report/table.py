"""The published figures as one CSV table."""

import pandas as pd

from undercount.files.spreadsheet import csv_bytes
from undercount.report.content import Content

_FIGURES = ("observed", "estimate", "se", "lower", "upper", "observed_uncorrected", "estimate_uncorrected")
_COLUMNS = ("kind", "name", *_FIGURES, "correction", "note")


def table_bytes(content: Content) -> bytes:
    """A row for the total, each stratum, each register and each overlap. Each says how it was corrected."""
    covariates = [
        f"{name} (covariate)" if name.casefold() in _COLUMNS else name for name in content.covariates
    ]
    correction = content.correction
    total = {"kind": "total", **vars(content.total), "observed_uncorrected": content.observed_before}
    if correction != "none":
        total["estimate_uncorrected"] = content.uncorrected
        correction += " (simulated review)" * (content.review_source == "truth")
    rows = [total]
    rows += [
        {**vars(stratum), "kind": "stratum", **dict(zip(covariates, stratum.levels, strict=True))}
        for stratum in content.strata
    ]
    rows += [
        {"kind": kind, "name": row.name, "observed": row.count, "observed_uncorrected": row.before}
        for kind, counts in (("register", content.registers), ("overlap", content.overlaps))
        for row in counts
    ]
    columns = ["kind", "name", *covariates, *_COLUMNS[2:]]
    for row in rows:
        row |= {"correction": correction, "note": "withheld" if row["observed"] is None else None}
    return csv_bytes(pd.DataFrame([[row.get(key) for key in columns] for row in rows], None, columns, object))
