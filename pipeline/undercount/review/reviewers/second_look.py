"""Chooses the answers that are asked again: those that are surprising and have a large design weight."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from undercount.review.errors.totals import StepErrors
from undercount.review.reviewers import tuning
from undercount.review.reviewers.latent_class import Posterior
from undercount.review.reviewers.looks import AS_LINKED, FLIPPED
from undercount.schemas.counts import LinkageCounts


@dataclass(frozen=True)
class SecondLook:
    """`keys` are in random order. The doubtful answers could add `more_links`, or remove `fewer_links`."""

    keys: list[int]
    doubtful: int
    more_links: float
    fewer_links: float


def choose_second_look(
    counts: LinkageCounts,
    sample: pd.DataFrame,
    looks: pd.DataFrame,
    posterior: Posterior,
    steps: list[StepErrors],
    seed: int,
    given_up: Collection[int],
) -> SecondLook:
    """A record's doubt is d^2 p (1 - p), for its design weight d and the chance p that the linker erred.

    An answer that the model overrules is doubtful too, so looks go on until they outweigh the prior.
    Manual: method.md#the-second-look
    """
    truths, chance = posterior.truths, posterior.mean
    records = sample.iloc[truths.record]
    scaled = [(step, counts.mean_weight(step.classes.step)) for step in steps]
    weights = pd.concat(step.design_weights * people for step, people in scaled)
    weight = records["review_class"].map(weights).to_numpy()
    variance = sum(
        step.variance(((step.true > 0) != (step.observed > 0)) * people) for step, people in scaled
    )

    votes = truths.votes
    flipped, as_linked = ((chance * (truths.outcome == each)).sum(axis=1) for each in (FLIPPED, AS_LINKED))
    altered = 1 - flipped - as_linked
    doubt = flipped * (1 - flipped) + tuning.ALTERED_EFFECT * altered * as_linked
    overruled = votes[np.arange(len(votes)), chance.argmax(axis=1)] < votes.max(axis=1)
    doubt = np.where(overruled, np.maximum(doubt, 0.25 * tuning.ALTERED_EFFECT), doubt) * weight**2
    surprising = ((votes > 0) & (posterior.expected < tuning.SURPRISING)).any(axis=1) | (
        (votes > 0).sum(axis=1) > 1
    )
    if truths.authors:
        # From someone who stands out, an answer need not be unusual to be in doubt.
        person = truths.authors.person
        surprising |= (posterior.rates.standing_out[person] | (person < 0)).all(axis=1)
    if posterior.doubts_decoys:
        # The surprising answers are either mostly slips or mostly right, so each is worth a second look.
        doubt, variance = np.where(votes.sum(axis=1) == 1, np.maximum(doubt, weight**2 / 4), doubt), 0
    doubt[records["key"].isin(given_up).to_numpy()] = 0
    random = np.random.default_rng([seed, 3, len(looks)])
    # A person's repeats are no votes, but they count towards the limit, so that the asking ends.
    times = records["key"].map(looks.groupby("task")["look"].nunique()).to_numpy()
    asked, mixed = worth_asking(doubt, variance, surprising, times, len(sample), random)
    has_link = posterior.has_partner[asked]
    return SecondLook(
        keys=records["key"].to_numpy()[mixed].tolist(),
        doubtful=len(asked),
        more_links=float(weight[asked] @ (1 - has_link)),
        fewer_links=float(weight[asked] @ has_link),
    )


def worth_asking(
    doubt: np.ndarray,
    variance: float,
    surprising: np.ndarray,
    looks: np.ndarray,
    sampled: int,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the doubtful answers, and those again in random order among as many ordinary ones.

    Ordinary ones are mixed in so that a reviewer cannot infer that the first answer was suspect.
    """
    heavy = doubt > max(tuning.WORTHWHILE * variance, tuning.LEAST_VARIANCE)
    asked = np.flatnonzero(surprising & heavy & (looks < tuning.MOST_LOOKS))
    asked = asked[np.argsort(-doubt[asked], kind="stable")][: int(np.ceil(tuning.MOST_ASKED * sampled))]
    ordinary = np.flatnonzero(~surprising & (looks == 1))
    mixed_in = random.choice(ordinary, min(len(asked), len(ordinary)), replace=False)
    return asked, random.permutation([*asked, *mixed_in]).astype(int)
