"""Makes the fixtures of a release. Run it with that release installed, never with later code:

    python -m tests.compatibility.pin_release FOLDER

FOLDER's path ends up in the manifests, so choose one that says nothing of the machine. All answers are
simulated from the generated people's truth column.
"""

import json
import shutil
import sys
import tarfile
from pathlib import Path

import pandas as pd
import yaml

import undercount
from tests.compatibility.interface import interface
from tests.people import BORN, FIRST, LAST, NAMES, POSTCODE, SEX, population, register, settings
from undercount.files.formats import FORMAT_VERSION

HERE = Path(__file__).parent
PEOPLE = 700


def plain():
    return settings() | {"review": {"size": 60, "answers": "answers/*.csv"}, "model": "bic"}


def elaborate():
    """Uses most kinds of setting, since each is part of some fingerprint."""
    config = plain()
    config["registers"][1] |= {"filter": "number <> 'x'", "threshold": 0.6, "missing_values": ["unknown"]}
    config["registers"][2] |= {"deduplicate": {"by": "number"}, "blocking": [[BORN], ["sound", POSTCODE]]}
    config["fields"][BORN] = {"kind": "date", "missing_values": ["1900-01-01"]}
    config["review"] |= {"size": {NAMES[1]: 70, NAMES[2]: 80}, "show": ["number"], "groups": [SEX]}
    return config | {
        "derived": {"sound": {"soundex": LAST}, "age": {"age": BORN, "at": "2026-01-01"}},
        "covariates": [{"name": SEX, "recode": {"women": ["F"]}}, {"name": "age", "bands": [45]}],
        "scope": f"`{FIRST}` IS NULL OR `{FIRST}` NOT LIKE 'B%'",
        "estimation": {"level": 0.9},
        "gates": {"min_precision": 0.5},
        "disclosure": {"rounding": 5},
    }


def begin(case, config):
    case.mkdir(parents=True)
    for position in range(len(NAMES)):
        register(population(PEOPLE), position).to_csv(case / f"{position}.csv", index=False)
    (case / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    undercount.run(case / "config.yaml", case / "out")
    person = pd.concat(pd.read_csv(case / f"{n}.csv", dtype=str) for n in range(len(NAMES)))
    person = person.set_index("record id")["person"]
    tasks = pd.read_csv(case / "out/review/tasks.csv", dtype=str)
    return tasks.assign(match=(tasks["record_id"].map(person) == tasks["candidate_id"].map(person)) * 1)


def finish(case, answers):
    (case / "answers").mkdir()
    answers.to_csv(case / "answers/all.csv", index=False)
    return undercount.run(case / "config.yaml", case / "out")


def main(folder):
    finish(folder / "complete", begin(folder / "complete", elaborate()))

    waiting = folder / "waiting"
    answers = begin(waiting, plain())
    answers.to_csv(waiting / "late answers.csv", index=False)
    finished = finish(Path(shutil.copytree(waiting, folder / "finished")), answers)
    (waiting / "expected.json").write_text(json.dumps(finished.to_dict()))

    def public(entry):
        entry.uid = entry.gid = 0
        entry.uname = entry.gname = ""
        return None if entry.name.endswith("/logs") else entry

    target = HERE / f"release_{FORMAT_VERSION}"
    target.mkdir(exist_ok=True)
    for name in ("waiting", "complete"):
        with tarfile.open(target / f"{name}.tar.xz", "w:xz") as archive:
            archive.add(folder / name, name, filter=public)
    parts = (
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for part, entries in interface().items()
    )
    (target / "interface.json").write_text("{" + ",\n".join(parts) + "}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
