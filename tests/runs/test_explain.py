"""`explain`, held to the scores and links that runs stored, and to cases that were planted."""

import contextlib
import json
import stat

import pandas as pd
import pytest
import yaml

import undercount
from tests.accessibility import violations
from tests.clerical.browser import chromium
from tests.compatibility.test_folders import unpack
from tests.people import BORN, FIRST, LAST, POSTCODE, population, register, settings
from tests.runs.test_verify import snapshot
from undercount.cli.main import main
from undercount.linkage.spark.trusted import TRUSTED_SCORE
from undercount.runs.inspection.opening import access_settings, opened
from undercount.runs.inspection.page import page_bytes
from undercount.runs.inspection.tracing import Tracer

HOSTILE = "<img src=x>\x1b[2J"
# Planted on the first two registers: an id, then the first name, the last, the birth date and the postcode.
FIRST_REGISTER = [
    ("wanted", "Ottilie", "Quarrington", "1950-02-03", "11111"),
    ("unseen", "Wilhelmina", "Featherstone", "1961-04-05", "22222"),
    ("holder", "Barnaby", "Thistlewood", "1972-06-07", "33333"),
]
SECOND_REGISTER = [
    ("winner", "Ottilie", "Quarrington", "1950-02-03", "11111"),
    ("loser", "Otilie", "Quarrington", "1950-02-03", "11111"),
    ("mis:typed", "Wilhelmine", "Featherstona", "1961-04-05", "22222"),
    ("renamed", HOSTILE, "Other", "1999-09-09", "44444"),
    ("again", HOSTILE, "Other", "1999-09-09", "44444"),
]


@pytest.fixture(scope="module")
def out(quick, tmp_path_factory):
    folder, people = tmp_path_factory.mktemp("explained"), population(700)
    people["town"] = "T" + people[POSTCODE].str[:4]
    for n, planted in enumerate((FIRST_REGISTER, SECOND_REGISTER, [])):
        extra = pd.DataFrame(planted, columns=["record id", FIRST, LAST, BORN, POSTCODE])
        extra["person"] = extra["record id"].replace({"winner": "wanted", "mis:typed": "unseen"})
        extra["passport"] = extra["record id"].map(dict.fromkeys(("holder", "renamed", "again"), "X1"))
        pd.concat([register(people, n), extra]).to_csv(folder / f"{n}.csv", index=False)
    config = settings()
    config["fields"] |= {FIRST: "given_name", LAST: "family_name", "town": "category"}
    config["linkage"]["trusted"] = ["passport"]
    config["registers"][1]["deduplicate"] = {"by": "passport"}
    config["review"]["size"] = "all"
    (folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    undercount.run(folder / "config.yaml", folder / "out", spark=quick, figure_only=True)
    return folder / "out"


@contextlib.contextmanager
def tracing(out, spark):
    with opened(out, access_settings(()), spark, "testing") as (stored, _):
        yield Tracer(stored)


def assert_the_terms_add_up_to_the_stored_scores(out, spark):
    """For the hundred links of each step that have the lowest scores, which differ in the most ways."""
    with tracing(out, spark) as tracer:
        for step, pairs in tracer.steps.items():
            stored = pd.read_parquet(out / f"work/links/{step}", dtype_backend="numpy_nullable").dropna(
                subset="row"
            )
            links = stored[stored["score"] < TRUSTED_SCORE].nsmallest(100, "score")
            ends = set(zip(keys := links["record"].tolist(), rows := links["row"].tolist(), strict=True))
            found = pairs.described([pair for pair in pairs.scored(keys, rows) if pair[:2] in ends])
            sums = [sum(term.weight for term in pair.terms) for pair in found]
            assert sums == pytest.approx([pair.stored_score for pair in found], abs=1e-9)
            assert sorted(sums) == pytest.approx(links["score"].tolist(), abs=1e-9)
            assert all(pair.linked and pair.rules for pair in found)


def test_the_weights_add_up_to_the_stored_scores(out, quick):
    assert_the_terms_add_up_to_the_stored_scores(out, quick)


@pytest.mark.slow
@pytest.mark.parametrize("release", [1, 2])
def test_so_they_do_in_an_earlier_releases_folder(tmp_path, quick, release):
    assert_the_terms_add_up_to_the_stored_scores(unpack("complete", tmp_path, release=release).out, quick)


@pytest.fixture(scope="module")
def explained(out, quick):
    before = snapshot(out)
    with tracing(out, quick) as tracer:
        records = ["tax.office:loser", "TAX.OFFICE:mis:typed", "tax.office:renamed", "the census:wanted"]
        found = {record.partition(":")[2]: tracer.explain(record, None, 1) for record in records}
    assert snapshot(out) == before
    return found


def test_a_loser_is_told_who_took_its_row(explained):
    step = explained["loser"].steps[0]
    pair = step.pairs[0]
    assert (pair.row, pair.linked, pair.rules) == (["the census:wanted"], False, [f"[{LAST}, {BORN}]"])
    assert pair.score > step.threshold_weight
    assert "lost in one-to-one, as the row went to tax.office:winner" in pair.outcome
    assert (pair.fields[0].value, pair.fields[0].row_values) == ("Otilie", ["Ottilie"])
    assert pair.fields[0].level == "one edit apart"


def test_a_record_of_the_first_register_shows_who_wanted_its_row(explained):
    joined, later = explained["wanted"].steps
    assert [(p.record, p.linked) for p in joined.pairs] == [
        ("tax.office:winner", True),
        ("tax.office:loser", False),
    ]
    assert explained["wanted"].row == ["the census:wanted", "tax.office:winner"]
    assert later.summary == "No record of order joined its row."


def test_a_pair_that_blocking_lost_is_shown_with_its_answer(explained):
    step = explained["mis:typed"].steps[0]
    assert (step.pairs[0].row, step.pairs[0].rules) == (["the census:unseen"], [])
    assert "no blocking rule found" in step.pairs[0].outcome
    assert step.answers == [
        "Review, simulated from the truth column: "
        "tax.office:mis:typed is the same person as the census:unseen."
    ]


def test_a_merged_record_and_its_trusted_link(explained):
    result = explained["renamed"]
    link = result.steps[0].pairs[0]
    assert "again, renamed of tax.office were merged" in result.notes[0]
    assert (link.record, link.row, link.linked) == ("tax.office:again", ["the census:holder"], True)
    assert "trusted identifier 'passport'" in link.outcome
    assert result.summary().startswith("PERSONAL DATA")
    assert "\x1b" not in result.summary()
    assert "Barnaby" not in repr(result)


def test_the_page_is_escaped_and_accessible_and_its_bars_follow_each_other(explained, tmp_path):
    (file := tmp_path / "page.html").write_bytes(page_bytes(explained["renamed"]))
    with chromium() as browser:
        page = browser.new_page()
        page.goto(file.as_uri())
        assert (page.locator("img").count(), "<img src=x>" in page.inner_text("body")) == (0, True)
        prior, first = (page.locator("td.chart span:not(.threshold)").nth(n).bounding_box() for n in (0, 1))
        # The prior and a name that differs both point to the left.
        assert first["x"] + first["width"] == pytest.approx(prior["x"], abs=1)
        for scheme in ("light", "dark"):
            page.emulate_media(color_scheme=scheme)
            assert not violations(page)


def test_any_pair_can_be_asked_for_and_the_page_is_closed_to_others(out, quick, tmp_path, caplog):
    caplog.set_level("DEBUG", "undercount")
    page = tmp_path / "why.html"
    result = undercount.explain(
        out, "order:200001", against="the census:holder", rivals=0, html=page, spark=quick
    )
    assert [pair.row[0] for pair in result.steps[0].pairs if not pair.linked] == ["the census:holder"]
    assert not page.stat().st_mode & stat.S_IRWXO
    assert "Barnaby" in page.read_text()
    assert "Barnaby" not in caplog.text
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["notice"].startswith("PERSONAL")


@pytest.mark.parametrize(
    ("record", "options", "message"),
    [
        ("Zqxw", {}, "write REGISTER:ID"),
        ("order:Zqxw' OR 1=1", {}, "has no record with this id"),
        ("order:200001", {"against": "order:200002"}, "another register"),
        ("order:200001", {"overrides": ["seed=2"]}, "only `engine` and `spark`"),
    ],
)
def test_a_refusal_names_the_cause_and_not_the_id(out, quick, record, options, message):
    with pytest.raises(undercount.InputError, match=message) as refusal:
        undercount.explain(out, record, spark=quick, **options)
    assert "Zqxw" not in str(refusal.value)


def test_the_page_may_not_replace_a_file_of_the_run(out):
    assert main(["explain", str(out), "--record", "order:200001", "--html", str(out / "table.csv")]) == 2


@pytest.mark.slow
def test_peoples_answers_are_shown_from_the_folder_alone(answered, quick):
    looks = pd.read_parquet(answered.out / "work/weights/looks.parquet").query("partner > 0")
    audited = pd.read_parquet(answered.out / "work/audit/records.parquet")
    sample = pd.read_parquet(answered.out / "work/review/sample.parquet")
    names = answered.read("manifest.json")["configuration"]["registers"]
    task = sample[sample["key"].isin(looks["task"])].iloc[-1]
    with tracing(answered.out, quick) as tracer:
        reviewed = tracer.explain(record := f"{names[task['step']]['name']}:{task['id']}", None, 0)
        row = tracer.explain(f"{audited['register'].iloc[-1]}:{audited['record_id'].iloc[-1]}", None, 0)
    assert any(f"{record} is the same person as" in line for line in reviewed.steps[0].answers)
    assert any(note.startswith("Audit, look 1: ") for note in row.notes)
