"""Gathers the review's answers, from the sample's look-ups and from people's files."""

from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from undercount.clerical.review.tasks import REVIEW
from undercount.clerical.review.verdicts import Answers, read_answers
from undercount.correction.fallibility import INFALLIBLE
from undercount.correction.judging import Judged, judge
from undercount.correction.simulated_reviewer import simulated_review
from undercount.errors import InputError
from undercount.exchange.verdicts import NO_RECORD, answered_sample, latest_majority, task_ids, verdicts
from undercount.runs.context import Run
from undercount.runs.stages.answer_files import answer_files
from undercount.runs.stages.review import CANDIDATES, LOOKED_UP, SAMPLE, read_design


@dataclass(frozen=True)
class Reviewed:
    judged: Judged
    unsure_each_way: dict[str, Judged] = field(default_factory=dict)
    summary: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def awaits_review(run: Run) -> bool:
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


def gather_answers(run: Run, *, correcting: bool) -> Reviewed:
    """Unless `correcting`, the review may be far from done, and its answers are only counted."""
    config, sample, looked_up = run.config, run.read_table(SAMPLE), run.read_table(LOOKED_UP)
    counts, design = read_design(run)

    def weigh(looks: pd.DataFrame, certain: pd.DataFrame = looked_up, *, shown_only: bool = True) -> Judged:
        found = latest_majority(looks)
        answers = answered_sample(sample, pd.concat([certain, found]))
        if not correcting:
            return Judged(answers, INFALLIBLE)
        candidates = run.read_table(CANDIDATES) if shown_only else None
        return judge(counts, design, sample, answers, looks, candidates, config.seed)

    if reviewer := config.review.simulate:
        shown = run.read_table(CANDIDATES).query(f"partner != {NO_RECORD}").sort_values("rank", kind="stable")
        played = partial(weigh, certain=looked_up[:0], shown_only=reviewer.shown_only)
        *_, (_, judged) = simulated_review(reviewer, looked_up, shown, played, config.seed)
        return Reviewed(judged)
    if (people := _read(run)) is None:
        return Reviewed(Judged(answered_sample(sample, looked_up), INFALLIBLE))
    tasks = task_ids(sample, config.names)
    records = people.records.merge(tasks)
    named = pd.concat([people.looks, people.partners.assign(look=-1)]).merge(tasks)
    pairs = _with_partner_keys(run, named.dropna(subset="candidate_id"))
    nobody = named[named["candidate_id"].isna()].assign(partner=NO_RECORD)
    looks = pd.concat([pairs[pairs["look"] >= 0], nobody])[["task", "look", "partner"]].astype("int64")
    judged, each_way = weigh(looks), {}
    if people.summary["unsure"]:
        unsure, partners = records.loc[records["status"] == "unsure", "task"], pairs[pairs["look"] < 0]
        for way, taken in (
            ("as_same_person", partners),
            ("as_different", partners[partners["sure"].eq(True)]),
        ):
            each_way[way] = weigh(looks, pd.concat([looked_up, verdicts(unsure, taken)]))
    return Reviewed(judged, each_way, people.summary, people.warnings)


def _read(run: Run) -> Answers | None:
    if not (files := answer_files(run, REVIEW)):
        return None
    return read_answers(files, run.read_table(CANDIDATES), review_id=run.classified.review_id)


def _with_partner_keys(run: Run, partners: pd.DataFrame) -> pd.DataFrame:
    """Reviewers can add a partner that was not shown. Only for those is Spark needed."""
    named = ["candidate_register", "candidate_id"]
    # Candidates stored in format 1 lack their keys.
    shown = run.read_table(CANDIDATES).reindex(columns=[*named, "partner"]).dropna().drop_duplicates()
    found = partners.merge(shown.astype({"partner": "int64"}), on=named)
    if len(added := partners[~pd.MultiIndex.from_frame(partners[named]).isin(shown.set_index(named).index)]):
        from undercount.search.lookup import with_partner_keys

        earlier = {name: run.records(position) for position, name in enumerate(run.config.names[:-1])}
        found = pd.concat([found, with_partner_keys(earlier, added)], ignore_index=True)
    unknown = partners[~partners["place"].isin(found["place"])].drop_duplicates("place")
    if len(unknown):
        first = unknown.iloc[0]
        raise InputError(
            f"{first['place']}: register {first['candidate_register']!r} has no record with this candidate_id"
            + f" ({len(unknown)} such rows in all)" * (len(unknown) > 1)
        )
    return found
