"""The people who leave each stratum and those who come to it, with replicates."""

from typing import NamedTuple

import numpy as np

from undercount.estimation.epsilons import TINY
from undercount.estimation.table.transfers import Transfer
from undercount.place import tuning
from undercount.place.checks import Checks
from undercount.place.direction import Sides, draw_directions
from undercount.place.level_errors import LevelErrors
from undercount.place.signatures import (
    UNDATED,
    majority,
    pair_disagreement,
    prior_log_odds,
    registers_with_values,
    shown_wrong,
)
from undercount.place.tallies import Entries, Tallies
from undercount.place.unseen_moves import draw_unseen_rates


class Rates(NamedTuple):
    """Draws: by class the chances of the other value and of neither, and by level the shares of movers."""

    other: np.ndarray
    neither: np.ndarray
    origins: np.ndarray
    destinations: np.ndarray
    contrary: int
    """The replicates in which people are to move the other way."""
    level_errors: LevelErrors = LevelErrors()


def draw_rates(tallies: Tallies, checks: Checks, random: np.random.Generator) -> Rates:
    signatures, differ = tallies.signatures, tallies.disagree
    own, other = (tallies.by_level_and_class(side)[:, differ] for side in (tallies.own, tallies.other))
    everyone = tallies.by_level_and_class(tallies.everyone)
    sizes = np.maximum(everyone.sum(axis=1), 1)
    shape, rate = _turnover((own + other).sum(axis=1) + checks.gross, sizes)
    sides = Sides(
        own,
        other,
        np.array([prior_log_odds(each) for each in signatures])[differ],
        majority(signatures)[differ],
        checks.own[differ],
        checks.other[differ],
        checks.net,
        checks.gross,
        _traits(shape / rate, sizes),
    )
    chances = np.zeros((tuning.DRAWS, len(signatures)))
    chances[:, differ], pulls = draw_directions(sides, random)
    turnover = sizes * random.gamma(shape, 1 / rate, pulls.shape) + TINY
    origins, destinations = (turnover * (1 + sign * pulls) for sign in (-1, 1))
    people = everyone.sum(axis=0)
    neither = draw_unseen_rates(
        shown_wrong(signatures, people, chances),
        pair_disagreement(signatures, people),
        checks.own + checks.other + checks.neither,
        checks.neither,
        random,
    )
    return Rates(
        chances,
        # A row without a register's value has the survey's.
        neither * (registers_with_values(signatures) > 0),
        origins / origins.sum(axis=1, keepdims=True),
        destinations / destinations.sum(axis=1, keepdims=True),
        _contrary(tallies, people, checks),
    )


def _contrary(tallies: Tallies, people: np.ndarray, checks: Checks) -> int:
    """Each disputed row whose true value is known halves the doubt."""
    disputed = people * tallies.disagree
    undated = disputed @ [each.endswith(UNDATED) for each in tallies.signatures] / max(disputed.sum(), TINY)
    checked = (checks.own + checks.other) @ tallies.disagree
    return round(tuning.CONTRARY * tuning.DRAWS * undated * 0.5**checked)


def _turnover(rows: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shape and rate of a gamma posterior for each level's disagreeing rows, relative to its size."""
    events = rows / tuning.TOGETHER
    expected = max(events.sum(), 1) * sizes / sizes.sum()
    dispersion = (((events - expected) ** 2 / expected).sum() - len(sizes)) / expected.sum()
    shape = 1 / max(dispersion, tuning.LEAST_DISPERSION)
    return shape + events, shape + expected


def _traits(turnover: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    if len(sizes) < tuning.FEWEST_TO_REGRESS:
        return np.zeros((len(sizes), 0))
    traits, weights = np.log(np.column_stack([turnover, sizes])), turnover * sizes
    traits -= np.average(traits, axis=0, weights=weights)
    return traits / np.sqrt(np.average(traits**2, axis=0, weights=weights) + TINY)


def transfer_of(tallies: Tallies, rates: Rates, random: np.random.Generator, *, followed: bool) -> Transfer:
    """If the user's order of registers is `followed`, nobody is moved, and the moves are all error."""
    people = np.maximum(tallies.people, TINY)
    expected = np.zeros((2, len(people)))
    replicates = np.empty((2, tuning.DRAWS, len(people)), np.float32)
    movers = _Movers(tallies, rates.level_errors, random)
    # The prior of the unseen moves has a long tail, which belongs in the error and not in the estimate.
    unseen = rates.neither @ tallies.by_level_and_class(tallies.own).sum(axis=0)
    to_median = np.median(unseen) / max(unseen.mean(), TINY)
    for number, (other, neither, origins, destinations) in enumerate(zip(*rates[:4], strict=True)):
        seen, unseen, drawn = movers.draw(other, neither, origins, destinations)
        expected += (seen + to_median * unseen) / tuning.DRAWS
        if number < rates.contrary:
            drawn = movers.draw((1 - other) * tallies.disagree, neither, destinations, origins)[-1]
        replicates[:, number] = drawn[0] / people, drawn[1]
    leaving = np.zeros(len(people)) if followed else np.minimum(expected[0] / people, 1)
    return Transfer(
        tallies.covariate,
        leaving=np.vstack([leaving, replicates[0]], dtype=np.float32),
        arriving=np.vstack([expected[1], replicates[1]], dtype=np.float32),
    )


class _Movers:
    def __init__(self, tallies: Tallies, level_errors: LevelErrors, random: np.random.Generator) -> None:
        self._tallies, self._level_errors, self._random = tallies, level_errors, random
        own, everyone, block = tallies.own, tallies.everyone, tallies.block
        self._disputed = Entries(*(column[tallies.disagree[own.of_class]] for column in own))
        sizes = np.bincount(tallies.level, tallies.people)
        self._sizes = np.maximum(sizes, TINY)[tallies.level]
        # The young move more than the old, and their block's disagreement shows it.
        compared, differing = (
            np.bincount(
                block, tallies.by_stratum(everyone.stratum, everyone.people * counted[everyone.of_class])
            )
            for counted in (registers_with_values(tallies.signatures) > 1, tallies.disagree)
        )
        usual = compared * differing.sum() / max(compared.sum(), 1)
        self._mobility = ((differing + tuning.BLOCK_SMOOTHING) / (usual + tuning.BLOCK_SMOOTHING))[block]
        # Among few levels, sharing out the leavers hands a part of each error back.
        self._inflation = 1 / max(1 - ((sizes / max(sizes.sum(), TINY)) ** 2).sum(), 0.5)

    def draw(
        self, other: np.ndarray, neither: np.ndarray, origins: np.ndarray, destinations: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Leavers and arrivals by stratum: the expected seen and unseen ones, and a draw of them all."""
        tallies, known = self._tallies, np.array(self._tallies.known_moves)
        gain = (destinations / origins)[tallies.level]
        left, of_left = self._seen(self._disputed, other, neither, 1 / gain)
        came, of_came = self._seen(tallies.other, other, neither, gain)
        seen, unseen = self._balanced(left, came), self._unseen(neither, origins, destinations)
        drawn = self._drawn(seen, np.array([of_left, of_came]), LevelErrors(0.0, 0.0))
        drawn += self._drawn(unseen, unseen, self._level_errors)
        return known + seen, unseen, known + drawn

    def _seen(
        self, entries: Entries, other: np.ndarray, neither: np.ndarray, factor: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The people whose other value is right, and their variance."""
        odds = (other / (1 - other))[entries.of_class] * factor[entries.stratum]
        chance = (1 - neither[entries.of_class]) * odds / (1 + odds)
        moved = entries.people * chance
        by_stratum = self._tallies.by_stratum
        return by_stratum(entries.stratum, moved), by_stratum(entries.stratum, moved * (1 - chance))

    def _unseen(self, neither: np.ndarray, origins: np.ndarray, destinations: np.ndarray) -> np.ndarray:
        tallies, own = self._tallies, self._tallies.own
        anywhere = tallies.by_stratum(own.stratum, own.people * neither[own.of_class])
        left = anywhere * self._mobility * origins[tallies.level] / self._sizes
        left = np.minimum(left * anywhere.sum() / max(left.sum(), TINY), tallies.people)
        return self._balanced(left, destinations[tallies.level] * tallies.people / self._sizes)

    def _balanced(self, left: np.ndarray, came: np.ndarray) -> np.ndarray:
        """As many arrive in each block as leave it."""
        block = self._tallies.block
        leavers, arrivals = (np.bincount(block, side)[block] for side in (left, came))
        return np.array([left * (arrivals > 0), came * leavers / np.maximum(arrivals, TINY)])

    def _drawn(self, means: np.ndarray, variances: np.ndarray, level_errors: LevelErrors) -> np.ndarray:
        """A household spans a level's strata, so its part of the noise is common to them."""
        level, drawn = self._tallies.level, []
        for mean, variance, level_error in zip(means, self._inflation * variances, level_errors, strict=True):
            total, of_total = np.bincount(level, mean), np.bincount(level, variance)
            common = self._factors(total, (tuning.TOGETHER - 1) * of_total + (level_error * total) ** 2)
            drawn.append(mean * self._factors(mean, variance) * common[level])
        return np.array(drawn)

    def _factors(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        shape = (mean**2 + TINY) / (variance + TINY)
        return self._random.gamma(shape) / shape
