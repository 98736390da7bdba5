"""The residence audit's tasks, page and answers."""

import io
import random

import pandas as pd
import pytest

from tests.clerical import made_up_tasks
from tests.clerical.browser import export, forget
from tests.clerical.made_up_tasks import REVIEW, as_frame, parsed, review_page
from undercount.clerical.answers.files import has_marks
from undercount.clerical.audit.answers import read_answers
from undercount.clerical.audit.tasks import AUDIT
from undercount.clerical.editions import Edition, files_by_edition
from undercount.clerical.page import offline_page
from undercount.clerical.tasks import tasks_file
from undercount.errors import InputError

BARE = ["register", "record_id", "resident"]
MARK_OF = {"Zoë": "1", "=Ghost": "0", "Vague": "?"}


def tasks_csv(records, audit_id, **options):
    return tasks_file(AUDIT, records, fingerprint=audit_id, **options)


def audit_page(records, audit_id=REVIEW, **options):
    return offline_page(AUDIT, records, fingerprint=audit_id, **options)


def people(size=30, id_of="id{}".format):
    """Even rows are on two registers. Every fifth is a ghost, row 7 is unresolved, and row 2 a false link."""
    lines = []
    for row in range(size):
        for register in ("census", "prd")[row % 2 :]:
            is_ghost = row % 5 == 4 or (row, register) == (2, "prd")
            name = "=Ghost" if is_ghost else "Vague" if row == 7 else "Zoë"
            lines.append((register, id_of(row), 2**62 - row, name, None, "secret"))
    return pd.DataFrame(
        lines, columns=["register", "record_id", "row", "record:name", "record:born", "class"]
    )


def truth(records):
    return {(r, i): MARK_OF[name] for r, i, name in records[[*BARE[:2], "record:name"]].to_numpy()}


def filled_in(records, round_id=""):
    tasks = as_frame(tasks_csv(records, audit_id=REVIEW, round_id=round_id))
    return tasks.assign(resident=list(truth(records).values()))


def saved(tasks):
    return tasks if isinstance(tasks, bytes) else tasks.to_csv(index=False).encode()


RECORDS = people()
TRUTH, FIRST = truth(RECORDS), filled_in(RECORDS)
AGAIN = RECORDS.query("record_id in ['id4', 'id14']")
with_and_without_labels = pytest.mark.parametrize("columns", [list(FIRST.columns), BARE])


def read(*files, records=RECORDS):
    named = {f"{letter}.csv": saved(file) for letter, file in zip("abcdef", files, strict=False)}
    editions = [Edition(AUDIT, REVIEW, records.assign(asked=True))]
    return read_answers(editions, files_by_edition(parsed(named, AUDIT), editions))


def marks(*files, records=RECORDS):
    """Each record's marks, in the order of its looks."""
    found = {}
    for register, record_id, look, resident in read(*files, records=records).looks.to_numpy():
        before = found.get((register, record_id), "")
        assert look == len(before)
        found[register, record_id] = before + ("?" if resident is pd.NA else str(int(resident)))
    return found


def with_second(mark):
    return TRUTH | dict.fromkeys(truth(AGAIN), "0" + mark)


def test_the_tasks_file():
    data = tasks_csv(RECORDS, audit_id=REVIEW)
    tasks = as_frame(data)
    assert (
        " ".join(tasks.columns)
        == "register record_id linked_as record:name record:born resident audit_id task"
    )
    assert tasks.iloc[3:5, :6].to_numpy().tolist() == [
        ["census", "id2", "person 03", "Zoë", "", ""],
        ["prd", "id2", "person 03", "'=Ghost", "", ""],
    ]
    for text in (data.decode(), audit_page(RECORDS, audit_id=REVIEW)):
        assert "secret" not in text
        assert str(2**62) not in text
    assert not has_marks(data, "a", mark_column="resident")
    assert has_marks(saved(FIRST), "a", mark_column="resident")
    for answers in (read(), read(data), read(FIRST)):
        assert answers.looks.dtypes.astype(str).tolist() == ["object", "object", "int64", "boolean"]
        assert answers.warnings == []
    assert (marks(data), marks(FIRST)) == ({}, TRUTH)


@pytest.mark.parametrize(
    ("id_of", "damage", "needs_key"),
    [
        ("{:08}".format, int, False),
        (lambda n: str(123 * 10**9 + n), lambda cell: f"{int(cell):.2E}", True),
        ("3-1{}".format, lambda cell: f"Mar-{cell[2:]}", True),
    ],
)
def test_through_a_spreadsheet(id_of, damage, needs_key):
    records = people(9, id_of)
    tasks = filled_in(records).sample(frac=1, random_state=0)
    tasks["record_id"] = tasks["record_id"].map(damage)
    tasks["resident"] = tasks["resident"].map({"1": "WAAR", "0": "No", "?": "not sure"})
    book = io.BytesIO()
    tasks.to_excel(book, index=False)
    for data in (book.getvalue(), tasks.rename(columns=str.upper).to_csv(sep=";").encode("cp1252")):
        assert marks(data, records=records) == truth(records)
    if needs_key:
        with pytest.raises(InputError, match=r"rounded or shortened|not in the sample"):
            marks(tasks[BARE], records=records)
    else:
        assert marks(tasks[BARE], records=records) == truth(records)


@pytest.mark.parametrize("words", [("Resident", "gone", "unresolved"), ("yes", "Not a resident", "unknown")])
def test_words_for_marks(words):
    assert marks(FIRST.replace({"resident": dict(zip("10?", words, strict=True))})) == TRUTH


def test_resizing_the_sample_keeps_marks_and_notes():
    data = saved(FIRST.assign(candidate_id="a note"))
    data = tasks_csv(people(26), audit_id=REVIEW, earlier_answers=data)
    assert (
        read(data, records=people(26)).warnings[0].startswith("a.csv: 6 marked rows are for records outside")
    )
    larger = people(32)[::-1]
    data = tasks_csv(larger, audit_id=REVIEW, earlier_answers=data)
    assert marks(data, records=larger) == TRUTH
    assert as_frame(data)["candidate_id"].tolist() == [""] * 3 + ["a note"] * 45
    assert as_frame(data)["linked_as"].equals(filled_in(larger)["linked_as"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"resident": "moved"}, "a.csv, line 2: resident must be 1, 0 or"),
        ({"resident": "same"}, "resident must be 1, 0 or"),
        ({"audit_id": "affff"}, "other data: no tasks .* have their audit_id"),
        ({"audit_id": "", "record_id": "stranger"}, r"a larger audit\.size"),
    ],
)
def test_refusals_use_the_audits_own_words(change, message):
    with pytest.raises(InputError, match=message):
        read(FIRST.assign(**change))


def test_one_checks_file_given_to_the_other():
    candidates, _ = made_up_tasks.made_up(3)
    review = made_up_tasks.filled_in(candidates)
    for file in (review, review[[*made_up_tasks.IDS, "match"]], review.rename(columns={"match": "resident"})):
        with pytest.raises(InputError, match=r"a\.csv is a file of the review, not of the audit"):
            read(file)
    for file in (FIRST, FIRST[BARE]):
        with pytest.raises(InputError, match=r"a\.csv is a file of the audit, not of the review"):
            made_up_tasks.read(candidates, file)


@with_and_without_labels
class TestLooks:
    def test_copies_count_once(self, columns):
        first = FIRST[columns]
        begun = first.assign(resident=first["resident"].where(first.index < 6, ""))
        doubtful = first.replace({"resident": {"0": "?"}})
        assert marks(doubtful, FIRST, first[::-1], begun, first[:21], saved(first) * 2) == TRUTH
        assert marks(first.loc[[0, *first.index]]) == TRUTH

    @pytest.mark.parametrize("seed", range(3))
    def test_any_split_of_the_work_gives_the_same(self, columns, seed):
        owners = pd.Series(random.Random(seed).choices(range(3), k=len(FIRST)))
        cut = [part for _, part in FIRST[columns].groupby(owners)]
        whole = [FIRST.assign(resident=FIRST["resident"].where(owners == n, ""))[columns] for n in range(3)]
        for files in (cut, whole, [b"".join(map(saved, cut))], [pd.concat(whole)]):
            assert (marks(*files), read(*files).warnings) == (TRUTH, [])

    @pytest.mark.parametrize("mark", "01?")
    def test_a_second_look_comes_second_even_where_it_agrees(self, columns, mark):
        first, again = FIRST[columns], filled_in(AGAIN, "1e5").assign(resident=mark)[columns]
        pasted = saved(first) + saved(again)
        for files in ([again, first], [FIRST, again, again], [pasted], [pasted, first, again]):
            assert (marks(*files), read(*files).warnings) == (with_second(mark), [])

    def test_two_auditors_who_differ_give_two_looks(self, columns):
        other = FIRST.assign(resident=["0", *FIRST["resident"][1:]])[columns]
        expected = {record: mark * 2 for record, mark in TRUTH.items()} | {("census", "id0"): "10"}
        assert marks(FIRST, other) == marks(pd.concat([FIRST[columns], other])) == expected
        assert "a.csv, line 2 against b.csv, line 2" in read(FIRST, other).warnings[0]


def test_each_round_is_a_look_and_keeps_its_own_marks():
    second, third = filled_in(AGAIN, "a"), filled_in(AGAIN, "b")
    assert marks(FIRST, second, third, third[BARE]) == with_second("00")
    with pytest.raises(InputError, match="another round"):
        tasks_csv(AGAIN, audit_id=REVIEW, round_id="b", earlier_answers=saved(second))


@with_and_without_labels
class TestGuards:
    @pytest.mark.parametrize(
        ("kept", "kind"), [("0", "people who"), ("0?", "people who"), ("1", "residents")]
    )
    def test_one_kind_of_answer_alone_is_refused(self, columns, kept, kind):
        chosen = FIRST["resident"].isin(list(kept))
        blanked = FIRST.assign(resident=FIRST["resident"].where(chosen, ""))[columns]
        for file in (blanked, blanked[chosen], blanked.sort_values("resident", ascending=False)):
            with pytest.raises(InputError, match=rf"a\.csv marks {kind}.* passes over"):
                read(file)
        assert marks(blanked, FIRST[~chosen][columns]) == TRUTH

    def test_a_second_look_is_judged_by_itself(self, columns):
        again = filled_in(AGAIN, "a").assign(resident=["", "", "1", "1"])
        with pytest.raises(InputError, match=r"b\.csv marks residents and passes over 2"):
            read(FIRST, again[columns])

    def test_work_may_stop_or_start_anywhere_without_meeting_a_ghost(self, columns):
        for lines in (range(3), range(15, 21)):
            part = FIRST.assign(resident=FIRST["resident"].where(FIRST.index.isin(lines), ""))
            answers = read(part[columns])
            assert (answers.looks["resident"].tolist(), answers.warnings) == ([True] * len(lines), [])

    def test_a_skipped_record_is_named(self, columns):
        (warning,) = read(FIRST.replace({"resident": {"?": ""}})[columns]).warnings
        assert warning.startswith("1 records were passed over without a mark: a.csv, line 13.")

    def test_only_a_few_persons_may_be_half_marked(self, columns):
        (warning,) = read(FIRST.assign(resident=["1", "", *FIRST["resident"][2:]])[columns]).warnings
        assert warning.startswith("1 linked persons have marks on only some")
        with pytest.raises(InputError, match=r"15 linked persons .* would bias"):
            read(FIRST.drop_duplicates("linked_as")[columns])


def answer_by_name(page):
    while page.is_visible("#task"):
        given = [
            MARK_OF[name] for name in page.locator("#records td:nth-child(4) .value").all_text_contents()
        ]
        page.keyboard.type(given[0] if len(set(given)) == 1 else "a" + "".join(given))


class TestInOneBrowser:
    def test_from_the_page_to_the_looks(self, page, show, tmp_path):
        records = people(8)
        show(audit_page(records))
        assert page.title() == "Residence audit"
        page.click("#gone")
        assert page.inner_text("#message") == "Person 1: not a resident."
        page.reload()
        page.keyboard.press("b")
        assert page.inner_text("#question") == "Person 1: a resident? (Your answer: not a resident.)"
        answer_by_name(page)
        file = export(page, tmp_path)
        assert marks(file.read_bytes(), records=records) == truth(records)

        forget(page)
        page.reload()
        page.set_input_files("#file", file)
        page.wait_for_selector("#done")
        show(audit_page(records.query("record_id == 'id4'"), round_id="1e5"))
        assert page.inner_text("#count") == "0 of 1 answered"
        answer_by_name(page)
        files = export(page, tmp_path).read_bytes(), file.read_bytes()
        assert marks(*files, records=records)["prd", "id4"] == "00"

    def test_marks_given_apart_count_only_when_complete(self, page, show, tmp_path):
        show(audit_page(people(5)))
        page.keyboard.type("a0")
        assert page.inner_text("#question") == "Person 1: does record 2 of 2 belong to a resident?"
        page.keyboard.press("Escape")
        # A record on its own cannot be marked apart, and moving away drops half an answer.
        page.keyboard.type("y" + "an" + "a1bf" + "au0" + "1" + "a0")
        assert "".join(as_frame(export(page, tmp_path).read_bytes())["resident"]) == "11" + "0" + "?0" + "1"

    def test_a_part_keeps_a_persons_records_together_and_needs_no_ghost(self, page, show, tmp_path):
        records = people(12).assign(**{"record:name": "Zoë"})
        files = []
        for part in "12":
            show(audit_page(records), f"Auditor {part}", (part, 2))
            answer_by_name(page)
            files.append(export(page, tmp_path).read_bytes())
            assert read(files[-1], records=records).warnings == []
            forget(page)
        assert marks(*files, records=records) == truth(records)
        assert sum(len(as_frame(file)) for file in files) == len(records)

    def test_a_review_of_the_same_data_keeps_its_own_work(self, page, show):
        without_candidates = made_up_tasks.made_up()[0].query("record_id == 'id3'")
        show(review_page(without_candidates, review_id=REVIEW))
        page.keyboard.press("n")
        assert page.inner_text("#count") == "1 of 1 answered"
        show(audit_page(without_candidates.assign(row=1)))
        assert page.inner_text("#count") == "0 of 1 answered"

    def test_the_question_states_the_date_and_the_rule(self, page, show):
        settings = {"reference_date": "2026-04-30", "audit": {}}
        show(audit_page(people(5), context=made_up_tasks.context_of(settings=settings)))
        assert page.inner_text("#question") == "Person 1: a resident on April 30, 2026?"
        assert "usually lives in the country" in page.inner_text("#rule")
        page.keyboard.type("1a")
        settings["audit"] = {"residence_rule": "Slept here on <b>census night</b> {name}."}
        show(audit_page(people(5), context=made_up_tasks.context_of(settings=settings)))
        assert page.inner_text("#rule") == (
            "Reference date: 2026-04-30. Rule of residence: Slept here on <b>census night</b> {name}."
        )
        assert page.inner_text("#count") == "1 of 5 answered"

    def test_an_unresolved_person_is_one_key_away(self, page, show):
        show(audit_page(people(30)))
        page.keyboard.type("1u11u" + "1" * 20)
        for number in (2, 5, 2):
            page.keyboard.press("j")
            assert page.inner_text("#question").startswith(f"Person {number}:")
        page.keyboard.press("o")
        states = page.locator("#listed .state").all_text_contents()
        assert (states[:2], states[25:]) == (["resident", "unresolved"], ["no answer yet"] * 5)
        assert page.locator("#listed button").count() == 26
        page.select_option("#filter", "unsure")
        assert page.locator("#listed button").all_text_contents() == ["Person 2", "Person 5"]
        page.click("text=Person 5")
        assert page.inner_text("#question") == "Person 5: a resident? (Your answer: unresolved.)"

    def test_nobody_is_answered_unseen(self, page, show):
        show(audit_page(people(9)))
        page.dblclick("#resident")
        assert page.inner_text("#count") == "1 of 9 answered"
        page.focus("#gone")
        for key in ("Enter", "Enter", "Enter", "1", "1"):
            page.keyboard.down(key)
        for key in ("Enter", "1"):
            page.keyboard.up(key)
        assert page.inner_text("#count") == "3 of 9 answered"
        page.evaluate("clock.now += 1000; clock.step = 0")
        page.keyboard.type("any1")
        page.click("#resident")
        assert page.inner_text("#count") == "4 of 9 answered"
        assert "too soon" in page.inner_text("#message")
