"""Weighs the reviewers' looks: from them to answers that the correction can use, and to the second look."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from undercount.correction.classes import StepClasses
from undercount.correction.decoy_check import disagreements
from undercount.correction.fallibility import Fallibility
from undercount.correction.looks import SLIPS, Truths
from undercount.correction.reviewers import fit_reviewers
from undercount.correction.second_look import SecondLook, choose_second_look
from undercount.correction.weights import REPLICATES, step_errors
from undercount.exchange.counts import LinkageCounts
from undercount.exchange.summaries import ReviewerSummary, SlipRate

_ALARMING_RATE = 0.08


@dataclass(frozen=True)
class Judged:
    answers: pd.DataFrame
    fallibility: Fallibility
    second_look: SecondLook | None = None
    reviewers: ReviewerSummary | None = None

    @property
    def warnings(self) -> list[str]:
        slips = self.reviewers.slips if self.reviewers else {}
        return [
            f"Reviewers seem to {what} at {slips[kind].rate:.0%} of their chances to. That was corrected for "
            "as slips at random; if they follow a rule that is too strict or lenient, the estimate is biased."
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
) -> Judged:
    """`answers` has a row for each of the sample's. Those without `looks` are taken as they are."""
    steps = [StepClasses(counts, design, step) for step in counts.steps]
    not_shown: dict[int, tuple[float, float]] = {}
    if looks.empty:
        return Judged(answers, Fallibility(not_shown=not_shown))
    truths = Truths.of(sample, looks, {classes.step: classes.links for classes in steps})
    if counts.screen is None and not _shows_slips(steps, sample, truths):
        return Judged(answers, Fallibility(not_shown=not_shown))
    posterior = fit_reviewers(steps, sample, truths, REPLICATES, seed)
    modelled, shares = posterior.answers(answers, seed)
    errors = list(step_errors(counts, design, modelled))
    votes = truths.votes * truths.possible
    repeated = votes.sum(axis=1) > 1
    reviewers = ReviewerSummary(
        slips={
            kind: SlipRate(rate=float(rates.mean()), se=float(rates.std()))
            for kind, rates in zip(SLIPS, posterior.rates.T, strict=True)
        },
        looks=int(votes.sum()),
        looked_twice=int(repeated.sum()),
        agreement=float(((votes[repeated] > 0).sum(axis=1) == 1).mean()) if repeated.any() else None,
    )
    fallibility = Fallibility(shares, disagreements(steps, sample, truths), not_shown)
    return Judged(
        modelled, fallibility, choose_second_look(sample, looks, posterior, errors, seed), reviewers
    )


def _shows_slips(steps: list[StepClasses], sample: pd.DataFrame, truths: Truths) -> bool:
    """Without decoys, only a repeated look or a sure link that is not confirmed can tell of a slip."""
    sure = np.concatenate([classes.numbers[classes.sure] for classes in steps])
    votes = truths.votes * truths.possible
    records = sample.iloc[truths.record]
    unconfirmed = (votes * (records[["observed"]].to_numpy() & ~truths.pattern)).any(axis=1)
    return bool((votes.sum(axis=1) > 1).any() or (unconfirmed & records["review_class"].isin(sure)).any())
