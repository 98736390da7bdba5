"""A whole run on generated registers, whose true population is known."""

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING

import yaml

from undercount.config import load_config
from undercount.config.loading import Overrides
from undercount.errors import InputError
from undercount.files.paths import is_remote, local_path
from undercount.runs.opening import open_run
from undercount.runs.result import RunResult
from undercount.runs.runner import execute

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

logger = logging.getLogger(__name__)

DEMO_PEOPLE = 30_000
# For each resident, those who have died or left and may still be on a register.
_DEPARTED = 0.04
_BYTES_PER_PERSON = 140
_CONFIG = Path(__file__).with_name("demo.yaml")


def demo(
    out: str | os.PathLike[str] = "undercount-demo",
    *,
    people: int = DEMO_PEOPLE,
    overrides: Overrides = (),
    spark: "SparkSession | None" = None,
) -> RunResult:
    """Generates three registers of `people` residents under `out`, with a configuration, and runs them.

    The registers also hold people who have left, whom an audit takes out. All answers are simulated.

    >>> result = undercount.demo("demo", people=2000)
    >>> abs(result.estimate - 2000) < 3 * result.se
    True
    """
    from undercount.simulation.generator import REGISTERS, generate_register

    if is_remote(os.fspath(out)) or people < 1_000:
        raise InputError("the demo needs a local folder, and at least 1,000 people")
    inputs = Path(local_path(os.fspath(out)), f"demo-{people}")
    settings = yaml.safe_load(_CONFIG.read_text())
    for register in settings["registers"]:
        register["path"] = inputs / register["path"]
    with open_run(load_config(settings, overrides), out, spark, None) as run:
        # Registers that were made for other settings may lack a column.
        if not (copy := inputs / "demo.yaml").exists() or copy.read_text() != _CONFIG.read_text():
            logger.info("Generating three registers of a population of %s", f"{people:,}")
            run.engine.input_bytes = people * _BYTES_PER_PERSON
            for model in REGISTERS:
                register = generate_register(
                    run.engine.spark, people, model, departed=round(_DEPARTED * people)
                )
                target = run.engine.backend.target(str(inputs / model.name))
                register.write.csv(target, mode="overwrite", header=True)
            copy.write_text(_CONFIG.read_text())
        return execute(run, first="prepare", last="report")
