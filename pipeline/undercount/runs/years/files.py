"""The files in which a run leaves its samples and answers, for the run after it and for `diff`."""

import json

import pandas as pd

from undercount.files.stored import DESIGN_FILE
from undercount.runs.context import Run
from undercount.runs.folder.stored_run import StoredRun
from undercount.schemas.counts import LinkageCounts

SAMPLE, LOOKED_UP, CANDIDATES, CARRIED, CARRIED_LOOKS = (
    f"work/review/{name}.parquet"
    for name in ("sample", "looked_up", "candidates", "carried", "carried_looks")
)
ANSWERS, REVIEW_LOOKS, GHOSTS = (f"work/weights/{name}.parquet" for name in ("answers", "looks", "ghosts"))
AUDIT_DESIGN, AUDITED = "work/audit/design.parquet", "work/audit/rows.parquet"


def holds(run: Run | StoredRun, *names: str) -> bool:
    if isinstance(run, StoredRun):
        return all(map(run.has, names))
    return all(any(name in receipt.outputs for receipt in run.receipts.values()) for name in names)


def stored_design(run: Run | StoredRun) -> tuple[LinkageCounts, pd.DataFrame]:
    stored = json.loads((run if isinstance(run, StoredRun) else run.folder).read(DESIGN_FILE))
    return LinkageCounts.from_dict(stored["counts"]), pd.DataFrame(stored["design"])


def lots_of(sample: pd.DataFrame, key: str = "key") -> pd.Series:
    """By `key`, which is itself the lot in a run that follows none."""
    return sample.get("lot", sample[key]).set_axis(sample[key])
