"""Chooses blocking rules that lose few matches, at a cost that suits the registers' size."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from undercount.config.sections import Kind
from undercount.profiles.sample import MISSING, Sample, chance_agreement

PAIRS_PER_RECORD = 10
PAIRS_ALWAYS_AFFORDABLE = 1_000_000
_MOST_RULES = 8
_MOST_FIELDS = 10
_MOST_FIELDS_IN_A_RULE = 4
# A field on which strangers agree more often than this, such as sex, narrows too little to count.
_COMMONEST_AGREEMENT = 0.2
# Assumed, only to rank rules: how often a match differs in a field, and how often it has moved house.
_TYPO_RATE, _MOVE_RATE = 0.1, 0.12
_ADDRESS_KINDS = ("code", "text")
_LEAST_GAIN = 0.003
_DRAWS = 4000

Columns = tuple[str, ...]
Meeting = tuple[Sample, Sample]
"""An earlier and a later register whose records are compared. For duplicates, one register twice."""


def choose_rules(meetings: Sequence[Meeting], kinds: Mapping[str, Kind], block_limit: int) -> list[Columns]:
    """Adds, one at a time, the affordable rule that finds most of the matches that are still lost."""
    options = _affordable_rules(meetings, _selective_fields(meetings, kinds), block_limit)
    agreement = _simulated_matches(meetings, kinds)
    finds = {option: np.all([agreement[column] for column in option], axis=0) for option in options}
    lost = np.ones((len(meetings), _DRAWS), dtype=bool)
    rules: list[Columns] = []
    while options and len(rules) < _MOST_RULES:
        best = max(options, key=lambda rule: ((finds[rule] & lost).sum(), -chance_pairs(meetings, rule)))
        if (finds[best] & lost).mean() < _LEAST_GAIN:
            break
        rules.append(best)
        lost &= ~finds[best]

    # A step that no affordable rule serves gets the narrowest one there is.
    for new in dict.fromkeys(later for _, later in meetings):
        step = [meeting for meeting in meetings if meeting[1] is new]
        shared = [tuple(column for column in kinds if _served([meeting], (column,))) for meeting in step]
        if any(shared) and not any(_served(step, rule) for rule in rules):
            rules.append(min(filter(None, shared), key=lambda rule: chance_pairs(step, rule)))
    return rules


def chance_pairs(meetings: Sequence[Meeting], rule: Columns) -> float:
    """Roughly how many pairs of different people the rule makes."""
    served = _served(meetings, rule)
    return _crowding(served, rule)[0] * sum(earlier.records * later.records for earlier, later in served)


def _served(meetings: Sequence[Meeting], rule: Columns) -> list[Meeting]:
    return [pair for pair in meetings if all(column in sample.hashes for sample in pair for column in rule)]


def _samples(meetings: Sequence[Meeting]) -> list[Sample]:
    return list(dict.fromkeys(sample for meeting in meetings for sample in meeting))


def _selective_fields(meetings: Sequence[Meeting], kinds: Mapping[str, Kind]) -> list[str]:
    """The most widely held and most selective, in their own order. A number need not agree exactly."""
    ranked = sorted(
        (-len(served), agreement, column)
        for column, kind in kinds.items()
        if kind != "number" and (served := _served(meetings, (column,)))
        if (agreement := chance_agreement(_samples(served), column)) <= _COMMONEST_AGREEMENT
    )
    best = {column for *_, column in ranked[:_MOST_FIELDS]}
    return [column for column in kinds if column in best]


def _affordable_rules(meetings: Sequence[Meeting], fields: list[str], block_limit: int) -> list[Columns]:
    """The loosest only: a rule that holds another finds nothing more."""
    rules: list[Columns] = []
    for size in range(1, _MOST_FIELDS_IN_A_RULE + 1):
        for rule in combinations(fields, size):
            if any(set(looser) <= set(rule) for looser in rules) or not (served := _served(meetings, rule)):
                continue
            agreeing, largest = _crowding(served, rule)
            earlier = sum(sample.records for sample in {earlier for earlier, _ in served})
            later = max(later.records for _, later in served)
            few = chance_pairs(served, rule) <= PAIRS_ALWAYS_AFFORDABLE
            cheap = few or agreeing * earlier <= PAIRS_PER_RECORD
            if cheap and largest**2 * earlier * later <= block_limit / 4:
                rules.append(rule)
    return rules


def _crowding(served: Sequence[Meeting], rule: Columns) -> tuple[float, float]:
    """Judged within registers: between them, the matches would blur it."""
    agreeing, largest = zip(*(sample.crowding(rule) for sample in _samples(served)), strict=True)
    # The lower median, because a register with several rows per person agrees with itself too often.
    return sorted(agreeing)[(len(agreeing) - 1) // 2], max(largest)


def _simulated_matches(meetings: Sequence[Meeting], kinds: Mapping[str, Kind]) -> dict[str, np.ndarray]:
    """For each field, by meeting, whether it agrees in each of many matches."""

    def filled(sample: Sample, column: str) -> float:
        return float((sample.hashes[column] != MISSING).mean()) if column in sample.hashes else 0.0

    random = np.random.default_rng(0)
    moved = random.random(_DRAWS) < _MOVE_RATE
    agreement = {}
    for column, kind in kinds.items():
        chance = np.array([filled(a, column) * filled(b, column) * (1 - _TYPO_RATE) for a, b in meetings])
        agreement[column] = (random.random(_DRAWS) < chance[:, None]) & ~(moved & (kind in _ADDRESS_KINDS))
    return agreement
