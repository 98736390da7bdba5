"""A log-linear model with normal random effects, fitted at given variances."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from undercount.errors import NoEstimateError
from undercount.estimation import tuning
from undercount.estimation.model.design_matrix import Design, Matrix, ones_at
from undercount.estimation.solve.information import scale_rows
from undercount.estimation.solve.likelihood import bounded_exp
from undercount.estimation.solve.solution import Solution

_DENSE_ENTRIES = 120_000


@dataclass(frozen=True, eq=False)
class Effects:
    """Each level of some covariates has its own deviation in each of these terms."""

    covariates: tuple[int, ...]
    level: np.ndarray
    """Each stratum's."""
    names: list[str]
    values: np.ndarray
    """Patterns, from that of no list, by terms."""
    sd: np.ndarray
    dispersion: np.ndarray
    """By term, how many times noisier than Poisson counts its evidence is."""

    @property
    def levels(self) -> int:
        return int(self.level.max()) + 1

    def without_interactions(self) -> "Effects":
        """The terms in which the lists only add up."""
        lists, values = len(self.values).bit_length() - 1, self.values - self.values[0]
        return self.only(np.isclose(values[-1], values[1 << np.arange(lists)].sum(axis=0)))

    def only(self, terms: np.ndarray) -> "Effects":
        names = [name for name, kept in zip(self.names, terms, strict=True) if kept]
        return Effects(
            self.covariates, self.level, names, self.values[:, terms], self.sd[terms], self.dispersion[terms]
        )


@dataclass(frozen=True, eq=False)
class Mixed(Solution):
    """Its columns are those of `fixed`, then those of each of the `effects`, level by level."""

    fixed: Solution
    effects: tuple[Effects, ...]

    def deviations(self, effects: Effects) -> np.ndarray:
        """Levels by terms."""
        sizes = [each.levels * len(each.sd) for each in self.effects]
        first = self.fixed.columns.sum() + sum(sizes[: self.effects.index(effects)])
        return self.point.coefficients[first:][: effects.levels * len(effects.sd)].reshape(effects.levels, -1)


@dataclass(frozen=True, eq=False)
class MixedWithSurvey(Mixed):
    """The weights of a stratum's respondents on no register are shrunk too, and not taken as they fell."""

    has_survey_alone: ClassVar[bool] = True

    @cached_property
    def _parts(self) -> list[tuple[Matrix, np.ndarray]]:
        layout, coefficients = self.layout, self.point.coefficients
        alone = np.arange(len(layout.strata)) * layout.patterns + layout.patterns // 2
        rows = self.unobserved_rows, self.design.observed[alone][:, self.columns]
        inside = self.interior_strata, self.support[alone]
        return [(x, bounded_exp(x @ coefficients) * on) for x, on in zip(rows, inside, strict=True)]

    @cached_property
    def unobserved(self) -> np.ndarray:
        return self._parts[0][1] + self._parts[1][1]

    @property
    def unobserved_slopes(self) -> Matrix:
        return scale_rows(*self._parts[0]) + scale_rows(*self._parts[1])

    def survey_errors(self) -> np.ndarray:
        """Strata by draws: errors of the unobserved that a Poisson variance lacks, if the dispersion holds.

        Manual: estimation.md#with-a-survey
        """
        (rows, alone), random = self._parts[1], np.random.default_rng(0)
        excess = np.concatenate([np.tile(each.dispersion - 1, each.levels) for each in self.effects])
        excess = np.append(np.zeros(self.fixed.columns.sum()), excess)
        of_counts, of_effects = (
            np.sqrt(variances)[:, None] * random.standard_normal((len(variances), tuning.SURVEY_DRAWS))
            for variances in (excess.max() * alone, self.point.likelihood.pull(excess))
        )
        return self.unobserved_slopes @ self.information.solve(rows.T @ of_counts + of_effects)


def with_effects(fixed: Solution, effects: Sequence[Effects], *, survey: bool = False) -> Mixed:
    """Maximises l(beta, b) - sum of phi b^2 / (2 s^2) (Breslow and Clayton 1993).

    Manual: estimation.md#coverage-that-varies
    """
    from scipy import sparse

    layout, likelihood = fixed.layout, fixed.point.likelihood
    strata = np.flatnonzero(layout.estimable)
    members = [
        ones_at(strata, each.level[strata], (len(layout.strata), each.levels), small=False)
        for each in effects
    ]
    observed, unobserved = (
        sparse.hstack(
            [sparse.kron(m, each.values[rows], "csr") for m, each in zip(members, effects, strict=True)],
            "csr",
        )
        for rows in (slice(1, None), slice(1))
    )
    width = fixed.design.observed.shape[1] + observed.shape[1]
    is_small = isinstance(likelihood.design, np.ndarray) and layout.cells * width <= _DENSE_ENTRIES

    def beside(left: Matrix, right: Matrix) -> Matrix:
        both = sparse.hstack([sparse.csr_array(left), right], "csr")
        return both.toarray() if is_small else both

    penalty = np.concatenate([np.tile(each.dispersion / each.sd**2, each.levels) for each in effects])
    likelihood = replace(
        likelihood,
        design=beside(likelihood.design, observed[fixed.support[: layout.cells]]),
        penalty=np.append(np.zeros(fixed.columns.sum()), penalty),
    )
    point, recession = likelihood.maximise(np.append(fixed.point.coefficients, np.zeros(len(penalty))))
    if recession is not None:
        raise NoEstimateError(f"The fit of the model {fixed.model.text} with random effects does not settle.")
    return (MixedWithSurvey if survey else Mixed)(
        layout,
        fixed.model,
        fixed.counts,
        Design(beside(fixed.design.observed, observed), beside(fixed.design.unobserved, unobserved)),
        point,
        fixed.support,
        np.append(fixed.columns, np.ones(len(penalty), bool)),
        fixed.interior_strata,
        fixed.parameters,
        fixed.undetermined,
        fixed,
        tuple(effects),
    )
