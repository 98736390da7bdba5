"""What precision and recall a step would have had at other thresholds."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from undercount.linkage.model.fellegi_sunter import match_weight
from undercount.review import tuning
from undercount.review.errors.totals import StepErrors
from undercount.schemas.bands import NOT_SCREENED
from undercount.schemas.step_summaries import StepLinkage, ThresholdQuality
from undercount.schemas.verdicts import FREE_SCORE, LINK_SCORE

# In bits. A match probability above this is 1 to six decimals.
_HIGHEST_WEIGHT = 20
# Further below the threshold, too many records would compete for the same rows.
_LOWEST_BELOW = 4


def quality_by_threshold(
    errors: StepErrors, answers: pd.DataFrame, linkage: StepLinkage
) -> list[ThresholdQuality] | None:
    """At the threshold used and at each whole match weight around it, lowest first.

    None for a sample that was drawn without its scores, and for a step that made no links of its own.
    """
    if LINK_SCORE not in answers or (linkage.given and linkage.given.complete):
        return None
    used, histogram = match_weight(linkage.threshold), linkage.scores
    scores = _linking_scores(errors, answers.iloc[errors.answers.row], used)
    # Only the screen can tell whether a lower threshold would find a record's best row still free.
    lowest = used - _LOWEST_BELOW if errors.classes.decoys and FREE_SCORE in answers else used
    whole = range(math.ceil(lowest), _HIGHEST_WEIGHT + 1)
    points = []
    for weight in sorted({used, *whole}):
        bins = zip(histogram.from_, histogram.linked, strict=True)
        kept = histogram.fixed + sum(links for start, links in bins if weight <= used or start >= weight)
        if point := _quality_at(errors, scores, weight, kept, used):
            points.append(point)
    # The false links that the review passed over may have any score, so no other precision is surer.
    least = max((point.precision_se for point in points if point.used), default=0.0)
    return [replace(point, precision_se=max(point.precision_se, least)) for point in points]


def _linking_scores(errors: StepErrors, answers: pd.DataFrame, used: float) -> np.ndarray:
    """By answer, the highest threshold at which its record is linked; minus infinity if there is none.

    An unlinked record needs a pair that blocking found, with a row that is still free. The linker's best
    score bounds the first, and the screen's the second.
    """
    scores = answers[LINK_SCORE].to_numpy(float, na_value=-np.inf)
    within_reach = scores
    if FREE_SCORE in answers:
        free = answers[FREE_SCORE].to_numpy(float)
        # The screen's keys are looser. If it found a better row, that is the partner, and blocking lost it.
        blocked = np.where(free > scores + tuning.SAME_PAIR, -np.inf, np.minimum(scores, free))
        within_reach = np.where(free == NOT_SCREENED, scores, blocked)
    # A record that passed the threshold and is unlinked was outbid, as it would be at any lower one.
    return np.where(errors.answers.observed > 0, scores, np.where(within_reach < used, within_reach, -np.inf))


def _quality_at(
    errors: StepErrors, scores: np.ndarray, weight: float, kept: int, used: float
) -> ThresholdQuality | None:
    """`kept` counts the links made that reach the `weight`. Manual: method.md#other-thresholds"""
    answers, made = errors.answers, errors.classes.links.sum()
    reached = np.where((answers.observed > 0) & (weight <= used), True, scores >= weight)
    added = reached & (answers.observed == 0)
    links = float(kept + errors.stands_for @ added)
    # What each answer adds to the correct links, beside the links kept, and to the records with a partner.
    gained = 1.0 * (added & answers.missed_link) - (reached & answers.false_link)
    correct = float(np.clip(kept + errors.stands_for @ gained, 0, links))
    partnered = float(max(made - errors.totals @ errors.false_link, 0) + errors.totals @ errors.missed_link)
    if not links or not partnered:
        return None
    precision, recall = correct / links, min(correct / partnered, 1.0)

    # An error that was not seen reaches the weight as often as the answered records of its class.
    share = errors.classes.tally(answers, reached) / np.maximum(errors.sample.answered, 1)
    share, lost = share[errors.review_class], errors.observed == 0
    unseen = 1.0 * errors.missed_link - errors.false_link

    def se(by_answer: np.ndarray, if_reached: np.ndarray, if_not: np.ndarray | float) -> float:
        squares = share * if_reached**2 + (1 - share) * if_not**2
        return math.sqrt(errors.variance_by_answer(by_answer, squares))

    return ThresholdQuality(
        match_weight=float(weight),
        threshold=1 / (1 + 2.0**-weight),
        used=weight == used,
        links=links,
        precision=precision,
        precision_se=se(gained - precision * added, (1 - precision) * lost - errors.false_link, 0) / links,
        recall=recall,
        recall_se=se(
            gained - recall * (1.0 * answers.missed_link - answers.false_link),
            1.0 * lost - errors.false_link - recall * unseen,
            recall * unseen,
        )
        / partnered,
    )
