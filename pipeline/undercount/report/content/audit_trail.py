"""The part of a manifest that is fit to publish.

Only what is named here is shown. A configuration can hold folders, hosts and, in its SQL, somebody's id;
a stage's row counts add up to withheld cells; and the digest of a small table can be searched for its cells.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from undercount.schemas.manifest import Manifest

_AUDIT_LISTS = (("groups", "grouped by"), ("clean", "taken as clean:"))
_DESIGN = (("weight", "weights"), ("stratum", "strata"), ("cluster", "clusters"))


class PublishedStage(NamedTuple):
    task: str
    seconds: float
    finished: str
    fingerprint: str


class AuditTrail:
    def __init__(self, manifest: Manifest) -> None:
        labels = _answer_labels(manifest)
        self.status, self.written, self.versions = manifest.status, manifest.written, manifest.versions
        self.settings = list(_settings(manifest))
        self.inputs = [
            (one.register or one.links or labels.get(one.answers or ""), one.digest)
            for one in manifest.inputs
        ]
        self.stages = [PublishedStage(s.task, s.seconds, s.finished, s.fingerprint) for s in manifest.stages]


def anonymous(text: str, manifest: Manifest | None) -> str:
    """`text` with a number in place of each answers file, as those are often named after their reviewers."""
    labels = _answer_labels(manifest) if manifest else {}
    for path in sorted(labels, key=len, reverse=True):
        text = text.replace(path, labels[path])
    return text


def _answer_labels(manifest: Manifest) -> dict[str, str]:
    paths = [entry.answers for entry in manifest.inputs if entry.answers]
    return {path: f"answers file {number}" for number, path in enumerate(paths, start=1)}


def _settings(manifest: Manifest) -> Iterator[tuple[str, str]]:
    config = manifest.configuration
    registers, review = config.get("registers", []), config.get("review", {})
    size = review.get("size")
    settings = {
        "Registers, in order": [register["name"] for register in registers],
        "Filtered": [register["name"] for register in registers if register.get("filter")],
        "Deduplicated": [register["name"] for register in registers if register.get("deduplicate")],
        "With links made elsewhere": [register["name"] for register in registers if register.get("links")],
        "Fields compared": list(config.get("fields", {})),
        "Covariates": [covariate["name"] for covariate in config.get("covariates", [])],
        "Scope": "restricted; see the manifest" if config.get("scope") else None,
        "Review size": [f"{name} {n}" for name, n in size.items()] if isinstance(size, dict) else size,
        "Residence audit": _audit(config["audit"]) if config.get("audit") else None,
        "Survey": [_survey(register) for register in registers if register.get("survey")],
        "Cover only part of the population": [each["name"] for each in registers if each.get("covers")],
        "Margins": [" by ".join(names) for names in config.get("margins") or []],
        "Correction groups": review.get("groups"),
        "Correction": config.get("correction"),
        "Model": config.get("model"),
        "Seed": manifest.seed,
    }
    for name, value in settings.items():
        if value not in (None, []):
            yield name, ", ".join(value) if isinstance(value, list) else str(value)


def _audit(audit: dict[str, Any]) -> str:
    parts = [
        f"{audit['size']} rows" if "size" in audit else "",
        "classed by a sign-of-life score" if audit.get("score") else "",
        *(f"{label} {', '.join(audit[key])}" for key, label in _AUDIT_LISTS if audit.get(key)),
        "simulated answers" if audit.get("truth") else "answers by people",
    ]
    return "; ".join(filter(None, parts))


def _survey(register: dict[str, Any]) -> str:
    design = [plural for key, plural in _DESIGN if register["survey"].get(key)]
    return f"{register['name']} ({', '.join(design)})"
