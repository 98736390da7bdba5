"""Turns the reviewers' looks into answers that the correction can use, and chooses the second look."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from undercount.doubts import Doubt
from undercount.review.errors.classes import StepClasses
from undercount.review.errors.totals import StepErrors, step_errors
from undercount.review.reviewers.decoy_check import disagreements
from undercount.review.reviewers.fallibility import INFALLIBLE, Fallibility
from undercount.review.reviewers.latent_class import fit_reviewers
from undercount.review.reviewers.looks import SLIPS, Truths
from undercount.review.reviewers.lost_partners import (
    LostPartners,
    lost_partners,
    partner_leads,
    partner_ranks,
)
from undercount.review.reviewers.second_look import SecondLook, choose_second_look
from undercount.review.reviewers.team import PersonalRates, without_repeats
from undercount.review.tuning import REPLICATES
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.step_summaries import ReviewerSummary, SlipRate
from undercount.schemas.verdicts import latest_majority, register_of

_ALARMING_RATE = 0.08


@dataclass(frozen=True)
class Judged:
    answers: pd.DataFrame
    fallibility: Fallibility
    second_look: SecondLook | None = None
    reviewers: ReviewerSummary | None = None
    rates: PersonalRates | None = None

    @property
    def warnings(self) -> list[str]:
        slips = self.reviewers.slips if self.reviewers else {}
        return [
            Doubt(
                "reviewers",
                f"Reviewers seem to {what} at {slips[kind].rate:.0%} of their chances to. That was corrected "
                "for as slips at random; if they follow a rule that is too strict or lenient, the estimate "
                "is biased. Have other reviewers answer some of the same records.",
            )
            for kind, what in (("overlooks", "overlook a partner"), ("accepts", "accept a stranger"))
            if slips and slips[kind].rate >= _ALARMING_RATE
        ]


def judge(
    counts: LinkageCounts,
    design: pd.DataFrame,
    sample: pd.DataFrame,
    answers: pd.DataFrame,
    looks: pd.DataFrame,
    candidates: pd.DataFrame | None,
    seed: int,
    given_up: Collection[int] = (),
) -> Judged:
    """`answers` has a row for each of the sample's. Those without `looks` are taken as they are.

    `candidates` is None for reviewers who know more than they are shown. The records whose keys are in
    `given_up` are not asked again.
    """
    steps = [StepClasses(counts, design, step) for step in counts.steps]
    if looks.empty:
        return Judged(answers, INFALLIBLE)
    truths = _truths(steps, sample, looks)
    believed = np.ones(len(sample))

    def not_shown(by_step: Iterable[StepErrors]) -> dict[int, LostPartners]:
        if candidates is None or "rank" not in candidates:
            return {}
        confirmed = latest_majority(looks)
        ranks, leads = (each(candidates, sample, confirmed) for each in (partner_ranks, partner_leads))
        shown = candidates.groupby(["task", register_of(candidates["partner"])]).size().max()
        lost = {}
        for errors in by_step:
            own = (sample["step"] == errors.classes.step).to_numpy()
            weights = sample.loc[own, "review_class"].map(errors.design_weights) * believed[own]
            lost[errors.classes.step] = lost_partners(weights, ranks[own], shown, leads[own])
        return lost

    if counts.screen is None and not _shows_slips(steps, sample, truths):
        return Judged(answers, Fallibility(not_shown=not_shown(step_errors(counts, design, answers))))
    posterior = fit_reviewers(steps, sample, truths, REPLICATES, seed)
    modelled, shares = posterior.answers(answers, seed)
    believed[truths.record] = posterior.has_partner
    errors = list(step_errors(counts, design, modelled))
    votes = truths.votes
    repeated = votes.sum(axis=1) > 1
    reviewers = ReviewerSummary(
        slips={
            kind: SlipRate(rate=float(rates.mean()), se=float(rates.std()))
            for kind, rates in zip(SLIPS, posterior.rates.overall.T, strict=True)
        },
        looks=len(looks.drop_duplicates(["task", "look"])),
        looked_twice=int(repeated.sum()),
        agreement=float(((votes[repeated] > 0).sum(axis=1) == 1).mean()) if repeated.any() else None,
    )
    fallibility = Fallibility(shares, disagreements(steps, sample, truths), not_shown(errors))
    return Judged(
        modelled,
        fallibility,
        choose_second_look(counts, sample, looks, posterior, errors, seed, given_up),
        reviewers,
        posterior.rates,
    )


def rates_so_far(
    counts: LinkageCounts, design: pd.DataFrame, sample: pd.DataFrame, looks: pd.DataFrame, seed: int
) -> PersonalRates:
    """The reviewers' rates alone, which need no answer in every class."""
    steps = [StepClasses(counts, design, step) for step in counts.steps]
    return fit_reviewers(steps, sample, _truths(steps, sample, looks), REPLICATES, seed).rates


def _truths(steps: list[StepClasses], sample: pd.DataFrame, looks: pd.DataFrame) -> Truths:
    links = {classes.step: classes.links for classes in steps}
    return Truths.of(sample, without_repeats(looks, "task", "partner"), links)


def _shows_slips(steps: list[StepClasses], sample: pd.DataFrame, truths: Truths) -> bool:
    """Without decoys, only a repeated look or a sure link that is not confirmed can tell of a slip."""
    sure = np.concatenate([classes.numbers[classes.sure] for classes in steps])
    votes, records = truths.votes, sample.iloc[truths.record]
    unconfirmed = (votes * (records[["observed"]].to_numpy() & ~truths.pattern)).any(axis=1)
    return bool((votes.sum(axis=1) > 1).any() or (unconfirmed & records["review_class"].isin(sure)).any())
