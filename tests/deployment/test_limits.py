"""A whole run with as many registers, list fields and rules as a configuration may have, on every engine."""

import subprocess

import pandas as pd
import pytest

import undercount
from tests.deployment.conftest import UNDERCOUNT, clean_environment
from tests.limits.depths import deepest_requests, too_deep
from tests.limits.widest import write_case
from undercount.engines.connect import connected
from undercount.engines.sail import sail_server

pytestmark = pytest.mark.slow


def links(out):
    ids = pd.read_parquet(out / "linked").query("not adjustment").filter(regex=r"^r\d_id$")
    return ids.sort_values(list(ids), ignore_index=True)


@pytest.fixture(scope="module")
def widest(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("widest"))


@pytest.fixture(scope="module")
def finished():
    """The folders of the engines so far. Each test can run alone, and compares with those before it."""
    return []


def check(out, finished):
    # An id is the register's position and the person's number.
    people = links(out).apply(lambda ids: ids.str.extract(r"-(\d+)", expand=False))
    assert people.shape[1] == 8
    assert (people.nunique(axis=1) == 1).all()
    # The second register keeps the duplicates that lack a number, and each of those needs a row of its own.
    rows = people.bfill(axis=1).iloc[:, 0].value_counts()
    assert (rows <= people["r1_id"].value_counts().reindex(rows.index, fill_value=1)).all()
    for other in finished:
        assert links(out).equals(links(other))
        for name in ("review/tasks.csv", "audit/tasks.csv", "table.csv"):
            assert (out / name).read_text() == (other / name).read_text()
    finished.append(out)


def run_with(setting, config, out):
    command = [*UNDERCOUNT, "run", config, "--out", out, "--set", setting]
    done = subprocess.run(command, env=clean_environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]


def test_on_sail(widest, finished, tmp_path):
    with sail_server({}, None) as address, connected(address) as spark, deepest_requests(spark) as depths:
        undercount.run(widest, tmp_path, spark=spark)

    check(tmp_path, finished)
    assert too_deep(depths) == {}


def test_on_classic_spark(widest, finished, tmp_path):
    run_with("engine=spark", widest, tmp_path)
    check(tmp_path, finished)


def test_on_spark_connect(widest, finished, tmp_path):
    run_with("spark.remote=local[2]", widest, tmp_path)
    check(tmp_path, finished)
