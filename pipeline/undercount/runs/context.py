"""What the tasks of a run share."""

import io
import uuid
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar, cast

import pandas as pd

from undercount.config import Config
from undercount.engines.engine import Engine
from undercount.errors import InputError
from undercount.estimation.table.known_figures import Row, parse_known, read_known
from undercount.registers.layout import IDENTIFIER, RESIDENT, TRUE_VALUE, TRUTH, Layout
from undercount.registers.profile.facts import RegisterFacts
from undercount.registers.profile.sample import Sample
from undercount.runs.folder.receipts import Classified, Linked, Prepared, Receipt, Summary, Weighted
from undercount.runs.folder.run_folder import RunFolder
from undercount.runs.folder.stored_run import StoredRun
from undercount.runs.inputs import Inputs
from undercount.schemas.manifest import Alteration
from undercount.schemas.step_summaries import StepLinkage

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

S = TypeVar("S", bound=Summary)
T = TypeVar("T")


class Run:
    def __init__(self, config: Config, engine: Engine, folder: RunFolder, frames: Mapping[str, Any]) -> None:
        self.config = config
        self.layout = Layout(config)
        self.engine = engine
        self.folder = folder
        self.inputs = Inputs(self.layout, engine, folder, frames, keep_snapshot=config.keep_snapshot)
        self.receipts: dict[str, Receipt] = {}
        """Those of the tasks so far, all current."""
        self.altered: list[Alteration] = []
        """The published files that this run and earlier ones found altered."""
        self._results: dict[Hashable, object] = {}

    def once(self, function: Callable[..., T], *arguments: Hashable) -> T:
        """Calls the function, unless this run has already called it with these arguments."""
        if (call := (function, *arguments)) not in self._results:
            self._results[call] = function(*arguments)
        return cast(T, self._results[call])

    @property
    def positions(self) -> range:
        return range(len(self.config.registers))

    def fingerprint(self, task: str) -> str:
        return self.receipts[task].fingerprint

    def summary(self, task: str, kind: type[S]) -> S:
        summary = self.receipts[task].summary
        assert isinstance(summary, kind)
        return summary

    @cached_property
    def known(self) -> list[Row]:
        """The outside figures."""
        if not isinstance(path := self.config.known, str):
            return read_known(path) if path else []
        if not (storage := self.engine.storage(path)).exists(path):
            raise InputError(f"known: {path} does not exist")
        return parse_known(storage.read(path), path)

    @cached_property
    def followed(self) -> StoredRun | None:
        """The run before, if `follows` names one."""
        return StoredRun(self.config.follows, self.engine, "follows: ") if self.config.follows else None

    def linkage(self, step: int) -> StepLinkage:
        return self.summary(f"link-{step}", Linked).linkage

    @property
    def classified(self) -> Classified:
        return self.summary("classes", Classified)

    @property
    def weighted(self) -> Weighted:
        return self.summary("weight", Weighted)

    @cached_property
    def facts(self) -> list[RegisterFacts]:
        return [self.summary(f"prepare-{position}", Prepared).facts for position in self.positions]

    @cached_property
    def samples(self) -> list[Sample]:
        return [
            Sample(self.facts[n].records, self.read_table(f"work/prepared/{n}/sample.parquet"))
            for n in self.positions
        ]

    def records(self, position: int) -> "DataFrame":
        """A prepared register as the linker and the search may see it: without what answers a check."""
        records = self._prepared(position)
        return records.drop(
            TRUTH, IDENTIFIER, RESIDENT, *(c for c in records.columns if c.startswith(TRUE_VALUE))
        )

    def labels(self, position: int, column: str) -> "DataFrame":
        """`key`, and a truth or the identifier as `label`."""
        return self._prepared(position).select("key", column).withColumnRenamed(column, "label")

    def _prepared(self, position: int) -> "DataFrame":
        return self.read_rows(
            f"work/prepared/{position}/records", self.summary(f"prepare-{position}", Prepared).schema
        )

    def read_rows(self, name: str, schema: str) -> "DataFrame":
        """Given the schema, Spark need not run a job to find it."""
        backend = self.engine.backend
        return backend.read.schema(schema).parquet(backend.source(self.folder.path(name)))

    def write_rows(self, rows: "DataFrame", path: str) -> "DataFrame":
        """Stores the rows, and gives them as stored."""
        return self.engine.backend.store(rows, path, self.folder.storage)

    def keep(self, rows: "DataFrame") -> "DataFrame":
        """Stores rows until the task ends. Unlike a cache, that outlives a lost executor."""
        return self.write_rows(rows, f"{self.folder.scratch}/task/kept/{uuid.uuid4().hex}")

    def read_table(self, name: str) -> pd.DataFrame:
        return pd.read_parquet(io.BytesIO(self.folder.read(name)))

    def write_table(self, table: pd.DataFrame, path: str) -> None:
        self.write(path, table.to_parquet(index=False))

    def write(self, path: str, data: bytes) -> None:
        self.folder.storage.write(path, data)


def schema_of(rows: "DataFrame") -> str:
    return ", ".join(f"`{name.replace('`', '``')}` {kind}" for name, kind in rows.dtypes)
