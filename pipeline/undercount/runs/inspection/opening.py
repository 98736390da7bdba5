"""Opens a run folder when there is no configuration to say how it is reached."""

import contextlib
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

from undercount.config import Config
from undercount.config.loading import Overrides, apply_overrides, validated
from undercount.engines.engine import Engine
from undercount.engines.failures import explained
from undercount.errors import InputError
from undercount.runs.folder.stored_run import StoredRun

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

# A configuration needs these, and an engine reads none of them.
_UNUSED = {"registers": [{"name": "a", "id": "id"}, {"name": "b", "id": "id"}], "fields": {"name": "name"}}


def access_settings(overrides: Overrides) -> Config:
    """With `engine: sail`, the default here, a remote store is reached without Java and nothing starts."""
    given: dict[str, object] = {}
    apply_overrides(given, overrides, "--set")
    if others := sorted(given.keys() - {"engine", "spark"}):
        raise InputError(f"--set {others[0]}: a finished run takes only `engine` and `spark` settings")
    config = validated(Config, _UNUSED | given, "--set")
    if "engine" not in given and "spark.remote" not in config.spark:
        config.engine = "sail"
    return config


@contextlib.contextmanager
def opened(
    folder: str | os.PathLike[str], settings: Config, spark: "SparkSession | None", doing: str
) -> Iterator[tuple[StoredRun, Engine]]:
    root = os.fspath(folder)
    try:
        with contextlib.closing(Engine(settings, spark)) as engine:
            yield StoredRun(root, engine), engine
    except Exception as error:
        if (clear := explained(error, doing, root)) is error:
            raise
        raise clear from None
