"""A run's input registers: their fingerprints, and the registers themselves once Spark is needed."""

import contextlib
import datetime
import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from undercount.config.registers import Register
from undercount.engines.engine import Engine
from undercount.engines.failures import spark_reason, unreadable_file
from undercount.errors import InputError
from undercount.files.names import nearest_hint
from undercount.files.paths import is_remote
from undercount.registers.discovery.column_matching import check_coverage, expected_columns
from undercount.registers.discovery.locations import REMOVED, Inventory, take_inventory
from undercount.registers.layout import Layout
from undercount.runs.fingerprints import fingerprint
from undercount.runs.folder.input_digests import files_digest, refuse_changed_files
from undercount.runs.folder.receipts import Prepared
from undercount.runs.folder.run_folder import RunFolder
from undercount.schemas.manifest import InputFingerprint

logger = logging.getLogger(__name__)
if TYPE_CHECKING:
    from undercount.registers.spark.read.sources import Source, TableSource
    from undercount.registers.spark.read.staging import Staging

_BYTES_PER_CELL = 10
_NOT_THE_INPUTS = ("No space left", "out of memory")


@dataclass(frozen=True)
class Snapshot:
    fingerprint: InputFingerprint
    taken: str

    @property
    def age(self) -> str:
        elapsed = datetime.datetime.now(datetime.UTC) - datetime.datetime.fromisoformat(self.taken)
        hours = elapsed / datetime.timedelta(hours=1)
        return f"{elapsed.days} days" if hours >= 48 else f"{hours:.1f} hours"


def stored_snapshot(folder: RunFolder, position: int, register: str) -> Snapshot | None:
    receipt = folder.receipt(f"prepare-{position}", Prepared)
    found = [each for each in receipt.summary.inputs if each.register == register] if receipt else []
    return Snapshot(found[0], receipt.finished) if receipt and found else None


def announce_kept(snapshot: Snapshot) -> None:
    logger.info(
        "Register %r is as prepared at %s, %s ago. Its source is not looked at; --refresh takes up newer "
        "data.",
        snapshot.fingerprint.register,
        snapshot.taken,
        snapshot.age,
    )


def announce_discarded(folder: RunFolder, names: list[str], changed: dict[int, Snapshot]) -> None:
    """`changed` has the snapshots that newer data replace, by position."""
    if not changed:
        logger.info("No register has newer data, so nothing is discarded")
        return
    lost = [f"the snapshot of {names[n]!r} from {snapshot.taken}" for n, snapshot in changed.items()]
    steps = range(max(min(changed), 1), len(names))
    lost += [f"the links of {names[n]!r}" for n in steps if folder.exists(f"work/receipts/link-{n}.json")]
    answers = ""
    if folder.exists("review/tasks.csv"):
        answers = " Answers about records that have not changed still count."
    logger.warning("Taking up newer data discards %s, and any results.%s", ", ".join(lost), answers)


class Inputs:
    def __init__(
        self,
        layout: Layout,
        engine: Engine,
        folder: RunFolder,
        frames: Mapping[str, Any],
        keep_snapshot: bool,
    ) -> None:
        self._layout, self._engine, self._folder, self._frames = layout, engine, folder, frames
        self._registers, self._keep_snapshot = layout.registers, keep_snapshot
        self._tables: dict[int, TableSource] = {}
        self._inventories: dict[int, Inventory] = {}
        self.refresh = False
        """Whether to look at the sources even where there is a snapshot to keep."""
        self.kept: dict[int, Snapshot] = {}
        for name in frames:
            if name not in layout.names:
                raise InputError(f"frames: {name!r} is not a register; {nearest_hint(name, layout.names)}")
        for register in self._registers:
            if not (register.path or register.table or register.jdbc or register.name in frames):
                raise InputError(f"register {register.name!r} needs a `path`, a `table` or `jdbc`")

    @property
    def keeps_snapshots(self) -> bool:
        return self._keep_snapshot and not self.refresh

    @cached_property
    def fingerprints(self) -> list[InputFingerprint]:
        """For each register, a `digest` that changes when its content does."""
        names = self._layout.names
        if self.keeps_snapshots:
            self.kept = self._snapshots
        for snapshot in self.kept.values():
            announce_kept(snapshot)
        self._engine.input_bytes = sum(map(self._local_bytes, range(len(names))))
        found = [
            self.kept[n].fingerprint if n in self.kept else self._fingerprint(n) for n in range(len(names))
        ]
        if self.refresh:
            changed = {
                n: old for n, old in self._snapshots.items() if old.fingerprint.digest != found[n].digest
            }
            announce_discarded(self._folder, names, changed)
        return found

    def refuse_newer_data(self, position: int) -> None:
        """Before a register is prepared again: that must not end its snapshot in passing."""
        kept = self.kept.get(position)
        if kept and kept.fingerprint.digest != self._fingerprint(position).digest:
            raise InputError(
                f"register {self._registers[position].name!r} must be prepared again, as its settings "
                "changed or its files in the run folder are damaged, but its source has changed since "
                f"{kept.taken}. Put the settings back, or take up the newer data with --refresh"
            )

    def refuse_change(self, position: int) -> None:
        """After a register has been read: its fingerprint must be that of the rows that were stored."""
        if inventory := self._inventories.get(position):
            path = str(self._registers[position].path)
            refuse_changed_files(self._engine.storage(path), path, inventory.stored)

    @cached_property
    def _snapshots(self) -> dict[int, Snapshot]:
        found = (stored_snapshot(self._folder, n, name) for n, name in enumerate(self._layout.names))
        return {position: snapshot for position, snapshot in enumerate(found) if snapshot}

    @cached_property
    def sources(self) -> "list[Source]":
        """All registers at once, so that a wrong column in the last is found before the first is read."""
        sources = [self._open(position) for position in range(len(self._registers))]
        check_coverage(
            self._layout, [source.columns for source in sources], [source.label for source in sources]
        )
        return sources

    def inventory(self, position: int) -> Inventory | None:
        """None for a register that is not read from files."""
        register = self._registers[position]
        if not register.path or register.name in self._frames:
            return None
        if position not in self._inventories:
            self._inventories[position] = take_inventory(self._engine.storage(register.path), register)
        return self._inventories[position]

    def _local_bytes(self, position: int) -> float:
        """Infinite where only Spark could tell."""
        register = self._registers[position]
        if position in self.kept:
            return self.kept[position].fingerprint.bytes or math.inf
        if isinstance(frame := self._frames.get(register.name), pd.DataFrame):
            return frame.size * _BYTES_PER_CELL
        if is_remote(register.path or "") or not (inventory := self.inventory(position)):
            return math.inf
        return sum(file.size for file in inventory.files)

    def _fingerprint(self, position: int) -> InputFingerprint:
        register = self._registers[position]
        if register.path and (inventory := self.inventory(position)):
            files = inventory.stored
            whole = partial(
                InputFingerprint,
                register=register.name,
                files=len(files),
                bytes=sum(file.size for file in files),
            )
            # Format 1 read a Delta table as plain files, which is right until a file is removed.
            earlier = self._snapshots.get(position)
            as_files = earlier and earlier.fingerprint.version is None and REMOVED not in inventory.left_out
            if (snapshot := inventory.snapshot) and not as_files:
                return whole(
                    digest=fingerprint([snapshot.table_id, snapshot.version]), version=snapshot.version
                )
            with reading(register):
                name = f"register-{position}"
                return whole(digest=files_digest(self._folder, self._engine, name, register.path, files))
        return self._table_fingerprint(position)

    def _table_fingerprint(self, position: int) -> InputFingerprint:
        register, source = self._registers[position], self._table(position)
        earlier = self._snapshots.get(position)
        # A folder whose fingerprint came from the rows keeps it for as long as they stay the same.
        if source.version is None or (earlier and earlier.fingerprint.version is None):
            with reading(register):
                digest = fingerprint([source.columns, source.checksum()])
            if source.version is None or (earlier and earlier.fingerprint.digest == digest):
                return InputFingerprint(register=register.name, digest=digest)
        digest = fingerprint([source.version.table_id, source.version.number])
        return InputFingerprint(register=register.name, digest=digest, version=source.version.number)

    def _open(self, position: int) -> "Source":
        from undercount.registers.spark.read.file_source import FileSource

        if (inventory := self.inventory(position)) is None:
            return self._table(position)
        register, expected = self._registers[position], expected_columns(self._layout, position)
        with reading(register):
            return FileSource(register, inventory, self.staging, expected)

    @cached_property
    def staging(self) -> "Staging":
        from undercount.registers.spark.read.staging import Staging

        return Staging(self._engine.spark, self._folder.storage, f"{self._folder.scratch}/staged")

    def _table(self, position: int) -> "TableSource":
        from undercount.registers.spark.read.sources import open_frame, open_table

        if position not in self._tables:
            register = self._registers[position]
            with reading(register):
                if register.name in self._frames:
                    self._tables[position] = open_frame(register, self.staging, self._frames[register.name])
                else:
                    self._tables[position] = open_table(register, self.staging, self._engine.storage)
        return self._tables[position]


@contextlib.contextmanager
def reading(register: Register) -> Iterator[None]:
    """A failure to read a register is the input's, and says which."""
    try:
        yield
    except Exception as error:
        reason = error.strerror if isinstance(error, OSError) else spark_reason(error)
        if reason is None or isinstance(error, InputError) or any(s in reason for s in _NOT_THE_INPUTS):
            raise
        where = unreadable_file(error) or register.path or register.table or "its source"
        raise InputError(f"register {register.name!r}: cannot read {where}: {reason}") from None
