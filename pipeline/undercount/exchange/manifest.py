"""The manifest: enough to retrace a published figure, and no secret or personal value."""

from typing import Any, Literal

from undercount.files.formats import Stored

Status = Literal["running", "partial", "awaiting-review", "complete", "failed"]


class InputFingerprint(Stored):
    """Of a `register`, or of a file of `answers`."""

    register: str | None = None
    answers: str | None = None
    files: int | None = None
    bytes: int | None = None
    digest: str


class StageEntry(Stored):
    stage: str
    task: str
    reused: bool
    seconds: float
    finished: str
    fingerprint: str
    versions: dict[str, str]
    rows_in: int | None
    rows_out: int | None
    files: dict[str, str]


class Manifest(Stored):
    format_version: int
    status: Status
    message: str | None = None
    written: str
    seed: int
    configuration: dict[str, Any]
    inputs: list[InputFingerprint]
    versions: dict[str, str]
    stages: list[StageEntry]
