"""A run's table with its companion, through the Python function and the command."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.estimation.capture_tables import by_stratum, from_counts, sampled, with_review_error
from undercount.cli.main import main
from undercount.errors import InputError
from undercount.estimation import fit
from undercount.estimation.table import stored
from undercount.files import stored as formats
from undercount.files.csv_export import csv_bytes

OPTIONS = {"model": "aic", "seed": 7, "level": 0.9, "bootstrap": 100, "correction": "pooled"}
NAMES = {"lists": ["A", "B", "tax, 2020"], "covariates": ["country"]}


def files_of(table, replicates, **about):
    return {
        "table.csv": csv_bytes(table),
        stored.COMPANION_FILE: stored.companion_bytes(table, replicates, **about),
    }


def written(files, folder):
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return folder / "table.csv"


@pytest.fixture(scope="module")
def run():
    random = np.random.default_rng(0)
    strata = {value: (9000, [0.6, 0.5, 0.4]) for value in ("NA", "=1+1", "007", None)}
    linked = sampled(by_stratum(strata, "country"), random).rename(columns={"C": "tax, 2020"})
    table, replicates = with_review_error(linked, random)
    table["uncorrected"] = linked["count"]
    return files_of(table, replicates, **NAMES, fit_options=OPTIONS), fit(
        table, replicates=replicates, **NAMES, **OPTIONS
    )


@pytest.fixture
def path(run, tmp_path):
    return written(run[0], tmp_path)


def test_the_bare_command_repeats_the_run(run, path, capsys):
    assert main(["fit", str(path), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed == run[1].to_dict()
    assert printed["correction"] == "pooled"
    assert [stratum["country"] for stratum in printed["strata"]] == ["007", "=1+1", "NA"]


def test_other_settings_keep_the_review_error(path, capsys):
    arguments = ["--lists", 'A,B,"tax, 2020"', "--covariates", "", "--model", "[12,3]", "--details"]
    assert main(["fit", str(path), *arguments]) == 0
    text = capsys.readouterr().out
    assert "(90%, log-normal)" in text
    assert "which more review would remove" in text
    assert "A:B" in text
    assert "Strata" not in text


def test_sorting_the_table_does_no_harm(run, path):
    header, *rows = path.read_text().splitlines()
    path.write_text("\n".join([header, *sorted(rows)]))
    assert fit(path).interval == pytest.approx(run[1].interval)


def test_a_table_without_replicates_keeps_its_settings(tmp_path):
    table = from_counts({"11": 40, "10": 160, "01": 60})
    files = files_of(table, None, lists=["A", "B"], covariates=[], fit_options={"bias_correction": True})
    assert fit(written(files, tmp_path)).estimate == pytest.approx(201 * 101 / 41 - 1)


def test_a_lost_companion_is_a_warning(path):
    path.with_name(stored.COMPANION_FILE).unlink()
    assert "leave out the review's error" in " ".join(fit(path, model="independence").warnings)


def test_an_edited_table_or_damaged_companion_is_refused(path, capsys):
    path.write_text("\n".join(path.read_text().splitlines()[:-1]))
    with pytest.raises(InputError, match="belongs to another table"):
        fit(path)
    path.with_name(stored.COMPANION_FILE).write_bytes(b"PAR1")
    assert main(["fit", str(path)]) == 2
    assert "table.replicates.parquet is damaged" in capsys.readouterr().err


def test_a_later_format_is_refused(path, monkeypatch):
    monkeypatch.setattr(formats, "FORMAT_VERSION", 0)
    with pytest.raises(InputError, match="newer release"):
        fit(path)


def test_the_links_as_they_are_do_not_pass_for_corrected(path):
    figures = fit(path, count="uncorrected", model="independence").to_dict()
    assert (figures["correction"], figures["variance"]["review"]) == ("none", 0)


def test_estimation_imports_neither_spark_nor_splink():
    code = "import sys, undercount.estimation; sys.exit(bool({'pyspark', 'splink'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_runs_registers_can_be_fitted_without_its_survey(tmp_path):
    # 1,000 people on lists of 0.8 and 0.5. The survey's scaled weights hold a tenth of them.
    registers = {(1, 1): 400, (1, 0): 400, (0, 1): 100}
    cells = [(*on, met, n * (0.1 if met else 0.9)) for on, n in registers.items() for met in (0, 1)]
    table = pd.DataFrame([*cells, (0, 0, 1, 30.0)], columns=["A", "B", "S", "count"])
    options = {"survey": "S", "model": "A * B + S"}
    path = written(files_of(table, None, lists=["A", "B", "S"], covariates=[], fit_options=options), tmp_path)
    assert fit(path).estimate == pytest.approx(1200)
    alone = fit(path, lists=["A", "B"], model="independence")
    assert (alone.observed, alone.estimate) == pytest.approx((900, 1000))
