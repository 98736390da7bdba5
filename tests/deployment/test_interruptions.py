import json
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
    disk("size=200m")
    succeed(command)
    assert outcome(tmp_path / "out") == uninterrupted
