"""Registers, answers and the run folder on S3: through Hadoop, and from a client that has none."""

import contextlib
import json
import subprocess
import sys
import time

import pytest
import yaml

from tests.deployment.conftest import UNDERCOUNT, clean_environment, outcome, run, succeed
from tests.object_store import BUCKET, JARS, SECRET, Store
from tests.people import BORN, FIRST, LAST, POSTCODE, settings
from tests.runs.reviewer import fill_in
from tests.servers import connect_server
from undercount.runs.task import STAGES

pytestmark = pytest.mark.slow

S3A = "spark.hadoop.fs.s3a."
# The session has used a bucket of this name in its own store, so Hadoop holds a client for it.
CALLER = """
import json, sys, undercount
from pyspark.sql import SparkSession
from undercount.engines.session import start_spark
own, config, out, address = json.loads(sys.argv[1]), *sys.argv[2:]
spark = SparkSession.builder.remote(address).getOrCreate() if address else start_spark(own, small=True)
def state():
    return spark.read.text("s3a://office/own.txt").collect(), sorted(spark.sql("SET").collect())
before = state()
undercount.run(config, out, spark=spark, stage="prepare")
assert state() == before
"""


@pytest.fixture(params=["sail", "spark"])
def engine(request, store):
    """Its part of the configuration."""
    if request.param == "sail":
        return {"engine": "sail", "spark": store.settings}
    if not JARS:
        pytest.skip("`make test-s3` fetches the jars")
    return {"spark": store.settings | {"spark.jars": ",".join(JARS)}}


@pytest.fixture
def job(engine, store, config, tmp_path):
    """The run folder's prefix, and the commands' arguments. Registers are a file, a folder and a glob."""
    for position, name in enumerate(["in/0.csv", "in/1/part a.csv", "in/2/x.csv"]):
        if not store.names(name):
            store.put(name, (config.parent / f"{position}.csv").read_bytes())
    given = settings() | engine
    for register, path in zip(given["registers"], ["0.csv", "1", "2/*.csv"], strict=True):
        register["path"] = f"s3a://{BUCKET}/in/{path}"
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(given, sort_keys=False))
    yield tmp_path.name, [str(tmp_path / "config.yaml"), "--out", f"s3a://{BUCKET}/{tmp_path.name}"]
    store.fail(0)


@contextlib.contextmanager
def started(arguments, stage):
    command = [*UNDERCOUNT, "run", *arguments, "--log-format", "json"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, env=clean_environment()) as process:
        next(line for line in process.stderr if json.loads(line).get("stage") == stage)
        yield process
        process.kill()


def test_a_run_is_killed_in_every_stage(job, store, uninterrupted, tmp_path):
    prefix, arguments = job
    for stage in STAGES:
        with started(arguments, stage) as process:
            # Stages with Spark are killed once they have personal data in scratch.
            while stage in STAGES[:4] and process.poll() is None:
                if any("/task/" in name for name in store.names(f"{prefix}/work/scratch")):
                    break
                time.sleep(0.1)
        assert json.loads(store.get(f"{prefix}/manifest.json"))["status"] == "running"
    succeed([*UNDERCOUNT, "run", *arguments])
    out = store.download(prefix, tmp_path / "out")
    assert outcome(out) == uninterrupted
    assert not store.names(f"{prefix}/work/scratch") + store.names(f"{prefix}/work/leases")
    assert not any(SECRET.encode() in file.read_bytes() for file in out.rglob("*") if file.is_file())


def test_a_second_run_is_locked_out_and_answers_come_from_the_store(job, store, uninterrupted, tmp_path):
    prefix, arguments = job
    arguments += [
        "--set",
        "review.truth=null",
        "--set",
        f"review.answers=[s3a://{BUCKET}/{prefix}-answers/*.csv]",
    ]
    with started(arguments, "prepare") as first:
        second = run([*UNDERCOUNT, "run", *arguments])
        first.communicate()
    assert (second.returncode, "another run is using" in second.stderr, first.returncode) == (2, True, 3)
    tasks = store.download(f"{prefix}/review", tmp_path / "review") / "tasks.csv"
    answers = fill_in(tasks, dict.fromkeys([FIRST, LAST, BORN, POSTCODE], 1), enough=1.6)
    store.put(f"{prefix}-answers/a.csv", answers.to_csv(index=False).encode())
    succeed([*UNDERCOUNT, "run", *arguments])
    figures = json.loads(store.get(f"{prefix}/estimate.json"))
    assert figures["uncorrected"] == uninterrupted[0]["uncorrected"]
    assert abs(figures["estimate"] - 1500) < 3 * figures["se"]


def test_a_store_that_fails_now_and_then_and_for_a_while(job, store, uninterrupted, tmp_path):
    prefix, arguments = job
    arguments += [f"--set=spark.hadoop.fs.s3a.{key}=3" for key in ("attempts.maximum", "retry.limit")]
    with started(arguments, "link") as process:
        store.fail(1)
        said = [json.loads(line) for line in process.communicate()[1].splitlines()]
    assert process.returncode in (1, 2)
    assert f"s3a://{BUCKET}/" in said[-1]["message"]
    assert "internal error (" not in said[-1]["message"]
    store.fail(0.03)
    succeed([*UNDERCOUNT, "run", *arguments])
    store.fail(0)
    assert outcome(store.download(prefix, tmp_path / "out")) == uninterrupted


def test_every_file_is_encrypted_as_asked_or_none_is_written(job, engine, store):
    prefix, arguments = job
    # Amazon's client sends SSE-KMS only over HTTPS.
    asked = {"server-side-encryption-algorithm": "AES256"}
    done = run([*UNDERCOUNT, "prepare", *arguments, *(f"--set={S3A}{k}={v}" for k, v in asked.items())])
    heads = [store.client.head_object(Bucket=BUCKET, Key=name) for name in store.names(f"{prefix}/")]
    if engine.get("engine") == "sail":
        assert (done.returncode, f"{S3A}server-side-encryption-algorithm" in done.stderr, heads) == (
            2,
            True,
            [],
        )
    else:
        assert (done.returncode, {head.get("ServerSideEncryption") for head in heads}) == (0, {"AES256"})


def test_a_connect_server_that_encrypts_is_refused_before_any_record_is_written(store, config, tmp_path):
    with connect_server(tmp_path, {f"{S3A}encryption.algorithm": "SSE-KMS"}) as address:
        given = [
            f"--set={key}={value}" for key, value in (store.settings | {"spark.remote": address}).items()
        ]
        done = run([*UNDERCOUNT, "prepare", config, "--out", f"s3a://{BUCKET}/{tmp_path.name}", *given])
    assert (done.returncode, f"{S3A}encryption.algorithm" in done.stderr) == (2, True)
    assert not [name for name in store.names(f"{tmp_path.name}/") if name.endswith(".parquet")]


@pytest.mark.parametrize("through_connect", [False, True])
def test_a_callers_session_reaches_the_configurations_store_and_then_its_own(
    store, config, tmp_path, through_connect
):
    if not JARS:
        pytest.skip("`make test-s3` fetches the jars")
    given = settings() | {"spark": store.settings}
    for register in given["registers"]:
        register["path"] = str(config.parent / register["path"])
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(given))
    with contextlib.ExitStack() as stack:
        other = stack.enter_context(contextlib.closing(Store()))
        other.put("own.txt", b"own")
        own = other.settings | {"spark.jars": ",".join(JARS)}
        address = stack.enter_context(connect_server(tmp_path, own)) if through_connect else ""
        arguments = [json.dumps(own), tmp_path / "config.yaml", f"s3a://{BUCKET}/{tmp_path.name}", address]
        succeed([sys.executable, "-c", CALLER, *arguments])
        assert other.names("") == ["own.txt"]
    assert any(name.endswith(".parquet") for name in store.names(f"{tmp_path.name}/work/"))
