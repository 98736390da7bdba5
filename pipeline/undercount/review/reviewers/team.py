"""Each person's rates of slips, shrunk towards the team's. The review and the audit share this model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import betainc, expit, ndtr

from undercount.review.reviewers import tuning
from undercount.schemas.tables import AUTHOR, NO_NAME

# The log odds that a rate can take: from 1 in 60,000 to 98%.
_STEP = 0.125
_LOG_ODDS = np.arange(-11, 4, _STEP)


def authors_of(looks: pd.DataFrame) -> pd.Series:
    return looks[AUTHOR] if AUTHOR in looks else pd.Series(NO_NAME, looks.index)


def is_team(looks: pd.DataFrame) -> bool:
    """Looks without a name may be the one named person's own, so it takes two names."""
    return len(set(authors_of(looks)) - {NO_NAME}) > 1


def without_repeats(looks: pd.DataFrame, unit: str, answer: str) -> pd.DataFrame:
    """Leaves out a look in which a member of a team says again what they said of that `unit` before.

    People repeat their own mistakes, so that confirms nothing. A change of mind still shows a slip.
    """
    if not is_team(looks):
        return looks
    said = looks.groupby([unit, "look", AUTHOR], as_index=False)[answer].agg(frozenset)
    repeats = said[said.duplicated([unit, AUTHOR, answer]) & (said[AUTHOR] != NO_NAME)]
    return looks[~looks.set_index([unit, "look"]).index.isin(repeats.set_index([unit, "look"]).index)]


class TeamPrior:
    """People's log odds are normal around the team's, but for an `odd_share` whose rate is their own.

    On a grid the people's rates can be summed out. The team's is then drawn exactly, and does not stick.
    Manual: method.md#a-team
    """

    def __init__(self, odd_share: float) -> None:
        edges = np.concatenate([[-np.inf], _LOG_ODDS[1:] - _STEP / 2, [np.inf]])
        is_usual = _LOG_ODDS <= 0
        near = [np.diff(ndtr((edges - _LOG_ODDS[is_usual, None]) / each)) for each in tuning.TEAM_SPREADS]
        own = np.diff(betainc(*tuning.OWN_RATE_PRIOR, expit(edges)))
        self._given_team = (1 - odd_share) * np.concatenate(near) + odd_share * own
        team = np.diff(betainc(*tuning.SLIP_PRIOR, expit(edges)))[is_usual]
        self._log_prior = np.tile(np.log(team + 1e-300), len(near))
        self._rates = expit(_LOG_ODDS)
        self._logs = np.log([self._rates, 1 - self._rates])

    def draw(self, looks: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Rates by person and kind. `looks` has those that slipped and those that did not, by the same."""
        likelihood = _from_logs(looks.reshape(2, -1).T @ self._logs)
        by_team = np.log(likelihood @ self._given_team.T).reshape(*looks.shape[1:], -1)
        team = _pick(_from_logs(self._log_prior + by_team.sum(axis=0)), random)
        return self._rates[_pick(likelihood.reshape(*looks.shape[1:], -1) * self._given_team[team], random)]


def _from_logs(logs: np.ndarray) -> np.ndarray:
    # The floor keeps clear of subnormal numbers, which are slow.
    return np.exp(np.maximum(logs - logs.max(axis=-1, keepdims=True), -200))


def _pick(weights: np.ndarray, random: np.random.Generator) -> np.ndarray:
    sums = weights.cumsum(axis=-1)
    return (sums < random.random((*sums.shape[:-1], 1)) * sums[..., -1:]).sum(axis=-1)


@dataclass(frozen=True)
class PersonalRates:
    """`draws` is by draw, person and kind of slip. `occasions` is how often each could have slipped so.

    `people` are the numbers that the looks give their authors. Without a team, all share one rate.
    """

    people: np.ndarray
    kinds: tuple[str, ...]
    draws: np.ndarray
    occasions: np.ndarray

    @property
    def overall(self) -> np.ndarray:
        """By draw and kind, the rate over all looks."""
        weights = self.occasions + 1e-9
        return (self.draws * (weights / weights.sum(axis=0))).sum(axis=1)

    @cached_property
    def stands_out(self) -> np.ndarray:
        """By person and kind, whether they almost surely slip far more often than their median colleague."""
        found = np.zeros(self.occasions.shape, bool)
        for person in range(len(self.people)) if len(self.people) > 1 else ():
            usual = np.median(np.delete(self.draws, person, axis=1), axis=1)
            is_above = self.draws[:, person] > tuning.TIMES_USUAL * usual + tuning.ABOVE_USUAL
            found[person] = is_above.mean(axis=0) >= tuning.SURE_TO_STAND_OUT
        return found

    @property
    def standing_out(self) -> np.ndarray:
        return self.stands_out.sum(axis=1) > 0

    def table(self) -> pd.DataFrame:
        """By person's number: each rate with its 95% interval, where there was an occasion for it."""
        kinds = np.array(self.kinds)
        columns: dict[str, object] = {"stands_out": [", ".join(kinds[own]) for own in self.stands_out]}
        lower, upper = np.quantile(self.draws, [0.025, 0.975], axis=0)
        figures = {"": self.draws.mean(axis=0), "_lower": lower, "_upper": upper}
        for number, kind in enumerate(self.kinds):
            is_known = self.occasions[:, number] >= 1
            for ending, values in figures.items():
                columns[kind + ending] = np.where(is_known, values[:, number].round(4), np.nan)
        return pd.DataFrame(columns, index=self.people)
