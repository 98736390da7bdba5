"""Chooses blocking rules that lose few matches, at a cost that suits the registers' size."""

from collections.abc import Collection, Mapping, Sequence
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
# For resilient rules: poorer data, in which all of a record's names are sometimes lost together.
_HIGH_TYPO_RATE, _NAMELESS_RATE = 0.25, 0.05
_ADDRESS_KINDS = ("code", "text")
_LEAST_GAIN = 0.003
_DRAWS = 4000

Columns = tuple[str, ...]
Meeting = tuple[Sample, Sample]
"""An earlier and a later register whose records are compared. For duplicates, one register twice."""


def choose_rules(
    meetings: Sequence[Meeting],
    kinds: Mapping[str, Kind],
    block_limit: int,
    *,
    resilient: bool = False,
    repeating: Sequence[Collection[str]] = (),
) -> list[Columns]:
    """Adds, one at a time, the affordable rule that finds most of the matches that are still lost.

    If `resilient`, every step has a rule without any given field, whatever it costs, unless the other fields
    narrow next to nothing. One error spoils all the fields of a group in `repeating`.
    """
    options = _affordable_rules(meetings, _selective_fields(meetings, kinds), block_limit)
    agreement = _simulated_matches(meetings, kinds, resilient)
    finds = {option: np.all([agreement[column] for column in option], axis=0) for option in options}
    lost = np.ones((len(meetings), _DRAWS), dtype=bool)
    rules: list[Columns] = []
    while options and len(rules) < _MOST_RULES:
        best = max(options, key=lambda rule: ((finds[rule] & lost).sum(), -chance_pairs(meetings, rule)))
        if (finds[best] & lost).mean() < _LEAST_GAIN:
            break
        rules.append(best)
        lost &= ~finds[best]

    for new in dict.fromkeys(later for _, later in meetings):
        step = [meeting for meeting in meetings if meeting[1] is new]
        # A step that no affordable rule serves gets the narrowest one there is.
        if not any(_served(step, rule) for rule in rules) and (narrowest := _narrowest(step, list(kinds))):
            rules.append(narrowest)
        for spoilt in [*repeating, *([column] for column in kinds)] if resilient else []:
            sound = [column for column in kinds if column not in spoilt]
            _add_ways_round(rules, step, sound, block_limit)
    return rules


def _add_ways_round(
    rules: list[Columns], step: Sequence[Meeting], sound: list[str], block_limit: int
) -> None:
    """Gives each meeting a rule of `sound` fields if one is affordable, and the step one in any case."""

    def lacks_one(meetings: Sequence[Meeting]) -> bool:
        return not any(set(rule) <= set(sound) and _served(meetings, rule) for rule in rules)

    def add(rule: Columns) -> None:
        if rule and _crowding(_served(step, rule), rule)[0] <= _COMMONEST_AGREEMENT:
            rules[:] = [*(other for other in rules if not set(rule) <= set(other)), rule]

    for meeting in step:
        if lacks_one([meeting]) and (rule := _narrowest([meeting], sound)):
            if not is_affordable(step, rule, block_limit):
                continue
            for column in reversed(rule):
                looser = tuple(other for other in rule if other != column)
                if looser and is_affordable(step, looser, block_limit):
                    rule = looser
            add(rule)
    if lacks_one(step):
        add(_narrowest(step, sound))


def _narrowest(step: Sequence[Meeting], fields: list[str]) -> Columns:
    shared = [tuple(column for column in fields if _served([meeting], (column,))) for meeting in step]
    return min(filter(None, shared), key=lambda rule: chance_pairs(step, rule), default=())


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
            if is_affordable(served, rule, block_limit):
                rules.append(rule)
    return rules


def is_affordable(meetings: Sequence[Meeting], rule: Columns, block_limit: int) -> bool:
    served = _served(meetings, rule)
    agreeing, largest = _crowding(served, rule)
    earlier = sum(sample.records for sample in {earlier for earlier, _ in served})
    later = max(later.records for _, later in served)
    cheap = chance_pairs(served, rule) <= PAIRS_ALWAYS_AFFORDABLE or agreeing * earlier <= PAIRS_PER_RECORD
    return cheap and largest**2 * earlier * later <= block_limit / 4


def _crowding(served: Sequence[Meeting], rule: Columns) -> tuple[float, float]:
    """Judged within registers: between them, the matches would blur it."""
    agreeing, largest = zip(*(sample.crowding(rule) for sample in _samples(served)), strict=True)
    # The lower median, because a register with several rows per person agrees with itself too often.
    return sorted(agreeing)[(len(agreeing) - 1) // 2], max(largest)


def _simulated_matches(
    meetings: Sequence[Meeting], kinds: Mapping[str, Kind], poor: bool
) -> dict[str, np.ndarray]:
    """For each field, by meeting, whether it agrees in each of many matches."""

    def filled(sample: Sample, column: str) -> float:
        return float((sample.hashes[column] != MISSING).mean()) if column in sample.hashes else 0.0

    random = np.random.default_rng(0)
    moved = random.random(_DRAWS) < _MOVE_RATE
    nameless = random.random(_DRAWS) < _NAMELESS_RATE if poor else np.zeros(_DRAWS, dtype=bool)
    intact = 1 - (_HIGH_TYPO_RATE if poor else _TYPO_RATE)
    agreement = {}
    for column, kind in kinds.items():
        chance = np.array([filled(a, column) * filled(b, column) * intact for a, b in meetings])
        changed = (moved & (kind in _ADDRESS_KINDS)) | (nameless & (kind == "name"))
        agreement[column] = (random.random(_DRAWS) < chance[:, None]) & ~changed
    return agreement
