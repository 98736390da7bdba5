"""An Airflow 3 DAG: one task per stage, with sensors that wait for people's answers.

Every task goes on from the snapshot that `prepare` first took, so the sources may change during the review.
The first sensor waits for the review and the audit. The second fits the model, as only the figure's standard
error tells whether a second look is worth waiting for. Both ask every hour and hold no worker in between.
The closing `run` adds population_weight to linked/.
There is a publishable.csv only if the run is fit to publish.
Set the variables below in Airflow's environment, or change their defaults.
"""

import datetime
import os
import shlex
import subprocess

from airflow.providers.standard.operators.bash import BashOperator
from airflow.providers.standard.sensors.python import PythonSensor
from airflow.sdk import DAG, chain

AWAITING_ANSWERS = 3
HOME = os.environ.get("UNDERCOUNT_HOME", "/opt/undercount")
PYTHON = os.environ.get("UNDERCOUNT_PYTHON", f"{HOME}/undercount-env/bin/python")
PROPERTIES = os.environ.get("UNDERCOUNT_PROPERTIES", f"{HOME}/conf/spark-cluster.conf")
CONFIG = os.environ.get("UNDERCOUNT_CONFIG", "/etc/undercount/census.yaml")
OUT = os.environ.get("UNDERCOUNT_OUT", "hdfs:///census/{{ dag_run.run_after.year }}")
PAUSE = datetime.timedelta(seconds=int(os.environ.get("UNDERCOUNT_PAUSE_SECONDS", "3600")))


def command(stage: str, *flags: str) -> str:
    submit = ["env", f"PYSPARK_DRIVER_PYTHON={PYTHON}", "spark-submit", "--properties-file", PROPERTIES]
    job = [f"{HOME}/jobs/{stage}.py", CONFIG, "--out", OUT, "--set", "keep_snapshot=true"]
    return shlex.join([*submit, *job, *flags, "--log-format", "json"])


def task(stage: str) -> BashOperator:
    return BashOperator(task_id=stage, bash_command=command(stage))


def has_answers(line: str) -> bool:
    """Any other failure raises, so that Airflow tries again. BashSensor would give up for good."""
    done = subprocess.run(shlex.split(line), check=False)
    if done.returncode != AWAITING_ANSWERS:
        done.check_returncode()
    return done.returncode == 0


def sensor(name: str, line: str) -> PythonSensor:
    return PythonSensor(
        task_id=name,
        python_callable=has_answers,
        op_args=[line],
        mode="reschedule",
        poke_interval=PAUSE,
        timeout=datetime.timedelta(days=60),
        # Three days in which to mend a cluster, or an answers file that was refused.
        retries=72,
        retry_delay=PAUSE,
    )


with DAG(
    "undercount",
    start_date=datetime.datetime(2026, 1, 1),
    schedule="@yearly",
    catchup=False,
    max_active_runs=1,
    default_args={"retries": 2, "retry_delay": PAUSE / 6},
) as dag:
    review = sensor("review", command("review"))
    second_looks = sensor("second_looks", command("run", "--figure-only"))
    later = map(task, ("weight", "tabulate", "estimate", "report", "run"))
    chain(task("prepare"), task("link"), review, second_looks, *later)
