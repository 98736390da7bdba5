"""A register in a real PostgreSQL server, which the test starts on loopback."""

import json
import os
import re
import shutil
import tempfile
from pathlib import Path

import pandas as pd
import pytest

from tests.deployment.conftest import UNDERCOUNT, clean_environment, outcome, run, succeed
from tests.servers import free_port

pytestmark = pytest.mark.slow

PROGRAMS = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
DRIVER = Path("/usr/share/java/postgresql.jar")
PASSWORD = "Zqxw-secret"


@pytest.fixture(scope="module")
def server():
    """Its port, its log, and a way to run SQL."""
    if not (PROGRAMS and DRIVER.exists()):
        pytest.skip("`make test-postgresql` installs the server and its driver")
    # The server refuses to run as root.
    owner = {"user": "nobody"} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        (folder / "password").write_text(PASSWORD)
        if owner:
            shutil.chown(folder, **owner)

        def call(program, *arguments, **more):
            environment = clean_environment(PGPASSWORD=PASSWORD)
            return succeed([PROGRAMS[-1] / program, *arguments], cwd=folder, env=environment, **owner, **more)

        call("initdb", "-D", "data", "-U", "office", "-A", "scram-sha-256", "--pwfile", "password")
        options = f"-h 127.0.0.1 -p {port} -k {folder} -c log_statement=all"
        call("pg_ctl", "-D", "data", "-l", "log", "-o", options, "start")
        try:
            psql = ["psql", "-h", "127.0.0.1", "-p", port, "-U", "office", "postgres", "-c"]
            yield port, folder / "log", lambda sql, rows=None: call(*psql, sql, input=rows)
        finally:
            call("pg_ctl", "-D", "data", "stop")


@pytest.mark.parametrize("engine", ["engine=spark", "engine=sail", "spark.remote=local[2]"])
def test_a_table_is_read_once_in_ranges_and_its_password_is_written_nowhere(
    server, config, uninterrupted, tmp_path, engine
):
    port, log, sql = server
    rows = (config.parent / "2.csv").read_text()
    names = pd.read_csv(config.parent / "2.csv").columns
    kinds = {"record id": "integer", "select": "date"}
    columns = ", ".join('"{}" {}'.format(name.replace('"', '""'), kinds.get(name, "text")) for name in names)
    sql(f"DROP TABLE IF EXISTS people; CREATE TABLE people ({columns})")
    sql("COPY people FROM STDIN WITH (FORMAT csv, HEADER)", rows)
    jdbc = {"url": f"jdbc:postgresql://127.0.0.1:{port}/postgres", "table": "people", "user": "office"}
    before = log.stat().st_size
    settings = [
        engine,
        "registers.2.path=null",
        f"registers.2.jdbc={json.dumps(jdbc | {'password_env': 'SECRET'})}",
    ]
    command = [*UNDERCOUNT, "run", config, "--out", tmp_path, "--set", f"spark.jars={DRIVER}"]
    command += [part for setting in settings for part in ("--set", setting)]

    refused = run(command, env=clean_environment(SECRET=f"not {PASSWORD}"))
    done = succeed(command, env=clean_environment(SECRET=PASSWORD))

    assert (refused.returncode, "authentication failed" in refused.stderr) == (2, True)
    assert outcome(tmp_path) == uninterrupted
    queries = re.findall(
        r"(?:statement|execute \S+): .*(?:\"person\"|\* FROM people).*", log.read_text()[before:]
    )
    scans = [query for query in queries if not re.search("1=0|LIMIT [01]", query)]
    assert (len(scans), len(set(scans)), all("WHERE" in query for query in scans)) == (8, 8, True)
    written = [file.read_text(errors="replace") for file in tmp_path.rglob("*") if file.is_file()]
    assert PASSWORD not in "".join([*written, done.stdout, done.stderr, refused.stderr])
