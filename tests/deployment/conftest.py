"""These tests start whole processes, all bound to loopback."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.people import write_case

ROOT = Path(__file__).parents[2]
UNDERCOUNT = [sys.executable, "-m", "undercount"]


def clean_environment(**changes):
    """Without what would tie a child to this process's own Spark."""
    kept = {
        name: value for name, value in os.environ.items() if not name.startswith(("PYSPARK", "SPARK_CONNECT"))
    }
    return kept | {"SPARK_LOCAL_IP": "127.0.0.1"} | changes


def run(command, **arguments):
    arguments.setdefault("env", clean_environment())
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=900, **arguments)


def succeed(command, **arguments):
    done = run(command, **arguments)
    assert done.returncode == 0, done.stderr[-3000:]
    return done


def outcome(out):
    """What must not depend on how a run was carried out."""
    texts = [(out / name).read_text() for name in ("table.csv", "review/tasks.csv")]
    linked = pd.read_parquet(out / "linked")
    links = linked.sort_values(list(linked), ignore_index=True).to_csv()
    return json.loads((out / "estimate.json").read_text()), *texts, links


@pytest.fixture(scope="session")
def config(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("case"))


@pytest.fixture(scope="session")
def uninterrupted(config):
    succeed([*UNDERCOUNT, "run", config, "--out", config.parent / "out"])
    return outcome(config.parent / "out")


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    succeed([sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT])
    return next(folder.glob("*.whl"))
