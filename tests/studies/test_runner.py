import importlib
import json
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from undercount.cli.main import main
from undercount.engines.backends import is_connect
from undercount.errors import InputError
from undercount.studies import runner, study


@pytest.fixture(autouse=True)
def toy(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    monkeypatch.setitem(runner.STUDIES, "toy", "toy_study")
    return importlib.import_module("toy_study")


@pytest.fixture
def ran(toy, monkeypatch):
    """The seeds of the replicates that were really run."""
    seen, run_batch = [], toy.run_batch
    monkeypatch.setattr(toy, "run_batch", lambda own, seeds: seen.extend(seeds) or run_batch(own, seeds))
    monkeypatch.setattr(runner, "write_figure", lambda path, figure: None)
    return seen


def test_results_do_not_depend_on_workers_or_batch_size(toy, monkeypatch):
    alone = study("toy", workers=1).results
    assert alone.seed.nunique() == 20
    assert_frame_equal(study("toy", workers=2).results, alone, check_exact=True)
    monkeypatch.setattr(toy, "BATCH_SIZE", 3)
    assert_frame_equal(study("toy", workers=1).results, alone, check_exact=True)


@pytest.mark.engines("spark", "connect", "locked-connect")
def test_spark_gives_the_same_results(toy, spark):
    if is_connect(spark):
        spark.addArtifacts(toy.__file__, pyfile=True)
    else:
        spark.sparkContext.addPyFile(toy.__file__)
    assert_frame_equal(study("toy", spark=spark).results, study("toy", workers=1).results, check_exact=True)


def test_replicates_are_independent_draws(toy, monkeypatch):
    monkeypatch.setattr(toy, "BATCH_SIZE", 100)
    table = study("toy", replicates=1000, workers=1).to_pandas()
    assert (table.bias.abs() < 4 * table.bias_mcse).all()
    assert ((table.coverage - 0.95).abs() < 4 * table.coverage_mcse).all()


def test_resuming_runs_only_missing_and_damaged_batches(tmp_path, ran):
    study("toy", replicates=8, out=tmp_path, workers=1)
    next(tmp_path.glob("batches/*/*-0-4.parquet")).write_bytes(b"cut short")
    ran.clear()
    resumed = study("toy", replicates=10, out=tmp_path, workers=1)
    assert len(ran) == 4 + 2 * 2
    assert_frame_equal(resumed.results, study("toy", workers=1).results, check_exact=True)


def test_an_interruption_keeps_finished_batches(tmp_path, toy, ran, monkeypatch):
    set_up = toy.set_up

    def interrupt(scenario, inputs, seed):
        if scenario["size"] == 25:
            raise KeyboardInterrupt
        return set_up(scenario, inputs, seed)

    with monkeypatch.context() as patch:
        patch.setattr(toy, "set_up", interrupt)
        with pytest.raises(KeyboardInterrupt):
            study("toy", out=tmp_path, workers=1)
    study("toy", out=tmp_path, workers=1)
    assert len(ran) == len(set(ran)) == 20


def test_other_settings_are_neither_mixed_in_nor_lost(tmp_path, toy, ran, monkeypatch):
    people = tmp_path / "people.csv"

    def count(**options):
        ran.clear()
        study("toy", out=tmp_path, workers=1, **options)
        return len(ran)

    assert [count(), count(seed=1), count()] == [20, 20, 0]
    for content in ("a", "b"):
        people.write_text(content)
        assert count(people=people) == 20
    monkeypatch.setitem(toy.SIZES, "large", 26)
    assert count() == 20


def test_the_command_writes_a_table_and_a_plot(tmp_path, capsys):
    assert main(["study", "toy", "--replicates", "3", "--workers", "1", "--out", str(tmp_path)]) == 0
    assert "small <n>" in capsys.readouterr().out
    assert list(pd.read_csv(tmp_path / "summary.csv").scenario) == ["small <n>", "large"]
    assert len(pd.read_parquet(tmp_path / "replicates.parquet")) == 6
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    stamp = json.loads((tmp_path / "study.json").read_text())
    assert (stamp["format_version"], stamp["study"], stamp["replicates"]) == (3, "toy", 3)


def test_html_is_escaped():
    assert "small &lt;n&gt;" in study("toy", workers=1)._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "zlut"}, "The studies are: zult"),
        ({"replicates": 0}, "replicates must be"),
        ({"workers": 0}, "workers must be"),
        ({"seed": -1}, "seed must be"),
        ({"people": "absent.csv"}, "Cannot read absent.csv"),
        ({"run": "somewhere"}, "does not use a run"),
        ({"out": __file__}, "Cannot write"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        study(**{"name": "toy", **options})


def test_a_study_of_a_run_needs_a_finished_one(toy, monkeypatch, tmp_path):
    monkeypatch.setattr(toy, "NEEDS_RUN", True, raising=False)
    with pytest.raises(InputError, match="needs a finished run"):
        study("toy")
    with pytest.raises(InputError, match=r"no estimate\.json"):
        study("toy", run=tmp_path)
