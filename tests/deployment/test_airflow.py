"""Runs the DAG in Airflow, which has an environment of its own, through spark-submit on this machine."""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pyspark
import pytest
import yaml

from tests.deployment.conftest import ROOT, clean_environment, succeed
from tests.people import NAMES, PEOPLE, write_case

pytestmark = pytest.mark.slow

AIRFLOW = Path(os.environ.get("AIRFLOW", ROOT / ".venv-airflow/bin/airflow"))
PROPERTIES = """
spark.master local[2]
spark.driver.host 127.0.0.1
spark.driver.bindAddress 127.0.0.1
spark.ui.enabled false
spark.driver.extraJavaOptions -XX:TieredStopAtLevel=1
"""


def await_line(log, text, dag_run):
    while text not in log.read_text():
        assert dag_run.poll() is None, log.read_text()[-3000:]
        time.sleep(0.5)


def test_the_dag_outlasts_a_changed_source_a_refused_answers_file_and_a_second_look(tmp_path):
    if not AIRFLOW.exists():
        pytest.skip("`make test-airflow` installs Airflow")
    config, out, log = write_case(tmp_path / "case", NAMES[:2]), tmp_path / "out", tmp_path / "airflow.log"
    settings = yaml.safe_load(config.read_text()) | {"review": {"size": 250, "answers": "answers/*.csv"}}
    settings["accept"] = ["overcoverage"]
    config.write_text(yaml.safe_dump(settings, sort_keys=False))
    (answers := config.parent / "answers").mkdir()
    (tmp_path / "spark.conf").write_text(PROPERTIES)
    (dags := tmp_path / "dags").mkdir()
    (dags / "dag.py").symlink_to(ROOT / "jobs/airflow_dag.py")
    variables = {
        "AIRFLOW_HOME": tmp_path,
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "SPARK_HOME": Path(pyspark.__file__).parent,
        "UNDERCOUNT_HOME": ROOT,
        "UNDERCOUNT_PYTHON": sys.executable,
        "UNDERCOUNT_PROPERTIES": tmp_path / "spark.conf",
        "UNDERCOUNT_CONFIG": config,
        "UNDERCOUNT_OUT": out,
        "UNDERCOUNT_PAUSE_SECONDS": 2,
    }
    environment = clean_environment(**{name: str(value) for name, value in variables.items()})
    succeed([AIRFLOW, "db", "migrate"], env=environment)
    registers = [pd.read_csv(config.parent / f"{n}.csv", dtype=str) for n in (0, 1)]
    person = pd.concat(registers).set_index("record id")["person"]

    def answer(name, file=None, overlooked=0):
        tasks = pd.read_csv(out / f"review/{name}.csv", dtype=str)
        same = tasks["record_id"].map(person) == tasks["candidate_id"].map(person)
        tasks.assign(match=(same & (same.cumsum() > overlooked)) * 1).to_csv(tmp_path / "new", index=False)
        (tmp_path / "new").replace(answers / (file or f"{tasks['review_id'][0]}.csv"))

    with log.open("w") as output:
        dag_run = subprocess.Popen(
            [AIRFLOW, "dags", "test", "undercount"], env=environment, stdout=output, stderr=output
        )
    try:
        await_line(log, "review.html", dag_run)
        registers[1][:100].to_csv(config.parent / "1.csv", index=False)
        (answers / "all.csv").write_text("not,the,tasks\n1,2,3\n")
        await_line(log, '"exit_code": 2', dag_run)
        answer("tasks", "all.csv", overlooked=8)
        await_line(log, "Waiting for the review's second look", dag_run)
        assert not (out / "publishable.csv").exists()
        deadline = time.monotonic() + 900
        while dag_run.poll() is None and time.monotonic() < deadline:
            with contextlib.suppress(FileNotFoundError):
                answer("second_look")
            time.sleep(1)
        assert dag_run.poll() == 0, log.read_text()[-3000:]
    finally:
        dag_run.kill()

    manifest, result = (json.loads((out / name).read_text()) for name in ("manifest.json", "estimate.json"))
    assert (manifest["status"], manifest["rows"][1]["records"]) == ("complete", len(registers[1]))
    assert (out / "publishable.csv").exists()
    assert abs(result["estimate"] - PEOPLE) < 3 * result["se"]
    assert "population_weight" in pd.read_parquet(out / "linked")
