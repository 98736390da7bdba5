"""The true value of a covariate, in the audit's sheet and on its page."""

import random

import pandas as pd
import pytest

from tests.accessibility import violations
from tests.clerical.browser import begin, export, forget, load
from tests.clerical.made_up_tasks import REVIEW, as_frame, context_of, parsed
from tests.clerical.test_audit import audit_page, filled_in, people, saved, tasks_csv
from tests.clerical.test_page_access import FITS, ZOOMED, in_sight
from undercount.clerical.answers.files import has_marks
from undercount.clerical.audit.answers import read_answers
from undercount.clerical.audit.tasks import AUDIT
from undercount.clerical.editions import Edition, files_by_edition
from undercount.clerical.page_content.texts import english
from undercount.clerical.questions import Question
from undercount.clerical.tasks_index import Ref
from undercount.errors import InputError
from undercount.runs.answers.true_values import known_values, missing_value_doubts

TOWN = Question(
    "town",
    [*map(str, range(101, 10_099)), "Ørby", "=<b>", "L'Isle-Adam", "Maß", "Mass"],
    recode={"Ørby": ["Old Orby", "0007"]},
    register_recodes=[{"101": ["X", "Y"]}, {"102": ["Y"]}],
    unknowns=["unknown"],
)
AGE = Question("age", ["under 18", "18 to 64", "65 and over"], bands=[18, 65])
SPELLINGS = [
    (TOWN, {"0101": "101", "101.0": "101", " øRBY": "Ørby", "old  orby": "Ørby", "7": "Ørby", "x": "101"}),
    (TOWN, {"?": "?", "Unknown": "?", "y": None, "100": None, "Ørb": None, "=<B>": "=<b>"}),
    (TOWN, {"l\u2019isle\u2013adam": "L'Isle-Adam", "\uff11\uff10\uff12": "102", "Maß": "Maß", "MASS": None}),
    (AGE, {"17": "under 18", "18": "18 to 64", "64,5": "18 to 64", "65": "65 and over", "old": None}),
    (AGE, {"18 TO 64": "18 to 64", "1,000": None}),
]
RECORDS = people(10).assign(**{"held:town": lambda t: t["register"].map({"census": "101", "prd": "ØRBY"})})
NUMBER = RECORDS["record_id"].str[2:].astype(int)
FIRST = filled_in(RECORDS).assign(true_town=[f"0{200 + n}" for n in NUMBER])
# Persons 4 and 9 are ghosts, and 7 is unresolved.
TRUE = {n: str(200 + n) for n in (0, 1, 2, 3, 5, 6, 8)}
EDITION = Edition(AUDIT, REVIEW, RECORDS.assign(asked=True))


def read(*files, editions=(EDITION,), questions=(TOWN,)):
    named = {f"{letter}.csv": saved(file) for letter, file in zip("abcdef", files, strict=False)}
    return read_answers(editions, files_by_edition(parsed(named, AUDIT), editions), questions)


def values(*files, **options):
    known = known_values(read(*files, **options).true_values)
    return dict(zip(2**62 - known["row"], known["value"], strict=True))


def changed(sheet, person, town):
    return sheet.assign(true_town=sheet["true_town"].mask(sheet["record_id"] == f"id{person}", town))


def without(person):
    return {n: town for n, town in TRUE.items() if n != person}


@pytest.mark.parametrize(("question", "meanings"), SPELLINGS)
def test_spellings_of_levels(question, meanings):
    assert {cell: question.read(cell) for cell in meanings} == meanings


def test_a_level_that_a_spreadsheet_took_for_a_number_is_read_only_if_no_other_fits():
    question = Question("code", ["01.10", "02.5", "02.50", "1001", "U"], unknowns=["u"])
    assert list(map(question.read, ["1.1", "2.5", "1,001", "u"])) == ["01.10", None, "1001", "U"]


@pytest.mark.parametrize("seed", range(5))
def test_a_value_counts_on_any_lines_of_its_person_in_any_order(seed):
    shuffled = FIRST.sample(frac=1, random_state=seed)
    spare = shuffled["record_id"].duplicated() & (NUMBER != 2) & (seed % 2 == 0)
    sheet = shuffled.assign(true_town=shuffled["true_town"].mask(spare, ""))
    header = random.Random(seed).choice(["true_town", "True Town", "TRUE_TOWN"])
    assert values(sheet.rename(columns={"true_town": header})) == TRUE


def test_what_stands_beside_a_ghost_is_no_answer_and_unknown_is_no_level():
    assert values(changed(changed(changed(FIRST, 4, "Spain"), 7, "away"), 1, "?")) == without(1)


def test_a_value_that_is_no_level_is_refused_by_its_line():
    with pytest.raises(InputError, match=r"^a\.csv, line 4: true_town is no level of town.*line 7") as error:
        read(changed(changed(FIRST, 1, "Secret"), 3, "Secret"))
    assert "Secret" not in str(error.value)


def test_two_values_for_one_person_are_unanswered_until_another_look_decides():
    sheet = FIRST.copy()
    sheet.loc[0, "true_town"] = "300"
    assert values(sheet) == without(0)
    assert "a.csv, line 2 against a.csv, line 3" in read(sheet).warnings[0]
    again = filled_in(RECORDS[NUMBER < 2], "1a").assign(true_town=["300", "", ""])
    assert values(sheet, again) == TRUE | {0: "300"}


def test_a_later_export_replaces_a_value_and_a_blank_does_not():
    early = changed(FIRST, 0, "mistyped").assign(reviewer="Ann", exported_at="2026-05-01T09:00:00.000Z")
    late = changed(changed(early, 0, "300"), 1, "").assign(exported_at="2026-05-02T09:00:00.000Z")
    late.loc[0, "true_town"] = ""
    assert values(late, early) == values(early, late) == TRUE | {0: "300"}
    (warning,) = read(early, late).warnings
    assert warning.endswith("(a.csv, line 2 by b.csv, line 2; a.csv, line 3 by b.csv, line 3).")


def test_most_looks_decide_and_a_copy_is_no_look():
    ann, bob, cy = (
        changed(FIRST, 0, t).assign(reviewer=n) for n, t in zip("ABC", ("300", "200", "200"), strict=True)
    )
    assert values(ann, ann, bob) == without(0)
    assert values(ann, ann, bob, cy) == TRUE


def test_values_can_be_handed_in_apart_from_the_marks():
    only_values = FIRST.assign(resident="")
    assert values(FIRST.drop(columns="true_town"), only_values) == TRUE
    assert has_marks(saved(only_values), "tasks.csv", "resident")
    assert not has_marks(tasks_csv(RECORDS, REVIEW), "tasks.csv", "resident")


def test_values_stay_in_a_sheet_that_is_written_again():
    renamed = FIRST.rename(columns={"true_town": "True Town"})
    for sheet in (FIRST, renamed):
        assert values(tasks_csv(RECORDS, REVIEW, earlier_answers=saved(sheet))) == TRUE


def test_a_new_edition_asks_again_only_for_changed_records_and_missing_values():
    same = frozenset(map(Ref, RECORDS["register"], RECORDS["record_id"])) - {Ref("prd", "id1")}
    editions = [Edition(AUDIT, REVIEW, EDITION.table, same), Edition(AUDIT, "abc", EDITION.table)]
    sheet = changed(changed(changed(FIRST, 3, ""), 5, "abolished"), 6, "?")
    assert values(sheet, editions=editions) == {n: TRUE[n] for n in (0, 2, 8)}
    assert {record.id for record, _ in read(sheet, editions=editions).carry_over.open} == {
        "id1",
        "id3",
        "id5",
    }


@pytest.mark.parametrize(
    ("lacking", "value", "codes"),
    [
        (range(50, 60), None, []),
        (range(50, 61), None, ["audit"]),
        (range(2), None, []),
        (range(3), None, ["audit"]),
        (range(50, 61), "?", ["unresolved"]),
    ],
)
def test_a_tenth_may_lack_a_value_of_all_residents_and_of_those_in_dispute(lacking, value, codes):
    records = pd.DataFrame({"row": [*range(100), *range(20)], "held:town": ["a"] * 100 + ["b"] * 20})
    given = [value if row in lacking else "a" for row in range(100)]
    table = pd.DataFrame({"row": range(100), "covariate": "town", "value": given})
    assert [doubt.code for doubt in missing_value_doubts(table, records)] == codes


def page_with(*questions, records=RECORDS, **others):
    table = records.assign(**{"held:age": "under 18"})
    context = context_of(settings={"reference_date": "2026-04-30"}, questions=questions, **others)
    return audit_page(table, context=context)


def choices(page):
    return page.locator("#choices button").all_inner_texts()


class TestInOneBrowser:
    def test_the_page_reads_a_spelling_as_the_run_does(self, page, show):
        show(page_with(TOWN, AGE))
        for question, meanings in SPELLINGS:
            script = "([n, cells]) => cells.map((cell) => readLevel(QUESTIONS[n], cell) ?? null)"
            assert page.evaluate(script, [int(question is AGE), list(meanings)]) == list(meanings.values())

    def test_values_are_asked_saved_exported_and_loaded(self, page, show, tmp_path):
        show(page_with(TOWN, AGE))
        page.keyboard.type("1")
        assert sorted(choices(page)) == ["101", "Ørby"]
        page.keyboard.type("10\n")
        assert (len(choices(page)), page.inner_text("#count")) == (8, "0 of 10 answered")
        page.keyboard.press("Escape")
        page.keyboard.type("10200\n42\n1=<")
        for key in ("ArrowDown", "Enter", "ArrowUp", "Enter"):
            page.keyboard.press(key)
        assert page.inner_text("#message") == "Person 2: resident; town: =<b>; age: not known."
        page.keyboard.type("a10?\n70\n0")
        page.reload()
        file = export(page, tmp_path)
        given = read(file.read_bytes(), questions=[TOWN, AGE]).true_values["value"].tolist()
        assert given == ["200", "18 to 64", "=<b>", "?", "?", "65 and over"]

        table = as_frame(file.read_bytes())
        changed(table, 0, "old orby").to_csv(other := tmp_path / "other.csv")
        load(page, other)
        assert page.locator("#disputed fieldset").count() == 1
        page.click("#all-file")
        page.click("#settle")
        assert values(export(page, tmp_path).read_bytes(), file.read_bytes()) == {0: "Ørby", 1: "=<b>"}

        forget(page)
        show(page_with(TOWN, AGE))
        changed(table, 1, "nowhere").to_csv(other)
        load(page, other)
        assert "missing or cannot be read: 1." in page.inner_text("#message")
        assert page.inner_text("#question").startswith("Person 2: a resident")
        load(page, file)
        assert page.inner_text("#count") == "4 of 10 answered"

    def test_residents_are_asked_again_once_a_covariate_is_added(self, page, show):
        show(page_with())
        page.keyboard.type("011")
        show(page_with(TOWN))
        assert page.inner_text("#count") == "1 of 10 answered"

    def test_neither_register_comes_first(self, page, show):
        many = people(400).assign(
            **{"held:town": lambda t: t["register"].map({"census": "101", "prd": "102"})}
        )
        show(page_with(TOWN, records=many))
        offers = page.evaluate("mine.map((_, n) => ((position = n), offeredLevels(QUESTIONS[0])))")
        firsts = [offer[0] for offer in offers if len(offer) == 2]
        # Three standard errors of 200 fair tosses.
        assert len(firsts) == 200
        assert abs(firsts.count("101") - 100) < 22

    def test_the_question_is_translated_accessible_and_in_sight(self, page, show):
        texts = {**english(), "audit_value_question_on": "{item}: echte {name} op {date}?"}
        show(page_with(TOWN, texts=texts), None)
        assert "also find out: town" in page.inner_text("#welcome")
        begin(page)
        for (width, height), scheme in zip(ZOOMED, ("light", "dark", "light"), strict=True):
            page.set_viewport_size({"width": width, "height": height})
            page.emulate_media(color_scheme=scheme)
            page.keyboard.type("1")
            assert page.get_by_label("Person 1: echte town op April 30, 2026?").is_visible()
            assert page.evaluate(FITS)
            assert violations(page) == {}
            for _ in range(5):
                assert in_sight(page, ":focus")
                last = page.evaluate("document.activeElement.id")
                page.keyboard.press("Tab")
            assert last == "stop-asking"
            page.keyboard.press("Escape")
            assert page.evaluate("document.activeElement.id") == "question"
