"""Starts Sail, in a process of its own: one that runs out of memory must leave the run alive to say so."""

import contextlib
import importlib.util
import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator, Mapping
from importlib.metadata import version

from undercount.engines.machine import memory_bytes
from undercount.engines.storage_arrow import s3_environment
from undercount.errors import InputError, UndercountError

# Sail counts what its joins, sorts and groups hold, and not the batches between them.
_POOL_SHARE = 0.5
_NEWEST_PYSPARK = (4, 2)
# It ends when its input does, and so with the run, however that ends.
_SERVER = """
import os, sys
from pysail.spark import SparkConnectServer
server = SparkConnectServer("127.0.0.1", 0)
server.start()
print(server.listening_address[1], flush=True)
sys.stdin.read()
os._exit(0)
"""


def check_installed() -> None:
    if importlib.util.find_spec("pysail") is None:
        raise InputError("engine: sail is not installed; install undercount with its extra `sail`")
    if tuple(map(int, (found := version("pyspark")).split(".")[:2])) > _NEWEST_PYSPARK:
        raise InputError(f"engine: sail refuses PySpark {found}; the extra `sail` installs one that suits it")


@contextlib.contextmanager
def sail_server(settings: Mapping[str, str], scratch: str | None) -> Iterator[str]:
    """Gives its address. `SAIL_` variables in the environment go before ours."""
    check_installed()
    given = settings.get("spark.driver.memory")
    variables = {
        "SAIL_RUNTIME__MEMORY_POOL__TYPE": "greedy",
        "SAIL_RUNTIME__MEMORY_POOL__GREEDY__MAX_SIZE": str(
            _bytes(given) if given else int(memory_bytes() * _POOL_SHARE)
        ),
        # A review or a slow model may leave the session idle.
        "SAIL_SPARK__SESSION_TIMEOUT_SECS": str(7 * 86_400),
    }
    if scratch:
        os.makedirs(scratch, exist_ok=True)
        variables["SAIL_RUNTIME__TEMPORARY_FILES__PATHS"] = json.dumps([scratch])
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _SERVER],
        env=variables | dict(os.environ) | s3_environment(settings),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        # What it logs of a failed query can quote a row.
        stderr=subprocess.DEVNULL,
        text=True,
    ) as process:
        try:
            assert process.stdout
            if not (port := process.stdout.readline().strip()).isdigit():
                raise UndercountError("Sail did not start; check any SAIL_ variables in the environment")
            yield f"sc://127.0.0.1:{port}"
        finally:
            process.kill()


def _bytes(size: str) -> int:
    if not (found := re.fullmatch(r"(\d+)([kmgt]?)b?", size.strip().lower())):
        raise InputError(f"spark.driver.memory: write a size such as 512m or 8g, not {size!r}")
    return int(found[1]) << 10 * " kmgt".index(found[2] or "m")
