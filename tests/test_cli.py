import os
import subprocess
import sys

import pytest

from undercount.cli.main import main


def test_the_bare_command_lists_the_commands(capsys):
    assert main([]) == 2
    assert "undercount demo" in " ".join(capsys.readouterr().err.split())


@pytest.mark.parametrize("command", [["fit"], ["scenarios"], ["correct", "--method", "petersen"]])
def test_an_ascii_locale_does_not_lose_the_figure(command, tmp_path):
    (tmp_path / "t.csv").write_text("A,État,count\n1,1,400\n1,0,300\n0,1,100\n", encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "undercount", *command, tmp_path / "t.csv"],
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
        text=True,
    )
    assert "875" in done.stdout
