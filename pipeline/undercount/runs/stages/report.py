"""Report: the page and the table, which is a draft until the run is ready."""

from functools import partial

from undercount.files.stored import ESTIMATE_FILE
from undercount.runs.context import Run
from undercount.runs.fingerprints import counted_settings
from undercount.runs.folder.receipts import Summary
from undercount.runs.manifest import manifest
from undercount.runs.stages.estimate import stored_table
from undercount.runs.task import Task
from undercount.schemas.manifest import Status

_OUTPUTS = ("report.html", "publishable.csv", "draft.csv")


def tasks(run: Run) -> list[Task]:
    def inputs() -> list[object]:
        # The report prints the configuration in its audit trail.
        return [run.fingerprint("estimate"), counted_settings(run.config, without={"spark"})]

    return [Task("report", "report", "writing the report", inputs, _OUTPUTS, partial(_build, run))]


def _build(run: Run, _: object, built: str) -> Summary:
    from undercount.report import report_files

    disclosure, figures = run.config.disclosure, run.folder.read_json(ESTIMATE_FILE)
    status: Status = "awaiting-review" if figures["release"].get("awaits") else "complete"
    files = report_files(
        figures,
        table=stored_table(run),
        manifest=manifest(run, status, reused=set()),
        min_cell=disclosure.min_cell,
        rounding=disclosure.rounding,
    )
    for name, data in files.items():
        run.write(f"{built}/{name}", data)
    return Summary()
