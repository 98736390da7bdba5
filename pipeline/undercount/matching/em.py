"""Expectation-maximisation for the Fellegi-Sunter model, with each record's pairs competing.

Plain EM knows matches and strangers only. Relatives share a surname and an address, so it takes them for
matches and learns that first names and birth dates often differ. Here a record has at most one partner.
Its other pairs show what relatives look like, and a pair that a relative would explain as well adds
little to m.
"""

from dataclasses import dataclass

import numpy as np

_MOST_ROUNDS = 50
_TOLERANCE = 2e-4
# The starting m counts as this many pairs, which steadies levels that are hardly seen.
_START_WEIGHT = 10.0
_LARGEST_LOG = 300


@dataclass(frozen=True)
class Field:
    """`gamma`, `telling` and `frequency` have one entry per pair; the others one per level, worst first."""

    gamma: np.ndarray
    telling: np.ndarray
    frequency: np.ndarray | None
    u: np.ndarray
    start: np.ndarray
    fixed: np.ndarray

    def bayes_factor(self, m: np.ndarray) -> np.ndarray:
        # The appended one is what a missing value's gamma of -1 picks.
        factor = np.append(m / self.u, 1)[self.gamma]
        if self.frequency is None:
            return factor
        return np.where(self.gamma == len(m) - 1, m[-1] / self.frequency, factor)

    def updated(self, posterior: np.ndarray) -> np.ndarray:
        counts = np.bincount(self.gamma + 1, posterior * self.telling, len(self.u) + 1)[1:]
        counts = counts + _START_WEIGHT * self.start
        return np.where(self.fixed, self.start, counts / counts.sum())


@dataclass(frozen=True)
class Fit:
    m: list[np.ndarray]
    share: float
    """Of the records that have a partner."""
    relatives: float
    """Per record, on the other side."""
    inherited: np.ndarray
    """For each field, how often a relative has the person's own value."""


def fit_em(fields: list[Field], record: np.ndarray, row: np.ndarray, *, records: float, rows: int) -> Fit:
    """`record` and `row` number the two ends of each pair.

    `records` were sampled, with or without pairs, against `rows` earlier rows.
    """
    m = [field.start for field in fields]
    share = 0.5 * min(1, rows / records)
    # Per record: how many relatives, and how many further rows of the person, the other side has.
    relatives, copies = 0.5, 0.5
    inherited = np.full((len(fields), 1), 0.5)
    for _ in range(_MOST_ROUNDS):
        factors = np.array([field.bayes_factor(own) for field, own in zip(fields, m, strict=True)])
        as_relative = inherited * factors + 1 - inherited
        same, related = _product(factors) / rows, relatives * _product(as_relative) / rows
        odds = share / (1 - share) * same / (1 + related)
        posterior = odds / (1 + np.bincount(record, odds)[record])
        # Nor can a row be the partner of several records.
        posterior /= np.maximum(np.bincount(row, posterior), 1)[row]
        partnered = posterior.sum()

        rival = np.maximum(np.bincount(record, posterior)[record] - posterior, 0) / (
            1 + related + copies * same
        )
        relative = rival * related
        relatives, copies = relative.sum() / (partnered + 1), (rival * copies * same).sum() / (partnered + 1)
        inherited = ((inherited * factors / as_relative * relative).sum(1, keepdims=True) + 0.5) / (
            relative.sum() + 1
        )

        updated = [field.updated(posterior) for field in fields]
        new_share = min((partnered + 0.5) / (records + 1), 0.999)
        change = max(abs(new_share - share), *(np.abs(a - b).max() for a, b in zip(m, updated, strict=True)))
        m, share = updated, new_share
        if change < _TOLERANCE:
            break
    return Fit(m, share, relatives, inherited[:, 0])


def _product(factors: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(np.log(factors).sum(0), _LARGEST_LOG))
