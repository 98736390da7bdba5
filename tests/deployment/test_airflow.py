import runpy
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

JOBS = Path(__file__).parents[2] / "jobs"


def test_the_dag_loads_and_waits_on_the_review():
    pytest.importorskip("airflow", reason="`make test-airflow` installs Airflow")
    dag = runpy.run_path(str(JOBS / "airflow_dag.py"))["dag"]
    dag.validate()
    stages = [task.task_id for task in dag.topological_sort()]
    assert stages == ["prepare", "link", "review", "weight", "tabulate", "estimate", "report", "run"]
    assert all((JOBS / f"{stage}.py").is_file() for stage in stages)
    assert (dag.get_task("review").retry_exit_code, dag.get_task("review").mode) == (3, "reschedule")
