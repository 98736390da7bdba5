"""The part of a manifest that is fit to publish.

Only what is named here is shown. A configuration can hold folders, hosts and, in a filter, somebody's id;
a stage's row counts add up to withheld cells; and the digest of a small table can be searched for its cells.
"""

from collections.abc import Iterator
from typing import Any


def audit_trail(manifest: dict[str, Any]) -> dict[str, Any]:
    labels = _answer_labels(manifest)
    return {
        **{key: manifest.get(key) for key in ("status", "written")},
        "versions": manifest.get("versions", {}),
        "settings": list(_settings(manifest)),
        "inputs": [
            (entry.get("register") or labels[entry["answers"]], entry["digest"])
            for entry in manifest.get("inputs", [])
        ],
        "stages": [
            {key: stage[key] for key in ("task", "seconds", "finished", "fingerprint")}
            for stage in manifest.get("stages", [])
        ],
    }


def anonymous(text: str, manifest: dict[str, Any] | None) -> str:
    """`text` with a number in place of each answers file, as those are often named after their reviewers."""
    labels = _answer_labels(manifest or {})
    for path in sorted(labels, key=len, reverse=True):
        text = text.replace(path, labels[path])
    return text


def _answer_labels(manifest: dict[str, Any]) -> dict[str, str]:
    paths = [entry["answers"] for entry in manifest.get("inputs", []) if "answers" in entry]
    return {path: f"answers file {number}" for number, path in enumerate(paths, start=1)}


def _settings(manifest: dict[str, Any]) -> Iterator[tuple[str, str]]:
    config = manifest.get("configuration", {})
    registers, review = config.get("registers", []), config.get("review", {})
    size = review.get("size")
    settings = {
        "Registers, in order": [register["name"] for register in registers],
        "Filtered": [register["name"] for register in registers if register.get("filter")],
        "Deduplicated": [register["name"] for register in registers if register.get("deduplicate")],
        "Fields compared": list(config.get("fields", {})),
        "Covariates": [covariate["name"] for covariate in config.get("covariates", [])],
        "Scope": "restricted; see the manifest" if config.get("scope") else None,
        "Review size": [f"{name} {n}" for name, n in size.items()] if isinstance(size, dict) else size,
        "Correction groups": review.get("groups"),
        "Correction": config.get("correction"),
        "Model": config.get("model"),
        "Seed": manifest.get("seed"),
    }
    for name, value in settings.items():
        if value not in (None, []):
            yield name, ", ".join(value) if isinstance(value, list) else str(value)
