"""The files of links made elsewhere that bear on a step: their fingerprints, and their rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from undercount.config.registers import GivenLinks
from undercount.errors import InputError
from undercount.files.names import find_column
from undercount.registers.discovery.locations import Inventory, take_inventory
from undercount.runs.context import Run
from undercount.runs.fingerprints import counted_settings, fingerprint
from undercount.runs.folder.input_digests import files_digest, refuse_changed_files
from undercount.runs.folder.receipts import Linked
from undercount.runs.inputs import reading
from undercount.schemas.manifest import InputFingerprint

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

    from undercount.registers.spark.read.link_files import LinkFile
    from undercount.registers.spark.read.sources import Source, TableSource


@dataclass
class StepFile:
    """Whichever of its two registers gives it, a file belongs to the step of the later one."""

    run: Run
    links: GivenLinks
    owner: int

    def __post_init__(self) -> None:
        names = self.run.config.names
        named = names.index(self.links.partner_register)
        self.earlier, self.step = sorted((self.owner, named))
        self.title = f"links of {names[self.step]} to {names[self.earlier]}"
        self._as_register = self.links.as_register(f"{names[self.owner]}.links")

    @property
    def settings(self) -> list[object]:
        return [self.owner, self.earlier, counted_settings(self.links, without={"path", "table", "jdbc"})]

    @cached_property
    def fingerprint(self) -> InputFingerprint:
        with reading(self._as_register):
            if not (path := self.links.path):
                if version := self._table.version:
                    digest = fingerprint([version.table_id, version.number])
                    return InputFingerprint(links=self.title, digest=digest, version=version.number)
                digest = fingerprint([self._table.columns, self._table.checksum()])
                return InputFingerprint(links=self.title, digest=digest)
            files, snapshot = self._inventory.stored, self._inventory.snapshot
            if snapshot:
                digest = fingerprint([snapshot.table_id, snapshot.version])
            else:
                name = f"links-{self.step}-{self.earlier}-{self.owner}"
                digest = files_digest(self.run.folder, self.run.engine, name, path, files)
        return InputFingerprint(
            links=self.title,
            files=len(files),
            bytes=sum(file.size for file in files),
            digest=digest,
            version=snapshot.version if snapshot else None,
        )

    @cached_property
    def source(self) -> "Source":
        """Opening it finds a wrong path or column."""
        from undercount.registers.spark.read.file_source import FileSource

        columns = [self.links.id, self.links.partner]
        with reading(self._as_register):
            source: Source = (
                FileSource(self._as_register, self._inventory, self.run.inputs.staging, columns)
                if self.links.path
                else self._table
            )
        for name in columns:
            find_column(source.columns, name, source.label)
        return source

    def read(self) -> "LinkFile":
        """With the step's own register as `id`, and the earlier one as `partner_id`."""
        from undercount.registers.spark.read.link_files import End, read_links

        def end(position: int) -> End:
            column = self.links.id if position == self.owner else self.links.partner
            return End(self.run.config.names[position], column, _ids(self.run, position))

        with reading(self._as_register):
            found = read_links(self.source, end(self.step), end(self.earlier), self.run.keep)
            if path := self.links.path:
                refuse_changed_files(self.run.engine.storage(path), path, self._inventory.stored)
        return found

    @cached_property
    def _inventory(self) -> Inventory:
        return take_inventory(self.run.engine.storage(str(self.links.path)), self._as_register)

    @cached_property
    def _table(self) -> "TableSource":
        from undercount.registers.spark.read.sources import open_table

        return open_table(self._as_register, self.run.inputs.staging, self.run.engine.storage)


def step_files(run: Run, step: int) -> list[StepFile]:
    return [file for file in run.once(_all_files, run) if file.step == step]


def closed_registers(run: Run, step: int) -> set[int]:
    """The earlier registers to which all of the step's links are given."""
    return {file.earlier for file in step_files(run, step) if file.links.complete}


def is_complete(run: Run, step: int) -> bool:
    return len(closed_registers(run, step)) == step


def files_mark(run: Run, step: int) -> tuple[object, ...]:
    """What the step's links depend on. With `keep_snapshot`, files that it has read are not looked at."""
    files = step_files(run, step)
    prints = _kept(run, step) or [file.fingerprint for file in files]
    return tuple([file.settings, each.digest] for file, each in zip(files, prints, strict=True))


def current_fingerprints(run: Run, step: int) -> list[InputFingerprint]:
    """For a step that is about to be linked: that must not end a snapshot in passing."""
    found = [file.fingerprint for file in step_files(run, step)]
    if (kept := _kept(run, step)) and kept != found:
        raise InputError(
            f"register {run.config.names[step]!r} must be linked again, but its `links` have changed since "
            "they were read. Put the settings back, or take up the newer data with --refresh"
        )
    return found


def _kept(run: Run, step: int) -> list[InputFingerprint]:
    titles = [file.title for file in step_files(run, step)]
    if not titles or not run.inputs.keeps_snapshots:
        return []
    receipt = run.folder.receipt(f"link-{step}", Linked)
    stored = list(receipt.summary.inputs) if receipt else []
    return stored if [each.links for each in stored] == titles else []


def _all_files(run: Run) -> list[StepFile]:
    registers = enumerate(run.config.registers)
    return [StepFile(run, links, owner) for owner, register in registers for links in register.links]


def _ids(run: Run, position: int) -> "DataFrame":
    """Each `id` that the register was read with, and the `key` of the record that its row is part of."""
    records = run.records(position).select("id", "key")
    if not run.config.registers[position].deduplicate:
        return records
    sources = run.read_rows(f"duplicates/{position + 1}", "id string, source_id string").distinct()
    return sources.join(records.hint("shuffle_hash"), "id").select("source_id", "key").toDF("id", "key")
