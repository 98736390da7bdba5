"""Gathers the review's answers, from the sample's look-ups and from people's files."""

import glob
import hashlib
from dataclasses import dataclass, field

import pandas as pd

from undercount.clerical.review.verdicts import Answers, read_answers
from undercount.errors import InputError
from undercount.exchange.manifest import InputFingerprint
from undercount.exchange.verdicts import answered_sample, verdicts
from undercount.runs.context import Run
from undercount.runs.stages.review import CANDIDATES, LOOKED_UP, SAMPLE


@dataclass(frozen=True)
class Reviewed:
    """Each table is the sample with its answers, as the weighting takes them."""

    answers: pd.DataFrame
    unsure_each_way: dict[str, pd.DataFrame] = field(default_factory=dict)
    summary: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def answer_files(run: Run) -> dict[str, bytes]:
    """A pattern may match nothing yet, as the answers are then awaited. A named file must be there."""
    files: dict[str, bytes] = {}
    for pattern in run.config.review.answers:
        storage = run.engine.storage(pattern)
        if not storage.exists(pattern) and not glob.has_magic(pattern):
            raise InputError(f"review.answers: {pattern} does not exist")
        for match in [pattern] if storage.exists(pattern) else storage.glob(pattern):
            files |= {
                f.path: storage.read(f.path) for f in storage.files(match) if not f.name.startswith(".")
            }
    return files


def answer_fingerprints(run: Run) -> list[InputFingerprint]:
    return [
        InputFingerprint(answers=path, digest=f"sha256:{hashlib.sha256(data).hexdigest()}")
        for path, data in sorted(answer_files(run).items())
    ]


def awaits_answers(run: Run) -> bool:
    if "weight" in run.receipts:
        return run.weighted.awaiting
    if run.config.correction == "none" or run.config.review.truth:
        return False
    sample, people = run.read_table(SAMPLE), _read(run)
    waiting = set(sample["step"]) - set(
        sample.loc[sample["key"].isin(run.read_table(LOOKED_UP)["task"]), "step"]
    )
    if people:
        answered = people.records.loc[people.records["status"] == "answered", "register"]
        waiting -= set(answered.map(run.config.names.index))
    return bool(waiting)


def gather_answers(run: Run) -> Reviewed:
    sample, looked_up = run.read_table(SAMPLE), run.read_table(LOOKED_UP)
    if (people := _read(run)) is None:
        return Reviewed(answered_sample(sample, looked_up))
    tasks = sample.assign(register=sample["step"].map(dict(enumerate(run.config.names))))
    tasks = tasks[["register", "id", "key"]].set_axis(["register", "record_id", "task"], axis=1)
    records = people.records.merge(tasks)
    partners = _with_partner_keys(run, people.partners.merge(tasks))

    def counting(statuses: list[str], pairs: pd.DataFrame) -> pd.DataFrame:
        found = verdicts(records.loc[records["status"].isin(statuses), "task"], pairs)
        return answered_sample(sample, pd.concat([looked_up, found]))

    sure = partners[partners["sure"].astype(bool)]
    each_way = {"as_same_person": partners, "as_different": sure} if people.summary["unsure"] else {}
    return Reviewed(
        counting(["answered"], sure),
        {way: counting(["answered", "unsure"], pairs) for way, pairs in each_way.items()},
        people.summary,
        people.warnings,
    )


def _read(run: Run) -> Answers | None:
    if not (files := answer_files(run)):
        return None
    return read_answers(files, run.read_table(CANDIDATES), review_id=run.classified.review_id)


def _with_partner_keys(run: Run, partners: pd.DataFrame) -> pd.DataFrame:
    """Reviewers can add a partner that was not shown, so the ids are looked up in the registers."""
    from undercount.search.lookup import keys_of

    earlier = {name: run.records(position) for position, name in enumerate(run.config.names[:-1])}
    keys = keys_of(earlier, partners["candidate_id"])
    found = partners.merge(keys.set_axis(["candidate_register", "candidate_id", "partner"], axis=1))
    if len(unknown := partners[~partners["place"].isin(found["place"])]):
        first = unknown.iloc[0]
        raise InputError(
            f"{first['place']}: register {first['candidate_register']!r} has no record with this candidate_id"
            + f" ({len(unknown)} such rows in all)" * (len(unknown) > 1)
        )
    return found
