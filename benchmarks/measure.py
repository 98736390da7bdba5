"""Runs a command and measures it with all its child processes."""

import contextlib
import json
import re
import subprocess
import time
from pathlib import Path

import psutil

# A trace's columns. `began` tells the commands in one trace apart.
TRACE = ("began", "time", "CPU s", "peak GB", "Python GB", "disk GB")


def measure(
    command: list[str], log: Path, until: str | None = None, trace: Path | None = None
) -> dict[str, float]:
    """Wall and CPU seconds, the peak memory of the process tree and of its Python part, and the disk's.

    The tree is killed once its output matches `until`. Each reading is added to the CSV file `trace`.
    """
    cpu: dict[int, float] = {}
    peak = python_peak = 0
    disk = [psutil.disk_usage(str(log.parent)).used]
    start, began = time.monotonic(), time.time()
    with log.open("w") as output:
        process = psutil.Popen(command, stdout=output, stderr=subprocess.STDOUT)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                tree = [process, *process.children(recursive=True)]
                cpu |= {member.pid: sum(member.cpu_times()[:2]) for member in tree}
                memory = [member.memory_info().rss for member in tree]
                peak, python_peak = max(peak, sum(memory)), max(python_peak, memory[0])
                disk.append(psutil.disk_usage(str(log.parent)).used)
                if trace:
                    sizes = (size / 1e9 for size in (sum(memory), memory[0], disk[-1] - disk[0]))
                    with trace.open("a") as readings:
                        print(began, time.time(), sum(cpu.values()), *sizes, sep=",", file=readings)
                if until and re.search(until, log.read_text()):
                    for member in tree:
                        member.kill()
                    psutil.wait_procs(tree, timeout=10)
                    break
            time.sleep(0.25)
    if not (re.search(until, log.read_text()) if until else process.returncode == 0):
        raise SystemExit(f"{command[0]} failed with exit code {process.returncode}; see {log}")
    wall = time.monotonic() - start
    peaks = {"peak GB": peak, "Python GB": python_peak, "disk GB": max(disk) - disk[0]}
    return {"wall s": wall, "CPU s": sum(cpu.values())} | {name: size / 1e9 for name, size in peaks.items()}


def event_log_settings(folder: Path) -> dict[str, str]:
    folder.mkdir(parents=True, exist_ok=True)
    return {
        "spark.eventLog.enabled": "true",
        "spark.eventLog.dir": folder.as_uri(),
        "spark.eventLog.compress": "false",
    }


def spark_totals(folder: Path) -> dict[str, float]:
    """The number of jobs, and the bytes shuffled and written, from the event logs below `folder`."""
    jobs = shuffled = written = 0
    for file in folder.rglob("*"):
        if file.is_file() and not file.name.startswith("."):
            with file.open() as events:
                for line in events:
                    jobs += line.startswith('{"Event":"SparkListenerJobStart"')
                    if line.startswith('{"Event":"SparkListenerTaskEnd"') and '"Task Metrics"' in line:
                        metrics = json.loads(line)["Task Metrics"]
                        shuffled += metrics["Shuffle Write Metrics"]["Shuffle Bytes Written"]
                        written += metrics["Output Metrics"]["Bytes Written"]
    return {"Spark jobs": jobs, "shuffle GB": shuffled / 1e9, "written GB": written / 1e9}
