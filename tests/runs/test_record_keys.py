"""A run's secret and record keys."""

import hashlib
import logging
import shutil

import pandas as pd
import pytest
from pyspark.sql import functions as F

import undercount
from tests.disclosure.test_ptable import CHANCES
from tests.people import SEX, write_case
from tests.runs.conftest import Case
from undercount.cli.main import main
from undercount.disclosure.secret import VARIABLE, Secret
from undercount.disclosure.spark.record_keys import with_record_keys
from undercount.engines.frames import from_driver, to_driver
from undercount.runs.inspection.opening import access_settings, opened
from undercount.runs.stages.protection import stored_protector

pytestmark = pytest.mark.usefixtures("no_secret")


@pytest.fixture
def no_secret(monkeypatch):
    monkeypatch.delenv(VARIABLE)


@pytest.fixture(scope="module")
def first(quick, tmp_path_factory):
    """A run that made its own secret."""
    case = Case(write_case(tmp_path_factory.mktemp("keys") / "case").parent, quick)
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv(VARIABLE)
        case.result = case.run()
    return case


@pytest.fixture
def case(first, tmp_path):
    return Case(shutil.copytree(first.folder, tmp_path / "case"), first.spark)


def draft(case):
    return pd.read_csv(case.out / "draft.csv")


def key_of(secret, person):
    return int(hashlib.sha256((secret.for_records + person).encode()).hexdigest()[:8], 16)


def test_a_record_key_is_a_keyed_hash_whose_key_is_not_in_the_plan(spark, capsys):
    secret, ids = Secret("an office's"), [f"{n:024x}" for n in range(50)]
    rows = from_driver(spark, pd.DataFrame({"person_id": [*ids, None]}), "person_id string")
    keyed = with_record_keys(rows, secret, F.col("person_id") != ids[0])
    found = to_driver(keyed).fillna("").set_index("person_id")["record_key"].to_dict()
    assert found == {each: key_of(secret, each) for each in ids} | {ids[0]: 0, "": 0}
    keyed.explain(extended=True)
    plan = capsys.readouterr().out
    assert "sha" in plan.lower()
    assert secret.for_records[:12] not in plan


def test_a_secret_is_made_and_kept_closed_and_reaches_no_other_file(first):
    file = first.out / "record_keys/secret"
    assert (file.stat().st_mode | file.parent.stat().st_mode) & 0o007 == 0
    assert "record_keys/secret" in (first.out / "logs/run.log").read_text()
    hidden = [file.read_bytes(), Secret(file.read_text()).for_records.encode()]
    others = [each for each in first.out.rglob("*") if each.is_file() and each != file]
    assert not [each for each in others for text in hidden if text in each.read_bytes()]
    assert undercount.verify(first.out).ok


def test_the_reports_cells_are_those_of_a_table_made_from_linked(first, tmp_path):
    with opened(first.out, access_settings(()), first.spark, "reading") as (stored, engine):
        protector = stored_protector(stored, engine)
    rows = pd.read_parquet(first.out / "linked").query("in_scope")
    rows["key"] = rows.query("not adjustment")["person_id"].map(lambda each: key_of(protector.secret, each))
    cells = rows.groupby(SEX).agg(count=("persons", "sum"), key=("key", "sum")).assign(se=0, lower=0, upper=0)
    # Rows of unknown sex are once in the total, and in each sex for which they may be drawn.
    total = cells.head(1).assign(count=rows["persons"].sum(), key=rows["key"].sum())
    cells["key"] += rows.loc[rows[SEX].isna(), "key"].sum()
    counts = [*protector.protect(total, total[[]])["count"], *protector.protect(cells, cells[[]])["count"]]
    assert draft(first).query("kind in ('total', 'stratum')")["estimate"].tolist() == counts
    undercount.write_report(first.result, tmp_path / "draft.csv", table=first.out)
    assert (tmp_path / "draft.csv").read_bytes() == (first.out / "draft.csv").read_bytes()


def test_a_late_record_changes_no_other_id_and_no_other_cells_key_even_without_work(case):
    def ids():
        return set(pd.read_parquet(case.out / "linked")["person_id"].dropna())

    before, secret = ids(), (case.out / "record_keys/secret").read_text()
    rows = pd.read_csv(case.folder / "0.csv", dtype=str)
    late = pd.DataFrame({"record id": ["late"], rows.columns[1]: "Zyxw", SEX: "F"})
    pd.concat([rows, late]).to_csv(case.folder / "0.csv", index=False)
    shutil.rmtree(case.out / "work")
    case.run()
    assert (len(ids() - before), before - ids()) == (1, set())
    assert (case.out / "record_keys/secret").read_text() == secret


def test_another_secret_or_table_redoes_only_the_report(case, monkeypatch, caplog):
    before = draft(case)
    monkeypatch.setenv("OFFICE", "a secret of the office")
    with caplog.at_level(logging.WARNING):
        case.run("disclosure.key_env=OFFICE")
    assert "not that of the last run" in caplog.text
    assert "writing the report" in dict(case.built()).values()
    assert {stage for stage, _ in case.built()} == {"report"}
    assert not draft(case).equals(before)
    for text in (CHANCES, CHANCES.replace("0.75", "0.5")):
        (case.folder / "p.txt").write_text(text)
        case.run("disclosure.key_env=OFFICE", "disclosure.ptable=p.txt")
        assert case.built() == [("report", "writing the report")]
        assert "noise of at most 1," in (case.out / "report.html").read_text()
    case.run()
    assert draft(case).equals(before)


def test_tables_and_reports_of_a_run_take_no_other_noise_than_its_own(case, monkeypatch, tmp_path):
    def total():
        return undercount.table(case.out, spark=case.spark).cells["count"].item()

    def again():
        undercount.write_report(case.read("estimate.json"), tmp_path / "draft.csv", table=case.out)
        return pd.read_csv(tmp_path / "draft.csv")

    monkeypatch.setenv("OFFICE", "a secret of the office")
    case.run("disclosure.key_env=OFFICE")
    assert again().equals(published := draft(case))
    for value in ("", "mistyped"):
        monkeypatch.setenv("OFFICE", value)
        for made in (total, again):
            with pytest.raises(undercount.InputError, match=r"is empty|another secret\. Set OFFICE"):
                made()

    # A command under the wrong secret that writes no report changes nothing.
    assert (
        main(["estimate", str(case.config), "--out", str(case.out), "--set", "disclosure.key_env=OFFICE"])
        == 0
    )
    with pytest.raises(undercount.InputError, match="another secret"):
        total()
    monkeypatch.setenv("OFFICE", "a secret of the office")
    assert total() == published["estimate"][0]

    (case.folder / "p.txt").write_text(CHANCES)
    case.run("disclosure.key_env=OFFICE", "disclosure.ptable=p.txt")
    (case.folder / "p.txt").write_text(CHANCES.replace("0.75", "0.5"))
    for made in (total, again):
        with pytest.raises(undercount.InputError, match="another perturbation table"):
            made()


def test_a_report_on_a_folder_needs_the_runs_own_noise_settings(case, tmp_path, capsys):
    case.run("disclosure.variance=4", "disclosure.threshold=1")
    words = ["fit", str(case.out), "--report", str(to := tmp_path / "draft.csv")]
    assert main(words) == 2
    assert "another perturbation table" in capsys.readouterr().err
    assert not to.exists()
    assert main([*words, "--variance", "4", "--threshold", "1"]) == 0
    totals = [each.loc[0, ["observed", "estimate"]].tolist() for each in (pd.read_csv(to), draft(case))]
    assert totals[0] == totals[1]
    assert main([*words, "--max-noise", "0"]) == 0


def test_a_report_on_a_folder_that_lost_its_mark_takes_the_kept_secret(case, tmp_path):
    (case.out / "record_keys/mark").unlink()
    undercount.write_report(case.read("estimate.json"), tmp_path / "draft.csv", table=case.out)
    assert pd.read_csv(tmp_path / "draft.csv").equals(draft(case))
    (case.out / "manifest.json").write_text("{")
    with pytest.raises(undercount.InputError, match=r"manifest\.json is damaged"):
        undercount.write_report(case.read("estimate.json"), tmp_path / "draft.csv", table=case.out)


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("key_env=OFFICE", "is not set, or is empty"),
        ("ptable=none.csv", "does not exist"),
        ("max_noise=1", "above"),
    ],
)
def test_a_fault_in_the_settings_shows_before_any_work(tmp_path, monkeypatch, setting, said):
    monkeypatch.setenv("OFFICE", " ")
    case = Case(write_case(tmp_path / "case").parent, None)
    with pytest.raises(undercount.InputError, match=f"disclosure.*{said}"):
        case.run(f"disclosure.{setting}")
    assert not (case.out / "work/prepared").exists()


@pytest.mark.slow
def test_a_following_run_takes_the_secret_over_and_gives_the_same_people_the_same_noise(first, case):
    shutil.rmtree(case.out)
    case.run(f"follows={first.out}")
    assert (case.out / "record_keys/secret").read_text() == (first.out / "record_keys/secret").read_text()
    cells = [draft(each).query("kind == 'overlap'").set_index("name") for each in (first, case)]
    assert cells[0]["observed"].equals(cells[1]["observed"])
