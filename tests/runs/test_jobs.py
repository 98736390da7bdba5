"""Each job is planned and compiled, which is most of a small run's time on classic Spark."""

import json
from itertools import combinations

import pytest

import undercount
from undercount.simulation.generator import FIELDS, REGISTERS, generate_register

MOST_JOBS = 60


@pytest.mark.engines("spark")
def test_the_benchmarks_run_takes_at_most_sixty_jobs(spark, tmp_path):
    for model in REGISTERS:
        generate_register(spark, 4_000, model).write.csv(f"{tmp_path}/{model.name}", header=True)
    config = {
        "registers": [
            {"name": each.name, "path": f"{tmp_path}/{each.name}", "id": "id"} for each in REGISTERS
        ],
        "fields": FIELDS,
        "linkage": {"blocking": list(combinations(["first_name", "last_name", "birth_date", "postcode"], 2))},
        "covariates": ["sex"],
        "review": {"truth": "person", "size": 100},
    }
    scheduler = spark.sparkContext._jsc.sc().dagScheduler()
    before = scheduler.numTotalJobs()

    result = undercount.run(config, tmp_path / "out", spark=spark)

    tasks = [each["task"] for each in json.loads((tmp_path / "out/manifest.json").read_text())["stages"]]
    assert result.status == "complete"
    assert "screening for missed links" in tasks
    assert scheduler.numTotalJobs() - before <= MOST_JOBS
