"""The manifest: enough to retrace a published figure, and no secret or personal value."""

from collections.abc import Sequence
from typing import Any, Literal

from undercount.files.stored import Stored
from undercount.schemas.release import Release

Status = Literal["running", "partial", "awaiting-review", "complete", "failed"]
Change = Literal["changed", "missing", "added"]


class InputFingerprint(Stored):
    """Of a `register`, a file of `answers`, or one of `links` made elsewhere."""

    register: str | None = None
    answers: str | None = None
    links: str | None = None
    files: int | None = None
    bytes: int | None = None
    digest: str
    version: int | None = None
    """Of a table that keeps versions: that which was read."""


class LeftOut(Stored):
    """Files or sheets under a register's path that were not read, and the first of their names."""

    reason: str
    count: int
    names: list[str]


class RowAccount(Stored):
    """`rows_read` is `records` plus all that were `removed`."""

    register: str
    rows_read: int
    removed: dict[str, int]
    records: int
    left_out: list[LeftOut]
    absent_on_the_night: int | None = None
    """Of the `records`, those that are linked, but do not count on the reference date."""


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
    datasets: dict[str, dict[str, str]] | None = None
    """The digest of each part of its published datasets. Formats 1 and 2 have none."""
    absent: Sequence[str] | None = None
    """Results that it writes in other cases, such as publishable.csv while the run is not ready."""


class Alteration(Stored):
    """A published file that a run did not find as an earlier one had left it."""

    file: str
    change: Change
    found: str
    digest: str | None = None
    kept: str | None = None
    """Where the file now lies as it was found."""


class Manifest(Stored):
    format_version: int
    status: Status
    message: str | None = None
    release: Release | None = None
    """That of estimate.json, once the run has come so far."""
    written: str
    seed: int
    configuration: dict[str, Any]
    inputs: list[InputFingerprint]
    rows: Sequence[RowAccount] = ()
    snapshots: dict[str, str] | None = None
    """When each register was prepared whose source was not looked at again."""
    versions: dict[str, str]
    stages: list[StageEntry]
    constants: dict[str, dict[str, object]] | None = None
    """By package, the constants of this release that can move a figure."""
    altered: list[Alteration] | None = None
    """All that runs in this folder have found, the earliest first."""
