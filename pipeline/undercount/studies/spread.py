"""Three ways to run the same batches. Each yields a batch with its rows as soon as it has them."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import TYPE_CHECKING

import pandas as pd

from undercount.errors import UndercountError
from undercount.studies.batches import Batch

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

Finished = Iterator[tuple[Batch, pd.DataFrame]]
Prepare = Callable[[str], bytes]

# Results are stored after each Spark job: longer jobs idle less, shorter ones lose less.
TASKS_PER_CORE = 4


def in_this_process(batches: Sequence[Batch], prepare: Prepare) -> Finished:
    for batch in batches:
        yield batch, batch.run(prepare(batch.scenario))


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
        running = {}
        for batch in batches:
            running[pool.submit(batch.run, prepare(batch.scenario))] = batch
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
    context = spark.sparkContext
    prepared = context.broadcast({batch.scenario: prepare(batch.scenario) for batch in batches})
    try:
        size = TASKS_PER_CORE * context.defaultParallelism
        for start in range(0, len(batches), size):
            job = batches[start : start + size]
            tasks = context.parallelize(job, len(job))
            rows = tasks.map(lambda batch: batch.run(prepared.value[batch.scenario])).collect()
            yield from zip(job, rows, strict=True)
    finally:
        prepared.destroy()
