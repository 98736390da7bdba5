"""Blocking rules for the guessed fields, chosen as a run would choose them, but from the files' heads."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from undercount.config.sections import Limits
from undercount.guess.fields import Variable
from undercount.guess.heads import Head
from undercount.matching.rule_choice import chance_pairs, choose_rules
from undercount.profiles.sample import MISSING, Sample


@dataclass(frozen=True)
class Rule:
    fields: tuple[str, ...]
    pairs: float
    """Roughly how many pairs of different people the rule makes in all steps."""


def guess_rules(fields: list[Variable], heads: list[Head]) -> list[Rule]:
    samples = [_sample(fields, position, head) for position, head in enumerate(heads)]
    meetings = list(combinations(samples, 2))
    kinds = {field.name: field.kind for field in fields if field.kind}
    rules = choose_rules(meetings, kinds, Limits().block_pairs)
    return [Rule(rule, chance_pairs(meetings, rule)) for rule in rules]


def _sample(fields: list[Variable], register: int, head: Head) -> Sample:
    hashes, sorted_by = {}, set()
    for field in fields:
        if (column := field.columns.get(register)) and len(column.filled):
            known = pd.util.hash_array(column.values.to_numpy()).view(np.int64)
            hashes[field.name] = pd.Series(known, column.values.index).reindex(
                head.rows.index, fill_value=MISSING
            )
            if (np.diff(known) == 0).sum() > 0.8 * (len(known) - len(column.counts)):
                sorted_by.add(field.name)
    return Sample(head.size, pd.DataFrame(hashes, head.rows.index), frozenset(sorted_by))
