"""The sampler's two steps that involve rates of slips, for one rate in all or for one for each person."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from undercount.review.reviewers import tuning
from undercount.review.reviewers.team import TeamPrior


class PooledSlips:
    """`slips` is by record and truth: by kind how often the looks slipped, then how often they did not."""

    people = 1

    def __init__(self, slips: np.ndarray) -> None:
        self._slips = slips

    def log_chance(self, rates: np.ndarray) -> np.ndarray:
        """Of the looks, by record and truth. `rates` is by person and kind."""
        return self._slips @ np.log(np.concatenate([rates, 1 - rates]).ravel())

    def tally(self, records: np.ndarray) -> np.ndarray:
        """The slips and the slips avoided, by person and kind, for so many `records` with each truth."""
        return np.tensordot(records, self._slips, 2).reshape(2, 1, -1)


class PersonalSlips:
    """The same for a team. `slips` is by record, truth and look, and `person` by record and look."""

    def __init__(self, slips: np.ndarray, person: np.ndarray, people: int) -> None:
        self.people, self._shape, kinds = people, slips.shape[:2], slips.shape[3] // 2
        record, truth, look, column = found = np.nonzero(slips)
        avoided, kind = np.divmod(column, kinds)
        cells = record * self._shape[1] + truth, (avoided * people + person[record, look]) * kinds + kind
        self._slips = csr_array((slips[found] * 1.0, cells), (np.prod(self._shape), 2 * people * kinds))
        self._transposed = self._slips.T.tocsr()

    def log_chance(self, rates: np.ndarray) -> np.ndarray:
        return (self._slips @ np.log(np.concatenate([rates, 1 - rates]).ravel())).reshape(self._shape)

    def tally(self, records: np.ndarray) -> np.ndarray:
        return (self._transposed @ records.ravel()).reshape(2, self.people, -1)


def rate_sampler(people: int, odd_share: float) -> Callable[[np.ndarray, np.random.Generator], np.ndarray]:
    """Draws rates by person and kind, from the looks that slipped and those that did not."""
    return TeamPrior(odd_share).draw if people > 1 else _draw_pooled


def _draw_pooled(looks: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return random.beta(*(looks + np.array(tuning.SLIP_PRIOR)[:, None, None])).clip(1e-12, 0.5)
