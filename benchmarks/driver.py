"""What a whole run brings to the driver, task by task, and the driver's peak memory.

python -m benchmarks.driver --rows 500000 5000000
python -m benchmarks.driver --rows 500000 --engine spark
python -m benchmarks.driver --rows 200000 --engine spark --skew

Sail's server is a process of its own, so there the driver is Python alone. Classic Spark gets an executor
in a process of its own, and a small heap for its driver.

With --skew, 32 partitions stand for the hundreds of a large run, and a value counts as crowded once it
fills one of them. Spark's own splitting of large partitions is off, which would hide the skew.
"""

import argparse
import json
import logging
import os
import re
import resource
import shutil
import sys
import time
from pathlib import Path

import pandas as pd
import pyspark

import undercount
from benchmarks import event_log
from benchmarks.driver_workload import generated, settings
from benchmarks.measure import event_log_settings, measure
from tests.traffic import Passage, watched
from undercount.engines import engine

PARTITIONS = 32
# A stage that reads fewer records takes no time, however they are shared out.
FEWEST_RECORDS = 20_000


class TaskStarts(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.starts = [(time.time(), "Starting")]

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), flush=True)
        if hasattr(record, "stage"):
            self.starts.append((record.created, record.getMessage()))


def spark_settings(out: Path, heap: str, skew: bool) -> dict[str, str]:
    # A local cluster's worker writes below Spark's home.
    os.environ["SPARK_HOME"] = str(home := out / "spark-home")
    home.mkdir()
    for name in ("bin", "jars", "python"):
        (home / name).symlink_to(Path(pyspark.__file__).with_name(name))
    found = event_log_settings(out / "events") | {
        "spark.master": "local-cluster[1,2,3072]",
        "spark.executor.memory": "3g",
        "spark.executor.extraJavaOptions": "-XX:+UseParallelGC -XX:-DontCompileHugeMethods",
        "spark.driver.memory": heap,
        "spark.driver.extraJavaOptions": f"-XX:TieredStopAtLevel=1 -Xlog:gc:file={out}/gc.log",
        "spark.cleaner.periodicGC.interval": "30s",
    }
    many = {
        "spark.sql.shuffle.partitions": str(PARTITIONS),
        "spark.sql.adaptive.enabled": "false",
    }
    return found | many if skew else found


def run_watched(arguments: argparse.Namespace, rows: int, out: Path) -> None:
    config = settings(generated(arguments.data, rows, arguments.skew), arguments.skew)
    config["engine"] = arguments.engine
    if arguments.engine == "spark":
        config["spark"] = spark_settings(out, arguments.heap, arguments.skew)
    if arguments.skew:
        engine.ROWS_PER_PARTITION = rows // PARTITIONS
    logger = logging.getLogger("undercount")
    logger.addHandler(tasks := TaskStarts())
    logger.setLevel(logging.INFO)
    with watched(connect=arguments.engine == "sail") as passages:
        result = undercount.run(config, out / "run")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    found = {"passages": passages, "tasks": tasks.starts, "peak": peak, "estimate": result.estimate}
    (out / "traffic.json").write_text(json.dumps(found))


def show(out: Path) -> None:
    found = json.loads((out / "traffic.json").read_text())
    passages = pd.DataFrame(found["passages"], columns=Passage._fields)
    tasks = pd.DataFrame(found["tasks"], columns=["start", "task"])

    def placed(table: pd.DataFrame) -> pd.DataFrame:
        """With the function and the run's task that were under way."""
        table = pd.merge_asof(table.sort_values("start"), passages[["start", "function"]], on="start")
        return pd.merge_asof(table, tasks, on="start")

    moved = passages.loc[passages["way"] != "ran", ["way", "start", "rows", "bytes"]]
    if is_classic := (out / "events").exists():
        moved = pd.concat([moved, event_log.broadcasts(out / "events").assign(way="broadcast")])
    moved = placed(moved).assign(MB=lambda table: table["bytes"] / 1e6)
    by_task = moved.pivot_table(["rows", "MB"], "task", "way", "sum", fill_value=0, sort=False, margins=True)
    print(by_task.to_string(float_format="{:,.1f}".format))
    largest = moved.sort_values("MB", ascending=False).drop_duplicates(["way", "function"]).head(12)
    print("\nThe largest\n" + largest[["way", "function", "rows", "MB"]].round(1).to_string(index=False))
    print(f"\nEstimate {found['estimate']:,.0f}. Python's peak {found['peak'] / 1e9:.2f} GB")
    if is_classic:
        left = re.findall(r"Pause Full.*->(\d+)M", (out / "gc.log").read_text())
        print(f"The most that a full collection left in Java's driver: {max(map(int, left))} MB")
        show_stages(placed(event_log.stages(out / "events")))


def show_stages(stages: pd.DataFrame) -> None:
    stages = stages[(stages["records"] >= FEWEST_RECORDS) & (stages["tasks"] > 1)].drop(columns="start")
    stages["ratio"] = stages["largest"] / stages["median"].clip(1)
    for order, title in (("ratio", "the least even records"), ("cpu_largest", "the longest task")):
        worst = stages.sort_values(order, ascending=False).drop_duplicates("task").sort_values("stage")
        print(f"\nOf {len(stages)} stages, those with {title}")
        print(worst.set_index(["task", "function"]).round(2).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", type=int, nargs="+", default=[500_000], help="of each register")
    parser.add_argument("--engine", choices=["sail", "spark"], default="sail")
    parser.add_argument("--skew", action="store_true", help="with placeholders, missing numbers and a hall")
    parser.add_argument("--heap", default="1500m", help="of Java's driver")
    parser.add_argument("--data", type=Path, default=Path("out/driver/data"))
    parser.add_argument("--out", type=Path, default=Path("out/driver"))
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    arguments.data = arguments.data.resolve()
    for rows in arguments.rows:
        data = generated(arguments.data, rows, arguments.skew)
        out = arguments.out.resolve() / f"{arguments.engine}-{data.name}"
        if arguments.child:
            run_watched(arguments, rows, out)
            continue
        shutil.rmtree(out, ignore_errors=True)
        out.mkdir(parents=True)
        # Each size gets a process of its own, as a peak cannot be reset.
        command = [sys.executable, "-m", "benchmarks.driver", *sys.argv[1:], "--child", "--rows", str(rows)]
        figures = measure(command, out / "output.log")
        print(
            f"\n{out.name}: {figures['CPU s']:.0f} CPU s, and {figures['peak GB']:.1f} GB for all processes"
        )
        show(out)


if __name__ == "__main__":
    main()
