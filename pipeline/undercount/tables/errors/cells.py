"""The errors of a table's cells, from those of their domains and from the sums over their rows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from undercount.estimation.intervals.variance import normal_quantile
from undercount.ratios import ratio
from undercount.tables import tuning
from undercount.tables.errors.domains import Domains
from undercount.tables.groups import group_numbers, positions


def domain_figures(domains: Domains, counts: np.ndarray) -> pd.DataFrame:
    """`se`, `lower` and `upper`, for a table of covariates alone."""
    errors, estimate = domains.errors, domains.estimate
    # A part of a margin is more skewed than the margin is.
    upper = estimate + errors.reach[:, 1] + np.minimum(domains.unobserved, tuning.HALF_PERSON)
    own = _figures(counts, estimate, errors.variance, estimate - errors.reach[:, 0], upper)
    return domains.listed.fillna(own)


def empty_figures(domains: Domains, level: float) -> pd.DataFrame:
    """By domain, those of a cell that has no row. Somebody on no register may still belong there."""
    chance = _of_a_stranger(domains)
    upper = normal_quantile(level) * np.sqrt(chance) + np.where(chance > 0, tuning.HALF_PERSON, 0)
    return pd.DataFrame({"se": np.sqrt(chance), "lower": 0.0, "upper": upper})


class CellErrors:
    """For the rows of `tables.spark.sums.cell_sums`.

    `effects` has, by a variable's column, each `level` with its `tables.errors.levels.level_effects`.
    `misplaced` is the share of each cell that a wrong covariate may have put there.
    """

    def __init__(
        self,
        cells: pd.DataFrame,
        domains: Domains,
        effects: Mapping[str, pd.DataFrame],
        misplaced: np.ndarray | float = 0.0,
    ) -> None:
        self._misplaced = misplaced
        self._cells, self._domains, self._variables = cells, domains, list(effects)
        self._domain = cells["domain"].to_numpy(np.int64)
        # A cell's effects are the sums of its levels'.
        by_variable = []
        for column, own in effects.items():
            level = positions(cells[[column]].set_axis(["level"], axis=1), own[["level"]])
            by_variable.append(own.drop(columns="level").iloc[level].set_axis(cells.index))
        self._effects = sum(by_variable[1:], by_variable[0])

    def figures(self, level: float, *, is_shared: bool) -> pd.DataFrame:
        """`se`, `lower` and `upper`. Manual: tables.md#the-interval"""
        domains, weight, z = self._domains, self._sum("weight"), normal_quantile(level)
        strata = domains.errors.of_parts(
            self._domain,
            ratio(self._sum("strata_variance"), domains.variance[self._domain]),
            self._share(self._sum("unseen")),
        )
        make_up = np.maximum(self._sum("make_up_variance"), _of_a_stranger(domains)[self._domain])
        shift, of_shift = self._by_levels()
        shift += self._by_scaling() + (self._by_association() if is_shared else self._by_blanks())
        plain = strata.reach**2 + z**2 * make_up[:, None]
        reach = np.maximum(
            np.sqrt(plain), np.sqrt(plain + z**2 * of_shift[:, None]) + np.outer(shift, [-1, 1])
        )
        # A small count of unobserved people is skewed, like a Poisson count.
        reach[:, 1] += np.where(make_up > 0, tuning.HALF_PERSON, 0)
        variance = strata.variance + make_up + of_shift
        counts = self._sum("count")
        return _figures(counts, weight + shift, variance, weight - reach[:, 0], weight + reach[:, 1])

    def _by_levels(self) -> tuple[np.ndarray, np.ndarray]:
        """How far the count would move if the weights heeded the levels, and the variance of that."""
        effects = {name: values.to_numpy() for name, values in self._effects.items()}
        removed, carried, unseen = (
            np.maximum(self._sum(name), 0) for name in ("removed", "carried_by_removed", "extrapolated")
        )
        ghosts = self._rescaled(removed, removed * np.maximum(1 + effects["ghosts"], 0))
        carriers = np.maximum(unseen - carried * effects["ghosts"], 0)
        missed = self._rescaled(unseen, carriers * np.exp(effects["capture"]))
        # A ghost on one register also carries unobserved people, and makes its level look hard to count.
        variance = self._spread(removed + 2 * carried, effects["ghosts_variance"])
        variance += self._spread(missed, effects["capture_variance"])
        return removed - ghosts + missed - unseen, variance

    def _by_scaling(self) -> np.ndarray:
        """Scaled strata take movers to be like their new neighbours, but they may keep their own values.

        Manual: tables.md#people-who-were-moved
        """
        weight = self._sum("weight")
        unscaled = np.maximum(weight - self._sum("scaled"), 0)
        return self._rescaled(weight, unscaled * (1 - self._misplaced)) - weight

    def _by_blanks(self) -> np.ndarray:
        """Lines that stand for no record have no values, but their people are like the others."""
        blank = self._sum("blank")
        return self._rescaled(blank, self._sum("weight") - blank) - blank

    def _by_association(self) -> np.ndarray:
        """Each variable is shared out by itself, which weakens the associations that known values show."""
        complete = self._sum("complete")
        joint, apart = self._share(complete), np.ones(len(complete))
        for column in self._variables:
            level = group_numbers(self._cells[["domain", column]])
            apart *= np.bincount(level, joint)[level]
        return self._total(self._sum("weight") - complete) * (joint - apart)

    def _spread(self, people: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """The variance of people whose factors have these `variances`, and whose domain keeps its total."""
        share = self._share(people)
        others = np.maximum(self._total(share**2 * variances) - share**2 * variances, 0)
        return people**2 * ((1 - share) ** 2 * variances + others)

    def _rescaled(self, people: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Each domain's `people`, in proportion to `wanted`."""
        return np.where(self._total(wanted) > 0, self._total(people) * self._share(wanted), people)

    def _sum(self, name: str) -> np.ndarray:
        return self._cells[name].to_numpy(float)

    def _total(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._domain, values)[self._domain]

    def _share(self, values: np.ndarray) -> np.ndarray:
        return ratio(values, self._total(values))


def _of_a_stranger(domains: Domains) -> np.ndarray:
    """By domain, the expected number of unobserved people with a level that nobody there is seen to have."""
    return tuning.HALF_PERSON * domains.unobserved / (domains.observed + 1)


def _figures(
    counts: np.ndarray, expected: np.ndarray, variance: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> pd.DataFrame:
    """The error is that of the whole count, so it holds the rounding and any bias."""
    se = np.sqrt(variance + (counts - expected) ** 2)
    return pd.DataFrame({"se": se, "lower": np.clip(lower, 0, counts), "upper": np.maximum(upper, counts)})
