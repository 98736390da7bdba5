import re

import pytest

from tests.clerical.browser import (
    READ_SCREEN,
    answer_in_browser,
    answer_records,
    busy_computer,
    export,
    forget,
    load,
)
from tests.clerical.made_up_tasks import (
    REVIEW,
    as_frame,
    context_of,
    housemates,
    look_alikes,
    made_up,
    pairs,
    read,
    review_page,
    statuses,
)
from undercount.clerical.page_content.texts import english
from undercount.clerical.review.tasks import tasks_of
from undercount.files import stored as formats

CANDIDATES, TRUTH = made_up(12)
PAGE, LOOK_ALIKES = review_page(CANDIDATES), review_page(look_alikes(), context=context_of())


def same_name(record, candidates):
    return [position for position, candidate in enumerate(candidates) if candidate["name"] == record["name"]]


def test_round_trip_from_the_page_to_the_answers(tmp_path):
    (tmp_path / "review.html").write_text(review_page(CANDIDATES, review_id=REVIEW), encoding="utf-8")
    answers = read(CANDIDATES, answer_in_browser(tmp_path / "review.html", same_name).read_bytes())
    assert pairs(answers) == TRUTH
    assert answers.summary["answered"] == 12


class TestInOneBrowser:
    def test_work_survives_a_reload_and_a_larger_sample_but_not_other_data(self, page, show, tmp_path):
        show(PAGE)
        answer_records(page, same_name, limit=5)
        page.reload()
        assert page.inner_text("#count") == "5 of 12 answered"
        assert page.evaluate(READ_SCREEN)[0]["name"] == "Zoë 5"
        show(review_page(CANDIDATES, "other"))
        assert page.inner_text("#count") == "0 of 12 answered"
        larger, truth = made_up(16)
        show(review_page(larger[::-1]))
        assert page.inner_text("#count") == "5 of 16 answered"
        answer_records(page, same_name)
        assert pairs(read(larger, export(page, tmp_path).read_bytes())) == truth

    def test_no_answer_is_lost_when_the_page_loads_on_a_busy_computer(self, page, show):
        show(review_page(made_up(40)[0]))
        with busy_computer(page.context.browser):
            for answered in range(1, 41):
                page.keyboard.press("u")
                page.reload()
                assert page.inner_text("#count") == f"{answered} of 40 answered"

    @pytest.mark.parametrize("version", [1, 2])
    def test_saved_work_is_found_whatever_the_format_version(self, page, show, monkeypatch, version):
        monkeypatch.setattr(formats, "FORMAT_VERSION", version)
        show(review_page(CANDIDATES.query("record_id in ['id3', 'id10']")))
        saved = ["undercount:1:r12e45678:tc5b1a28c1fde", '{"tc5b1a28c1fde":"?"}']
        page.evaluate("([key, value]) => localStorage.setItem(key, value)", saved)
        page.evaluate("sessionStorage.clear()")
        page.reload()
        assert page.inner_text("#count") == "1 of 2 answered"
        page.click("#start")
        page.keyboard.press("b")
        assert page.inner_text("#question").endswith("(Your answer: unsure.)")

    def test_keys(self, page, show, tmp_path):
        show(PAGE)
        # Enter alone and Forward do nothing; a second pick in a register replaces the first.
        for key in ["Enter", "f", "1", "2", "4", "Enter", "n", "b", "ArrowDown", "Space", "u"]:
            page.keyboard.press(key)
        page.keyboard.down("n")
        page.keyboard.down("n")
        page.keyboard.up("n")
        data = export(page, tmp_path).read_bytes()
        assert "".join(as_frame(data)["match"]) == "010100" + "?00000" + "000000"
        assert list(statuses(read(CANDIDATES, data)).values())[:4] == [
            *("answered", "unsure", "answered", "unanswered")
        ]

    def test_parts_cover_the_sample_once(self, page, show, tmp_path):
        files = []
        for part in "12":
            show(PAGE, f"Reviewer {part}", (part, 2))
            answer_records(page, same_name)
            files.append(export(page, tmp_path))
            forget(page)
        answers = read(CANDIDATES, *(file.read_bytes() for file in files))
        assert (pairs(answers), answers.summary["answered"]) == (TRUTH, 12)
        assert answers.summary["in_several_files"] == 0

    def test_values_stay_text(self, page, show, tmp_path):
        markup = "</script><script>document.title='x'</script><!-- $data <img src=x>"
        candidates = CANDIDATES[:1].assign(record_id="=1+1", candidate_id='a,"é"', register="<b>")
        candidates = candidates.assign(**{"record:<i>": markup, "candidate:<i>": "=1+1"})
        show(review_page(candidates))
        record, (candidate,), _ = page.evaluate(READ_SCREEN)
        assert (record["<i>"], record["register"], candidate["<i>"]) == (markup, "<b>", "=1+1")
        assert page.title() == "Linkage review"
        answer_records(page, lambda record, candidates: [0])
        data = export(page, tmp_path).read_bytes()
        assert as_frame(data)["record_id"][0] == "'=1+1"
        assert pairs(read(candidates, data)) == {("<b>", "=1+1", "prd", 'a,"é"')}

    def test_differences_are_highlighted(self, page, show):
        names = ["JACKSOW", "jackson", "JACSON", "PATEL", None, "JACKSONS"]
        table = CANDIDATES[:6].assign(**{"record:name": "JACKSON", "candidate:name": names})
        show(review_page(table, context=context_of({"name": "name"})))
        marks = [row.locator("mark").all_text_contents() for row in page.locator("#candidates tr").all()]
        assert marks == [["W"], [], [""], ["PATEL"], [], ["S"]]

    def test_a_browser_that_cannot_save_says_so_and_still_exports(self, page, show, tmp_path, request):
        request.addfinalizer(page.close)
        page.add_init_script("Storage.prototype.setItem = () => { throw new Error('full'); }")
        show(PAGE)
        answer_records(page, same_name, limit=2)
        assert page.is_visible("#alert")
        assert read(CANDIDATES, export(page, tmp_path).read_bytes()).summary["answered"] == 2

    @pytest.mark.parametrize(
        ("keys", "asked", "marks"),
        [
            ("3 9 Enter", "", "0010000010"),
            ("u", "", "??????????"),
            ("n n", "Candidate 3 (prd) agrees on nearly everything", "0000000000"),
            ("3 Enter Enter", "Candidate 9 (cis) agrees on nearly everything", "0010000000"),
            ("4 9 Enter", "Candidate 3 (prd) agrees on nearly everything", "0001000010"),
            ("5 9 Enter", "Candidate 5 (prd) is picked, but agrees on almost nothing", "0000100010"),
            ("1 n", "Candidate 1 (prd) is picked, but you said none", "0000000000"),
            ("3 Enter 9 y Enter", "", "0010000010"),
            ("n Escape y u", "", "??????????"),
        ],
    )
    def test_only_likely_slips_need_confirming(self, page, show, tmp_path, keys, asked, marks):
        show(LOOK_ALIKES)
        for key in keys.split():
            page.keyboard.press(key)
        if asked:
            assert asked in page.inner_text("#query")
            assert page.inner_text("#count") == "0 of 2 answered"
            page.keyboard.press("y")
        assert page.is_hidden("#query")
        assert "".join(as_frame(export(page, tmp_path).read_bytes())["match"]) == marks

    def test_agreement_is_shown_and_a_reviewer_can_stand_by_an_answer(self, page, show):
        show(LOOK_ALIKES)
        signs = page.locator(".signs").all_text_contents()
        assert [signs[n] for n in (2, 4, 8)] == ["◐●●●●●", "○○○●○○", "●●◐●·●"]
        answer_records(page, lambda record, candidates: [], limit=2)
        assert page.is_visible("#done")
        assert page.is_hidden("#query")

    def test_each_round_keeps_its_own_work(self, page, show, tmp_path):
        show(PAGE)
        assert page.is_hidden("#afresh")
        answer_records(page, same_name)
        files = [export(page, tmp_path)]
        records = CANDIDATES.query("record_id in ['id1', 'id5']")[::-1]
        for round_id in ("1e5", "2b"):
            show(review_page(tasks_of(CANDIDATES, records), round_id=round_id))
            load(page, files[-1])
            assert "no answers to this second look" in page.inner_text("#message")
            assert "first look" not in page.text_content("#saved")
            assert page.inner_text("#count") == "0 of 2 answered"
            assert page.is_visible("#afresh")
            assert page.evaluate(READ_SCREEN)[0]["name"] == "Zoë 5"
            answer_records(page, same_name)
            files.append(export(page, tmp_path))
        assert [file.stem.rpartition("-")[0] for file in files] == [
            f"answers-review-12e456-{look}-Ann"
            for look in ("first-look", "second-look-1e5", "second-look-2b")
        ]
        summary = read(CANDIDATES, *(file.read_bytes() for file in files)).summary
        assert (summary["looks"], summary["looked_twice"]) == (16, 2)

    def test_values_are_marked_by_their_kind_in_signs_and_words(self, page, show):
        values = {
            "sex": ("Male", "Female"),
            "born": ("1959-03-12", "1959-12-03"),
            "wed": ("1959-03-12", "1999-03-12"),
            "name": ("O'Neil", "ONEIL"),
            "shown": ("Male", "Female"),
        }
        sides = {
            f"{side}:{name}": pair[n]
            for name, pair in values.items()
            for n, side in enumerate(("record", "candidate"))
        }
        context = context_of({"sex": "category", "born": "date", "wed": "date", "name": "name"})
        show(
            review_page(CANDIDATES[:1].drop(columns=CANDIDATES.columns[4:]).assign(**sides), context=context)
        )
        assert page.locator("td[data-likeness]").all_text_contents() == [
            "○Female different",
            "◐1959-12-03 day and month swapped",
            "◔1999-03-12 ten or more years apart",
            "●ONEIL the same",
            "○Female different",
        ]
        assert page.locator("td[data-likeness=different] mark").first.text_content() == "Female"

    def test_a_double_click_answers_once_and_picks_once(self, page, show):
        show(PAGE)
        page.dblclick("#unsure")
        page.dblclick(".candidate .register")
        assert page.inner_text("#count") == "1 of 12 answered"
        assert page.is_checked(".candidate input")

    def test_typing_on_the_first_screen_answers_nothing_and_a_wrong_part_is_refused(self, page, show):
        show(PAGE, "Una N.", (3, 2))
        assert "from 1 to the number of parts" in page.inner_text("#problem")
        page.keyboard.press("Control+a")
        page.keyboard.type("2\n1")
        assert page.inner_text("#person") == "Working as Una N. · Part 2 of 2"
        assert page.inner_text("#count").startswith("0 of")
        assert (page.is_checked(".candidate input"), page.input_value("#parts")) == (True, "2")

    def test_housemates_are_shown_on_request(self, page, show):
        show(review_page(look_alikes(), context=context_of(housemates=housemates())))
        assert page.locator(".mate:visible").count() == 0
        page.click("#candidates button")
        assert page.locator(".mate:visible > :first-child").all_text_contents() == [
            "Housemate A: linked to the other A",
            "Housemate: linked",
            "Housemate: not linked",
            "More housemates, who are not listed: 2",
            "Housemate A: linked to the other A",
            "Housemate: Candidate 4 (prd)",
        ]
        assert page.inner_text(".shared") == "Linked to the record's housemates: 1"
        assert page.locator(".picked").count() == 0
        page.keyboard.type("hh")
        assert page.locator(".mate:visible").count() == 0

    def test_every_text_can_be_replaced(self, page, show):
        own = {key: "Ж" + "".join(re.findall(r"\{\w+\}", text)) for key, text in english().items()}
        texts = own | {"language": "ar", "direction": "rtl"}
        show(review_page(look_alikes(), context=context_of(texts=texts, housemates=housemates())), "Я")
        page.keyboard.type("hno")
        markup = " ".join(page.inner_html(part) for part in ("title", "header", "main", "footer"))
        words = set(re.findall("[A-Za-z]*[a-z]{2}", re.sub("<[^>]*>", " ", markup)))
        assert words == {"prd", "cis", "census", "Esc", "Enter", "tasks", "csv", *context_of().config.fields}
        assert (page.get_attribute("html", "lang"), page.get_attribute("html", "dir")) == ("ar", "rtl")
