"""Runs batches of a study's replicates in processes or on Spark, and resumes from those that are stored."""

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
from dataclasses import dataclass, fields, is_dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from undercount.errors import UndercountError
from undercount.files.atomic_write import write_whole
from undercount.files.stored import json_bytes, stamped

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


# Results are stored after each Spark job: longer jobs idle less, shorter ones lose less.
TASKS_PER_CORE = 4
SECONDS_BETWEEN_REPORTS = 10

logger = logging.getLogger(__name__)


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


def run_batches(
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
