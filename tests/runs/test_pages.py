"""A run folder's pages follow the settings and the release, and leave its tasks alone."""

import hashlib

import pytest

import undercount
from tests.compatibility.test_folders import hand_in_late_answers, unpack
from undercount.clerical.page import records_of, round_of

PAGES = ("review/review.html", "review/second_look.html", "audit/audit.html")


def test_a_released_folder_gets_new_pages_and_then_new_wording_for_the_same_tasks(tmp_path, quick):
    case = unpack("waiting", tmp_path, quick, release=2)

    def pages():
        return [(case.out / name).read_bytes() for name in PAGES]

    def tasks():
        files = [
            path.read_bytes() for path in sorted(case.out.glob("*/*.csv")) if path.parent.name != "previous"
        ]
        return files, [(round_of(page), records_of(page)) for page in pages()]

    before = tasks()
    figure = case.run().estimate
    assert all(b"exported_at" in page for page in pages())

    (case.folder / "nl.yaml").write_text("language: nl\nback: Terug")
    wording = ("page_texts=nl.yaml", "reference_date=2026-04-30", "audit.residence_rule=Slept here")
    case.run(*wording, stage="review")
    assert all(b"Terug" in page for page in pages())
    assert b'"referenceDate":"2026-04-30","residenceRule":"Slept here"' in pages()[2]
    assert case.run(*wording).estimate == figure
    assert {stage for stage, _ in case.built()} <= {"report"}
    assert tasks() == before
    listed = {name: d for stage in case.read("manifest.json")["stages"] for name, d in stage["files"].items()}
    assert [listed[name] for name in PAGES] == [f"sha256:{hashlib.sha256(p).hexdigest()}" for p in pages()]

    second_look = pages()[1]
    hand_in_late_answers(case)
    case.run(*wording, figure_only=True)
    assert (case.out / f"review/earlier/second_look-{round_of(second_look)}.html").read_bytes() == second_look


def test_missing_texts_are_refused_before_any_work(tmp_path):
    with pytest.raises(undercount.InputError, match=r"page_texts: .*nl\.yaml"):
        unpack("waiting", tmp_path, release=2).run("page_texts=nl.yaml")
