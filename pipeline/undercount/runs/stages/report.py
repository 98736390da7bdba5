"""Report: the page and the table for publication."""

from functools import partial

from undercount.exchange.manifest import Status
from undercount.files.formats import ESTIMATE_FILE
from undercount.runs.context import Run
from undercount.runs.fingerprints import counted_settings
from undercount.runs.manifest import manifest
from undercount.runs.receipts import Summary
from undercount.runs.stages.estimate import stored_table
from undercount.runs.task import Task

_OUTPUTS = ("report.html", "publishable.csv")


def tasks(run: Run) -> list[Task]:
    def inputs() -> list[object]:
        # The report prints the configuration in its audit trail.
        return [run.fingerprint("estimate"), counted_settings(run.config, without={"spark"})]

    return [Task("report", "report", "writing the report", inputs, _OUTPUTS, partial(_build, run))]


def _build(run: Run, built: str) -> Summary:
    from undercount.report import report_files

    disclosure = run.config.disclosure
    status: Status = "awaiting-review" if run.weighted.awaiting else "complete"
    files = report_files(
        run.folder.read_json(ESTIMATE_FILE),
        table=stored_table(run),
        manifest=manifest(run, status, reused=set()),
        min_cell=disclosure.min_cell,
        rounding=disclosure.rounding,
    )
    for name in _OUTPUTS:
        run.write(f"{built}/{name}", files[name])
    return Summary()
