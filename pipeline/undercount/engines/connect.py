"""Sessions through Spark Connect: with a server at an address, or with one of our own."""

import atexit
import contextlib
import os
import secrets
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, cast

from pyspark import SparkContext, __version__
from pyspark.sql import SparkSession

from undercount.config.secrets import redact
from undercount.engines.failures import spark_reason
from undercount.engines.session import environment, start_spark
from undercount.engines.spark_logs import QuietLogs
from undercount.errors import InputError, UndercountError

_PLUGIN = "org.apache.spark.sql.connect.SparkConnectPlugin"
_FIRST_TRIES = 4
_with_own_server: "weakref.WeakSet[Any]" = weakref.WeakSet()


def column_functions(*, connect: bool) -> contextlib.AbstractContextManager[None]:
    """PySpark makes its columns for one kind of session, and goes by this variable."""
    return environment({"SPARK_CONNECT_MODE_ENABLED": "1" if connect else None})


def check_client() -> None:
    if int(__version__.split(".")[0]) < 4:
        raise InputError(f"Spark Connect and Sail need PySpark 4 or later, not {__version__}")
    try:
        import pyspark.sql.connect.session  # noqa: F401
    except ImportError:
        raise InputError("Spark Connect needs its client: install undercount's extra `connect`") from None


@contextlib.contextmanager
def connected(address: str, *, patient: bool = True) -> Iterator[SparkSession]:
    """A new session. Once the server has answered, a `patient` client waits out its restarts.

    That is for every server but one that the run has started itself.
    """
    check_client()
    from pyspark.sql.connect.client.retries import DefaultPolicy
    from pyspark.sql.connect.session import SparkSession as ConnectSession

    with column_functions(connect=True):
        try:
            spark = ConnectSession(address)
        except Exception:
            raise InputError(f"spark.remote: {redact(address)} is no sc:// address, nor local[n]") from None
        usual = spark.client.get_retry_policies()
        # By default it would try a wrong address for ten minutes.
        spark.client.set_retry_policies([DefaultPolicy(max_retries=_FIRST_TRIES)])
        try:
            try:
                spark.version  # noqa: B018
            except Exception as error:
                spark.release_session_on_close = False
                reason = spark_reason(error) or type(error).__name__
                raise UndercountError(f"cannot use Spark Connect at {redact(address)}: {reason}") from None
            if patient:
                spark.client.set_retry_policies(usual)
            else:
                _with_own_server.add(spark)
            yield cast(SparkSession, spark)
        finally:
            spark.client.set_retry_policies([DefaultPolicy(max_retries=0)])
            spark.stop()


def has_own_server(spark: SparkSession) -> bool:
    """Whether the run started it, and so with the configuration's settings."""
    return spark in _with_own_server


def usual_session() -> SparkSession:
    """For a command that has no configuration: at `SPARK_REMOTE`, if that is set."""
    if not (address := os.environ.get("SPARK_REMOTE")):
        return start_spark()
    atexit.register((stack := contextlib.ExitStack()).close)
    if address.startswith("local"):
        address = stack.enter_context(local_server(address, {}, log=None, scratch=None, small=False))
    return stack.enter_context(connected(address))


@contextlib.contextmanager
def local_server(
    master: str, settings: Mapping[str, str], *, log: Path | None, scratch: str | None, small: bool
) -> Iterator[str]:
    """Starts Spark with its Connect service, on loopback and behind a token, and gives the address."""
    check_client()
    if SparkContext._active_spark_context is not None:
        raise InputError(f"spark.remote: {master} needs a Spark of its own, but this process has one already")
    token = secrets.token_hex(16)
    own = {key: value for key, value in settings.items() if key != "spark.remote"} | {
        "spark.master": master,
        "spark.plugins": ",".join(filter(None, [settings.get("spark.plugins"), _PLUGIN])),
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": "0",
        "spark.connect.authenticate.token": token,
    }
    with environment({"SPARK_REMOTE": None}), column_functions(connect=False):
        spark = start_spark(own, log=log, scratch=scratch, small=small)
    QuietLogs(spark)
    try:
        yield f"sc://localhost:{service_port(spark)}/;token={token}"
    finally:
        spark.stop()


def service_port(spark: SparkSession) -> int:
    services = cast(Any, spark._jvm).org.apache.spark.sql.connect.service
    return getattr(getattr(services, "SparkConnectService$"), "MODULE$").localPort()
