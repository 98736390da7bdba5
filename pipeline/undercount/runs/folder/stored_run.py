"""Another run's folder, of any format, opened for reading only: it takes no lock and writes nothing."""

import io
import os
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import pandas as pd

from undercount.config import Config
from undercount.engines.engine import Engine
from undercount.errors import InputError
from undercount.files.paths import is_remote, local_path
from undercount.files.stored import refuse_newer
from undercount.registers.layout import IDENTIFIER, RESIDENT, TRUTH, Layout
from undercount.runs.fingerprints import fingerprint
from undercount.runs.folder.receipts import Classified, Prepared, Receipt, Summary
from undercount.runs.folder.run_folder import MANIFEST, PREVIOUS, RunFolder
from undercount.schemas.manifest import Manifest

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

S = TypeVar("S", bound=Summary)


class _Untouched(RunFolder):
    def put(self, name: str, data: bytes) -> None:
        """Checking a copied dataset would otherwise renew its seal."""

    def holds(self, output: str, receipt: Receipt) -> bool:
        return self._is_whole(output, receipt.outputs[output])


class StoredRun:
    """Only the tasks that the manifest lists count: other receipts are left from other settings.

    Whatever is read is first checked against its task's receipt. Messages begin with `label`.
    """

    def __init__(self, root: str, engine: Engine, label: str = "") -> None:
        self.root = root.rstrip("/") if is_remote(root) else local_path(root)
        self._engine, self._label = engine, label
        self._folder = _Untouched(self.root, engine.storage(self.root))
        self._checked: set[str] = set()
        self.manifest = self._read_manifest()

    @property
    def folder(self) -> RunFolder:
        """For reading files as they are, unchecked."""
        return self._folder

    @cached_property
    def config(self) -> Config:
        """Without its secrets and its Spark settings."""
        stored = self.manifest.configuration
        # The manifest hides the settings of a field whose name sounds like a secret's.
        fields = {
            name: own if isinstance(own, dict) else {} for name, own in stored.get("fields", {}).items()
        }
        try:
            return Config.model_validate(stored | {"fields": fields, "spark": {}})
        except ValueError:
            raise self.refusal("has a manifest whose configuration cannot be read") from None

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.config)

    @property
    def positions(self) -> range:
        return range(len(self.config.registers))

    @cached_property
    def receipts(self) -> dict[str, Receipt]:
        """By task. Their summaries are plain; `summary` gives the whole of one."""
        listed = {stage.fingerprint for stage in self.manifest.stages}
        found = self._folder.receipts()
        return {name: each for name, each in found.items() if each and each.fingerprint in listed}

    def receipt(self, task: str, kind: type[Summary] = Summary) -> Receipt:
        if not (receipt := task in self.receipts and self._folder.receipt(task, kind)):
            raise self._lacking(f"work/receipts/{task}.json")
        return receipt

    def summary(self, task: str, kind: type[S]) -> S:
        summary = self.receipt(task, kind).summary
        assert isinstance(summary, kind)
        return summary

    @property
    def classified(self) -> Classified:
        return self.summary("classes", Classified)

    def fingerprint(self, *tasks: str) -> str:
        """Of what these tasks made. It is the same in a copy, and after the run has gone further."""
        return fingerprint([[each.fingerprint, _digests(each)] for each in map(self.receipt, tasks)])

    def has(self, name: str) -> bool:
        """Whether a task that counts wrote this, and it is still there."""
        return bool(self._outputs_with(name)) and self._folder.exists(name)

    def path(self, name: str) -> str:
        """Of a task's output, or of something inside one, once that is known to be whole."""
        if not self.has(name):
            raise self._lacking(name)
        output, receipt = self._outputs_with(name)[0]
        if output not in self._checked and not self._folder.holds(output, receipt):
            raise self.refusal(f"has a damaged or altered {output}. Restore it, or run it again to mend it")
        self._checked.add(output)
        return self._folder.path(name)

    def read(self, name: str) -> bytes:
        return self._folder.storage.read(self.path(name))

    def read_table(self, name: str) -> pd.DataFrame:
        return pd.read_parquet(io.BytesIO(self.read(name)))

    def read_rows(self, name: str, schema: str) -> "DataFrame":
        path, backend = self.path(name), self._engine.backend
        return backend.read.schema(schema).parquet(backend.source(path))

    def records(self, position: int) -> "DataFrame":
        """A prepared register, without what answers a check."""
        schema = self.summary(f"prepare-{position}", Prepared).schema
        return self.read_rows(f"work/prepared/{position}/records", schema).drop(TRUTH, IDENTIFIER, RESIDENT)

    def confirm_unchanged(self) -> None:
        """For the end of a long read, as no lock kept a run from starting there meanwhile."""
        now = {stage.fingerprint for stage in self._read_manifest().stages}
        if not now >= {stage.fingerprint for stage in self.manifest.stages}:
            raise self.refusal("changed while it was read; run again")

    def refusal(self, text: str) -> InputError:
        return InputError(f"{self._label}{self.root} {text}")

    def unfinished(self, text: str) -> InputError:
        advice = "Finish that run first"
        if self.manifest.status == "failed" and self._folder.exists(kept := f"{PREVIOUS}/{MANIFEST}"):
            advice += f". If it only failed as its inputs are gone, copy {kept} back over {MANIFEST}"
        return self.refusal(f"{text}. {advice}")

    def _lacking(self, name: str) -> InputError:
        if self._folder.exists("work"):
            return self.unfinished(f"lacks {name}, or has it from other settings")
        return self.refusal("has lost its work/ folder, which holds the records. Restore it")

    def _outputs_with(self, name: str) -> list[tuple[str, Receipt]]:
        return [
            (output, receipt)
            for receipt in self.receipts.values()
            for output in receipt.outputs
            if f"{name}/".startswith(f"{output}/")
        ]

    def _read_manifest(self) -> Manifest:
        if not self._folder.exists(MANIFEST):
            found = self._folder.storage.exists(self.root)
            raise self.refusal(f"is no run folder: it has no {MANIFEST}" if found else "does not exist")
        stored = self._folder.read_json(MANIFEST)
        try:
            refuse_newer(stored, f"{self._label}{self.root}")
            manifest = Manifest.from_dict(stored)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            raise self.refusal(f"has a damaged {MANIFEST}. Run it again to mend it") from None
        if manifest.status == "running":
            raise self.refusal("is being written. Wait for that run, or start it again if it was killed")
        return manifest


def is_same_folder(one: str, other: str) -> bool:
    if is_remote(one) or is_remote(other):
        return one.rstrip("/") == other.rstrip("/")
    return os.path.realpath(one) == os.path.realpath(other)


def _digests(receipt: Receipt) -> list[object]:
    """Pages and tasks are rewritten without their task, and a dataset's parts have random names."""
    outputs = receipt.outputs.items()
    return [
        [n, state] for n, state in outputs if isinstance(state, str) and n.startswith(("work/", "models/"))
    ]
