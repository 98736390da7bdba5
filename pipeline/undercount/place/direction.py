"""Which of two values is right, and which levels gain people. The two are drawn together."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from undercount.place import tuning

_STEP = 0.01
_LEANS = np.arange(-1 + _STEP / 2, 1, _STEP)


@dataclass(frozen=True)
class Sides:
    """The rows that disagree, and those whose true value is known.

    Attributes:
        own, other: Levels by classes: the people who have the level as their own value, and as the other.
        log_odds: By class, the prior for the other value.
        majority: By class, 1 if most registers give the other value, -1 if the own one, and else 0.
        for_own, for_other: By class, the effective numbers of checked rows that bear out each value.
        net, gross: By level, the checked rows that came to it less those that left it, and their sum.
        traits: Levels by standardised traits that may go with the pull.
    """

    own: np.ndarray
    other: np.ndarray
    log_odds: np.ndarray
    majority: np.ndarray
    for_own: np.ndarray
    for_other: np.ndarray
    net: np.ndarray
    gross: np.ndarray
    traits: np.ndarray


class _State(NamedTuple):
    leans: np.ndarray
    spread: float
    explained: float
    """The share of the pull's variance that goes with the traits."""


class _Fit(NamedTuple):
    """A state's log posterior, with the pulls integrated out, and what it takes to draw them."""

    state: _State
    score: float
    evidence: np.ndarray
    information: np.ndarray
    slope_evidence: np.ndarray
    slope_information: np.ndarray


def draw_directions(sides: Sides, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draws of each class's chance q of the other value, and of each level's pull d.

    (other - own) / (other + own) has the mean (2 q - 1) d. Manual: place.md#which-value-is-right
    """
    chain = _Chain(sides, random)
    start = np.tanh((sides.log_odds + np.log((sides.for_other + 1) / (sides.for_own + 1))) / 2)
    state = _State(start.clip(-0.95, 0.95), tuning.MOST_PULL / 2, 0.5)
    chances, pulls = [], []
    for _ in range(tuning.WARM_UP + tuning.DRAWS * tuning.THINNING):
        fit = chain.moved(chain.fit(state))
        pull = chain.pulls(fit)
        state = fit.state._replace(leans=chain.leans(pull))
        chances.append((1 + state.leans) / 2)
        pulls.append(pull.clip(-0.98, 0.98))
    kept = slice(tuning.WARM_UP, None, tuning.THINNING)
    return np.array(chances[kept]), np.array(pulls[kept])


class _Chain:
    """A Gibbs sampler. A class's lean is 2 q - 1."""

    def __init__(self, sides: Sides, random: np.random.Generator) -> None:
        self._sides, self._random = sides, random
        rows = sides.own + sides.other
        noise = tuning.TOGETHER + tuning.MISFIT**2 * rows
        self._weight, self._excess = rows / noise, (sides.other - sides.own) / noise
        checked = tuning.TOGETHER + tuning.MISFIT**2 * sides.gross
        self._net, self._gross = sides.net / checked, sides.gross / checked
        outvoted = sides.own.sum(axis=0) * sides.majority
        self._tilt = tuning.MAJORITY * outvoted / max(abs(outvoted).sum(), 1)
        self._on_grid = self._log_prior(_LEANS[:, None])

    def _log_prior(self, leans: np.ndarray) -> np.ndarray:
        """With the checked rows' likelihood."""
        sides, other, own = self._sides, np.log1p(leans), np.log1p(-leans)
        normal = -0.5 * ((other - own - sides.log_odds) / tuning.ODDS_SPREAD) ** 2
        return normal + self._tilt * leans + (sides.for_other - 1) * other + (sides.for_own - 1) * own

    def _variances(self, state: _State) -> tuple[float, float]:
        """Of a trait's slope, and of what the traits leave."""
        traits, whole = self._sides.traits.shape[1], state.spread**2
        explained = state.explained if traits else 0.0
        return whole * state.explained / max(traits, 1), whole * (1 - explained)

    def fit(self, state: _State) -> _Fit:
        traits, (of_slope, left) = self._sides.traits, self._variances(state)
        evidence = self._excess @ state.leans + self._net
        information = self._weight @ state.leans**2 + self._gross
        kept = 1 / (1 + information * left)
        on_slopes = traits.T @ (evidence * kept)
        precision = (traits.T * (information * kept)) @ traits + np.eye(len(on_slopes)) / of_slope
        score = left * evidence**2 @ kept + np.log(kept).sum()
        score += (
            on_slopes @ np.linalg.solve(precision, on_slopes) - np.linalg.slogdet(of_slope * precision)[1]
        )
        # Registers that are equally late show no flow. A prior that rises with the spread keeps it possible.
        score = score / 2 + self._log_prior(state.leans).sum() + 2 * np.log(state.spread)
        return _Fit(state, float(score), evidence, information, on_slopes, precision)

    def moved(self, fit: _Fit) -> _Fit:
        """Metropolis steps. The rows show only lean times pull, so one step trades them, sign and all."""
        random = self._random
        step = random.normal(size=3) * random.choice([0.05, 0.3])
        spread, explained = fit.state.spread + step[0] / 2, fit.state.explained + step[1]
        fit = self._chosen(fit, _State(fit.state.leans, spread, explained), 0.0)
        (leans, spread, explained), factor = fit.state, np.exp(step[2])
        traded = _State(leans * factor * random.choice([1, -1]), spread / factor, explained)
        return self._chosen(fit, traded, (len(leans) - 1) * step[2])

    def _chosen(self, present: _Fit, state: _State, log_jacobian: float) -> _Fit:
        if not (
            0 < state.spread < tuning.MOST_PULL and 0 < state.explained < 1 and all(abs(state.leans) < 1)
        ):
            return present
        proposed = self.fit(state)
        return (
            proposed
            if self._random.exponential() > present.score - proposed.score - log_jacobian
            else present
        )

    def pulls(self, fit: _Fit) -> np.ndarray:
        random, left = self._random, self._variances(fit.state)[1]
        noise = np.linalg.cholesky(fit.slope_information) @ random.normal(size=len(fit.slope_evidence))
        expected = self._sides.traits @ np.linalg.solve(fit.slope_information, fit.slope_evidence + noise)
        precision = fit.information + 1 / left
        return (fit.evidence + expected / left) / precision + random.normal(
            size=len(expected)
        ) / precision**0.5

    def leans(self, pulls: np.ndarray) -> np.ndarray:
        random = self._random
        scores = np.outer(_LEANS, pulls @ self._excess) - np.outer(_LEANS**2, pulls**2 @ self._weight) / 2
        drawn = _LEANS[(scores + self._on_grid + random.gumbel(size=scores.shape)).argmax(axis=0)]
        return drawn + _STEP * random.uniform(-0.49, 0.49, len(drawn))
