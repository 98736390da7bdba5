"""The two ways in which a cluster can lose rows in a write, and report no error."""

import contextlib
import re
import uuid
from collections.abc import Iterator

from py4j.protocol import Py4JJavaError
from pyspark.sql import DataFrame, SparkSession

from undercount.engines.failures import SpoiledWriteError
from undercount.errors import InputError
from undercount.storage.base import LocalStorage

# Enough for every executor to get some.
_PROBES_PER_CORE = 4
# With such a master, a task that fails ends its job.
_ONE_ATTEMPT = re.compile(r"local(\[[^,]*\])?")
_UNKNOWN_STAGE = -1


def is_cluster(spark: SparkSession) -> bool:
    return not str(spark.sparkContext.master).startswith("local")


def check_shared_disk(spark: SparkSession, scratch: str) -> None:
    """Executors with disks of their own would keep the records there, and the driver would find none."""
    folder, count = f"{scratch}/{uuid.uuid4().hex}", _PROBES_PER_CORE * spark.sparkContext.defaultParallelism
    spark.range(0, count, 1, count).write.parquet(f"file://{folder}")
    if sum(file.name.endswith(".parquet") for file in LocalStorage().files(folder)) != count:
        raise InputError(
            f"the executors do not share {scratch.partition('/work/scratch/')[0]} with the driver. Give an "
            "--out that all can reach, such as a URI on HDFS or an object store"
        )


@contextlib.contextmanager
def troubled_stages(spark: SparkSession) -> Iterator[list[int]]:
    """Gives a list that afterwards holds the stages in which a task may have failed or been lost."""
    context, tag = spark.sparkContext, f"undercount-{uuid.uuid4().hex}"
    found: list[int] = []
    if _ONE_ATTEMPT.fullmatch(str(context.master)):
        yield found
        return
    context.addJobTag(tag)
    try:
        yield found
    finally:
        context.removeJobTag(tag)
    tracker, in_java = context.statusTracker(), spark._jsparkSession.sparkContext()
    try:
        # The tracker learns of failures through a queue, which falls behind on a busy driver.
        in_java.listenerBus().waitUntilEmpty()
    except Py4JJavaError:
        found.append(_UNKNOWN_STAGE)
    numbers = in_java.statusTracker().getJobIdsForTag(tag)
    for job in filter(None, map(tracker.getJobInfo, numbers)):
        stages = filter(None, map(tracker.getStageInfo, job.stageIds))
        found += [stage.stageId for stage in stages if stage.numFailedTasks or stage.currentAttemptId]


def check_stored(rows: DataFrame, stored: DataFrame) -> None:
    """For a write in which Spark gave up a task.

    That task may still be running on a host that was cut off. To hand in its file it first deletes that of
    the task that replaced it, and if it is stopped just then, the job succeeds without those rows.
    """
    if stored.count() != rows.count():
        raise SpoiledWriteError(
            "the rows that were stored are not those of their query. A task that Spark had given up has "
            "spoiled the files, or a source has changed meanwhile"
        )
