"""The driver's loggers while a run lasts. tests/platforms searches the logs of a real cluster."""

import logging

import pytest

from undercount.engines.spark_logs import QuietLogs
from undercount.runs.opening import logging_to

TASKS, SCHEDULER = (f"org.apache.spark.scheduler.{name}" for name in ("TaskSetManager", "TaskSchedulerImpl"))


@pytest.mark.engines("spark")
def test_loggers_that_the_cluster_names_are_turned_down_and_put_back(spark):
    log4j, named = spark._jvm.org.apache.logging.log4j, "org.apache.spark.scheduler"

    def levels():
        return [log4j.LogManager.getLogger(name).getLevel().name() for name in (TASKS, SCHEDULER, "other")]

    before = levels()
    log4j.core.config.Configurator.setLevel(named, log4j.Level.INFO)
    try:
        quiet = QuietLogs(spark)
        during = levels()
        quiet.restore()
        after = levels()
    finally:
        context = log4j.LogManager.getContext(False)
        context.getConfiguration().removeLogger(named)
        context.updateLoggers()
    assert during == ["OFF", "WARN", "OFF"]
    assert after == ["INFO", "INFO", before[-1]]


@pytest.mark.engines("spark")
def test_a_caller_that_logs_everything_gets_nothing_from_java_into_the_runs_log(spark, tmp_path, caplog):
    with caplog.at_level(logging.DEBUG), logging_to(file := tmp_path / "run.log"):
        logging.getLogger("py4j").addHandler(caplog.handler)
        spark._jvm.java.util.Objects.toString("Zqxw-secret")
        logging.getLogger("py4j").warning("kept")
    assert "Zqxw" in caplog.text
    assert ("Zqxw" in file.read_text(), "kept" in file.read_text()) == (False, True)
