"""Puts the marks for one record together as one answer."""

from dataclasses import dataclass

from undercount.clerical.answers.marks import NO, UNSURE, YES
from undercount.clerical.review.opinions import Opinion
from undercount.clerical.tasks_index import Ref


@dataclass(frozen=True)
class Verdict:
    partners: dict[Ref, bool]
    """Each with whether it is sure."""
    unsure: bool
    disputed: bool


def combine(shown: list[Ref], opinions: list[Opinion]) -> Verdict | None:
    """The record's answer, or None while a register still has candidates that nobody judged."""
    marks: dict[Ref | None, set[str]] = {}
    for opinion in opinions:
        for candidate, given in opinion.marks.items():
            marks.setdefault(candidate, set()).update(given)
        if opinion.blank_means_different and UNSURE not in opinion.kinds:
            rejected = shown if None in opinion.marks else opinion.blank
            for candidate in set(rejected) - opinion.marks.keys():
                marks.setdefault(candidate, set()).add(NO)

    # A firm second opinion settles a doubt.
    doubted = {candidate for candidate, given in marks.items() if given == {UNSURE}}
    chosen = [candidate for candidate, given in marks.items() if candidate and YES in given]
    found = [candidate.register for candidate in chosen]
    contested = {c for c in chosen if NO in marks[c] or found.count(c.register) > 1}
    unjudged = any(candidate not in marks and candidate.register not in found for candidate in shown)
    if unjudged and not (doubted or contested or any(opinion.blank_means_different for opinion in opinions)):
        return None
    partners = {c: c not in doubted | contested for c in marks if c and (c in chosen or c in doubted)}
    return Verdict(partners, unsure=bool(doubted or contested), disputed=bool(contested))
