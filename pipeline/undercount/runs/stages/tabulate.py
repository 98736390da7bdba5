"""Tabulate: the weights' sums by pattern and covariate, and the replicate tables to match."""

from functools import partial

import pandas as pd

from undercount.correction.tabulation import tabulate, unlinked_table
from undercount.correction.variants import Variants
from undercount.files.csv_export import csv_bytes
from undercount.files.stored import TABLE_FILE, UNLINKED_FILE
from undercount.runs.context import Run
from undercount.runs.folder.receipts import Summary
from undercount.runs.stages.classes import COUNTS
from undercount.runs.stages.review import read_design
from undercount.runs.stages.weight import CELLS
from undercount.runs.task import Task
from undercount.schemas.counts import LinkageCounts

TABLE, VARIANTS = "work/table/table.parquet", "work/table/variants.parquet"


def tasks(run: Run) -> list[Task]:
    inputs, outputs = partial(run.fingerprint, "weight"), (TABLE_FILE, UNLINKED_FILE, TABLE, VARIANTS)
    return [Task("tabulate", "tabulate", "summing the weights", inputs, outputs, partial(_build, run))]


def _build(run: Run, _: object, built: str) -> Summary:
    stored, (counts, _) = run.read_table(CELLS), read_design(run)
    table, variants = tabulate(stored, Variants.from_stored(stored), counts, run.config.covariate_names)
    run.write(f"{built}/{TABLE_FILE}", csv_bytes(table))
    run.write(f"{built}/{UNLINKED_FILE}", csv_bytes(unlinked_rows(run, counts)))
    run.write_table(table, f"{built}/{TABLE}")
    run.write_table(variants.to_stored(), f"{built}/{VARIANTS}")
    return Summary(rows_in=run.weighted.rows_out, rows_out=len(table))


def unlinked_rows(run: Run, counts: LinkageCounts) -> pd.DataFrame:
    alone = pd.DataFrame(run.folder.read_json(COUNTS)["alone"], dtype="int64")
    return unlinked_table(alone, counts, run.config.covariate_names)
