"""Three ways to run the same batches. Each yields a batch with its rows as soon as it has them."""

import multiprocessing
import os
import pickle
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import TYPE_CHECKING, Any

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
    # A range is split among all the cores.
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
