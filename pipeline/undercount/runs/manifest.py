"""The manifest: enough to retrace a published figure, and no secret or personal value."""

import datetime
import platform
from importlib.metadata import version
from typing import Any

from undercount.config.secrets import redact
from undercount.files.formats import stamped
from undercount.runs.context import Run

_PACKAGES = ("undercount", "splink", "sqlglot", "anyascii", "numpy", "pandas", "scipy", "statsmodels")


def now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


def versions(run: Run) -> dict[str, str]:
    """Spark's is given only where Spark did the work."""
    found = {"python": platform.python_version()} | {package: version(package) for package in _PACKAGES}
    return found | ({"spark": run.engine.spark.version} if run.engine.started else {})


def manifest(run: Run, status: str, *, reused: set[str], message: str | None = None) -> dict[str, Any]:
    """`status` is running, partial, awaiting-review, complete or failed."""
    stages = [
        {
            "stage": receipt["stage"],
            "task": receipt["title"],
            "reused": name in reused,
            **{key: receipt[key] for key in ("seconds", "finished", "fingerprint", "versions")},
            **{key: receipt["summary"].get(key) for key in ("rows_in", "rows_out")},
            "files": {path: state for path, state in receipt["outputs"].items() if _is_result(path, state)},
        }
        for name, receipt in run.receipts.items()
    ]
    summaries = [receipt["summary"] for receipt in run.receipts.values()]
    content = {
        "status": status,
        **({"message": redact(message)} if message else {}),
        "written": now(),
        "seed": run.config.seed,
        "configuration": run.config.without_secrets(),
        "inputs": [entry for summary in summaries for entry in summary.get("inputs", [])],
        "versions": {k: v for stage in stages for k, v in stage["versions"].items()} | versions(run),
        "stages": stages,
    }
    return stamped(content)


def _is_result(path: str, state: object) -> bool:
    return isinstance(state, str) and not path.startswith("work/")
