"""An Airflow 3 DAG: one task per stage, with a sensor that waits for the review's answers.

Exit code 3 means that answers are awaited. The sensor asks again every hour and holds no worker in between.
The closing `run` adds population_weight to linked/. Change the three paths below to your own.
"""

import datetime

from airflow.providers.standard.operators.bash import BashOperator
from airflow.providers.standard.sensors.bash import BashSensor
from airflow.sdk import DAG, chain

AWAITING_REVIEW = 3
CONFIG = "/etc/undercount/census.yaml"
OUT = "hdfs:///census/{{ dag_run.run_after.year }}"
JOBS = "/opt/undercount/jobs"


def command(stage: str) -> str:
    return f"spark-submit {JOBS}/{stage}.py {CONFIG} --out {OUT} --log-format json"


def task(stage: str) -> BashOperator:
    return BashOperator(task_id=stage, bash_command=command(stage))


with DAG(
    "undercount",
    start_date=datetime.datetime(2026, 1, 1),
    schedule="@yearly",
    catchup=False,
    max_active_runs=1,
) as dag:
    review = BashSensor(
        task_id="review",
        bash_command=command("review"),
        retry_exit_code=AWAITING_REVIEW,
        mode="reschedule",
        poke_interval=datetime.timedelta(hours=1),
        timeout=datetime.timedelta(days=60),
    )
    chain(
        task("prepare"), task("link"), review, *map(task, ("weight", "tabulate", "estimate", "report", "run"))
    )
