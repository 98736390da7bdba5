"""Chooses blocking rules that lose few true pairs at a cost that suits the registers' size."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from undercount.config.sections import Limits
from undercount.registers.guess_columns import PLACE_ROLES
from undercount.registers.guess_fields import Variable
from undercount.registers.guess_heads import Head

PAIRS_PER_RECORD = 10
PAIRS_ALWAYS_AFFORDABLE = 1_000_000
_MOST_RULES = 6
_MOST_PARTS = 10
# Assumed, only to rank rules: how often a true pair differs in a field, and how often it has moved house.
_TYPO_RATE, _MOVE_RATE = 0.1, 0.12
_LEAST_GAIN = 0.003
_DRAWS = 4000


@dataclass(frozen=True)
class Rule:
    fields: tuple[Variable, ...]
    pairs: float
    """Roughly how many pairs of different people the rule makes in all steps."""


def choose_rules(fields: list[Variable], heads: list[Head]) -> list[Rule]:
    """Adds, one at a time, the affordable rule that finds most of the true pairs that are still lost."""
    costs = _Costs(fields, heads)
    parts = _parts(fields)
    options: list[Rule] = []
    for size in range(1, 5):
        for chosen in combinations(parts, size):
            rule = tuple(field for field in fields if any(field in part for part in chosen))
            narrower = any(set(option.fields) <= set(rule) for option in options)
            if not narrower and len(_holders(rule)) > 1 and costs.affordable(rule):
                options.append(Rule(rule, costs.pairs(rule)))

    register_pairs = list(combinations(range(len(heads)), 2))
    agreement = _simulated_agreement(fields, register_pairs)
    finds = {option: np.all([agreement[field] for field in option.fields], axis=0) for option in options}
    lost = np.ones((len(register_pairs), _DRAWS), dtype=bool)
    rules: list[Rule] = []
    while options and len(rules) < _MOST_RULES:
        best = max(options, key=lambda option: ((finds[option] & lost).sum(), -option.pairs))
        if (finds[best] & lost).mean() < _LEAST_GAIN:
            break
        rules.append(best)
        lost &= ~finds[best]

    # A step that no affordable rule serves gets the narrowest one there is.
    for step in range(1, len(heads)):
        if not any(step in (holders := _holders(rule.fields)) and min(holders) < step for rule in rules):
            shared = [tuple(f for f in fields if {step, other} <= f.columns.keys()) for other in range(step)]
            narrowest = min(filter(None, shared), key=costs.pairs)
            rules.append(Rule(narrowest, costs.pairs(narrowest)))
    return rules


def _parts(fields: list[Variable]) -> list[tuple[Variable, ...]]:
    """What rules are made of. A day goes with its month; sex or an initial narrows too little to count."""
    birthday = tuple(field for field in fields if field.role in ("birth day", "birth month"))
    telling = [f for f in fields if f not in birthday and f.role not in ("sex", "middle name", "age")]
    telling.sort(key=lambda field: (-len(field.columns), -field.levels))
    singles: list[tuple[Variable, ...]] = [(field,) for field in telling if field.role or field.levels > 10]
    return singles[:_MOST_PARTS] + ([birthday] if birthday else [])


def _holders(rule: tuple[Variable, ...]) -> list[int]:
    return sorted(set.intersection(*(set(field.columns) for field in rule)))


def _simulated_agreement(fields: list[Variable], pairs: list[tuple[int, int]]) -> dict[Variable, np.ndarray]:
    """Per field, whether it agrees in each of many imagined true pairs, for each pair of registers."""
    rng = np.random.default_rng(0)
    moved = rng.random(_DRAWS) < _MOVE_RATE
    agreement = {}
    for field in fields:
        filled = {n: len(column.filled) / len(column.cells) for n, column in field.columns.items()}
        chance = np.array([filled.get(a, 0) * filled.get(b, 0) * (1 - _TYPO_RATE) for a, b in pairs])
        of_place = field.role in PLACE_ROLES or (not field.role and field.kind in ("code", "text"))
        agreement[field] = (rng.random(_DRAWS) < chance[:, None]) & ~(moved & of_place)
    return agreement


class _Costs:
    """Estimates pairs from how often two rows of one head agree. Across heads, true pairs would blur that."""

    def __init__(self, fields: list[Variable], heads: list[Head]) -> None:
        self._heads = heads
        self._codes: dict[tuple[Variable, int], np.ndarray] = {}
        self._sorted = set()
        for field in fields:
            for register, column in field.columns.items():
                codes = pd.factorize(column.values.reindex(column.cells.index))[0]
                self._codes[field, register] = codes
                adjacent = (np.diff(codes[codes >= 0]) == 0).sum()
                if adjacent > 0.8 * (len(column.filled) - len(column.counts)):
                    self._sorted.add((field, register))

    def pairs(self, rule: tuple[Variable, ...]) -> float:
        sizes = [self._heads[register].size for register in _holders(rule)]
        return self._shares(rule)[0] * sum(a * b for a, b in combinations(sizes, 2))

    def affordable(self, rule: tuple[Variable, ...]) -> bool:
        *earlier, _ = sizes = [self._heads[register].size for register in _holders(rule)]
        agreeing, largest = self._shares(rule)
        largest_block = largest**2 * sum(earlier) * max(sizes)
        cheap = agreeing * sum(earlier) <= PAIRS_PER_RECORD or self.pairs(rule) <= PAIRS_ALWAYS_AFFORDABLE
        return cheap and largest_block <= Limits().block_pairs / 4

    def _shares(self, rule: tuple[Variable, ...]) -> tuple[float, float]:
        """The share of pairs that agree on the rule, and the share of rows in its largest block."""
        agreeing, largest = [], []
        for register in _holders(rule):
            head = self._heads[register]
            rows = len(head.rows)
            key, known = np.zeros(rows, dtype=np.int64), np.ones(rows, dtype=bool)
            for field in rule:
                codes = self._codes[field, register]
                key = pd.factorize(key * (rows + 1) + codes)[0]
                known &= codes >= 0
            if not known.any():
                continue
            blocks = np.bincount(key[known])
            # The head of a sorted file holds whole blocks, not a thin slice of every block.
            scale = rows / head.size if any((field, register) in self._sorted for field in rule) else 1
            # The added pair stands for those that a head is too small to show.
            agreeing.append(scale * ((blocks * (blocks - 1)).sum() + 1) / rows**2)
            largest.append(scale * blocks.max() / rows if blocks.max() >= 10 else 0)
        # The lower median, because a register with several rows per person agrees with itself too often.
        return sorted(agreeing)[(len(agreeing) - 1) // 2] if agreeing else 0, max(largest, default=0)
