"""An S3 server (moto) in a process of its own, on loopback. It can be made to fail a share of requests."""

import subprocess
import sys
from pathlib import Path

import boto3

BUCKET, KEY, SECRET = "office", "test-key", "Zqxw-secret-key"
# No client may look for credentials or metadata anywhere else.
SEALED = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": "/dev/null",
    "AWS_SHARED_CREDENTIALS_FILE": "/dev/null",
    "NO_PROXY": "127.0.0.1,localhost",
}
JARS = sorted(map(str, (Path(__file__).parents[1] / ".jars/s3").glob("*.jar")))
_SERVER = """
import logging, os, random, sys, threading
from moto.moto_server.werkzeug_app import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server
logging.disable(logging.CRITICAL)
moto = DomainDispatcherApplication(create_backend_app)
draw, share, turn = random.Random(1), 0, threading.Lock()
def serve(request, respond):
    # Moto's own state is not safe among threads.
    with turn:
        if draw.random() >= share:
            return list(moto(request, respond))
    request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
    respond("500 Internal Server Error", [("Content-Type", "application/xml")])
    return [b"<Error><Code>InternalError</Code><Message>Try again.</Message></Error>"]
server = make_server("127.0.0.1", 0, serve, threaded=True)
threading.Thread(target=server.serve_forever, daemon=True).start()
print(server.port, flush=True)
for line in sys.stdin:
    share = float(line)
    print(flush=True)
os._exit(0)
"""


class Store:
    def __init__(self):
        self._process = subprocess.Popen(
            [sys.executable, "-c", _SERVER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            bufsize=1,
        )
        endpoint = f"http://127.0.0.1:{int(self._process.stdout.readline())}"
        self.client = boto3.client(
            "s3", "us-east-1", endpoint_url=endpoint, aws_access_key_id=KEY, aws_secret_access_key=SECRET
        )
        self.client.create_bucket(Bucket=BUCKET)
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
        self.settings = {f"spark.hadoop.fs.s3a.{key}": value for key, value in s3a.items()}

    def fail(self, share):
        print(share, file=self._process.stdin)
        self._process.stdout.readline()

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

    def close(self):
        self._process.communicate()
