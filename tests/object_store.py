"""An S3 server (MinIO) on loopback, and a gate before it that can make it fail."""

import base64
import contextlib
import http.client
import random
import re
import socket
import subprocess
import tempfile
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import boto3
import pytest
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

from tests.servers import free_port

BUCKET, KEY, SECRET, KMS_KEY = "office", "test-key", "Zqxw-secret-key", "census"
# No client may look for credentials or metadata anywhere else.
SEALED = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": "/dev/null",
    "AWS_SHARED_CREDENTIALS_FILE": "/dev/null",
    "NO_PROXY": "127.0.0.1,localhost",
}
JARS = sorted(map(str, (Path(__file__).parents[1] / ".jars/s3").glob("*.jar")))
MINIO = Path(__file__).parents[1] / ".servers/minio/bin/minio"
needs_jars = pytest.mark.skipif(not JARS, reason="`make test-s3` fetches the jars")
_CONDITIONS = ("If-Match", "If-None-Match")


def settings_for(endpoint):
    s3a = {
        "endpoint": endpoint,
        "endpoint.region": "us-east-1",
        "access.key": KEY,
        "secret.key": SECRET,
        "path.style.access": "true",
        "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
        # These jars are older than Spark 4's defaults, and want plain numbers.
        "threads.keepalivetime": "60",
        "connection.establish.timeout": "5000",
        "connection.timeout": "200000",
        "multipart.purge.age": "86400",
    }
    return {f"spark.hadoop.fs.s3a.{key}": value for key, value in s3a.items()}


class Store:
    def __init__(self):
        if not MINIO.exists():
            pytest.skip("`make test-s3` installs MinIO")
        self._folder, self.port = tempfile.TemporaryDirectory(), free_port()
        variables = {
            "HOME": self._folder.name,
            "MINIO_ROOT_USER": KEY,
            "MINIO_ROOT_PASSWORD": SECRET,
            "MINIO_KMS_SECRET_KEY": f"{KMS_KEY}:{base64.b64encode(bytes(range(32))).decode()}",
            "MINIO_UPDATE": "off",
            "MINIO_CALLHOME_ENABLE": "off",
            "MINIO_BROWSER": "off",
        }
        command = [
            MINIO,
            "server",
            "--quiet",
            "--address",
            f"127.0.0.1:{self.port}",
            f"{self._folder.name}/data",
        ]
        self._process = subprocess.Popen(
            command, env=variables, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        self.endpoint = f"http://127.0.0.1:{self.port}"
        self.settings = settings_for(self.endpoint)
        self.client = boto3.client(
            "s3", "us-east-1", endpoint_url=self.endpoint, aws_access_key_id=KEY, aws_secret_access_key=SECRET
        )
        try:
            self._wait_until_ready()
            self.client.create_bucket(Bucket=BUCKET)
        except BaseException:
            self.close()
            raise

    def _wait_until_ready(self):
        for _ in range(600):
            with contextlib.suppress(OSError), contextlib.closing(_connection(self.port)) as connection:
                connection.request("GET", "/minio/health/cluster")
                if connection.getresponse().status == 200:
                    return
            time.sleep(0.1)
        raise TimeoutError("MinIO did not start")

    def create_encrypted(self, bucket):
        """With SSE-KMS by default, under which an ETag is not the content's MD5."""
        self.client.create_bucket(Bucket=bucket)
        rule = {"ApplyServerSideEncryptionByDefault": {"SSEAlgorithm": "aws:kms", "KMSMasterKeyID": KMS_KEY}}
        self.client.put_bucket_encryption(Bucket=bucket, ServerSideEncryptionConfiguration={"Rules": [rule]})

    def put(self, name, data):
        self.client.put_object(Bucket=BUCKET, Key=name, Body=data)

    def get(self, name):
        return self.client.get_object(Bucket=BUCKET, Key=name)["Body"].read()

    def names(self, prefix):
        pages = self.client.get_paginator("list_objects_v2").paginate(Bucket=BUCKET, Prefix=prefix)
        return [each["Key"] for page in pages for each in page.get("Contents", []) if each["Key"][-1] != "/"]

    def download(self, prefix, folder):
        for name in self.names(f"{prefix}/"):
            (file := folder / name.removeprefix(f"{prefix}/")).parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(self.get(name))
        return folder

    def upload(self, folder, prefix):
        for file in filter(Path.is_file, folder.rglob("*")):
            self.put(f"{prefix}/{file.relative_to(folder)}", file.read_bytes())

    def state(self, prefix):
        """It differs after any write below the prefix."""
        pages = self.client.get_paginator("list_objects_v2").paginate(Bucket=BUCKET, Prefix=prefix)
        found = (each for page in pages for each in page.get("Contents", []) if each["Key"][-1] != "/")
        return {each["Key"]: (each["ETag"], each["LastModified"]) for each in found}

    def close(self):
        self._process.kill()
        self._process.wait()
        self._folder.cleanup()


class Gate(ThreadingHTTPServer):
    """Passes requests on to a store, as its attributes say."""

    request_queue_size = 128

    def __init__(self, store):
        super().__init__(("127.0.0.1", 0), _Passage)
        self.store, self.settings = store, settings_for(f"http://127.0.0.1:{self.server_port}")
        self.is_away = False
        self.failing_share, self.draw = 0, random.Random(1)
        self.dropped_conditions = ()
        self.etag = None
        """Given for every object, as some gateways to a file system do."""
        self.loses_answer = lambda method, path: False
        # The method, the path and the condition of each request, and the length of its answer.
        self.passed = []
        self.keys = set()
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def handle_error(self, request, address):
        """Clients are killed in these tests."""

    def close(self):
        self.shutdown()
        self.server_close()


class _Passage(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def _pass_on(self):
        gate, body = self.server, self._body()
        if gate.is_away:
            return self._hang_up()
        if gate.draw.random() < gate.failing_share:
            fault = b"<Error><Code>InternalError</Code><Message>Try again.</Message></Error>"
            return self._answer(500, [("Content-Length", len(fault))], fault)
        headers = {name: value for name, value in self.headers.items() if name.lower() != "expect"}
        if self.command == "PUT" and any(name in self.headers for name in gate.dropped_conditions):
            request = AWSRequest("PUT", f"http://127.0.0.1:{gate.store.port}{self.path}", data=body)
            S3SigV4Auth(Credentials(KEY, SECRET), "s3", "us-east-1").add_auth(request)
            headers = dict(request.headers)
        with contextlib.closing(_connection(gate.store.port)) as connection:
            connection.request(self.command, self.path, body, headers)
            answer = connection.getresponse()
            data = answer.read()
        condition = next((name for name in _CONDITIONS if name in self.headers), None)
        gate.passed.append((self.command, self.path, condition, len(data)))
        gate.keys.update(re.findall(r"Credential=([^/]+)", self.headers.get("Authorization", "")))
        if gate.loses_answer(self.command, self.path):
            return self._hang_up()
        kept = [each for each in answer.getheaders() if each[0] != "Transfer-Encoding"]
        if gate.etag:
            kept = [(name, gate.etag if name.lower() == "etag" else value) for name, value in kept]
        length = [] if answer.getheader("Content-Length") else [("Content-Length", len(data))]
        return self._answer(answer.status, kept + length, data)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = _pass_on

    def _body(self):
        """As it came, in chunks or not."""
        if self.headers.get("Transfer-Encoding") != "chunked":
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = b""
        while size := int(line := self.rfile.readline(), 16):
            body += line + self.rfile.read(size + 2)
        return body + line + self.rfile.readline()

    def _answer(self, status, headers, data):
        self.send_response_only(status)
        for header in headers:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else data)

    def _hang_up(self):
        self.close_connection = True
        self.connection.shutdown(socket.SHUT_RDWR)


def _connection(port):
    return http.client.HTTPConnection("127.0.0.1", port, timeout=60)
