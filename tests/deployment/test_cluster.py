"""spark-submit of the built wheel to a standalone master with two workers."""

import contextlib
import json
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pyspark
import pytest

from tests.deployment.conftest import ROOT, UNDERCOUNT, clean_environment, outcome, run, succeed
from tests.runs import test_privacy as privacy
from tests.servers import free_port

pytestmark = pytest.mark.slow

SPARK = Path(pyspark.__file__).parent


def end(process):
    for member in [*process.children(recursive=True), process]:
        with contextlib.suppress(psutil.NoSuchProcess):
            member.kill()
    process.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The master's URL, and the workers' processes."""
    folder, port = tmp_path_factory.mktemp("cluster"), free_port()
    url = f"spark://127.0.0.1:{port}"
    environment = clean_environment(
        SPARK_HOME=str(SPARK), SPARK_MASTER_OPTS="-Dspark.master.rest.enabled=false"
    )
    with contextlib.ExitStack() as stack:

        def start(role, *arguments):
            command = [SPARK / "bin/spark-class", f"org.apache.spark.deploy.{role.lower()}.{role}"]
            log = stack.enter_context((folder / f"{role}-{time.monotonic_ns()}.log").open("w"))
            options = ["--host", "127.0.0.1", "--webui-port", "0", *arguments]
            process = psutil.Popen(list(map(str, command + options)), stdout=log, stderr=log, env=environment)
            stack.callback(end, process)
            return process

        start("Master", "--port", port)
        yield (
            url,
            [
                start("Worker", "--cores", 1, "--memory", "2g", "--work-dir", folder / str(n), url)
                for n in range(2)
            ],
        )


@pytest.mark.parametrize("kill_executor", [False, True])
def test_the_cluster_gives_the_local_runs_result(
    cluster, wheel, config, uninterrupted, tmp_path, kill_executor
):
    url, workers = cluster
    site, out = tmp_path / "site", tmp_path / "out"
    succeed([sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", site, wheel])
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
        # Executors must need no Python.
        "spark.pyspark.python": "/bin/false",
        "spark.pyspark.driver.python": sys.executable,
        "spark.executor.extraJavaOptions": "-XX:TieredStopAtLevel=1",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1",
    }
    command = [SPARK / "bin/spark-submit", "--master", url, *(f"--conf={k}={v}" for k, v in settings.items())]
    command += [ROOT / "jobs/run.py", config, "--out", out, "--log-format", "json"]
    environment = clean_environment(SPARK_HOME=str(SPARK), PYTHONPATH=str(site))
    lines = []
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, env=environment
    ) as driver:
        for line in driver.stdout:
            lines.append(line)
            if kill_executor and "scoring about" in line:
                workers[0].children()[0].kill()
                kill_executor = False
                lines.append("killed")
    assert driver.returncode == 0, "".join(lines)[-3000:]
    assert ("killed" in lines) == any("Lost executor" in line for line in lines)
    assert outcome(out) == uninterrupted
    assert json.loads((out / "manifest.json").read_text())["status"] == "complete"


def test_executors_log_no_value_of_a_row_that_fails(cluster, tmp_path, tmp_path_factory):
    failure = "a function with no safe twin"
    on_cluster = [
        "--set",
        f"spark={{master: '{cluster[0]}', spark.driver.host: 127.0.0.1, spark.ui.enabled: false}}",
    ]
    done = run([*UNDERCOUNT, *privacy.case(tmp_path, failure), *on_cluster])
    logs = list(tmp_path_factory.getbasetemp().glob("cluster0/*/app-*/*/stderr"))
    assert (done.returncode, bool(logs)) == (2, True)
    privacy.check_failure(
        tmp_path, failure, done.stderr + "".join(log.read_text() for log in logs).replace("\tat ", "")
    )
