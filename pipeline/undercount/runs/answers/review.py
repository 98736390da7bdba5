"""Gathers the review's answers, from the sample's look-ups and from people's files."""

from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from undercount.clerical.editions import files_by_edition
from undercount.clerical.review.tasks import REVIEW
from undercount.clerical.review.verdicts import Answers, read_answers
from undercount.doubts import Doubt
from undercount.errors import InputError
from undercount.review.errors.classes import StepClasses
from undercount.review.reviewers.fallibility import INFALLIBLE
from undercount.review.reviewers.judging import Judged, judge, rates_so_far
from undercount.review.reviewers.simulated import simulated_review
from undercount.runs.answers.editions import editions_of
from undercount.runs.answers.files import parsed_answers
from undercount.runs.answers.team import Team, numbered
from undercount.runs.context import Run
from undercount.runs.stages.review import CANDIDATES, LOOKED_UP, SAMPLE, carried_review, read_design
from undercount.sampling.stratified import MOST_UNANSWERED
from undercount.schemas.tables import AUTHOR
from undercount.schemas.verdicts import NO_RECORD, answered_sample, latest_majority, task_ids, verdicts


@dataclass(frozen=True)
class Reviewed:
    judged: Judged
    unsure_each_way: dict[str, Judged] = field(default_factory=dict)
    summary: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    team: Team | None = None
    looks: pd.DataFrame | None = None
    """What each reviewer said, as `schemas.tables.LOOKS`."""


class Review:
    """The answers so far."""

    def __init__(self, run: Run) -> None:
        self._run, self._sample, self._looked_up = run, run.read_table(SAMPLE), run.read_table(LOOKED_UP)
        self._people, self._tasks = run.once(_read, run), task_ids(self._sample, run.config.names)
        keys, told = self._sample["key"], pd.Series(dtype=object)
        if self._people:
            told = self._people.records.merge(self._tasks).set_index("task")["status"]
        status = keys.map(told).fillna("unanswered")
        self._status = status.mask(keys.isin(self._looked_up["task"]), "answered")
        self._is_due = run.config.correction != "none" and not run.config.review.truth

    @property
    def has_unbegun_step(self) -> bool:
        return self._is_due and not (self._share("answered") > 0).all()

    @property
    def is_awaited(self) -> bool:
        return self.has_unbegun_step or (self._is_due and any(d.code == "review" for d in self.doubts()))

    def doubts(self) -> list[Doubt]:
        """A warning for each step where too many sampled records are unanswered or unsure."""
        doubts, unanswered = [], self._share("unanswered")
        for step, left_open in (1 - self._share("answered")).items():
            if round(left_open, 9) <= MOST_UNANSWERED:
                continue
            text = f"{left_open:.0%} of the sampled records of {self._run.config.names[step]} are unanswered"
            text += " or unsure. They are taken to err as often as the answered ones of their class."
            if self._run.config.review.identifier:
                doubts.append(Doubt("identifier", text))
            elif round(unanswered[step], 9) > MOST_UNANSWERED:
                doubts.append(Doubt("review", f"{text} Have review/review.html finished."))
            else:
                doubts.append(Doubt("unresolved", f"{text} Have someone else try the unsure ones."))
        return doubts

    def open_after_carry_over(self) -> float:
        """The summed design weights of the unanswered records, if any answers were carried over."""
        if not (self._is_due and self._people and self._people.summary.get("carried_over")):
            return 0.0
        counts, design = read_design(self._run)
        steps = (StepClasses(counts, design, step) for step in counts.steps)
        weights = pd.concat(
            pd.Series(each.records / each.sampled * counts.mean_weight(each.step), each.numbers)
            for each in steps
        )
        return float(self._sample.loc[self._status == "unanswered", "review_class"].map(weights).sum())

    def weighed(self, *, correcting: bool) -> Reviewed:
        """Unless `correcting`, the review may be far from done, and its answers are only counted."""
        run, sample, looked_up, people = self._run, self._sample, self._looked_up, self._people
        (counts, design), seed = read_design(run), run.config.seed
        given_up = people.records.merge(self._tasks).query("given_up")["task"].tolist() if people else []

        def weigh(
            looks: pd.DataFrame, certain: pd.DataFrame = looked_up, *, shown_only: bool = True
        ) -> Judged:
            found = latest_majority(looks)
            answers = answered_sample(sample, pd.concat([certain, found]))
            if not correcting:
                return Judged(answers, INFALLIBLE)
            candidates = run.read_table(CANDIDATES) if shown_only else None
            return judge(counts, design, sample, answers, looks, candidates, seed, given_up)

        if reviewer := run.config.review.simulate:
            shown = (
                run.read_table(CANDIDATES).query(f"partner != {NO_RECORD}").sort_values("rank", kind="stable")
            )
            played = partial(weigh, certain=looked_up[:0], shown_only=reviewer.shown_only)
            *_, (looks, judged) = simulated_review(reviewer, looked_up, shown, played, seed)
            team = Team.simulated(REVIEW, judged.rates) if reviewer.colleagues and judged.rates else None
            return Reviewed(judged, team=team, looks=looks)
        if people is None:
            return Reviewed(Judged(answered_sample(sample, looked_up), INFALLIBLE))
        records = people.records.merge(self._tasks)
        named = pd.concat([people.looks, people.partners.assign(look=-1)]).merge(self._tasks)
        pairs = _with_partner_keys(run, named.dropna(subset="candidate_id"))
        nobody = named[named["candidate_id"].isna()].assign(partner=NO_RECORD)
        authors = numbered(people.authors).merge(self._tasks)
        looks = pd.concat([pairs[pairs["look"] >= 0], nobody])[["task", "look", "partner"]].astype("int64")
        looks = looks.merge(authors[["task", "look", AUTHOR]], how="left")
        judged, each_way = weigh(looks), {}
        if people.summary["unsure"]:
            unsure, partners = records.loc[records["status"] == "unsure", "task"], pairs[pairs["look"] < 0]
            for way, taken in (
                ("as_same_person", partners),
                ("as_different", partners[partners["sure"].eq(True)]),
            ):
                each_way[way] = weigh(looks, pd.concat([looked_up, verdicts(unsure, taken)]))
        team = None
        if any(people.progress.index):
            rates = judged.rates or (
                rates_so_far(counts, design, sample, looks, seed) if len(looks) else None
            )
            team = Team.of(REVIEW, people.progress, authors, rates)
        return Reviewed(judged, each_way, people.summary, people.warnings, team, looks=looks)

    def _share(self, status: str) -> pd.Series:
        return (self._status == status).groupby(self._sample["step"]).mean()


def _read(run: Run) -> Answers | None:
    if not (files := parsed_answers(run, REVIEW)):
        return None
    editions, candidates = editions_of(run, REVIEW), run.read_table(CANDIDATES)
    if editions[1:]:
        return carried_review(run, editions, files_by_edition(files, editions), candidates).answers()
    return read_answers(files, candidates, review_id=editions[0].label)


def _with_partner_keys(run: Run, partners: pd.DataFrame) -> pd.DataFrame:
    """Reviewers can add a partner that was not shown. Only for those is Spark needed."""
    named = ["candidate_register", "candidate_id"]
    # Candidates stored in format 1 lack their keys.
    shown = run.read_table(CANDIDATES).reindex(columns=[*named, "partner"]).dropna().drop_duplicates()
    found = partners.merge(shown.astype({"partner": "int64"}), on=named)
    if len(added := partners[~pd.MultiIndex.from_frame(partners[named]).isin(shown.set_index(named).index)]):
        from undercount.review.spark.lookup import with_partner_keys

        earlier = {name: run.records(position) for position, name in enumerate(run.config.names[:-1])}
        found = pd.concat([found, with_partner_keys(earlier, added)], ignore_index=True)
    unknown = partners[~partners["place"].isin(found["place"])].drop_duplicates("place")
    if len(unknown):
        first, others = unknown.iloc[0], f" ({len(unknown)} such rows in all)" if len(unknown) > 1 else ""
        raise InputError(
            f"{first['place']}: register {first['candidate_register']!r} has no record with this candidate_id"
            + others
        )
    return found
