"""Tables of candidates with known partners, and a reviewer who fills in their tasks."""

import io
import random

import pandas as pd

from undercount.clerical.answers.files import parse_files
from undercount.clerical.page import PageContext, offline_page
from undercount.clerical.review import tasks as review
from undercount.clerical.review import verdicts
from undercount.clerical.tasks import tasks_file
from undercount.config import load_config

IDS = ["register", "record_id", "candidate_register", "candidate_id"]
REVIEW = "12e45678"


def tasks_csv(candidates, review_id, **options):
    return tasks_file(review.REVIEW, candidates, fingerprint=review_id, **options)


def review_page(candidates, review_id=REVIEW, **options):
    return offline_page(review.REVIEW, candidates, fingerprint=review_id, **options)


def context_of(fields=None, settings=None, **others):
    """By default for `look_alikes`."""
    kinds = {"forename": "name", "surname": "name", "born": "date", "sex": "category", "address": "text"}
    registers = [{"name": name, "path": f"{name}.csv", "id": "id"} for name in ("prd", "cis", "census")]
    config = {"registers": registers, "fields": fields or kinds | {"postcode": "code"}} | (settings or {})
    return PageContext(load_config(config), **others)


def parsed(files, check=review.REVIEW):
    return parse_files(files, check)


def read_answers(files, candidates, review_id):
    return verdicts.read_answers(parsed(files), candidates, review_id=review_id)


def made_up(size=30, seed=0, id_of="id{}".format):
    """Candidates from `prd` and `cis` for records of `census`, and the true pairs: those of one name."""
    rng = random.Random(seed)
    rows, truth = [], set()
    for number in range(size):
        record, name = ("census", id_of(number)), f"Zoë {number}"
        if number % 7 == 3:
            rows.append((*record, None, None, name, None))
            continue
        for register in ("prd", "cis"):
            partner = rng.randrange(5)
            for place in range(3):
                pair = (*record, register, id_of(1000 + 3 * number + place))
                rows.append((*pair, name, name if place == partner else f"Other {place}"))
                if place == partner:
                    truth.add(pair)
    return pd.DataFrame(rows, columns=[*IDS, "record:name", "candidate:name"]), truth


def as_frame(data):
    return pd.read_csv(io.BytesIO(data), dtype=str, keep_default_na=False)


def filled_in(candidates):
    tasks = as_frame(tasks_csv(candidates, review_id=REVIEW))
    tasks["match"] = (tasks["record:name"] == tasks["candidate:name"]).map({True: "1", False: "0"})
    return tasks


def read(candidates, *files):
    """Reads frames or bytes as the files a.csv, b.csv and so on."""
    saved = [file if isinstance(file, bytes) else file.to_csv(index=False).encode() for file in files]
    named = {f"{letter}.csv": data for letter, data in zip("abcdef", saved, strict=False)}
    return read_answers(named, candidates, review_id=REVIEW)


def pairs(answers):
    return set(answers.partners.loc[answers.partners["sure"], IDS].itertuples(index=False, name=None))


def statuses(answers):
    return dict(zip(answers.records["record_id"], answers.records["status"], strict=True))


def look_alikes():
    """Two records, each among relatives and namesakes. Candidates 2 and 8 are the partners, 4 a stranger."""
    columns = ["forename", "surname", "born", "sex", "address", "postcode"]
    record = "MARGARET,THOMPSON,1954-03-12,F,14 MILL LANE,LS6 2AB"
    shown = [
        "MARTIN,THOMPSON,1952-11-02,M,14 MILL LANE,LS6 2AB",
        "MARGARET,THOMSON,1945-08-12,F,3 HILL ROAD,LS16 7QT",
        "MARGRET,THOMPSON,1954-03-12,F,14 MILL LANE,LS6 2AB",
        "MARIA,THOMPSON,1984-06-21,F,14 MILL LANE,LS6 2AB",
        "JOAN,PATEL,1971-10-30,F,88 QUEEN STREET,M4 1HN",
        "MARGARET,THOMAS,1954-03-21,F,,BD7 9PL",
        "MARTIN,THOMPSON,1952-11-02,M,,LS6 2AB",
        "MARGOT,THOMPSON,1959-12-13,F,,YO1 4RD",
        "MARGARET,THOMPSON,1954-03-17,F,,LS6 2AB",
        "MARIA,THOMPSON,1984-06-21,F,,LS6 2AB",
    ]
    rows = [
        ["census", record_id, ("prd", "cis")[number // 5], f"c{number}", *f"{record},{values}".split(",")]
        for record_id in ("id0", "id1")
        for number, values in enumerate(shown)
    ]
    values = [f"{side}:{name}" for side in ("record", "candidate") for name in columns]
    return pd.DataFrame(rows, columns=[*IDS, *values])


def housemates(twin_row="row of the twin"):
    """For `look_alikes`. The record lives with Edith and Maria, as does candidate c2.

    In c2's register Maria is candidate c3, and on `twin_row`. Edith is no candidate.
    """
    rows = [
        ("census", "id0", 6, "m1", "row of edith", True, "EDITH"),
        ("census", "id0", 6, "m2", "row of the twin", True, "MARIA"),
        ("census", "id0", 6, "m3", "row of the lodger", False, "LODGER"),
        ("prd", "c2", 3, "p1", "row of edith", True, "EDYTH"),
        ("prd", "c2", 3, "c3", twin_row, twin_row is not None, "MARIA"),
    ]
    columns = ["register", "id", "size", "mate_id", "mate_row", "mate_is_linked", "value:forename"]
    return pd.DataFrame(rows, columns=columns)
