"""EM for the Fellegi-Sunter model (Jaro 1989), extended so that each record's pairs compete.

Plain EM knows matches and non-matches only, so it takes relatives for matches. Here a record has at most
one match, and its other pairs show what relatives look like.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from undercount.linkage import tuning
from undercount.linkage.model.factors import Field, M, choose_parents, estimate_m, pair_probabilities

# A field that is inherited more rarely is left to chance, which keeps the query short.
_LEAST_INHERITED = 0.002
_MOST_ITERATIONS, _ITERATIONS_PER_CLASS = 50, 6
_TOLERANCE = 2e-4
_LARGEST_LOG = 300
# What a new class starts with for the fields that it shares, and the least weight of a pair that shapes it.
_NEARLY_ALL, _NOTICEABLE = 0.95, 0.01
# Of the pairs that start below these odds, one in so many stands for the rest.
_HOPELESS, _THINNING = 2.0**-20, 8


@dataclass(frozen=True)
class Kin:
    rate: float
    """rho: how many a record has on the other side."""
    inherited: list[np.ndarray]
    """theta: by field, the chance of each level other than by a stranger's luck."""
    own_field: int | None = None
    """A field that they never inherit exactly. No duplicate can pass for one of such a class."""

    @classmethod
    def seeded(cls, rate: float, shares: Sequence[float], m: Sequence[M], own: int | None = None) -> "Kin":
        pairs = enumerate(zip(shares, m, strict=True))
        return cls(rate, [share * each.own * (n != own) for n, (share, each) in pairs], own)

    @property
    def is_copy(self) -> bool:
        return bool(np.prod([own[-1] for own in self.inherited]) > tuning.MOST_ALIKE)

    def factors(self, fields: Sequence[Field], u: np.ndarray) -> np.ndarray:
        """By field and pair, how much likelier its level is among these relatives than among strangers."""
        found = np.ones(u.shape)
        for n, (field, own) in enumerate(zip(fields, self.inherited, strict=True)):
            if own.any():
                found[n] = np.append(own, own.sum())[field.gamma] / u[n] + (1 - own.sum())
        return found

    def refitted(
        self,
        fields: Sequence[Field],
        m: Sequence[M],
        factors: np.ndarray,
        members: np.ndarray,
        rivals: np.ndarray,
        records: float,
    ) -> "Kin":
        """`members` is each pair's chance of being in the class, and `rivals` the part of that for which
        the record has a match elsewhere. Manual: linkage.md#the-m-step
        """
        likely, inherited = np.flatnonzero(members > 1e-4), []
        for n, (field, own) in enumerate(zip(fields, self.inherited, strict=True)):
            gamma, weight = field.gamma[likely] + 1, (rivals if n == self.own_field else members)[likely]
            by_descent = weight * (1 - (1 - own.sum()) / factors[n, likely])
            counts = np.bincount(gamma, by_descent, len(own) + 1)[1:].clip(0)
            share = counts.sum() / (weight[gamma > 0].sum() + 0.5)
            shape = counts + tuning.RELATIVE_PRIOR_PAIRS * m[n].own
            shape[-1] *= n != self.own_field
            inherited.append(share * shape / shape.sum() * (share >= _LEAST_INHERITED))
        return Kin(members.sum() / (records + 1), inherited, self.own_field)


@dataclass(frozen=True)
class Pairs:
    """`record` and `row` number each pair's ends. `records` were sampled, with or without pairs."""

    fields: Sequence[Field]
    record: np.ndarray
    row: np.ndarray
    records: float
    rows: int
    all_records: int
    weight: np.ndarray

    def prior_odds(self, match_rate: float) -> float:
        """For a record that has no other match. Manual: linkage.md#the-prior"""
        return match_rate / (1 - min(match_rate, tuning.MOST_MATCHED)) / self.rows


class Parameters(NamedTuple):
    m: list[M]
    match_rate: float  # pi: the share of records that have a match
    copies: float  # kappa: a record's further rows on the other side
    relatives: list[Kin]


class Posterior(NamedTuple):
    match: np.ndarray  # p: by pair
    telling: np.ndarray  # t: p, as far as the pair does not look like relatives
    elsewhere: np.ndarray  # the t of the record's other pairs
    same: np.ndarray  # L
    related: np.ndarray  # S: by class and pair
    factors: list[np.ndarray]  # of each S, by field


def fit_between(pairs: Pairs, start: Parameters | None = None) -> Parameters:
    """Adds a class of relatives for as long as some pattern of agreement would still make false links."""
    usual = usual_start(pairs)
    pairs, fit = _thinned(pairs, usual), start or usual
    fit = _iterated(pairs, _with_movers(pairs, fit), _MOST_ITERATIONS // 2)
    for _ in range(tuning.RELATIVE_CLASSES - len(fit.relatives)):
        if (kin := _unexplained(pairs, fit)) is None:
            break
        fit = _iterated(pairs, fit._replace(relatives=[*fit.relatives, kin]), _ITERATIONS_PER_CLASS)
    return _finished(pairs, fit)


def fit_within(pairs: Pairs, personal: Sequence[int]) -> Parameters:
    """For duplicates. Where few records have one, few show their relatives by a contest.

    Sons of their fathers' name then pass for duplicates whose birth dates differ altogether, far more often
    than by a slip. Such a `personal` field's m is bounded, and classes that differ in it take the rest.
    Manual: linkage.md#duplicates
    """
    pairs = _thinned(pairs, fit := usual_start(pairs))
    alike = [[_NEARLY_ALL * (n != own) for n in range(len(fit.m))] for own in personal]
    fit = fit._replace(relatives=fit.relatives + [Kin.seeded(0.01, shares, fit.m) for shares in alike])
    for _ in range(tuning.RELATIVE_CLASSES):
        fit = _iterated(pairs, fit, _MOST_ITERATIONS // 2)
        match, fields, classes = e_step(pairs, fit).match * pairs.weight, list(pairs.fields), []
        for n in personal:
            bound = max(fit.m[n].own[1:-1].sum(), tuning.DUPLICATE_LEEWAY * fields[n].start_m[0])
            bound, differing = min(bound, fields[n].most_different), match * (fields[n].gamma == 0)
            if differing.sum() > bound * match[fields[n].gamma >= 0].sum() + tuning.LEAST_FALSE_LINKS:
                fields[n] = replace(fields[n], most_different=bound)
                classes.append(_like(pairs, fit, differing, n))
        if not classes:
            break
        pairs, fit = replace(pairs, fields=fields), fit._replace(relatives=fit.relatives + classes)
    return _finished(pairs, fit)


def e_step(pairs: Pairs, given: Parameters, *, lenient: bool = False) -> Posterior:
    """p = odds / (1 + the sum of its record's odds), where odds = pi / (1 - pi) * L / (1 + S).

    If `lenient`, a pair's differences together cost no more than one. Manual: linkage.md#the-e-step
    """
    record, row = pairs.record, pairs.row
    m, u = pair_probabilities(pairs.fields, given.m)
    factors = [kin.factors(pairs.fields, u) for kin in given.relatives]
    same = _product(m / u) / pairs.rows
    if lenient:
        same = np.maximum(same, tuning.ONE_DIFFERENCE * _product(np.maximum(m / u, 1)) / pairs.rows)
    related = np.zeros((len(factors), len(same)))
    for n, kin in enumerate(given.relatives):
        related[n] = kin.rate * _product(factors[n]) / pairs.rows
    odds = given.match_rate / (1 - given.match_rate) * same / (1 + related.sum(0))
    match = odds / (1 + np.bincount(record, odds * pairs.weight)[record])
    # Nor can a row be the match of several records.
    match /= np.maximum(np.bincount(row, match), 1)[row]
    # Otherwise the spouse of an unmatched record would pass for its match, and teach the model so.
    telling = match * same / (same + related.sum(0))
    elsewhere = np.bincount(record, telling * pairs.weight)[record] - telling
    return Posterior(match, telling, elsewhere.clip(0), same, related, factors)


def m_step(pairs: Pairs, given: Parameters, posterior: Posterior) -> Parameters:
    """Smoothed ratios of expected counts. Manual: linkage.md#the-m-step"""
    match, telling = posterior.match * pairs.weight, posterior.telling * pairs.weight
    related, relatives = posterior.related.sum(0), []
    rival = pairs.weight * posterior.elsewhere / (1 + related + given.copies * posterior.same)
    alone = pairs.weight * (1 - posterior.match - posterior.elsewhere).clip(0) / (1 + related)
    m = estimate_m(pairs.fields, match, choose_parents(pairs.fields, match, telling), telling)
    for kin, odds, factors in zip(given.relatives, posterior.related, posterior.factors, strict=True):
        among, records = (rival, telling.sum()) if kin.own_field is None else (rival + alone, pairs.records)
        relatives.append(kin.refitted(pairs.fields, m, factors, among * odds, rival * odds, records))
    return Parameters(
        m=m,
        match_rate=min((match.sum() + 0.5) / (pairs.records + 1), 0.999),
        copies=given.copies * (rival @ posterior.same) / (telling.sum() + 1),
        relatives=relatives,
    )


def usual_start(pairs: Pairs) -> Parameters:
    m = [M(field.start_m) for field in pairs.fields]
    kin = Kin.seeded(0.5, [0.5] * len(m), m)
    return Parameters(m, 0.5 * min(1, pairs.rows / pairs.all_records), 0.5, [kin])


def _thinned(pairs: Pairs, start: Parameters) -> Pairs:
    posterior = e_step(pairs, start)
    hopeless = posterior.same < _HOPELESS
    kept = ~hopeless | (np.cumsum(hopeless) % _THINNING == 0)
    fields, weight = [field.of_pairs(kept) for field in pairs.fields], np.where(hopeless, _THINNING, 1)[kept]
    return replace(pairs, fields=fields, record=pairs.record[kept], row=pairs.row[kept], weight=weight)


def _with_movers(pairs: Pairs, fit: Parameters) -> Parameters:
    """EM learns that fields change together only from matches that do so, and at first it finds none.

    One lenient round lets them in, once relatives are known well enough to stay out.
    """
    fit = _iterated(pairs, fit, _ITERATIONS_PER_CLASS)
    return m_step(pairs, fit, e_step(pairs, fit, lenient=True))


def _iterated(pairs: Pairs, new: Parameters, most: int) -> Parameters:
    def watched(fit: Parameters) -> np.ndarray:
        rates = [np.log(kin.rate + 1 / pairs.records) / 100 for kin in fit.relatives]
        return np.concatenate([[fit.match_rate], rates, *(each.own for each in fit.m)])

    for _ in range(most):
        old, new = new, m_step(pairs, new, e_step(pairs, new))
        if np.abs(watched(new) - watched(old)).max() < _TOLERANCE:
            break
    return new


def _finished(pairs: Pairs, fit: Parameters) -> Parameters:
    fit = _iterated(pairs, fit, _MOST_ITERATIONS // 2)
    return fit._replace(
        relatives=[k for k in fit.relatives if k.rate * pairs.records > 0.5 and not k.is_copy]
    )


def _unexplained(pairs: Pairs, fit: Parameters) -> Kin | None:
    """A class for the pattern of the most pairs that are no match, yet would be linked if both were free."""
    posterior = e_step(pairs, fit)
    odds = pairs.prior_odds(fit.match_rate) * pairs.rows * posterior.same / (1 + posterior.related.sum(0))
    differs = np.any([field.gamma == 0 for field in pairs.fields], axis=0)
    false = pairs.weight * posterior.elsewhere * differs * odds / (1 + odds)
    kin = _like(pairs, fit, false) if false.max(initial=0) > _NOTICEABLE else None
    return kin if kin and kin.rate * pairs.records >= tuning.LEAST_FALSE_LINKS else None


def _like(pairs: Pairs, fit: Parameters, weight: np.ndarray, own_field: int | None = None) -> Kin:
    """A class to start from, for the pattern of agreement that has most of the pairs' `weight`."""
    likely = np.flatnonzero(weight >= min(_NOTICEABLE, weight.max()))
    agreement = np.array([field.same[likely] for field in pairs.fields]).T
    patterns, pattern = np.unique(agreement, axis=0, return_inverse=True)
    totals = np.bincount(pattern.ravel(), weight[likely])
    shares = np.where(patterns[totals.argmax()], _NEARLY_ALL, 0.1).tolist()
    return Kin.seeded(totals.max() / pairs.records, shares, fit.m, own_field)


def _product(factors: np.ndarray) -> np.ndarray:
    return np.minimum(factors.prod(0), np.exp(_LARGEST_LOG))
