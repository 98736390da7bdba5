"""Expectation-maximisation for the Fellegi-Sunter model, with each record's pairs competing.

Plain EM treats pairs as independent. Inside an address block it then tends to learn "same household"
rather than "same person". Here a record has at most one partner, so a relative gains little weight while
the person's own record is there.
"""

from dataclasses import dataclass

import numpy as np

_MOST_ROUNDS = 60
_TOLERANCE = 1e-4
# The starting m counts as this many pairs, which steadies levels that are hardly seen.
_START_WEIGHT = 10.0


@dataclass(frozen=True)
class Field:
    """`gamma`, `telling` and `frequency` have one entry per pair; the others one per level, worst first."""

    gamma: np.ndarray
    telling: np.ndarray
    frequency: np.ndarray | None
    u: np.ndarray
    start: np.ndarray
    fixed: np.ndarray

    def log_ratio(self, m: np.ndarray) -> np.ndarray:
        # The appended zero is what a missing value's gamma of -1 picks.
        return np.append(np.log(m / self.u), 0)[self.gamma]

    def frequency_term(self) -> np.ndarray:
        if self.frequency is None:
            return np.zeros(len(self.gamma))
        return np.where(self.gamma == len(self.u) - 1, np.log(self.u[-1] / self.frequency), 0)

    def updated(self, posterior: np.ndarray) -> np.ndarray:
        counts = np.bincount(self.gamma + 1, posterior * self.telling, len(self.u) + 1)[1:]
        counts = counts + _START_WEIGHT * self.start
        return np.where(self.fixed, self.start, counts / counts.sum())


def fit_em(
    fields: list[Field], record: np.ndarray, row: np.ndarray, *, records: float, rows: int
) -> tuple[list[np.ndarray], float]:
    """Each field's m, and the share of records that have a partner.

    `record` and `row` number the two ends of each pair. `records` were sampled, with or without pairs,
    against `rows` earlier rows.
    """
    m = [field.start for field in fields]
    share = 0.5 * min(1, rows / records)
    constant = sum(field.frequency_term() for field in fields)
    for _ in range(_MOST_ROUNDS):
        log_ratio = constant + sum(field.log_ratio(own) for field, own in zip(fields, m, strict=True))
        odds = np.exp(np.minimum(log_ratio, 600)) * share / (1 - share) / rows
        posterior = odds / (1 + np.bincount(record, odds)[record])
        # Nor can a row be the partner of several records.
        posterior /= np.maximum(np.bincount(row, posterior), 1)[row]
        updated = [field.updated(posterior) for field in fields]
        new_share = min((posterior.sum() + 0.5) / (records + 1), 0.999)
        change = max(abs(new_share - share), *(np.abs(a - b).max() for a, b in zip(m, updated, strict=True)))
        m, share = updated, new_share
        if change < _TOLERANCE:
            break
    return m, share
