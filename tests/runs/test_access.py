"""Other users of the machine can read nothing that a run writes. The group's access follows the umask."""

import os
import socket
import stat
import subprocess
import sys
import tarfile
import time
from pathlib import Path

import pytest

import undercount
from tests.deployment.conftest import UNDERCOUNT, clean_environment
from tests.people import write_case
from undercount.config import load_config
from undercount.engines.connect import connected
from undercount.engines.sail import sail_server
from undercount.runs.opening import open_run

NOBODY = 65534
ESTABLISHED = "01"
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere Sail's port stays open")


def mode(path):
    return stat.S_IMODE(path.lstat().st_mode)


def modes(folder):
    return {mode(path) for path in [folder, *folder.rglob("*")]}


@pytest.fixture
def umask():
    before = os.umask(0o022)
    yield os.umask
    os.umask(before)


@pytest.fixture
def config(tmp_path):
    return write_case(tmp_path / "case")


def test_a_whole_run_in_the_callers_session_is_closed(finished):
    assert not any(each & 0o007 for each in modes(finished.out))


@pytest.mark.parametrize(("mask", "expected"), [(0o002, {0o770, 0o660}), (0o077, {0o700, 0o600})])
def test_the_group_gets_what_the_umask_allows_whatever_the_engines(config, quick, umask, mask, expected):
    umask(mask)
    undercount.check(config, out := config.parent / "new/out", spark=quick)
    assert modes(out) == expected
    assert mode(out.parent) == 0o777 & ~mask
    assert umask(mask) == mask


def test_an_empty_folder_is_closed_but_not_one_with_peoples_own_files(config, umask):
    (empty := config.parent / "empty").mkdir()
    (config.parent / "logs").mkdir()
    (config.parent / "logs/mine.log").touch()
    with open_run(load_config(config), empty, None, None):
        assert modes(empty) == {0o750, 0o640}
    before = {path: mode(path) for path in [config.parent, *config.parent.rglob("*")]}
    with open_run(load_config(config), config.parent, None, None):
        assert modes(config.parent / "work") == {0o750, 0o640}
    assert {path: mode(path) for path in before} == before


def test_the_folder_of_an_earlier_release_is_closed_when_it_is_opened(tmp_path, umask):
    with tarfile.open(Path(__file__).parents[1] / "compatibility/release_1/complete.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    out = tmp_path / "complete/out"
    for path in [out, *out.rglob("*")]:
        path.chmod(0o755 if path.is_dir() else 0o644)
    (mine := out / "review/mine.csv").touch()
    (elsewhere := tmp_path / "elsewhere").touch()
    (link := out / "work/link").symlink_to(elsewhere)
    with open_run(load_config(out.parent / "config.yaml"), out, None, None):
        assert {path for path in [out, *out.rglob("*")] if mode(path) & 0o007} == {mine, link}
    assert mode(elsewhere) == 0o644


@pytest.mark.engines("spark")
def test_hadoops_folders_and_the_sessions_own_are_closed(config, spark, umask, tmp_path_factory):
    blocks = spark._jvm.org.apache.spark.SparkEnv.get().blockManager().diskBlockManager()
    (shuffled := Path(blocks.localDirsString()[0])).chmod(0o755)
    out = config.parent / "out"
    uri = f"viewfs://office/data/{out.relative_to(tmp_path_factory.getbasetemp())}"
    with open_run(load_config(config), uri, spark, None):
        assert (mode(out), mode(out / "work"), mode(shuffled)) == (0o750, 0o750, 0o750)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["sail", "spark"])
def test_at_no_moment_of_the_demo_can_others_reach_a_file(tmp_path, umask, engine):
    out, temporary = tmp_path / "out", tmp_path / "temporary"
    temporary.mkdir()
    command = [*UNDERCOUNT, "demo", "--people", "1000", "--out", out, "--set", f"engine={engine}"]
    environment = clean_environment(TMPDIR=str(temporary), JAVA_TOOL_OPTIONS=f"-Djava.io.tmpdir={temporary}")
    with subprocess.Popen(command, env=environment) as process:
        while process.poll() is None:
            find = ["find", out, temporary, "-maxdepth", "1", "-perm", "/007", "!", "-path", temporary]
            # The demo's own people are made up, and lie in the closed folder.
            assert not subprocess.run([*find, "!", "-name", "demo-*"], capture_output=True).stdout
    assert process.returncode == 0
    assert modes(out) == {0o750, 0o640}


@pytest.fixture(scope="module")
def sail():
    """The address of a Sail of our own, and its process's folder in /proc."""
    pytest.importorskip("pysail")

    def children():
        return set(Path(f"/proc/self/task/{os.getpid()}/children").read_text().split())

    before = children()
    with sail_server({}, None) as address:
        (process,) = children() - before
        yield address, Path("/proc", process)


@linux_only
def test_sail_listens_on_no_port_and_its_files_are_closed(sail):
    own = {os.path.basename(os.path.realpath(path)) for path in (sail[1] / "fd").iterdir()}
    rows = [line.split() for line in (sail[1] / "net/tcp").read_text().splitlines()[1:]]
    states = {row[3] for row in rows if f"socket:[{row[9]}]" in own}
    assert states == {ESTABLISHED}
    with connected(sail[0]) as session:
        assert session.range(200_000).toArrow().num_rows == 200_000
    assert (sail[1] / "status").read_text().split("Umask:")[1].split()[0].endswith("7")


@linux_only
@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another user")
@pytest.mark.parametrize("user", [0, NOBODY])
def test_sails_socket_answers_only_its_own_user(sail, user):
    script = f"""
import contextlib, os, socket
os.setuid({user})
with socket.socket(socket.AF_UNIX) as door, contextlib.suppress(ConnectionError):
    door.connect("\\x00{sail[0].rpartition(":")[2]}")
    door.sendall(b"PRI * HTTP/2.0\\r\\n\\r\\nSM\\r\\n\\r\\n")
    print("answered" * len(door.recv(1)), end="")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout == ("" if user else "answered")


@linux_only
@pytest.mark.slow
def test_sail_keeps_its_spare_connections_for_longer_than_its_keepalive(sail):
    time.sleep(150)
    with connected(sail[0]) as session:
        assert session.range(3).count() == 3


def test_sail_is_not_reached_through_a_web_proxy_and_says_when_ports_stay_open(monkeypatch, caplog):
    pytest.importorskip("pysail")
    with socket.socket() as proxy:
        proxy.bind(("127.0.0.1", 0))
        monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{proxy.getsockname()[1]}")
        monkeypatch.setenv("SAIL_MODE", "local-cluster")
        with sail_server({}, None) as address, connected(address) as session:
            assert session.version
    assert caplog.text.count("Sail's ports cannot be closed") == 1
