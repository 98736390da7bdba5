"""Keeps every edition of a check's tasks beside them, so that answers to it can be read for good."""

import io
import re
from dataclasses import dataclass, replace

import pandas as pd

from undercount.clerical.check import Check
from undercount.clerical.editions import ASKED, Edition
from undercount.clerical.tasks_index import Ref
from undercount.errors import InputError
from undercount.files.stored import Stored
from undercount.runs.context import Run
from undercount.runs.folder.receipts import Classified, Prepared, TasksWritten
from undercount.runs.folder.run_folder import MANIFEST

SAMPLED = "sampled"
_NAME = re.compile(r"\d+\.parquet")
_LABEL_IN_PAGE = re.compile(rb'"label":"[a-z]([0-9a-f]+)"')


class Origin(Stored):
    """What an edition was made from. None is for what an earlier release did not record."""

    label: str
    links: str
    data: list[str]
    """The digests of the registers."""
    seed: int | None
    blank: str | None
    """The digest of its tasks.csv before anybody wrote in it."""


@dataclass(frozen=True)
class StoredEdition:
    """`table` also keeps the records that have left the sample, as not `sampled`."""

    origin: Origin
    table: pd.DataFrame

    def edition(self, check: Check, unchanged: frozenset[Ref] = frozenset()) -> Edition:
        return Edition(check, self.origin.label, self.table, unchanged)


def stored_editions(run: Run, check: Check) -> list[StoredEdition]:
    """The earliest first."""
    found = []
    for file in run.folder.storage.files(run.folder.path(f"{check.name}/editions")):
        if _NAME.fullmatch(file.name):
            # A store that fails says nothing of the file.
            data = run.folder.storage.read(file.path)
            try:
                table = pd.read_parquet(io.BytesIO(data))
                found.append(StoredEdition(Origin.from_dict(table.attrs), table))
            except (ValueError, OSError):
                raise InputError(
                    f"{file.path} is damaged. It records tasks that were handed out: restore it, or delete "
                    "it and give up the answers to them."
                ) from None
    return found


def store_edition(run: Run, check: Check, edition: StoredEdition) -> None:
    """Replaces the latest one if that has the same label."""
    files = run.folder.storage.files(run.folder.path(f"{check.name}/editions"))
    number = max((int(file.name.split(".")[0]) for file in files if _NAME.fullmatch(file.name)), default=0)
    if not number or current_label(run, check) != edition.origin.label:
        number += 1
    # Not the search's ranks and keys, which would tell reviewers what the linker thinks.
    table = edition.table.drop(columns=["rank", "likeness", "lead", "task", "partner"], errors="ignore")
    table.attrs = edition.origin.to_dict()
    run.folder.put(f"{check.name}/editions/{number:04d}.parquet", table.to_parquet(index=False))


def register_digests(run: Run) -> list[str]:
    """Of the sources as they were last prepared."""
    receipts = (run.folder.receipt(f"prepare-{position}", Prepared) for position in run.positions)
    return [entry.digest for receipt in receipts if receipt for entry in receipt.summary.inputs]


def current_label(run: Run, check: Check) -> str:
    return stored_editions(run, check)[-1].origin.label


def unchanged_file(check: Check) -> str:
    """`label`, `register`, `id`: what the earlier editions showed that the registers still have."""
    return f"work/{check.name}/unchanged.parquet"


def as_editions(check: Check, stored: list[StoredEdition], unchanged: pd.DataFrame | None) -> list[Edition]:
    """For reading answers. The last is the present one."""
    groups = () if unchanged is None else unchanged.groupby("label")
    same = {label: frozenset(map(Ref, own["register"], own["id"])) for label, own in groups}
    *earlier, last = stored
    present = replace(last, table=last.table[last.table[SAMPLED]])
    return [each.edition(check, same.get(each.origin.label, frozenset())) for each in (*earlier, present)]


def editions_of(run: Run, check: Check) -> list[Edition]:
    stored, name = stored_editions(run, check), unchanged_file(check)
    return as_editions(check, stored, run.read_table(name) if stored[1:] else None)


def adopt_tasks(run: Run, check: Check, task: str, table: str) -> None:
    """Saves a format 1 or 2 folder's `table` of tasks as its first edition, before the `task` replaces it."""
    folder, page = run.folder, f"{check.name}/{check.name}.html"
    if folder.storage.files(folder.path(f"{check.name}/editions")) or not folder.exists(table):
        return
    receipt, classes = folder.receipt(task, TasksWritten), folder.receipt("classes", Classified)
    links = classes.summary.review_id if classes and isinstance(classes.summary, Classified) else None
    in_page = _LABEL_IN_PAGE.search(folder.read(page)) if folder.exists(page) else None
    if not (label := in_page[1].decode() if in_page else links):
        return
    manifest = folder.read_json(MANIFEST) or {}
    done = [stage["fingerprint"] for stage in manifest.get("stages", [])]
    origin = Origin(
        label=label,
        links=label,
        data=register_digests(run) if links == label else [],
        seed=manifest["seed"] if receipt and receipt.fingerprint in done else None,
        blank=receipt.summary.blank if receipt and isinstance(receipt.summary, TasksWritten) else None,
    )
    store_edition(
        run, check, StoredEdition(origin, run.read_table(table).assign(**{ASKED: True, SAMPLED: True}))
    )
