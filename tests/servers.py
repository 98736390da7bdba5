"""Servers that speak Spark Connect, each in a process of its own and on loopback."""

import contextlib
import json
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

_SERVER = """
import json, sys
from pathlib import Path
from undercount.engines.connect import service_port
from undercount.engines.session import start_spark
spark = start_spark(json.loads(sys.argv[1]), log=Path("spark.log"), small=True)
print(service_port(spark), flush=True)
sys.stdin.read()
spark.stop()
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def connect_server(folder, settings=None, wrapper=()):
    """Gives its address. `wrapper` is a command that runs it."""
    settings = {
        "spark.master": "local[2]",
        "spark.driver.memory": "2g",
        "spark.plugins": "org.apache.spark.sql.connect.SparkConnectPlugin",
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": "0",
        "spark.sql.artifact.isolation.enabled": "true",
        **(settings or {}),
    }
    own = {name: value for name, value in os.environ.items() if not name.startswith(("PYSPARK", "SPARK_"))}
    command = [*wrapper, sys.executable, "-c", _SERVER, json.dumps(settings)]
    with subprocess.Popen(
        command, cwd=folder, env=own, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        yield f"sc://127.0.0.1:{int(process.stdout.readline())}"


@contextlib.contextmanager
def refusing_settings(address):
    """The address of a gate before a Connect server.

    Like a serverless platform, it lets no setting be changed.
    """
    import grpc
    from pyspark.sql.connect.proto import ConfigRequest

    limits = [("grpc.max_send_message_length", -1), ("grpc.max_receive_message_length", -1)]
    channel = grpc.insecure_channel(address.removeprefix("sc://"), limits)

    class Gate(grpc.GenericRpcHandler):
        def service(self, call):
            def passed_on(requests, context):
                requests = list(requests)
                if call.method.endswith("/Config"):
                    asked = ConfigRequest.FromString(requests[0]).operation
                    if asked.WhichOneof("op_type") in ("set", "unset"):
                        context.abort(grpc.StatusCode.INTERNAL, "[CONFIG_NOT_AVAILABLE] not on this platform")
                try:
                    yield from channel.stream_stream(call.method)(iter(requests))
                except grpc.RpcError as error:
                    context.set_trailing_metadata(error.trailing_metadata())
                    context.abort(error.code(), error.details())

            return grpc.stream_stream_rpc_method_handler(passed_on)

    server = grpc.server(ThreadPoolExecutor(8), [Gate()], options=limits)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        yield f"sc://127.0.0.1:{port}"
    finally:
        server.stop(0)
        channel.close()
