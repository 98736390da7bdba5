"""Decides by which covariates the lists' coverage varies, and gives the chosen model those random effects."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from undercount.errors import NoEstimateError
from undercount.estimation import tuning
from undercount.estimation.epsilons import NEGLIGIBLE
from undercount.estimation.model.design_matrix import Matrix, has_small_sums, ones_at
from undercount.estimation.model.terms import Model, members, register_term
from undercount.estimation.solve.delta_method import deviations_in_chunks
from undercount.estimation.solve.mixed_model import Effects, Mixed, with_effects
from undercount.estimation.solve.solution import Solution, solve
from undercount.estimation.table.layout import Layout, distinct

_TRIED = 0.01 * 2.0 ** np.arange(8)
_MOST_ROUNDS, _TOLERANCE = 30, 0.02
_VAGUE = 1e-3
_SIZE, _RESPONSE, _EVERY_LIST, _EVERY_PAIR = "size", "response", "every list", "every pair"
_NO_REGISTER = "on no register"


class Marginal(NamedTuple):
    gain: float
    """The restricted log likelihood, less that without random effects."""
    squares: np.ndarray
    """By direction, the sum over the levels of b^2."""
    freedom: np.ndarray
    """By direction, the effective number of parameters."""


@dataclass(frozen=True)
class Evidence:
    """How much the coefficients of lists vary over a set of levels, by each level's score and information.

    Level l has the score y ~ N(J (F beta + A b), J). F beta is what all levels share, b is standard normal,
    and A's columns are the directions of the random effects, times their standard deviations.
    """

    score: np.ndarray
    """Levels by terms."""
    information: np.ndarray
    shared: np.ndarray
    """F: levels by the few columns along which every term may vary freely."""

    def gain(self, directions: np.ndarray, beside: np.ndarray) -> float:
        """The most that effects of one size in these directions add to those `beside` them."""
        before, best = self.marginal(beside).gain, -np.inf
        for sd in _TRIED:
            if (gain := self.marginal(np.hstack([beside, sd * directions])).gain) < best:
                break
            best = gain
        return best - before

    def standard_deviations(self, directions: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
        """Their posterior mode, by the fixed point s^2 = s^2 (sum b^2 + 1) / (freedom + s / USUAL_SD).

        Manual: estimation.md#the-variances
        """
        sd = np.full(directions.shape[1], tuning.USUAL_SD / 2) if start is None else start
        for _ in range(_MOST_ROUNDS):
            found = self.marginal(directions * sd)
            factor = np.sqrt((found.squares + 1) / (found.freedom + sd / tuning.USUAL_SD))
            sd = sd * factor
            if abs(factor - 1).max() < _TOLERANCE:
                break
        return sd

    def marginal(self, loadings: np.ndarray) -> Marginal:
        """With A = `loadings`, and beta integrated out."""
        information, score = self.information, self.score[..., None]
        reach = information @ loadings
        core = np.eye(loadings.shape[1]) + loadings.T @ reach
        inverse, along = np.linalg.inv(core), loadings.T @ score
        left = information - reach @ inverse @ reach.swapaxes(1, 2)
        rest = score - reach @ (inverse @ along)
        gain = (along * (inverse @ along)).sum() - np.linalg.slogdet(core)[1].sum()

        fitted, doubt, of_shared = self._shared(left, rest)
        effects = loadings.T @ (rest - left @ fitted)
        seen = left @ loadings
        freedom = (seen * (loadings - doubt @ seen)).sum(axis=(0, 1))
        gain += of_shared - self._shared(information, score)[2]
        return Marginal(float(gain) / 2, (effects**2).sum(axis=(0, 2)), np.maximum(freedom, 0))

    def _shared(self, information: np.ndarray, score: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Each level's F beta and its covariance, and what beta adds to twice the log likelihood."""
        basis, (levels, terms) = self.shared, self.score.shape
        columns = basis.shape[1]
        products = (basis[:, :, None] * basis[:, None]).reshape(levels, -1)
        whole = (products.T @ information.reshape(levels, -1)).reshape(columns, columns, terms, terms)
        # The ridge is a vague prior, for what no level can tell.
        whole = whole.swapaxes(1, 2).reshape(columns * terms, -1) + _VAGUE * np.eye(columns * terms)
        inverse, total = np.linalg.inv(whole), (basis.T @ score[..., 0]).ravel()
        fitted = basis @ (inverse @ total).reshape(columns, terms)
        blocks = inverse.reshape(columns, terms, columns, terms).swapaxes(1, 2)
        doubt = products @ blocks.reshape(columns**2, -1)
        value = total @ inverse @ total - np.linalg.slogdet(whole)[1]
        return fitted[..., None], doubt.reshape(levels, terms, terms), float(value)


@dataclass(frozen=True)
class Shrunk:
    solution: Mixed
    freedom: float
    """The effective number of random effects."""

    @property
    def varying(self) -> list[Effects]:
        """The effects on coverage, without those on a level's size or its survey response."""
        return [each.only(~np.isin(each.names, (_SIZE, _RESPONSE))) for each in self.solution.effects]


def shrink(chosen: Solution, replicates: np.ndarray | None, *, survey: bool) -> Shrunk | None:
    """None if no random effect fits better. Manual: estimation.md#which-effects-are-taken"""
    layout, model = chosen.layout, chosen.model
    freed = {term for term in model.terms if _is_shrunk(layout, model, term, survey)}
    try:
        fixed = solve(layout, replace(model, terms=model.terms - freed), chosen.counts) if freed else chosen
        found: dict[_Grouping, Effects] = {}
        current = fixed
        for covariates in _groupings(layout, {term >> len(layout.lists) for term in freed}):
            grouping = _Grouping(fixed, covariates, freed, replicates, survey)
            if effects := grouping.tried(current):
                found[grouping] = effects
                current = with_effects(fixed, [*found.values()], survey=survey)
        if not isinstance(current, Mixed):
            return None
        # The first variances came from a fit without the effects, which is far off where they are large.
        again = [grouping.refined(current, effects) for grouping, effects in found.items()]
        solution = with_effects(fixed, [effects for effects, _ in again], survey=survey)
    except (NoEstimateError, np.linalg.LinAlgError):
        return None
    return Shrunk(solution, sum(freedom for _, freedom in again))


def level_of(layout: Layout, covariates: int) -> np.ndarray:
    """Numbers the strata by their levels of this bit set of covariates."""
    return distinct(layout.strata[:, members(covariates)])[1]


def testable_pairs(layout: Layout) -> list[int]:
    """The pairs of lists whose dependence can be estimated: a third list covers some of their strata."""
    covers = np.unique(layout.covering[layout.estimable]).tolist()
    pairs = (1 << a | 1 << b for a, b in itertools.combinations(range(len(layout.lists)), 2))
    return [pair for pair in pairs if any(pair & cover == pair != cover for cover in covers)]


def _is_shrunk(layout: Layout, model: Model, term: int, survey: bool) -> bool:
    lists, covariates = term & model.all_lists, term >> len(layout.lists)
    if not (lists and covariates) or (survey and lists != register_term(model)):
        return False
    return level_of(layout, covariates).max() >= tuning.FEW_LEVELS


def _groupings(layout: Layout, freed: set[int]) -> list[int]:
    """Each covariate, small crosses of two, and the strata: the coarsest first, and each partition once."""
    singles = [1 << n for n in range(len(layout.covariates))]
    pairs = {a | b for a, b in itertools.combinations(singles, 2)}
    size = {each: level_of(layout, each).max() + 1 for each in {*singles, *pairs, *freed, sum(singles)}}
    kept: list[int] = []
    for each in sorted(size, key=lambda each: (size[each], each)):
        repeats = any(size[other] == size[each] and other & each == other for other in kept)
        is_large = each in pairs and size[each] > tuning.SMALL_CROSS and each != sum(singles)
        if size[each] > 1 and (each in freed or not (repeats or is_large)):
            kept.append(each)
    return kept


class _Grouping:
    """The terms that could vary over one set of levels. `free` ones are fitted to each level as it is."""

    def __init__(
        self, fixed: Solution, covariates: int, freed: set[int], replicates: np.ndarray | None, survey: bool
    ) -> None:
        layout, model = self._layout, self._model = fixed.layout, fixed.model
        self._covariates, self._replicates, self._survey = covariates, replicates, survey
        self._level, by = level_of(layout, covariates), covariates << len(layout.lists)
        self._freed = sorted(term ^ by for term in freed if term & model.all_covariates == by)
        singles = [1 << n for n in range(len(layout.lists))]
        self._coverage = {bit: _coverage(fixed, bit) for bit in singles}
        self._loose = [0, singles[-1]] if survey else [0]
        wanted = [register_term(model)] if survey else [*singles, *testable_pairs(layout), *self._freed]
        wanted = list(dict.fromkeys([*self._loose, *wanted]))
        self._free = [term for term in wanted if term | by in model.terms or term in self._loose]
        self._terms = [term for term in wanted if term not in self._free]
        self._loose = [term for term in self._loose if term | by not in model.terms]

    def tried(self, current: Solution) -> Effects | None:
        if not self._terms or self._layout.cells * len(self._terms) > tuning.MOST_EFFECT_ENTRIES:
            return None
        evidence, dispersion = self._evidence(current, 0)
        first, further = self._directions(1), self._directions(2)
        is_needed = self._survey or bool(self._freed)
        taken, nothing = {}, np.zeros((len(self._terms), 0))
        if first and (is_needed or evidence.gain(_columns(first), nothing) > tuning.LEAST_GAIN):
            taken = first
        if further:
            # Allow first for coverage that varies, or it would be mistaken for dependence that varies.
            beside = _columns(first) * evidence.standard_deviations(_columns(first)) if first else nothing
            has_pairs = any(term.bit_count() > 1 for term in self._freed)
            if has_pairs or evidence.gain(_columns(further), beside) > tuning.LEAST_GAIN:
                taken = first | further
        if not taken:
            return None
        loose = [_RESPONSE if term else _SIZE for term in self._loose]
        return Effects(
            tuple(members(self._covariates)),
            self._level,
            [*loose, *taken],
            np.hstack([self._values(self._loose), self._values(self._terms) @ _columns(taken)]),
            np.append([tuning.LOOSE_SD] * len(loose), evidence.standard_deviations(_columns(taken))),
            np.append([1] * len(loose), [dispersion] * len(taken)),
        )

    def refined(self, current: Mixed, effects: Effects) -> tuple[Effects, float]:
        """The effects with new standard deviations, and their effective number."""
        every, loose = self._directions(1) | self._directions(2), len(self._loose)
        directions = _columns({name: every[name] for name in effects.names[loose:]})
        evidence, _ = self._evidence(current, current.deviations(effects)[:, loose:] @ directions.T)
        sd = evidence.standard_deviations(directions, effects.sd[loose:])
        freedom = evidence.marginal(directions * sd).freedom.sum() + loose * (effects.levels - 1)
        return replace(effects, sd=np.append(effects.sd[:loose], sd)), float(freedom)

    def _directions(self, order: int) -> dict[str, np.ndarray]:
        """Possible effects on lists (order 1) or their interactions (2): each alone, and all in common."""
        if self._survey:
            return {_NO_REGISTER: np.ones(1)} if order == 1 else {}
        own = np.array([min(term.bit_count(), 2) == order for term in self._terms])
        names = [":".join(self._layout.lists[n] for n in members(term)) for term in self._terms]
        found = {names[n]: np.eye(len(own))[n] for n in np.flatnonzero(own)}
        if len(found) > 1:
            found[_EVERY_LIST if order == 1 else _EVERY_PAIR] = own * 1.0
        for name, pair in zip(names, self._terms, strict=True):
            if order == pair.bit_count() == 2:
                # The pair's odds ratio changes, and each list's coverage stays.
                held = np.array([self._coverage.get(pair ^ t, 0) * (t & pair == t) for t in self._terms])
                if held.any():
                    found[f"{name} at the same coverage"] = found[name] - held
        return found

    def _values(self, terms: list[int]) -> np.ndarray:
        """Patterns by terms. With a survey, the registers' term marks the people on none of them."""
        patterns, own = np.arange(self._layout.patterns + 1)[:, None], np.array(terms, int)
        is_none = self._survey & (own == register_term(self._model))
        return (patterns & own == own * ~is_none).astype(float)

    def _by_level(self, tables: np.ndarray) -> np.ndarray:
        """Levels by patterns by tables, of the people whose covariates are all known."""
        layout = self._layout
        cells = tables[:, : layout.cells] * layout.cells_of(layout.estimable)
        summed = self._sums @ cells.T.reshape(len(layout.strata), -1)
        return summed.reshape(-1, layout.patterns, len(tables))

    @cached_property
    def _sums(self) -> Matrix:
        shape = self._level.max() + 1, len(self._level)
        return ones_at(self._level, np.arange(shape[1]), shape, small=has_small_sums(self._layout))

    def _evidence(self, current: Solution, fitted: np.ndarray | int) -> tuple[Evidence, float]:
        """`fitted` are the deviations that `current` has in the terms already. Also a survey's dispersion."""
        tables = np.array([current.expected, current.counts - current.expected])
        means, residuals = self._by_level(tables).transpose(2, 0, 1)
        free, own = self._values(self._free)[1:], self._values(self._terms)[1:]
        weighted = means[:, None] * free.T
        # What is left of each term in each level, once the free ones have taken their part.
        of_free = weighted @ free + NEGLIGIBLE * np.eye(free.shape[1])
        left = (own - free @ np.linalg.solve(of_free, weighted @ own)).swapaxes(1, 2)
        information = (left * means[:, None]) @ left.swapaxes(1, 2) + NEGLIGIBLE * np.eye(own.shape[1])
        score = left @ residuals[..., None] + information @ (fitted + np.zeros(left.shape[:2]))[..., None]
        noise, dispersion = self._noise(left, information), 1.0
        if self._survey:
            # A level has too few clusters to estimate its own variance, so all share one design effect.
            dispersion = 1 + noise.sum() / information.sum()
            noise = (dispersion - 1) * information
        share = np.linalg.solve(information + noise, information).swapaxes(1, 2)
        return Evidence((share @ score)[..., 0], share @ information, self._shared()), dispersion

    def _noise(self, left: np.ndarray, information: np.ndarray) -> np.ndarray:
        """The covariance of each level's score over the replicates, less what all levels have in common."""
        noise = np.zeros(information.shape)
        if self._replicates is not None:
            for _, deviations in deviations_in_chunks(self._replicates):
                scores = left @ self._by_level(deviations)
                scores -= information @ np.linalg.solve(information.sum(axis=0), scores.sum(axis=0))
                noise += scores @ scores.swapaxes(1, 2) / (len(self._replicates) - 1)
        return noise

    def _shared(self) -> np.ndarray:
        """The fixed effects: a mean and, for a small cross-classification, its covariates' main effects."""
        codes = distinct(self._layout.strata[:, members(self._covariates)])[0]
        columns = [np.ones((len(codes), 1))]
        if codes.shape[1] > 1 and len(codes) <= tuning.SMALL_CROSS:
            few = (own for own in codes.T if own.max() < tuning.FEW_LEVELS)
            columns += [own[:, None] == np.unique(own)[1:] for own in few]
        return np.hstack(columns)


def _coverage(fixed: Solution, bit: int) -> float:
    layout = fixed.layout
    people = layout.by_stratum(fixed.widen(fixed.point.means)) + fixed.unobserved
    covered = people @ (layout.covering & bit > 0)
    return float(fixed.counts @ (layout.pattern & bit > 0) / max(covered, 1))


def _columns(directions: dict[str, np.ndarray]) -> np.ndarray:
    return np.column_stack(list(directions.values()))
