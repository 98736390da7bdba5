"""Before a run replaces anything, it keeps the published files that are not as the last run left them."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence

from undercount.runs.folder.differences import (
    Claim,
    Comparison,
    Difference,
    data_files,
    is_manifest_altered,
    manifest_claims,
    receipt_claims,
)
from undercount.runs.folder.run_folder import MANIFEST, PREVIOUS, RunFolder, is_published
from undercount.runs.task import Task
from undercount.schemas.manifest import Alteration, Manifest

logger = logging.getLogger(__name__)

ALTERED = f"{PREVIOUS}/altered"
_LABEL_DIGITS = 12


def recorded_alterations(folder: RunFolder) -> list[Alteration]:
    manifest = _manifest(folder)
    return list(manifest.altered or ()) if manifest else []


def keep_altered(
    folder: RunFolder, tasks: Sequence[Task], recorded: Sequence[Alteration], now: str
) -> list[Alteration]:
    """Warns of each, copies it to where no run replaces it, and gives those that are not yet `recorded`."""
    comparison, found = Comparison(folder), []
    for name, change in list(_differences(folder, tasks, comparison)):
        if change == "missing":
            logger.warning("Warning: %s was removed since the last run. The manifest records that.", name)
            found.append(Alteration(file=name, change=change, found=now))
            continue
        digest = comparison.digest(name)
        kept = f"{ALTERED}/{digest.removeprefix('sha256:')[:_LABEL_DIGITS]}/{name}"
        with folder.storage.open(folder.path(name)) as stream:
            folder.storage.write_from(copy := f"{folder.scratch}/altered", stream)
        folder.storage.move(copy, folder.path(kept))
        logger.warning(
            "Warning: %s was %s since the last run. It is kept as %s, and the manifest records that.",
            name,
            change,
            folder.path(kept),
        )
        if not any(each.kept == kept for each in recorded):
            found.append(Alteration(file=name, change=change, found=now, digest=digest, kept=kept))
    return found


def _differences(folder: RunFolder, tasks: Sequence[Task], comparison: Comparison) -> Iterator[Difference]:
    manifest, receipts = _manifest(folder), folder.receipts()
    if is_manifest_altered(folder):
        yield Difference(MANIFEST, "changed")
    listed = manifest_claims(manifest.stages) if manifest else {}
    claims = defaultdict(list, {name: [claim] for name, claim in listed.items()})
    for receipt in filter(None, receipts.values()):
        for name, claim in receipt_claims(receipt).items():
            if is_published(name):
                claims[name].append(claim)
    was_stopped = bool(manifest and manifest.status in ("running", "failed"))
    if was_stopped:
        # Of the tasks that write such a file, one may have been halfway, and the other's receipt is stale.
        shared = {name for task in tasks for name in task.rewrites}
        for task in (task for task in tasks if not receipts.get(task.name)):
            for name in shared.intersection((*task.outputs, *task.rewrites)):
                claims.pop(name, None)
    for receipt in (each for each in receipts.values() if each and not each.counts_overlooked):
        # Deleting an earlier release's linked/ is how it gains today's columns.
        if "linked" in receipt.outputs and not data_files(folder, "linked"):
            claims.pop("linked", None)
    for name, own in claims.items():
        if any(_seems_whole(folder, name, claim) for claim in own):
            continue
        # A run takes stale results away, and leaves their receipts.
        if name in listed or folder.storage.files(folder.path(name)):
            # An object store moves a dataset away part by part.
            may_be_leaving = was_stopped and name not in listed
            found = comparison.closest(name, own)
            yield from (each for each in found if not (may_be_leaving and each.change == "missing"))


def _seems_whole(folder: RunFolder, name: str, claim: Claim) -> bool:
    """Spares a run from reading every dataset in full."""
    if claim.sizes is None or data_files(folder, name).keys() != claim.sizes.keys():
        return False
    is_sealed = folder.seal_of(name, claim.sizes) is not None
    return (is_sealed or claim.parts is None) and folder.seems_whole(name, claim.sizes)


def _manifest(folder: RunFolder) -> Manifest | None:
    try:
        return Manifest.from_dict(folder.read_json(MANIFEST))
    except ValueError:
        return None
