"""Populations whose captures follow a log-linear model, and ones in which some people are hard to count."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit, softmax

KINDS = ("hard class", "normal", "skewed", "class and normal")
STRATA = pd.DataFrame(itertools.product(("young", "middle", "old"), "mf"), columns=["age", "sex"])
_POINTS = (np.arange(40) + 0.5) / 40


@dataclass(frozen=True)
class Population:
    """`shares` is by stratum and pattern, pattern 0 included. `model` is the formula that they follow."""

    size: int
    registers: tuple[str, ...]
    strata: pd.DataFrame
    shares: np.ndarray
    model: str

    def draw(self, random: np.random.Generator) -> np.ndarray:
        """The number of people by stratum and pattern."""
        return random.multinomial(self.size, self.shares.ravel()).reshape(self.shares.shape)


def log_linear(
    size: int,
    coverage: Sequence[float],
    *,
    dependence: Mapping[str, float] | None = None,
    covariate: str,
    levels: Mapping[str, float],
    effects: Mapping[str, Sequence[float]] | None = None,
) -> Population:
    """Registers A, B, ... with the given coverage, and one covariate whose `levels` have given shares.

    `dependence` gives the log odds ratio of pairs of registers, such as "AB", and `effects` a register's
    log odds of capture in each level.
    """
    dependence, effects = dependence or {}, effects or {}
    registers = tuple("ABCDEFGH"[: len(coverage)])
    on = dict(zip(registers, _on_lists(len(registers)).T, strict=True))
    log_shares = np.zeros((len(levels), 1 << len(registers)))
    for pair, odds in dependence.items():
        log_shares += odds * on[pair[0]] * on[pair[1]]
    for register, by_level in effects.items():
        log_shares += np.outer(by_level, on[register])
    shares = np.exp(log_shares)
    for _ in range(200):
        for register, covered in zip(registers, coverage, strict=True):
            now = (shares * on[register]).sum() / shares.sum()
            shares *= np.where(on[register], covered / now, (1 - covered) / (1 - now))
        shares *= (np.array(list(levels.values())) / shares.sum(axis=1))[:, None]
    terms = [*registers, *(":".join(pair) for pair in dependence), *(f"{r}:{covariate}" for r in effects)]
    strata = pd.DataFrame({covariate: list(levels)}, dtype=object)
    return Population(size, registers, strata, shares / shares.sum(), " + ".join([*terms, covariate]))


def crossed(population: Population, covariate: str, levels: Sequence[str]) -> Population:
    """With one more covariate, of equally large levels that the registers cover alike."""
    shares = np.repeat(population.shares[:, None], len(levels), axis=1)
    shares /= len(levels) * shares.sum(axis=(0, 2), keepdims=True)
    strata = population.strata.merge(pd.DataFrame({covariate: levels}, dtype=object), how="cross")
    model = f"{population.model} + {covariate}"
    return replace(population, strata=strata, shares=shares.reshape(len(strata), -1), model=model)


def hard_to_count(kind: str, lists: int, people: int, random: np.random.Generator) -> Population:
    """A person's log odds of being on a list are its own, its strata's, and the person's effect.

    `kind` is one of KINDS, or "independent". Lists feel the effect unequally, and in one population of three
    the first two also depend on each other directly.
    """
    on = _on_lists(lists)
    age, sex = (pd.factorize(STRATA[name])[0] for name in STRATA)
    odds = logit(random.uniform(0.45, 0.92, lists)) + random.normal(0, 0.35, (3, lists))[age]
    odds += random.normal(0, 0.15, (2, lists))[sex]
    effects, shares = _effects(kind, random)
    loadings = random.uniform(0.7, 1.3, lists)
    direct = random.uniform(-0.3, 0.8) * (kind != "independent" and random.random() < 1 / 3)
    own = odds[:, None] + effects[:, None] * loadings
    chances = softmax(own @ on.T + direct * on[:, 0] * on[:, 1], axis=2)
    # Young men are the likeliest to be hard to count.
    hard = expit(logit(shares) + random.uniform(0, 1) * ((age == 0) & (sex == 0))[:, None] * (effects < -1))
    cells = np.einsum("se,sep->sp", hard / hard.sum(axis=1, keepdims=True), chances)
    cells *= random.dirichlet(np.full(len(STRATA), 30))[:, None]
    return Population(people, tuple("ABCDEFGH"[:lists]), STRATA, cells, "bic")


def unequal_regions(
    regions: int, lists: int, spread: tuple[float, float, float], random: np.random.Generator
) -> Population:
    """One city of 200,000, and regions of log-normal size from 200 people up.

    `spread` has the standard deviations over regions of each list's log odds, of a part that all lists share,
    and of the first two lists' log odds ratio.
    """
    on, sizes = _on_lists(lists), np.append(200_000, 200 + random.lognormal(6, 1.7, regions - 1))
    own, shared, pair = (
        random.normal(0, sd, (regions, n)) for sd, n in zip(spread, (lists, 1, 1), strict=True)
    )
    odds = logit(np.array([0.8, 0.7, 0.6, 0.6][:lists])) + own + shared
    shares = softmax(odds @ on.T + pair * on[:, 0] * on[:, 1], axis=1) * (sizes / sizes.sum())[:, None]
    strata = pd.DataFrame({"region": [f"r{number}" for number in range(regions)]})
    return Population(round(sizes.sum()), tuple("ABCD"[:lists]), strata, shares, "bic")


def perfect_table(population: Population, random: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """A capture table without linkage errors, and the true size of each stratum."""
    counts = population.draw(random)
    patterns = pd.DataFrame(_on_lists(len(population.registers))[1:], columns=list(population.registers))
    table = population.strata.merge(patterns, how="cross").assign(count=counts[:, 1:].ravel())
    return table, counts.sum(axis=1)


def _on_lists(lists: int) -> np.ndarray:
    return np.arange(1 << lists)[:, None] >> np.arange(lists) & 1


def _effects(kind: str, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The values that a person's effect takes, and their shares."""
    effects, shares = np.zeros(len(_POINTS)), np.full(len(_POINTS), 1 / len(_POINTS))
    if "normal" in kind:
        effects = stats.norm.ppf(_POINTS) * random.uniform(0.3, 1.2 if kind == "normal" else 0.7)
    if kind == "skewed":
        shape = random.uniform(0.5, 2)
        effects = (shape - stats.gamma.ppf(_POINTS, shape)) / shape**0.5 * random.uniform(0.4, 1.2)
    if "class" in kind:
        share, depth = random.uniform(0.02, 0.15), random.uniform(1.5, 3.2)
        return np.append(effects, effects - depth), np.append(shares * (1 - share), shares * share)
    return effects, shares
