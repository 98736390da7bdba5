"""spark-submit of the built wheel to a standalone master with two workers."""

import contextlib
import json
import secrets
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
SHIPPED = ROOT / "conf/spark-cluster.conf"
PROTECTION = """
from pyspark.sql import SparkSession
spark = SparkSession.builder.config("spark.sql.catalogImplementation", "in-memory").getOrCreate()
security = spark._jvm.org.apache.spark.SparkEnv.get().securityManager()
disk = security.getIOEncryptionKey().isDefined()
shuffled = spark.range(1000).selectExpr("id % 7").distinct().count()
print("in force:", security.isAuthenticationEnabled(), security.isEncryptionEnabled(), disk, shuffled)
"""
TOO_LARGE_A_BROADCAST = """
from undercount.engines.failures import spark_reason
from undercount.engines.session import start_spark
spark = start_spark({"spark.driver.memory": "512m"})
keys = spark.range(6_000_000).selectExpr("xxhash64(id) AS id").hint("broadcast")
try:
    spark.range(10).join(keys, "id").count()
except Exception as error:
    print(spark_reason(error))
"""
# The second task fails once. If it `spoils`, it first deletes the first one's file, as a lost task can.
# If it `lags`, Spark's own account of its jobs is behind when the write ends.
SPOILING = """
import shutil, sys, time
from pathlib import Path
from pyspark import TaskContext
from pyspark.java_gateway import ensure_callback_server_started
from pyspark.sql.functions import udf
from undercount.engines.backends import Classic
from undercount.engines.failures import SpoiledWriteError
from undercount.engines.session import start_spark
from undercount.storage.base import LocalStorage
spark = start_spark({"spark.master": "local[1,2]", "spark.driver.memory": "1g"}, small=True)
class Slow:
    class Java:
        implements = ["org.apache.spark.scheduler.SparkListenerInterface"]
    def onJobStart(self, event):
        time.sleep(5)
    def __getattr__(self, name):
        if not name.startswith("on"):
            raise AttributeError(name)
        return lambda event: None
for spoils, lags in ((False, False), (True, False), (True, True)):
    folder = Path(sys.argv[1], f"{spoils}-{lags}")
    if lags:
        ensure_callback_server_started(spark.sparkContext._gateway)
        spark._jsc.sc().listenerBus().addToStatusQueue(Slow())
    def checked(number):
        if number == 5 and not TaskContext.get().attemptNumber():
            if spoils:
                shutil.rmtree(next(folder.glob("_temporary/0/task_*")))
            raise OSError
        return number
    rows = spark.range(0, 10, 1, 2).select(udf(checked, "long")("id").alias("id"))
    try:
        print("stored", Classic(spark).store(rows, str(folder), LocalStorage()).count())
    except SpoiledWriteError:
        print("refused", spark.read.parquet(str(folder)).count())
"""


def end(process):
    for member in [*process.children(recursive=True), process]:
        with contextlib.suppress(psutil.NoSuchProcess):
            member.kill()
    process.wait()


@pytest.fixture(scope="module")
def properties(tmp_path_factory):
    """The shipped ones, with the secret that a standalone cluster needs, at the size of this machine."""
    own = {
        "spark.authenticate.secret": secrets.token_hex(16),
        "spark.driver.memory": "1g",
        "spark.executor.memory": "1g",
        "spark.executor.cores": 1,
    }
    file = tmp_path_factory.mktemp("conf") / "spark-defaults.conf"
    file.write_text(SHIPPED.read_text() + "".join(f"{key} {value}\n" for key, value in own.items()))
    return file


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, properties):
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
            options = [
                "--host",
                "127.0.0.1",
                "--webui-port",
                "0",
                "--properties-file",
                properties,
                *arguments,
            ]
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
    cluster, properties, wheel, config, uninterrupted, tmp_path, kill_executor
):
    url, workers = cluster
    site, out = tmp_path / "site", tmp_path / "out"
    succeed([sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", site, wheel])
    settings = {
        "spark.driver.host": "127.0.0.1",
        # Executors must need no Python.
        "spark.pyspark.python": "/bin/false",
        "spark.pyspark.driver.python": sys.executable,
        "spark.executor.extraJavaOptions": "-XX:TieredStopAtLevel=1",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1",
    }
    command = [SPARK / "bin/spark-submit", "--master", url, *(f"--conf={k}={v}" for k, v in settings.items())]
    command += [
        "--properties-file",
        properties,
        ROOT / "jobs/run.py",
        config,
        "--out",
        out,
        "--log-format",
        "json",
    ]
    # Too late: Java is running by then.
    command += ["--set", "spark.driver.memory=5g"]
    environment = clean_environment(SPARK_HOME=str(SPARK), PYTHONPATH=str(site))
    lines = []
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, env=environment, cwd=tmp_path
    ) as driver:
        for line in driver.stdout:
            lines.append(line)
            if kill_executor and "scoring about" in line:
                workers[0].children()[0].kill()
                kill_executor = False
                lines.append("killed")
    assert driver.returncode == 0, "".join(lines)[-3000:]
    assert ("killed" in lines) == any("Lost executor" in line for line in lines)
    assert any("spark.driver.memory has no effect" in line for line in lines)
    assert outcome(out) == uninterrupted
    assert json.loads((out / "manifest.json").read_text())["status"] == "complete"


def test_the_shipped_properties_are_in_force(cluster, properties, tmp_path):
    (job := tmp_path / "job.py").write_text(PROTECTION)
    command = [SPARK / "bin/spark-submit", "--master", cluster[0], "--properties-file", properties]
    command += [
        "--conf=spark.driver.host=127.0.0.1",
        f"--conf=spark.pyspark.driver.python={sys.executable}",
        job,
    ]
    done = succeed(command, env=clean_environment(SPARK_HOME=str(SPARK)))
    assert "in force: True True True 7" in done.stdout


def test_executors_log_no_value_of_a_row_that_fails(cluster, properties, tmp_path, tmp_path_factory):
    failure = "a function with no safe twin"
    on_cluster = [
        "--set",
        f"spark={{master: '{cluster[0]}', spark.driver.host: 127.0.0.1, spark.ui.enabled: false}}",
    ]
    environment = clean_environment(SPARK_CONF_DIR=str(properties.parent))
    done = run([*UNDERCOUNT, *privacy.case(tmp_path, failure), *on_cluster], env=environment, cwd=tmp_path)
    logs = list(tmp_path_factory.getbasetemp().glob("cluster0/*/app-*/*/stderr"))
    assert (done.returncode, bool(logs)) == (2, True)
    privacy.check_failure(
        tmp_path, failure, done.stderr + "".join(log.read_text() for log in logs).replace("\tat ", "")
    )


def test_a_write_that_succeeds_without_some_of_its_rows_is_refused(tmp_path):
    done = succeed([sys.executable, "-c", SPOILING, tmp_path])
    assert done.stdout.splitlines() == ["stored 10", "refused 5", "refused 5"]


def test_a_driver_that_is_too_small_for_a_broadcast_is_named():
    said = succeed([sys.executable, "-c", TOO_LARGE_A_BROADCAST]).stdout
    assert said.splitlines()[-1] == "Spark's driver ran out of memory; raise spark.driver.memory"
