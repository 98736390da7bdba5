"""`verify`: whether a run folder is as the run left it, and its figure follows from its table."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from undercount.config.loading import Overrides
from undercount.config.settings import MAX_REGISTERS
from undercount.display import Block, Displayed, Facts, Sentences
from undercount.errors import InputError
from undercount.estimation.table.stored import COMPANION_FILE
from undercount.files.stored import ESTIMATE_FILE, TABLE_FILE
from undercount.runs.folder.checksums import json_digest
from undercount.runs.folder.differences import (
    CHECKSUM,
    Claim,
    Comparison,
    is_manifest_altered,
    is_of_content,
    manifest_claims,
    receipt_claims,
)
from undercount.runs.folder.run_folder import MANIFEST, is_published, is_to_fill_in
from undercount.runs.folder.stored_run import StoredRun
from undercount.runs.inspection.opening import access_settings, opened
from undercount.runs.inspection.refitting import Refit, refit

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_CHANGES = {"changed": "was changed", "missing": "is missing", "added": "was not written by the run"}
_UNFINISHED = {
    "partial": "The run is NOT finished: some of its stages have not been run.",
    "awaiting-review": "The run is NOT finished: it waits for answers, and its figure is not final.",
    "failed": "The run is NOT finished: it failed. Any results in the folder may be an earlier run's.",
}


class Fault(NamedTuple):
    file: str
    problem: str


@dataclass(frozen=True)
class Verification(Displayed):
    """`ok` if there are no `faults`. That does not make a run finished or fit to publish: see `status`."""

    folder: str
    status: str
    faults: list[Fault]
    notes: list[str]
    """What could not be checked, and what else an auditor should know."""
    files: int
    """The number of outputs that were compared, counting a dataset as one."""
    refitted: float | None
    """The estimate that the stored table gives now."""
    digest: str
    """Of the published files and the manifest. Keep it elsewhere, and give it back to `verify`."""

    @property
    def ok(self) -> bool:
        return not self.faults

    def to_dict(self) -> dict[str, object]:
        return {"ok": self.ok, **vars(self), "faults": [fault._asdict() for fault in self.faults]}

    def _blocks(self) -> list[Block]:
        refitted = "not refitted" if self.refitted is None else f"{self.refitted:,.0f} from {TABLE_FILE}"
        facts = [("Folder", self.folder), ("Status", self.status), ("Outputs", f"{self.files:,} compared")]
        verdict = "The folder is as the run left it." if self.ok else "The folder is NOT as the run left it:"
        return [
            Facts([*facts, ("Estimate", refitted), ("Digest", self.digest)]),
            Sentences([verdict, *(f"  {file} {problem}" for file, problem in self.faults)]),
            Sentences(self.notes),
        ]


def verify(
    run: str | os.PathLike[str],
    *,
    digest: str | None = None,
    overrides: Overrides = (),
    spark: "SparkSession | None" = None,
) -> Verification:
    """Checks a run folder against its manifest and receipts, and fits its table again. It writes nothing.

    Args:
        run: The run folder or a copy of it: a local path or a URI.
        digest: One that an earlier `verify` gave. It shows changes to files and their records together.
        overrides: `spark` settings that reach a remote store. `engine=spark` reaches it through Hadoop.
        spark: A session through which to reach it.

    Raises:
        InputError: It is no run folder, its manifest cannot be read, or a run is writing it.

    Example:
        >>> checked = undercount.verify("out")
        >>> checked.ok, undercount.verify("out", digest=checked.digest).ok
        (True, True)
    """
    if digest is not None and not re.fullmatch(r"(sha256:)?[0-9a-f]{64}", digest := digest.strip().lower()):
        raise InputError("digest: give the whole of what `verify` printed, `sha256:` and 64 characters")
    with opened(run, access_settings(overrides), spark, "verifying the folder") as (stored, _):
        folder, records = stored.folder, _Records(stored)
        faults = [*records.disagreements(), *records.differences()]
        again = Refit(None)
        if all(map(folder.is_file, (ESTIMATE_FILE, TABLE_FILE, COMPANION_FILE))):
            again = refit(stored)
        if again.fault:
            faults.append(Fault(ESTIMATE_FILE, again.fault))
        whole = records.whole_digest()
        if digest and not whole.endswith(digest):
            faults.append(Fault("the folder", "has another digest than the one given"))
        notes = [*_standing(stored), *records.limits(), *filter(None, [again.note])]
        stored.confirm_unchanged()
    status, count = stored.manifest.status, len(records.outputs)
    return Verification(stored.root, status, list(dict.fromkeys(faults)), notes, count, again.estimate, whole)


class _Records:
    """The manifest says what a published output must be. Receipts add the rest."""

    def __init__(self, stored: StoredRun) -> None:
        self._stored, self._folder, self._manifest = stored, stored.folder, stored.manifest
        self._comparison, self._receipts = Comparison(stored.folder), stored.folder.receipts()
        self._listed = manifest_claims(self._manifest.stages)
        by_fingerprint = {each.fingerprint: each for each in stored.receipts.values()}
        self._receipted: dict[str, Claim] = {}
        for stage in self._manifest.stages:
            if receipt := by_fingerprint.get(stage.fingerprint):
                self._receipted |= receipt_claims(receipt)
        self._claims = {name: [claim] for name, claim in (self._receipted | self._listed).items()}
        self._claims |= self._left_over()

    @property
    def outputs(self) -> list[str]:
        return [name for name, claims in self._claims.items() if any(each != Claim() for each in claims)]

    def _left_over(self) -> dict[str, list[Claim]]:
        """Published by an earlier run and still there, as after a run that failed on its input."""
        found = defaultdict(list)
        for receipt in filter(None, self._receipts.values()):
            for name, claim in receipt_claims(receipt).items():
                if is_published(name) and name not in self._claims and self._folder.exists(name):
                    found[name].append(claim)
        return found

    def differences(self) -> Iterator[Fault]:
        for name, claims in self._claims.items():
            yield from (Fault(file, _CHANGES[how]) for file, how in self._comparison.closest(name, claims))

    def disagreements(self) -> Iterator[Fault]:
        if is_manifest_altered(self._folder):
            yield Fault(MANIFEST, _CHANGES["changed"])
        figures = self._folder.read_json(ESTIMATE_FILE) or {}
        if (release := self._manifest.release) and figures and figures.get("release") != release.to_dict():
            yield Fault(MANIFEST, f"has another verdict than {ESTIMATE_FILE}")
        if not self._receipts:
            return
        tasks = {each.fingerprint: name for name, each in self._stored.receipts.items()}
        for stage in self._manifest.stages:
            if stage.fingerprint not in tasks:
                yield Fault("work/receipts", f"has no readable receipt for {stage.task}")
                continue
            receipt = self._stored.receipts[tasks[stage.fingerprint]]
            summary, claims = receipt.summary, receipt_claims(receipt)
            same = [
                (receipt.finished, receipt.seconds) == (stage.finished, stage.seconds),
                (summary.rows_in, summary.rows_out) == (stage.rows_in, stage.rows_out),
                all(each in self._manifest.inputs for each in summary.inputs),
                manifest_claims([stage]).keys() <= claims.keys(),
                *(self._is_listed(name, claim) for name, claim in claims.items() if is_published(name)),
            ]
            if not all(same):
                yield Fault(f"work/receipts/{tasks[stage.fingerprint]}.json", f"disagrees with {MANIFEST}")

    def _is_listed(self, name: str, claim: Claim) -> bool:
        listed = self._listed.get(name, Claim())
        return (listed.digest, listed.parts) == (claim.digest, claim.parts)

    def whole_digest(self) -> str:
        """Of the files as they are, and of the manifest less what a run with nothing to do rewrites."""
        files: dict[str, object] = {}
        # Formats 1 and 2 name these in their receipts alone, which go when work/ is deleted.
        datasets = ["linked", *(f"duplicates/{n + 1}" for n in range(MAX_REGISTERS))]
        for name in {*self._listed, *datasets}:
            if self._folder.is_file(name):
                files[name] = None if is_to_fill_in(name) else self._comparison.digest(name)
            elif parts := self._comparison.part_digests(name):
                files[name] = parts
        manifest = self._folder.read_json(MANIFEST)
        for key in (CHECKSUM, "written", "versions", "snapshots"):
            manifest.pop(key, None)
        for stage in manifest["stages"]:
            del stage["reused"]
        return json_digest([manifest, files])

    def limits(self) -> Iterator[str]:
        if not self._receipts:
            yield "work/ is gone, with the receipts. The published files were checked by the manifest alone."
        if CHECKSUM not in self._folder.read_json(MANIFEST):
            yield f"An earlier release wrote {MANIFEST} without a checksum, so a change to it may not show."
        if "linked" not in self._claims and self._folder.exists("linked"):
            yield "Nothing is on record about linked/, so it was NOT checked."
        unsealed, sampled, timed = [], [], []
        for name, (claim, *_) in self._claims.items():
            if claim.digest and not is_of_content(claim.digest):
                timed.append(name)
            elif claim.sizes is not None and claim.parts is None:
                if not (seal := self._folder.seal_of(name, claim.sizes)):
                    unsealed.append(name)
                elif any(each.whole is None for each in seal.files.values()):
                    sampled.append(name)
        for names, how in (
            (timed, "An earlier release kept no digests of these files, so only their presence was checked"),
            (
                unsealed,
                "No checksums are on record for these datasets, as in formats 1 and 2. Their parts have the "
                "right names and sizes and can be read, but a changed value may not show",
            ),
            (sampled, "These datasets were sealed on a remote store, and only samples of them are compared"),
        ):
            if names:
                yield f"{how}: {', '.join(sorted(names))}."


def _standing(stored: StoredRun) -> Iterator[str]:
    manifest = stored.manifest
    if manifest.status in _UNFINISHED:
        yield _UNFINISHED[manifest.status]
    if not stored.folder.exists(ESTIMATE_FILE):
        yield "There is no figure to check."
    elif manifest.release and not manifest.release.ready:
        yield "By the run's own verdict, the figure is NOT fit to publish."
    for each in manifest.altered or ():
        kept = f" It was kept as {each.kept}." if each.kept else ""
        yield f"At {each.found} a run found {each.file} {each.change}.{kept}"
