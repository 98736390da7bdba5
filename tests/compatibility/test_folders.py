"""Run folders that a release wrote. Expected figures are that release's own; answers are simulated."""

import shutil
import tarfile
from pathlib import Path

import pandas as pd
import pytest
from pyspark.sql import functions as F

import undercount
from tests.runs.conftest import Case
from undercount.config import load_config
from undercount.config.sections import Compared, Register
from undercount.runs.fingerprints import fingerprint

SLOW_TO_REDO = {"prepare", "link", "review"}
FIGURES = ("estimate", "se", "observed", "uncorrected")


def unpack(name, folder, spark=None):
    with tarfile.open(Path(__file__).parent / f"release_1/{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return Case(folder / name, spark)


def redone(case):
    return {stage for stage, _ in case.built()}


def holds(now, before):
    """Whether every stored value is there unchanged. Later releases add keys."""
    if isinstance(before, dict):
        return all(key in now and holds(now[key], value) for key, value in before.items())
    if isinstance(before, list):
        return len(now) == len(before) and all(map(holds, now, before))
    return now == before


def assert_same_figures(now, before):
    assert now["model"] == before["model"]
    for key in FIGURES:
        assert now[key] == pytest.approx(before[key], rel=1e-6), key
    # Local error rates move people between strata, so the bootstrap draws and chooses on other tables.
    assert now["interval"] == pytest.approx(before["interval"], abs=0.2 * before["se"])
    for key in ("links", "sampled", "reviewed", "recall"):
        assert [s[key] for s in now["steps"]] == pytest.approx([s[key] for s in before["steps"]]), key
    assert before["review"]["answers"].items() <= now["review"]["answers"].items()


def test_a_waiting_review_finishes_with_its_links_its_sample_and_every_answer(tmp_path, spark):
    case = unpack("waiting", tmp_path, spark)
    tasks = (case.out / "review/tasks.csv").read_bytes()
    assert case.run().status == "awaiting-review"

    result = case.run("review.answers=late answers.csv")

    assert result.status == "complete"
    assert not redone(case) & SLOW_TO_REDO
    assert (case.out / "review/tasks.csv").read_bytes() == tasks
    assert_same_figures(result.to_dict(), case.read("../expected.json"))


@pytest.mark.slow
def test_a_waiting_review_can_still_be_enlarged(tmp_path, spark):
    case = unpack("waiting", tmp_path, spark)
    shutil.copy(case.folder / "late answers.csv", case.out / "review/tasks.csv")

    result = case.run("review.size=75", "review.answers=out/review/tasks.csv")

    answers = result.to_dict()["review"]["answers"]
    assert not redone(case) & {"prepare", "link"}
    assert (answers["sampled"], answers["rows_outside_sample"], answers["half_filled"]) == (150, 0, 0)
    assert answers["answered"] >= 120


@pytest.mark.slow
@pytest.mark.parametrize("read_otherwise", [False, True])
def test_preparing_again_keeps_the_links_only_if_the_records_are_the_same(
    tmp_path, spark, monkeypatch, read_otherwise
):
    case = unpack("waiting", tmp_path, spark)
    if read_otherwise:
        monkeypatch.setattr("undercount_udfs.text.letters_and_digits", F.lower)
    name = load_config(case.config).registers[0].id

    case.run(f"review.show=['{name}']", stage="prepare")
    case.run(f"review.show=['{name}']", stage="link")

    assert ("link" in redone(case)) == read_otherwise


def test_a_complete_run_is_reused_and_refitted(tmp_path, spark):
    case = unpack("complete", tmp_path, spark)
    before = case.read("estimate.json")

    assert holds(case.run().to_dict(), before)
    assert redone(case) <= {"report"}
    assert undercount.fit(case.out / "table.csv").interval == pytest.approx(before["interval"])
    assert case.run("model=[12,3]").model.startswith("[12,3]")
    assert redone(case) == {"estimate", "report"}
    assert_same_figures(case.run().to_dict(), before)
    undercount.write_report(before, tmp_path / "again.html", manifest=case.read("manifest.json"))
    assert undercount.plan_review(case.config, "5%", case.out).answers_used == 150


def test_todays_code_makes_the_links_of_the_release_from_its_models(tmp_path, spark):
    case = unpack("complete", tmp_path, spark)
    before = pd.read_parquet(case.out / "linked")
    shutil.copytree(case.out / "models", case.folder / "models")

    case.run("linkage.frozen_models=models")

    def links(rows):
        return sorted(rows.query("not adjustment").filter(like="_id").fillna("").itertuples(index=False))

    assert "link" in redone(case)
    assert links(pd.read_parquet(case.out / "linked")) == links(before)
    assert case.read("estimate.json")["review"]["answers"]["answered"] == 150


@pytest.mark.parametrize("part", [lambda c: c.registers[0], lambda c: next(iter(c.fields.values()))])
def test_a_new_setting_changes_a_fingerprint_only_when_it_is_used(tmp_path, part):
    section = part(load_config(unpack("complete", tmp_path).config))
    assert type(section) in (Register, Compared)

    class Later(type(section)):
        novelty: int = 0

    given = section.model_dump(by_alias=True)
    assert fingerprint(Later(**given)) == fingerprint(section) != fingerprint(Later(**given, novelty=1))
