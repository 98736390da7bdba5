"""A check without candidates, made only of the shared parts: is this person a resident?"""

import io

import pandas as pd
import pytest

from tests.clerical.browser import export
from tests.clerical.made_up_tasks import REVIEW, as_frame, made_up
from undercount.clerical.answers.files import read_files
from undercount.clerical.answers.marks import read_mark
from undercount.clerical.check import Check
from undercount.clerical.page import offline_page
from undercount.clerical.review.tasks import review_page
from undercount.clerical.tasks import tasks_file
from undercount.clerical.tasks_index import TaskIndex
from undercount.errors import InputError

ASSETS = {
    "task.html": '<p id="person"></p>',
    "buttons.html": '<button id="yes">Resident</button> <button id="no">Gone</button>',
    "task.css": "#person { font-weight: 700; }",
    "task.js": """
        const [yes, no, unsure] = [..."10?"].map((mark) => () => answer(() => mark));
        start({
          actions: { yes, no },
          keys: { 1: yes, 0: no, "?": unsure },
          question: () => "a resident?",
          inWords: (marks) => ({ 1: "resident", 0: "gone", "?": "unsure" })[Object.values(marks)[0]],
          draw: (record) => element("person").replaceChildren(record.values[0]),
        });
    """,
}
MARK_OF = {"Zoë": "1", "=Ghost": "0", "Vague": "?"}


@pytest.fixture
def check(tmp_path):
    for name, text in ASSETS.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    return Check(
        name="audit",
        mark_column="resident",
        has_candidates=False,
        title="Residence audit",
        page_assets=tmp_path,
    )


def people(size=9, id_of="id{}".format):
    """Records of two registers that use the same ids, and their true marks."""
    rows = [(("census", "prd")[n % 2], id_of(n // 2), list(MARK_OF)[n % 3]) for n in range(size)]
    table = pd.DataFrame(rows, columns=["register", "record_id", "record:name"])
    return table, {(register, record_id): MARK_OF[name] for register, record_id, name in rows}


def filled_in(check, table):
    tasks = as_frame(tasks_file(check, table, fingerprint=REVIEW))
    return tasks.assign(resident=table["record:name"].map(MARK_OF))


def saved(tasks):
    return tasks.to_csv(index=False).encode()


def marks(check, table, data):
    ((name, rows, _),) = read_files({"a": data, "~$a": b"\0"}, TaskIndex(check, table), fingerprint=REVIEW)
    return {row.record: read_mark(row.mark, check, name) for row in rows if row.record and row.mark}


def test_from_the_tasks_file_to_the_marks(check):
    table, truth = people()
    tasks = as_frame(tasks_file(check, table, fingerprint=REVIEW))
    assert list(tasks.columns) == ["register", "record_id", "record:name", "resident", "audit_id", "task"]
    assert tasks.iloc[1, :4].tolist() == ["prd", "id0", "'=Ghost", ""]
    assert marks(check, table, saved(tasks)) == {}
    assert marks(check, table, saved(filled_in(check, table))) == truth


@pytest.mark.parametrize(
    ("id_of", "damage", "needs_key"),
    [
        ("{:08}".format, int, False),
        (lambda n: str(123 * 10**9 + n), lambda cell: f"{int(cell):.2E}", True),
        ("3-1{}".format, lambda cell: f"Mar-{cell[2:]}", True),
    ],
)
def test_through_a_spreadsheet(check, id_of, damage, needs_key):
    table, truth = people(id_of=id_of)
    tasks = filled_in(check, table).sample(frac=1, random_state=0)
    tasks["record_id"] = tasks["record_id"].map(damage)
    tasks["resident"] = tasks["resident"].map({"1": "WAAR", "0": "No", "?": "not sure"})
    book = io.BytesIO()
    tasks.to_excel(book, index=False)
    for data in (book.getvalue(), tasks.rename(columns=str.upper).to_csv(sep=";").encode("cp1252")):
        assert marks(check, table, data) == truth
    bare = saved(tasks[["register", "record_id", "resident"]])
    if needs_key:
        with pytest.raises(InputError, match=r"rounded or shortened|not in the sample"):
            marks(check, table, bare)
    else:
        assert marks(check, table, bare) == truth


def test_resizing_the_sample_keeps_marks_and_notes(check):
    table, truth = people()
    data = saved(filled_in(check, table).assign(candidate_id="a note"))
    smaller = people(5)[0]
    data = tasks_file(check, smaller, fingerprint=REVIEW, earlier_answers=data)
    ((_, _, warnings),) = read_files({"a": data}, TaskIndex(check, smaller), fingerprint=REVIEW)
    assert warnings[0].startswith("a: 4 marked rows are for records outside the sample")
    larger = people(12)[0]
    data = tasks_file(check, larger, fingerprint=REVIEW, earlier_answers=data)
    assert marks(check, larger, data) == truth
    assert as_frame(data)["candidate_id"].tolist() == ["a note"] * 9 + [""] * 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"resident": "abroad"}, "resident must be 1, 0 or"),
        ({"audit_id": "affff"}, "other data: their audit_id"),
        ({"audit_id": "", "record_id": "stranger"}, r"a larger audit\.size"),
    ],
)
def test_refusals_use_the_checks_own_words(check, change, message):
    table, _ = people()
    with pytest.raises(InputError, match=message):
        marks(check, table, saved(filled_in(check, table).assign(**change)))


class TestInOneBrowser:
    @pytest.fixture
    def show(self, page, tmp_path):
        def show(html):
            (tmp_path / "page.html").write_text(html, encoding="utf-8")
            page.goto((tmp_path / "page.html").as_uri())

        return show

    def test_from_the_page_to_the_marks(self, check, page, show, tmp_path):
        table, truth = people()
        show(offline_page(check, table, fingerprint=REVIEW))
        assert page.title() == "Residence audit"
        page.click("#no")
        assert page.inner_text("#message") == "Record 1: gone."
        page.reload()
        page.keyboard.press("b")
        assert page.inner_text("#question") == "Record 1: a resident? (Your answer: gone.)"
        for _ in truth:
            page.keyboard.press(MARK_OF[page.inner_text("#person")])
        assert page.is_disabled("#yes")
        file = export(page, tmp_path)
        assert marks(check, table, file.read_bytes()) == truth

        page.evaluate("localStorage.clear()")
        page.reload()
        assert page.inner_text("#count") == "0 of 9 answered"
        page.set_input_files("#file", file)
        page.wait_for_selector("#done")

    def test_a_review_of_the_same_data_keeps_its_own_work(self, check, page, show):
        without_candidates = made_up()[0].query("record_id == 'id3'")
        show(review_page(without_candidates, review_id=REVIEW))
        page.keyboard.press("n")
        assert page.inner_text("#count") == "1 of 1 answered"
        show(offline_page(check, without_candidates, fingerprint=REVIEW))
        assert page.inner_text("#count") == "0 of 1 answered"
