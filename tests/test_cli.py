import os
import subprocess
import sys
from importlib.metadata import version

import pytest

from tests.estimation.capture_tables import by_stratum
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


def test_the_version_is_the_packages(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"undercount {version('undercount')}\n"


def test_a_small_fit_loads_nothing_heavy_but_pandas(tmp_path):
    by_stratum({"f": (900, [0.7, 0.6, 0.5]), "m": (800, [0.6, 0.6, 0.5])}, "sex").round().to_csv(
        tmp_path / "t.csv", index=False
    )
    code = "import sys; from undercount.cli.main import main; main(); print(*sys.modules, file=sys.stderr)"
    done = subprocess.run(
        [sys.executable, "-c", code, "fit", tmp_path / "t.csv"], capture_output=True, text=True
    )
    assert "bootstrap" in done.stdout
    loaded = set(done.stderr.split())
    assert "pandas" in loaded
    heavy = "duckdb jinja2 matplotlib numba openpyxl pydantic pyspark scipy splink sqlglot statsmodels yaml"
    assert not loaded & {*heavy.split(), "undercount.runs", "undercount.report", "undercount.classical"}
