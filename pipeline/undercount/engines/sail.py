"""Starts Sail, in a process of its own: one that runs out of memory must leave the run alive to say so."""

import contextlib
import importlib.util
import json
import logging
import os
import re
import subprocess
import sys
from collections.abc import Iterator, Mapping
from importlib.metadata import version

from undercount.engines import sail_process
from undercount.engines.session import environment, memory_bytes
from undercount.errors import InputError, UndercountError
from undercount.storage.permissions import make_folders
from undercount.storage.store_settings import s3_environment

logger = logging.getLogger(__name__)

# Sail counts what its joins, sorts and groups hold, and not the batches between them.
_POOL_SHARE = 0.5
_NEWEST_PYSPARK = (4, 2)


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
        make_folders(scratch)
        variables["SAIL_RUNTIME__TEMPORARY_FILES__PATHS"] = json.dumps([scratch])
    with subprocess.Popen(
        [sys.executable, "-P", sail_process.__file__],
        env=variables | dict(os.environ) | s3_environment(settings),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        # What it logs of a failed query can quote a row.
        stderr=subprocess.DEVNULL,
        text=True,
        # Out of Ctrl-C's reach: the run's tidying up would keep retrying a server that is gone.
        start_new_session=True,
    ) as process:
        try:
            assert process.stdout
            host, _, number = process.stdout.readline().strip().partition(":")
            if not number.isdigit():
                raise UndercountError("Sail did not start; check any SAIL_ variables in the environment")
            # In its other modes, Sail opens further ports for its workers.
            if host == sail_process.LOOPBACK or os.environ.get("SAIL_MODE", "local") != "local":
                logger.warning(
                    "Sail's ports cannot be closed here: while it runs, other users of this machine can read "
                    "your files through it. On a shared machine, use `engine: spark`"
                )
            # gRPC would send even this to a web proxy that the environment names.
            direct = os.environ.get("no_grpc_proxy") or os.environ.get("no_proxy")  # noqa: SIM112
            with environment({"no_grpc_proxy": ",".join(filter(None, [direct, host, number]))}):
                yield f"sc://{host}:{number}"
        finally:
            process.kill()


def _bytes(size: str) -> int:
    if not (found := re.fullmatch(r"(\d+)([kmgt]?)b?", size.strip().lower())):
        raise InputError(f"spark.driver.memory: write a size such as 512m or 8g, not {size!r}")
    return int(found[1]) << 10 * " kmgt".index(found[2] or "m")
