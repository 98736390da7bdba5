"""Tables of candidates with known partners, and a reviewer who fills in their tasks."""

import io
import random

import pandas as pd

from undercount.clerical.review.tasks import tasks_csv
from undercount.clerical.review.verdicts import read_answers

IDS = ["register", "record_id", "candidate_register", "candidate_id"]
REVIEW = "12e45678"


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
