"""Lists the possible true partners of a record, given its looks (independent answers), with their slips."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from undercount.review.reviewers.team import authors_of, is_team
from undercount.schemas.tables import LOOKS, NO_NAME
from undercount.schemas.verdicts import NO_RECORD, REGISTER_BITS

# The kinds of slip, in order: a look finds nobody; only some of the partners; someone for a record
# that has none; someone in a further register; or the wrong person in a partner's register.
SLIPS = ("overlooks", "overlooks_some", "accepts", "accepts_more", "mistakes")
# The truth is the linker's choice, or undoes or adds the link (flipped), or links other records (altered).
AS_LINKED, FLIPPED, ALTERED = range(3)

Partners = frozenset[int]
"""Keys of records. A negative one stands for a partner that no look has found."""


class Truth(NamedTuple):
    pattern: int
    link_correct: bool
    outcome: int
    votes: int
    first: bool
    """Whether the first look said so."""
    slips: tuple[int, ...]
    """By kind, how often the looks slipped if this is the truth; then by kind, how often they did not."""
    partners: Partners


@dataclass(frozen=True)
class Authors:
    """Who of a team gave each look.

    Attributes:
        person: By record and look, a position among the `people`. Padding is -1.
        slips: Those of `Truth`, by record, truth and look.
    """

    people: np.ndarray
    person: np.ndarray
    slips: np.ndarray


@dataclass(frozen=True)
class Truths:
    """The possible truths of the records that were looked at, padded to the same number for each.

    `record` is a position in the sample. The other arrays are by record and truth. Padding has no votes.
    """

    record: np.ndarray
    possible: np.ndarray
    pattern: np.ndarray
    link_correct: np.ndarray
    outcome: np.ndarray
    votes: np.ndarray
    first: np.ndarray
    slips: np.ndarray
    authors: Authors | None

    @property
    def people(self) -> np.ndarray:
        return self.authors.people if self.authors else np.array([NO_NAME])

    @classmethod
    def of(cls, sample: pd.DataFrame, looks: pd.DataFrame, links: dict[int, np.ndarray]) -> "Truths":
        """`links` has each step's links by pattern, which suggest where an unseen partner would be."""
        found: dict[int, dict[int, set[int]]] = {}
        for task, look, partner in (
            LOOKS.check(looks).sort_values("look")[list(LOOKS.columns)].itertuples(index=False)
        ):
            found.setdefault(task, {}).setdefault(look, set()).update({partner} - {NO_RECORD})
        record = np.flatnonzero(sample["key"].isin(found))
        rows = sample.iloc[record]
        truths = [
            _truths(
                frozenset(linked) - {NO_RECORD},
                [frozenset(each) for each in found[key].values()],
                links[step],
            )
            for key, step, linked in zip(
                rows["key"], rows["step"], rows.filter(regex=r"^linked_\d").to_numpy().tolist(), strict=True
            )
        ]
        width = max(map(len, truths))
        possible = np.arange(width) < np.array([len(own) for own in truths])[:, None]
        padded = [own + [own[0]._replace(votes=0)] * (width - len(own)) for own in truths]
        parts = {
            name: np.array([[getattr(truth, name) for truth in own] for own in padded])
            for name in Truth._fields
            if name != "partners"
        }
        authors = _authors(rows, looks, found, padded) if is_team(looks) else None
        return cls(record, possible, authors=authors, **parts)


def _authors(
    rows: pd.DataFrame, looks: pd.DataFrame, found: dict[int, dict[int, set[int]]], truths: list[list[Truth]]
) -> Authors:
    people, positions = np.unique(authors_of(looks), return_inverse=True)
    given_by = dict(zip(zip(looks["task"], looks["look"], strict=True), positions, strict=True))
    person = np.full((len(rows), max(map(len, found.values()))), -1)
    slips = np.zeros((len(rows), len(truths[0]), person.shape[1], 2 * len(SLIPS)), np.int8)
    for at, (key, step, own) in enumerate(zip(rows["key"], rows["step"], truths, strict=True)):
        for number, (look, said) in enumerate(found[key].items()):
            person[at, number] = given_by[key, look]
            slips[at, :, number] = [_slips(each.partners, [frozenset(said)], 2**step - 1) for each in own]
    return Authors(people, person, slips)


def _truths(linked: Partners, looks: list[Partners], links: np.ndarray) -> list[Truth]:
    truths = {linked, frozenset(), *looks}
    if len(together := frozenset().union(*looks)) == _pattern(together).bit_count():
        truths.add(together)
    observed = _pattern(linked)
    fuller = [true for true in range(observed + 1, len(links)) if true & observed == observed]
    if fuller and not any(_pattern(truth) & ~observed for truth in truths):
        lacking = max(fuller, key=links.item) & ~observed
        truths.add(
            linked | {n - (2 << REGISTER_BITS) for n in range(lacking.bit_length()) if lacking >> n & 1}
        )
    return [
        Truth(
            _pattern(truth),
            bool(truth & linked),
            AS_LINKED if truth == linked else FLIPPED if bool(truth) != bool(linked) else ALTERED,
            looks.count(truth),
            truth == looks[0],
            _slips(truth, looks, len(links) - 1),
            truth,
        )
        for truth in sorted(truths, key=sorted)
    ]


def _slips(truth: Partners, looks: list[Partners], every_register: int) -> tuple[int, ...]:
    counts, true = [0] * (2 * len(SLIPS)), _pattern(truth)
    for look in looks:
        chances = {"overlooks": not look} if truth else {"accepts": bool(look)}
        if truth and look:
            chances["mistakes"] = bool(_pattern(look - truth) & true)
            if len(truth) > 1:
                chances["overlooks_some"] = bool(true & ~_pattern(look))
            if true != every_register:
                chances["accepts_more"] = bool(_pattern(look) & ~true)
        for kind, slipped in chances.items():
            counts[SLIPS.index(kind) + len(SLIPS) * (not slipped)] += 1
    return tuple(counts)


def _pattern(partners: Iterable[int]) -> int:
    return sum({1 << key % 2**REGISTER_BITS for key in partners})
