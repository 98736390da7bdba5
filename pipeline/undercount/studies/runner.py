"""Runs a study's replicates in parallel, resuming from finished batches. `protocol` defines a study."""

import hashlib
import importlib
import json
import logging
import multiprocessing
import os
import pickle
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from undercount.display import Block, Displayed, Sentences, Table, significant
from undercount.errors import InputError, UndercountError, whole_number
from undercount.files.atomic_write import write_figure, write_whole
from undercount.files.csv_export import csv_bytes
from undercount.files.names import match_name
from undercount.files.stored import ESTIMATE_FILE, json_bytes, stamped
from undercount.studies.protocol import Inputs, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pyspark.sql import SparkSession


# Results are stored after each Spark job: longer jobs idle less, shorter ones lose less.
TASKS_PER_CORE = 4

logger = logging.getLogger(__name__)

_PAPERS = ("zult", "di-consiglio-tuoto", "racinskij", "liseo-tancredi")
STUDIES = {name: f"undercount.studies.papers.{name.replace('-', '_')}" for name in _PAPERS}
STUDIES |= {name: f"undercount.studies.{name}" for name in ("coverage", "residents", "dependence", "like")}
SECONDS_BETWEEN_REPORTS = 10


def derive_seed(*parts: object) -> int:
    """A 63-bit seed that depends only on `parts`, and not on workers, batch sizes or other scenarios."""
    return int.from_bytes(hashlib.sha256(json.dumps(parts).encode()).digest()[:8]) >> 1


@dataclass(frozen=True)
class Batch:
    module: str
    scenario: str
    seed: int
    replicates: range

    def run(self, prepared: bytes) -> pd.DataFrame:
        """Runs the replicates. The set-up comes pickled, so that no batch can change it for the next."""
        study = importlib.import_module(self.module)
        seeds = [derive_seed(self.seed, self.scenario, replicate) for replicate in self.replicates]
        with threadpool_limits(1):
            outcomes = study.run_batch(pickle.loads(prepared), seeds)
            return pd.DataFrame(
                {"scenario": self.scenario, "replicate": replicate, "seed": seed, **row}
                for replicate, seed, rows in zip(self.replicates, seeds, outcomes, strict=True)
                for row in rows
            )


Finished = Iterator[tuple[Batch, pd.DataFrame]]
Prepare = Callable[[str], bytes]


def _plain(value: Any) -> object:
    """For the settings that JSON has no form for."""
    if is_dataclass(value):
        return {each.name: getattr(value, each.name) for each in fields(value)}
    if isinstance(value, pd.DataFrame):
        return value.to_dict("split")
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def stamp_bytes(settings: Mapping[str, object]) -> bytes:
    return json_bytes(stamped(json.loads(json.dumps(settings, default=_plain))))


class BatchStore:
    """Finished batches, in a folder named after their stamp: other settings get another folder."""

    def __init__(self, out: Path, settings: Mapping[str, Any]) -> None:
        stamp = stamp_bytes(settings)
        self._folder = out / "batches" / hashlib.sha256(stamp).hexdigest()[:16]
        write_whole(self._folder / "stamp.json", stamp)

    def _path(self, batch: Batch) -> Path:
        scenario = hashlib.sha256(batch.scenario.encode()).hexdigest()[:12]
        return self._folder / f"{scenario}-{batch.replicates.start}-{batch.replicates.stop}.parquet"

    def load(self, batch: Batch) -> pd.DataFrame | None:
        """None for a batch that is absent or damaged: it is simply run again."""
        try:
            return pd.read_parquet(self._path(batch))
        except (OSError, ValueError):
            return None

    def save(self, batch: Batch, rows: pd.DataFrame) -> None:
        write_whole(self._path(batch), rows.to_parquet(index=False))


@dataclass(frozen=True, eq=False)
class StudyResult(Displayed):
    """A study's `table`, and in `results` the rows of every replicate behind it."""

    name: str
    replicates: int
    seed: int
    table: pd.DataFrame = field(repr=False)
    results: pd.DataFrame = field(repr=False)
    _draw: Callable[[pd.DataFrame, pd.DataFrame, "Figure"], None] = field(repr=False)

    def to_pandas(self) -> pd.DataFrame:
        return self.table.copy()

    def plot(self) -> "Figure":
        from matplotlib.figure import Figure

        figure = Figure(figsize=(10, 6), layout="constrained")
        self._draw(self.results, self.table, figure)
        return figure

    def _blocks(self) -> list[Block]:
        title = f"Study {self.name}: {self.replicates:,} replicates of each scenario, seed {self.seed}"
        return [Sentences([title]), Table(self.table.map(significant))]


def _end_with_parent() -> None:
    """A pool's workers would wait for ever once a scheduler has killed the command."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def in_processes(batches: Sequence[Batch], prepare: Prepare, workers: int) -> Finished:
    # A fork would copy the locks of the caller's threads (DuckDB's, Spark's) and could hang on them.
    pool = ProcessPoolExecutor(
        workers, mp_context=multiprocessing.get_context("spawn"), initializer=_end_with_parent
    )
    try:
        running = {pool.submit(batch.run, prepare(batch.scenario)): batch for batch in batches}
        for future in as_completed(running):
            yield running[future], future.result()
    except BrokenProcessPool as error:
        raise UndercountError(
            "A worker process died. If memory ran out, use fewer workers. "
            'A script must call study() under `if __name__ == "__main__":`.'
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)


def on_spark(batches: Sequence[Batch], prepare: Prepare, spark: "SparkSession") -> Finished:
    # Count the cores: Spark splits a range into one partition for each.
    size = TASKS_PER_CORE * spark.range(100_000).selectExpr("spark_partition_id()").distinct().count()
    for start in range(0, len(batches), size):
        job = batches[start : start + size]
        work = partial(_run_numbered, job, {batch.scenario: prepare(batch.scenario) for batch in job})
        done = spark.range(0, len(job), 1, len(job)).mapInArrow(work, "number long, rows binary").collect()
        yield from ((job[number], pickle.loads(rows)) for number, rows in sorted(done))


def _run_numbered(job: Sequence[Batch], prepared: dict[str, bytes], numbers: Iterable[Any]) -> Iterator[Any]:
    import pyarrow as pa

    for number in (number for some in numbers for number in some["id"].to_pylist()):
        rows = job[number].run(prepared[job[number].scenario])
        yield pa.record_batch({"number": [number], "rows": [pickle.dumps(rows)]})


def study(
    name: str,
    *,
    replicates: int | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    people: str | os.PathLike[str] | None = None,
    run: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    spark: "SparkSession | None" = None,
) -> StudyResult:
    """Runs a simulation study. The results depend on the seed, never on how the work is spread.

    Args:
        name: `zult`, `di-consiglio-tuoto`, `racinskij`, `liseo-tancredi`, `coverage`, `residents`,
            `dependence` or `like`.
        replicates: Of each scenario; each study has its own default.
        seed: Fixes every random choice.
        out: A folder for the table, the plot and finished batches, from which a later call with the same
            settings resumes. Without it nothing is written.
        people: A file of people to use in place of generated ones, for the studies that link names.
        run: The output folder of the finished run that `like` imitates.
        workers: Processes to use; by default one for each core.
        spark: Runs the replicates on this session's executors instead, which need the package installed.

    Example:
        Racinskij (2020) crosses two coverages, three pairs of error rates and two sampling fractions.

        >>> len(study("racinskij", replicates=10, workers=1).table)
        12
    """
    name = match_name(name, STUDIES) or name
    if name not in STUDIES:
        raise InputError(f"There is no study '{name}'. The studies are: {', '.join(STUDIES)}.")
    if spark is not None and workers is not None:
        raise InputError("Give workers or spark, not both: Spark's own settings decide its cores.")
    module = cast(Study, importlib.import_module(STUDIES[name]))
    replicates = whole_number("replicates", module.REPLICATES if replicates is None else replicates, least=1)
    workers = whole_number("workers", _cores() if workers is None else workers, least=1)
    seed = whole_number("seed", seed, least=0)
    inputs = _inputs(name, module, people, run)
    scenarios = module.scenarios(inputs)
    settings = {
        "study": name,
        "version": version("undercount"),
        "seed": seed,
        "scenarios": scenarios,
        "people": inputs.people and _fingerprint(inputs.people),
        "run": inputs.run and _fingerprint(inputs.run / ESTIMATE_FILE),
    }

    @cache
    def prepare(scenario: str) -> bytes:
        if not hasattr(module, "set_up"):
            return pickle.dumps(scenarios[scenario])
        with threadpool_limits(1):
            own_seed = derive_seed(seed, scenario, "set-up") % 2**31
            return pickle.dumps(module.set_up(scenarios[scenario], inputs, own_seed))

    batches = [
        Batch(STUDIES[name], scenario, seed, range(start, min(start + module.BATCH_SIZE, replicates)))
        for scenario in scenarios
        for start in range(0, replicates, module.BATCH_SIZE)
    ]
    store = None if out is None else BatchStore(Path(out), settings)
    results = _finish(batches, prepare, store, workers, spark)
    table = module.summarise(results).reset_index(drop=True)
    result = StudyResult(name, replicates, seed, table, results, module.plot)
    if out is not None:
        write_whole(Path(out, "summary.csv"), csv_bytes(table))
        write_whole(Path(out, "replicates.parquet"), results.to_parquet(index=False))
        write_figure(Path(out, "plot.png"), result.plot())
        write_whole(Path(out, "study.json"), stamp_bytes({**settings, "replicates": replicates}))
    return result


def _finish(
    batches: Sequence[Batch],
    prepare: Prepare,
    store: BatchStore | None,
    workers: int,
    spark: "SparkSession | None",
) -> pd.DataFrame:
    done = {batch: rows for batch in batches if store and (rows := store.load(batch)) is not None}
    if done:
        logger.info("Resuming: %d of %d batches were already finished.", len(done), len(batches))
    waiting = [batch for batch in batches if batch not in done]
    if spark is not None:
        finished = on_spark(waiting, prepare, spark)
    elif min(workers, len(waiting)) > 1:
        finished = in_processes(waiting, prepare, min(workers, len(waiting)))
    else:
        finished = ((batch, batch.run(prepare(batch.scenario))) for batch in waiting)
    reported = time.monotonic()
    for batch, rows in finished:
        done[batch] = rows
        if store:
            store.save(batch, rows)
        if time.monotonic() - reported > SECONDS_BETWEEN_REPORTS:
            reported = time.monotonic()
            logger.info("%d of %d batches finished.", len(done), len(batches))
    return pd.concat([done[batch] for batch in batches], ignore_index=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _inputs(
    name: str, module: Study, people: str | os.PathLike[str] | None, run: str | os.PathLike[str] | None
) -> Inputs:
    if people is not None and not getattr(module, "TAKES_PEOPLE", False):
        raise InputError(f"The study '{name}' does not use a file of people.")
    if getattr(module, "NEEDS_RUN", False):
        if run is None:
            raise InputError(f"The study '{name}' needs a finished run's output folder.")
        if not Path(run, ESTIMATE_FILE).is_file():
            raise InputError(f"{run} is not the output folder of a finished run: it has no estimate.json.")
    elif run is not None:
        raise InputError(f"The study '{name}' does not use a run, but {run} was given.")
    return Inputs(None if people is None else Path(people), None if run is None else Path(run))


def _fingerprint(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
