"""Draws up the manifest from the receipts of a run."""

import datetime
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path
from runpy import run_path

import undercount
from undercount.config.secrets import redact
from undercount.files.stored import ESTIMATE_FILE, FORMAT_VERSION
from undercount.runs.context import Run
from undercount.runs.folder.receipts import Prepared
from undercount.schemas.manifest import Manifest, RowAccount, StageEntry, Status
from undercount.schemas.release import Release

_PACKAGES = ("undercount", "splink", "sqlglot", "anyascii", "numpy", "pandas", "scipy", "statsmodels")


def now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


def versions(run: Run) -> dict[str, str]:
    """The engine's is given only where it did the work."""
    return _installed() | (run.engine.versions if run.engine.started else {})


@cache
def _installed() -> dict[str, str]:
    return {"python": platform.python_version()} | {package: version(package) for package in _PACKAGES}


@cache
def constants() -> dict[str, dict[str, object]]:
    """By package, the values in its `tuning.py`. To import that would load the whole package."""
    root, found = Path(undercount.__file__).parent, {}
    for path in sorted(root.rglob("tuning.py")):
        package = ".".join(path.parent.relative_to(root).parts)
        values = run_path(str(path))
        found[package] = {name: value for name, value in values.items() if name.isupper()}
    return found


def manifest(run: Run, status: Status, *, reused: set[str], message: str | None = None) -> Manifest:
    stages = [
        StageEntry(
            stage=receipt.stage,
            task=receipt.title,
            reused=name in reused,
            seconds=receipt.seconds,
            finished=receipt.finished,
            fingerprint=receipt.fingerprint,
            versions=receipt.versions,
            rows_in=receipt.summary.rows_in,
            rows_out=receipt.summary.rows_out,
            files={
                n: s for n, s in receipt.outputs.items() if isinstance(s, str) and not n.startswith("work/")
            },
            datasets=receipt.datasets,
            absent=receipt.absent,
        )
        for name, receipt in run.receipts.items()
    ]
    return Manifest(
        format_version=FORMAT_VERSION,
        status=status,
        message=redact(message) or None,
        release=release_of(run),
        written=now(),
        seed=run.config.seed,
        configuration=run.config.without_secrets(),
        inputs=[entry for receipt in run.receipts.values() for entry in receipt.summary.inputs],
        rows=[_account(run, r.summary) for r in run.receipts.values() if isinstance(r.summary, Prepared)],
        snapshots={run.config.names[n]: kept.taken for n, kept in run.inputs.kept.items()} or None,
        versions={name: each for stage in stages for name, each in stage.versions.items()} | versions(run),
        stages=stages,
        constants=constants(),
        altered=run.altered or None,
    )


def release_of(run: Run) -> Release | None:
    figures = run.folder.read_json(ESTIMATE_FILE) if "estimate" in run.receipts else None
    return Release.from_dict(figures["release"]) if figures else None


def _account(run: Run, prepared: Prepared) -> RowAccount:
    facts, night = prepared.facts, run.classified.night if "classes" in run.receipts else None
    removed = {
        "by the filter": facts.removed_by_filter,
        "as totals": facts.removed_as_totals,
        "merged as rows of other dates"
        if facts.reach
        else "merged as duplicates": facts.merged_as_duplicates,
    }
    return RowAccount(
        register=facts.name,
        rows_read=facts.rows_read,
        removed=removed,
        records=facts.records,
        left_out=list(prepared.left_out),
        absent_on_the_night=night.records.get(facts.name) if night else None,
    )
