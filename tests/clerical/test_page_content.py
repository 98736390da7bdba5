"""What the pages are given: levels of agreement, housemates and texts."""

import itertools
import random

import pandas as pd
import pytest
from pyspark.sql import functions as F

import undercount
from tests.clerical.made_up_tasks import REVIEW, context_of, housemates, look_alikes, review_page
from undercount.clerical.page_content.agreement import Agreement
from undercount.clerical.page_content.levels import LIKENESS
from undercount.clerical.page_content.texts import english, parse_texts
from undercount.cli.main import main
from undercount.config import load_config
from undercount.errors import InputError
from undercount.linkage.model.comparisons import build_comparison
from undercount.linkage.spark.multivalued import aligned
from undercount.registers.layout import Layout

FIELDS = {
    "given": "given_name",
    "family": "family_name",
    "nick": "name",
    "street": "text",
    "zip": {"kind": "code", "length": 6},
    "phones": {"kind": "code", "separator": "/"},
    "sex": "category",
    "born": "date",
    "height": "number",
    "age": "age",
}
GIVEN = [
    "Anna",
    "Ana",
    "Anna Maria",
    "Maria J.",
    "Dr. Annabel",
    "Zoë",
    "ZOE",
    "Smith",
    "Анна",
    "Anna Eva",
    "",
]
FAMILY = ["Smith", "Smyth", "Smithe-Jones", "van der Berg", "Berg", "O'Neil", "ONEIL", "Anna", "Schmith", ""]
COMMON = {
    "nick": ["Jo", "J", "John", "Jon", "Johnny", "Jöhn", "Jennny", "Mary", "Rosemary", ""],
    "street": ["14 Mill Lane", "14, mill lane", "41 Mill Lane", "Mill Lane", "St. John's", "ST JOHNS", ""],
    "zip": ["LS6 2AB", "ls62ab-9", "LS6 2AD", "LS6 2BA", "M4", "M5", ""],
    "phones": ["123456/999", "999", "123457", "555/123465", ""],
    "height": ["180", "180.0", "182", "170", "1959", "1999", "x", ""],
    "age": ["40", "40.5", "41", "43", "70", "999", ""],
}
DATES = [
    (1959, 3, 12),
    (1959, 12, 3),
    (1999, 3, 12),
    (1959, 3, 13),
    (1959, 7, 12),
    (1960, 8, 25),
    (1959, 3, 25),
]
SPELLED = [
    ["{0}-{1:02}-{2:02}", "{0}{1:02}{2:02}", "{0}", "{0}-{1:02}-00", "{2}.{1}.{0}"],
    ["{1}/{2}/{0}", "{1:02}/{2:02}/{0} 00:00", "{2} March {0}", "{1}/{0}", "unknown"],
]
# The linker's label, and the page's names for the pairs at that level.
LEVELS = {
    "missing": {"missing"},
    "same": {"same"},
    "different": {"different"},
    "a word in common, and others that differ": {"shared_word"},
    "one edit apart": {"one_edit"},
    "two edits apart": {"two_edits"},
    "up to two edits apart": {"few_edits"},
    "one begins or ends the other": {"nested"},
    "same initial": {"initial"},
    "one edit apart, or day and month swapped": {"one_edit", "swapped", "decades"},
    "two parts agree": {"two_parts"},
    "the one known part agrees": {"known_part"},
    "years at most one apart": {"near_years"},
    "within 2%": {"within_2"},
    "within 10%": {"within_10", "decades"},
    "one year apart": {"one_year"},
    "two or three years apart": {"few_years"},
}


def made_up_register(position, size=600):
    choose = random.Random(position).choice
    rows = [
        {
            "id": f"{number:04}",
            "given": choose(GIVEN),
            "family": choose(FAMILY),
            "sex": choose([["Male", "Female", "female", ""], ["1", "02", "2.0", "9"]][position]),
            "born": choose(SPELLED[position]).format(*choose(DATES)),
            **{name: choose(values) for name, values in COMMON.items()},
        }
        for number in range(size)
    ]
    table = pd.DataFrame(rows)
    return table.assign(whole=table["given"] + " " + table["family"])


@pytest.mark.parametrize("columns", [{}, {"given": "whole", "family": "whole"}], ids=["parts", "whole names"])
def test_the_page_marks_pairs_at_the_linkers_own_levels(spark, tmp_path, columns):
    registers = [{"name": name, "path": str(tmp_path / f"{name}.csv"), "id": "id"} for name in "ab"]
    registers[1] |= {"recode": {"sex": {"Male": 1, "Female": 2}}, "columns": columns}
    for position, each in enumerate(registers):
        made_up_register(position).to_csv(each["path"], index=False)
    config = load_config({"registers": registers, "fields": FIELDS, "accept": ["duplicates"]})
    undercount.run(config, tmp_path / "out", stage="prepare", spark=spark)
    left, right = (
        pd.read_parquet(tmp_path / f"out/work/prepared/{n}/records").set_index("id").sort_index()
        for n in (0, 1)
    )
    layout, both = Layout(config), left.add_suffix("_l").join(right.add_suffix("_r")).reset_index()
    own = [item.column for item in layout.fields]
    compared = ["id", *(f"{column}_{side}" for column in own for side in "lr")]
    pairs = spark.createDataFrame(both[compared], ", ".join(f"{column} string" for column in compared))
    pairs = aligned(pairs, layout.fields, {c: [f"{c}_l"] for c in own}, {c: f"{c}_r" for c in own})

    def label(item):
        *levels, _ = build_comparison(item, {c: [c] for c in own}, layout)["comparison_levels"]
        cases = " ".join(f"WHEN {each['sql_condition']} THEN '{each['label_for_charts']}'" for each in levels)
        return F.expr(f"CASE {cases} ELSE 'different' END").alias(item.name)

    linkers = pairs.select("id", *map(label, layout.fields)).toPandas().set_index("id").sort_index()
    theirs, ours = (side[[item.as_written for item in layout.fields]].fillna("") for side in (left, right))
    tasks = ours.set_axis([f"record:{name}" for name in FIELDS], axis=1).join(
        theirs.set_axis([f"candidate:{name}" for name in FIELDS], axis=1)
    )
    agreement = Agreement(config, tasks.assign(register="b", candidate_register="a"))
    for candidate, record, labels in zip(theirs.values, ours.values, linkers.values, strict=True):
        found = agreement.levels(agreement.standardised("a", candidate), agreement.standardised("b", record))
        for *shown, name, expected in zip(candidate, record, found, labels, strict=True):
            assert name in LEVELS[expected], shown
    assert set(linkers.values.ravel()) == LEVELS.keys()


@pytest.mark.parametrize(
    ("settings", "written", "level"),
    [
        ({}, "03/12/1959", "missing"),
        ({"date_order": "mdy"}, "03/12/1959", "same"),
        ({"date_order": "dmy", "latest_year": 2026}, "03/12/59", "swapped"),
        ({}, "21621", "same"),
        ({"date_epoch": "sas"}, "-295", "same"),
    ],
)
def test_a_date_is_read_by_its_registers_settings_and_never_by_a_guess(settings, written, level):
    registers = [{"name": "a", "path": "a", "id": "id"}, {"name": "b", "path": "b", "id": "id"} | settings]
    tasks = {
        "register": "b",
        "candidate_register": "a",
        "record:born": written,
        "candidate:born": "1959-03-12",
    }
    agreement = Agreement(
        load_config({"registers": registers, "fields": {"born": "date"}}), pd.DataFrame([tasks])
    )
    pair = agreement.standardised("a", ["1959-03-12"]), agreement.standardised("b", [written])
    assert agreement.levels(*pair) == [level]


def test_any_text_gets_a_level_and_is_never_different_from_itself():
    rng = random.Random(0)
    pieces = [*"0123456789-/.,:?X e;", "19", "00", "MAR", "JUI", "van ", "Dr", "\u0663", "\u00b2", "\uae40"]
    texts = ["".join(rng.choices(pieces, k=rng.randrange(9))).strip() for _ in range(1500)]
    texts += ["864000000000000", "-86400000000000"]
    sides = {f"{side}:{name}": texts for name in FIELDS for side in ("record", "candidate")}
    tasks = pd.DataFrame({"register": "prd", "candidate_register": "prd", **sides})
    agreement = Agreement(context_of(FIELDS).config, tasks)
    values = [agreement.standardised("prd", [text] * len(FIELDS)) for text in texts]
    for one, other in itertools.pairwise(values):
        assert set(agreement.levels(one, other)) <= LIKENESS.keys()
        assert set(agreement.levels(one, one)) <= {"same", "missing", "two_parts", "known_part"}


@pytest.mark.parametrize("asked", [range(20), [2]], ids=["all", "only a new candidate"])
def test_a_page_is_the_same_whomever_a_candidate_among_the_housemates_is_linked_to(asked):
    contexts = (
        context_of(housemates=housemates(row), editions={REVIEW: look_alikes()})
        for row in ("row of the twin", "row of the record", None)
    )
    (page,) = {review_page(look_alikes().iloc[asked], context=context) for context in contexts}
    assert "EDYTH" in page
    assert "row of the twin" not in page


def test_the_printed_texts_are_a_valid_file(capsysbinary):
    assert main(["page-texts"]) == 0
    assert parse_texts(capsysbinary.readouterr().out.decode().encode("utf-16"), "a.yaml") == english()
    assert parse_texts(b"back: No", "a.yaml") == {**english(), "back": "No"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("forwards: Verder", "unknown key 'forwards'; did you mean 'forward'"),
        ("progress: Klaar {answered}", "progress has lost its placeholder {total}"),
        ("back: Terug {naam}", "back has no placeholder {naam}"),
        ("back: {terug}", "back must be a text"),
        ("language: nl_NL", "language must be a tag"),
        ("direction: right", "direction must be ltr or rtl"),
        ("- back", "must hold `key: text` lines"),
        ("back: a: b", "line 1: not valid YAML"),
    ],
)
def test_a_fault_in_the_texts_is_named(content, message):
    with pytest.raises(InputError, match=rf"^page_texts: a\.yaml.*{message}"):
        parse_texts(content.encode(), "a.yaml")
