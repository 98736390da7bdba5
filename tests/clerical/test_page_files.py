"""Exports, loading, and what a browser has saved."""

import io
import re
import tarfile
from pathlib import Path

import pandas as pd
import pytest

from tests.clerical.browser import answer_records, begin, export, forget, load
from tests.clerical.made_up_tasks import IDS, REVIEW, as_frame, made_up, review_page
from undercount.clerical.page import PageContext

CANDIDATES, _ = made_up(12)
PAGE = review_page(CANDIDATES)
NEW_COLUMNS = ["reviewer", "part", "exported_at", "answered_at", "seconds"]
TIME = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z"


def as_workbook(table):
    book = io.BytesIO()
    table.apply(lambda column: column.map(lambda cell: int(cell) if cell.isdigit() else cell)).to_excel(book)
    return book.getvalue()


SAVED_AS = {
    "semicolons.csv": lambda table: table.to_csv(sep=";").encode("cp1252"),
    "unicode.txt": lambda table: table.rename(columns=str.upper).to_csv(sep="\t").encode("utf-16"),
    "no keys.csv": lambda table: table.drop(columns="task").replace({"match": {"0": "No"}}).to_csv().encode(),
    "book.xlsx": as_workbook,
}


def exported(page, folder, action=None):
    return as_frame(export(page, folder, action).read_bytes())


class TestInOneBrowser:
    def test_an_export_says_whose_it_is_and_when(self, page, show, tmp_path):
        show(PAGE, "", (2, 3))
        page.evaluate("clock.step = 0; clock.now += 4200")
        page.keyboard.type("ue")
        assert "Give your name" in page.inner_text("#problem")
        file = export(page, tmp_path, lambda: begin(page, " =Zoë  K "))
        first, second = as_frame(file.read_bytes()), exported(page, tmp_path)

        assert re.fullmatch(r"answers-review-12e456-first-look-_Zoë_K-2of3-\d{8}T\d{6}Z\.csv", file.name)
        assert list(first) == [*IDS, "match", "review_id", "task", *NEW_COLUMNS]
        ((reviewer, part, exported_at, answered_at, seconds),) = first[NEW_COLUMNS].drop_duplicates().values
        assert (reviewer, part) == ("'=Zoë K", "2 of 3")
        assert 4.2 <= float(seconds) <= 6.2
        assert re.fullmatch(f"{TIME} {TIME}", f"{exported_at} {answered_at}")
        assert answered_at < exported_at < second["exported_at"][0]

    def test_loading_restores_everything_whatever_a_spreadsheet_did(self, page, show, tmp_path):
        show(PAGE, "Zoë; K", (1, 2))
        page.keyboard.type("uuu")
        page.keyboard.type("bny")
        before = exported(page, tmp_path)
        changed = before.assign(note='a "note",\nin; two lines').sample(frac=1, random_state=0)
        for name, save in SAVED_AS.items():
            (tmp_path / name).write_bytes(save(changed[changed.columns[::-1]]))
            forget(page)
            page.reload()
            load(page, tmp_path / name)
            assert page.inner_text("#person") == "Working as Zoë; K · Part 1 of 2", name
            after = exported(page, tmp_path)
            assert after.drop(columns="exported_at").equals(before.drop(columns="exported_at")), name

    def test_an_export_without_the_new_columns_loads_by_its_name(self, page, show, tmp_path):
        show(PAGE, "Ann", (2, 2))
        page.keyboard.type("uu")
        file = tmp_path / "answers-Mary_Ann-2of2 (1).csv"
        exported(page, tmp_path).drop(columns=NEW_COLUMNS).to_csv(file, index=False)
        forget(page)
        page.reload()
        load(page, file)
        assert page.inner_text("#person") == "Working as Mary Ann · Part 2 of 2"
        assert page.inner_text("#count").startswith("2 of")

    def test_what_cannot_be_loaded_is_said(self, page, show, tmp_path):
        show(PAGE)
        page.keyboard.type("uu")
        table, file = exported(page, tmp_path), tmp_path / "changed.csv"
        for content, message in {
            table[1:].to_csv(): "incomplete or cannot be read: 1",
            table.assign(reviewer=["Ann", "Bob"] * 6).to_csv(): "several people",
            table.assign(match="1").to_csv(): "no answers to these tasks",
            "PK\3\4 cut short": "cannot be read",
        }.items():
            file.write_text(content)
            load(page, file)
            assert message in page.inner_text("#message")

    def test_conflicts_are_settled_by_the_person_before_any_export(self, page, show, tmp_path):
        show(PAGE)
        page.keyboard.type("uuu")
        corrected = exported(page, tmp_path).assign(exported_at="2999-01-01T00:00:00.000Z")
        corrected.loc[:11, "match"] = "0"
        corrected.to_csv(file := tmp_path / "corrected.csv", index=False)
        load(page, file)
        assert "differ from this browser's: 2" in page.inner_text("#message")
        page.reload()
        page.check("fieldset [value=file] >> nth=0")
        page.click("#settle")
        page.keyboard.press("e")
        assert page.inner_text("#message") == "Still to be settled: 1."
        page.click("#all-here")
        page.click("#settle")
        settled = exported(page, tmp_path)
        assert "".join(settled["match"]) == "000000" + "??????" * 2
        assert settled["exported_at"][0] == "2999-01-01T00:00:00.001Z"

    def test_two_people_who_share_a_browser_keep_their_own_answers(self, page, show, tmp_path):
        show(PAGE)
        page.keyboard.type("uu")
        page.evaluate("sessionStorage.clear()")
        page.reload()
        assert page.inner_text("#start") == "Start as Ann"
        begin(page, "Bob")
        assert page.inner_text("#count") == "0 of 12 answered"
        page.keyboard.type("ny")
        bobs = exported(page, tmp_path)
        page.keyboard.press("i")
        begin(page, "ann")
        anns = exported(page, tmp_path)
        assert [(set(each["reviewer"]), "".join(each["match"])) for each in (anns, bobs)] == [
            ({"ann"}, "?" * 12),
            ({"Bob"}, "0" * 6),
        ]

    def test_answers_without_a_name_go_to_nobody_unasked(self, page, show, tmp_path):
        show(PAGE, "")
        page.keyboard.press("u")
        page.evaluate("sessionStorage.clear()")
        page.reload()
        begin(page, "Bob")
        assert page.inner_text("#problem") == "Say whose the saved answers are."
        page.check("#whose-other")
        page.click("#start")
        assert (page.inner_text("#count"), page.is_visible("#unexported")) == ("0 of 12 answered", True)

    @pytest.mark.parametrize(("before", "after"), [("", ""), ("1a", "2b"), ("1a", "")])
    def test_answers_to_earlier_tasks_are_exported_under_their_own_label(
        self, page, show, tmp_path, before, after
    ):
        show(review_page(CANDIDATES, round_id=before))
        page.keyboard.type("uu")
        edition = REVIEW if before else "abcdef"
        context = PageContext(editions={REVIEW: CANDIDATES, edition: CANDIDATES})
        show(review_page(CANDIDATES[6:], edition, round_id=after, context=context))
        assert page.inner_text("#count") == "0 of 11 answered"
        page.click("#show-saved")
        earlier = exported(page, tmp_path, lambda: page.click("#saved button"))
        assert set(earlier["review_id"]) == {f"r{REVIEW}-{before}".strip("-")}
        assert sorted(earlier[IDS].values.tolist()) == sorted(CANDIDATES[:12][IDS].values.tolist())
        assert page.is_hidden("#unexported")

    def test_answers_to_records_that_are_no_longer_asked_are_still_exported(self, page, show, tmp_path):
        show(PAGE)
        page.keyboard.type("uu")
        show(review_page(CANDIDATES[6:], context=PageContext(editions={REVIEW: CANDIDATES})))
        assert set(exported(page, tmp_path)["record_id"]) == {"id0", "id1"}

    @pytest.mark.parametrize("release", [1, 2])
    def test_what_a_released_page_saved_is_kept_with_its_name(self, page, show, tmp_path, release):
        with tarfile.open(
            Path(__file__).parents[1] / f"compatibility/release_{release}/waiting.tar.xz"
        ) as tar:
            html = tar.extractfile("waiting/out/review/review.html").read().decode()
            tasks = pd.read_csv(tar.extractfile("waiting/out/review/tasks.csv"), dtype=str)
        show(html, None)
        page.fill("#reviewer", "Ann")
        page.keyboard.press("Escape")
        page.keyboard.type("u1u")
        before = exported(page, tmp_path)

        show(review_page(tasks, tasks["review_id"][0][1:]), None)
        assert page.inner_text("#start") == "Start as Ann"
        page.click("#start")
        after = exported(page, tmp_path)
        assert after[before.columns].equals(before)
        assert (after["record_id"].nunique(), set(after["reviewer"])) == (2, {"Ann"})
        page.keyboard.press("b")
        answer_records(page, lambda record, candidates: [], limit=1)
        page.reload()
        assert page.is_hidden("#conflicts")
