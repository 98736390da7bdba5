import json
import os
import signal
import subprocess

import pytest

from tests.deployment.conftest import UNDERCOUNT, clean_environment, outcome, run, succeed
from undercount.runs.task import STAGES

pytestmark = pytest.mark.slow


def test_each_stage_as_a_process_of_its_own_after_being_killed_in_it(config, uninterrupted, tmp_path):
    """Each stage is started by `run`, killed, and then finished by its own command."""
    arguments = [str(config), "--out", str(tmp_path), "--log-format", "json"]
    for stage in STAGES:
        with subprocess.Popen(
            [*UNDERCOUNT, "run", *arguments], stderr=subprocess.PIPE, env=clean_environment()
        ) as process:
            next(line for line in process.stderr if json.loads(line).get("stage") == stage)
            # Stages with Spark are killed once they have personal data in scratch.
            while (
                stage in STAGES[:4]
                and process.poll() is None
                and not list(tmp_path.glob("work/scratch/*/task"))
            ):
                with pytest.raises(subprocess.TimeoutExpired):
                    process.wait(0.05)
            process.kill()
        assert json.loads((tmp_path / "manifest.json").read_text())["status"] == "running"
        assert not (tmp_path / "report.html").exists()
        succeed([*UNDERCOUNT, stage, *arguments])
        assert not (tmp_path / "work/scratch").exists()
    assert json.loads((tmp_path / "manifest.json").read_text())["status"] == "complete"
    assert outcome(tmp_path)[:3] == uninterrupted[:3]
    # `report` starts no Spark, so linked/ gets its population_weight from a closing `run`.
    succeed([*UNDERCOUNT, "run", *arguments])
    assert outcome(tmp_path) == uninterrupted


@pytest.mark.parametrize("engine", ["sail", "spark"])
@pytest.mark.parametrize(("stop", "send"), [(signal.SIGTERM, os.kill), (signal.SIGINT, os.killpg)])
def test_a_run_that_is_told_to_stop_says_that_it_failed(config, tmp_path, engine, stop, send):
    """A scheduler signals the process, and Ctrl-C its whole group, with the engine in it."""
    command = [
        *UNDERCOUNT,
        "run",
        config,
        "--out",
        tmp_path,
        "--set",
        f"engine={engine}",
        "--log-format=json",
    ]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        env=clean_environment(),
        start_new_session=True,
        # A shell has the jobs in its background ignore Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        next(line for line in process.stderr if b'"stage": "link"' in line)
        send(process.pid, stop)
        process.communicate()
    assert process.returncode == 1
    assert json.loads((tmp_path / "manifest.json").read_text())["status"] == "failed"
    assert not (tmp_path / "work/scratch").exists()


@pytest.fixture
def disk(tmp_path):
    """A small file system of the test's own, and a function that remounts it."""
    if run(["mount", "-t", "tmpfs", "-o", "size=400k", "tmpfs", tmp_path]).returncode:
        pytest.skip("mounting a small disk needs root")
    yield lambda options: succeed(["mount", "-o", f"remount,{options}", tmp_path])
    succeed(["umount", "--lazy", tmp_path])


def test_a_rerun_after_an_unwritable_folder_and_a_full_disk(config, uninterrupted, tmp_path, disk):
    command = [*UNDERCOUNT, "run", config, "--out", tmp_path / "out"]
    for options, cause in (("ro", "Read-only file system"), ("rw", "No space left on device")):
        disk(options)
        failed = run(command)
        assert failed.returncode in (1, 2)
        assert cause in failed.stderr.splitlines()[-1]
        assert "Traceback" not in failed.stderr
        assert not (tmp_path / "out/estimate.json").exists()
    assert json.loads((tmp_path / "out/manifest.json").read_text())["status"] == "failed"
    disk("size=200m")
    succeed(command)
    assert outcome(tmp_path / "out") == uninterrupted


@pytest.mark.parametrize("size", ["100k", "300k", "700k"])
def test_the_manifest_says_failed_wherever_the_disk_fills(config, tmp_path, disk, size):
    disk(f"size={size}")
    assert run([*UNDERCOUNT, "run", config, "--out", tmp_path, "--set", "engine=sail"]).returncode == 1
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    assert manifest["status"] == "failed"
    assert "No space left on device" in manifest["message"]
